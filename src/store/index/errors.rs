//! Turns tantivy's errors into ours.

use std::io;

use tantivy::TantivyError;
use tantivy::directory::error::{OpenReadError, OpenWriteError};

use crate::error::Error;

impl From<TantivyError> for Error {
    /// An I/O error is unwrapped, so that a full disk or a lack of file handles is recognised.
    fn from(error: TantivyError) -> Self {
        let io_error = match error {
            TantivyError::IoError(io_error)
            | TantivyError::OpenReadError(OpenReadError::IoError { io_error, .. })
            | TantivyError::OpenWriteError(OpenWriteError::IoError { io_error, .. }) => io_error,
            other => return Self::internal(other),
        };
        io::Error::new(io_error.kind(), io_error.to_string()).into()
    }
}
