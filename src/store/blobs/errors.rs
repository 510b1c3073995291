//! The ways in which a blob cannot be had: it is damaged, it is missing, or its store is down.

use std::fmt::Display;
use std::io::Read;

use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;

/// Fails unless `content` hashes to the blob's name.
pub fn check_digest(name: Sha256, content: impl Read) -> Result<()> {
    if Sha256::of_reader(content)? != name {
        return Err(lost_blob(name, "is damaged"));
    }
    Ok(())
}

pub fn missing_blob(name: Sha256) -> Error {
    lost_blob(name, "is missing")
}

/// The shared store cannot be reached, which says nothing about the blobs in it.
pub fn store_unavailable(cause: impl Display) -> Error {
    Error::try_again("the blob store is not available").with_cause(cause)
}

fn lost_blob(name: Sha256, problem: &str) -> Error {
    let message = format!("the blob {name} {problem}; restore it from a backup");
    Error::new(ErrorKind::Damaged, message)
}
