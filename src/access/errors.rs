//! The two ways in which a caller is refused.

use crate::error::{Error, ErrorKind};

/// The caller has not proved who they are.
pub fn unauthenticated(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Unauthenticated, message)
}

/// The caller is known, and may not do this.
pub fn forbidden(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Forbidden, message)
}
