//! The operations that move an artifact through its life, from `$draft` to `$archive`.
//!
//! Each plans its writes from what it has read. The repository then makes them as one change,
//! unless something that was read has changed in the meantime.

mod assessment;
mod copy;
mod dependency_checks;
mod inputs;
mod manifest;
mod member;
mod pins;
mod references;
mod release;
mod release_marks;
mod rules;
mod run;

pub use run::run;
