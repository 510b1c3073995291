//! Tells damage, after which derived files are rebuilt, from failures that have other causes.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, Kind, Result};

// RENAME: catch_panic
/// Turns a panic into an error, since sled and tantivy may panic on damaged files.
pub(super) fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(outcome) => outcome,
        Err(_) => Err(Error::internal("its files are damaged")),
    }
}

// RENAME: is_unavailable
/// Whether a failure says nothing about the files that were being read: a service is away, too
/// many files are open, or a record needs a newer release.
pub(super) fn is_passing(error: &Error) -> bool {
    matches!(error.kind(), Kind::Unavailable(_))
}

/// Whether a failure means that a check could not be made, and not that it found damage.
pub(super) fn prevents_checking(error: &Error) -> bool {
    is_passing(error) || error.kind() == Kind::StorageFull
}
