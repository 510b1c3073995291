//! `$package`: an artifact with all that it depends on, as a Bundle or as an npm tarball.
//!
//! [`run`] traces the root, filters and pages the trace, and prepares the expansions. Only then is
//! each resource read, shaped for the target environment, and sent.

mod bundle;
mod capabilities;
mod expansions;
mod layout;
mod options;
mod output;
mod own_package;
mod package_json;
mod run;
mod shaping;
mod tarball;
mod terminology_support;

pub use output::{PackageOutput, RenderedEntry};
pub use run::{run, stored_package_as_transaction};
