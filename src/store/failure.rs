//! Tells damage, after which derived files are rebuilt, from failures that have other causes.

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::error::{Error, ErrorKind, Result};

/// Turns a panic into an error, since sled and tantivy may panic on damaged files.
pub(super) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(outcome) => outcome,
        Err(_) => Err(Error::internal("its files are damaged")),
    }
}

/// Whether a failure says nothing about the files that were being read: a service is away, too
/// many files are open, or a record needs a newer release.
pub(super) fn is_unavailable(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Unavailable(_))
}

/// Whether a failure means that a check could not be made, and not that it found damage.
pub(super) fn prevents_checking(error: &Error) -> bool {
    is_unavailable(error) || error.kind() == ErrorKind::StorageFull
}
