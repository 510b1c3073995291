//! Writing resources over FHIR. All the writes of one call go into one journal record, so either
//! all of them are made or none.
//!
//! `transaction.rs` runs the steps:
//!
//! 1. `targets.rs` decides which resource each write is about, so that `references.rs` can point
//!    the references between a Bundle's entries at their ids.
//! 2. `staging.rs` checks each write against `rules.rs` and `checks.rs`, and adds it to a blob.
//! 3. `cascade.rs` retires or deletes the components of artifacts that were retired or deleted.

mod aliases;
mod cascade;
mod checks;
mod condition;
mod meta;
mod packaged_copies;
mod references;
mod request;
mod result;
mod rules;
mod staging;
mod stored;
mod targets;
mod transaction;

pub use request::{ResourceWrite, WriteMethod};
pub use result::{WriteEffect, WriteResult};
