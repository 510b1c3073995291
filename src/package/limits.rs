//! The limits within which a tarball is read. The configuration supplies their values, and the
//! errors that name the setting to raise.

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::json;

/// A measure of a tarball that is limited.
#[derive(Clone, Copy)]
pub enum ArchiveLimit {
    /// The bytes of all entries together.
    UnpackedSize,
    EntryCount,
    /// The bytes of one file.
    FileSize,
    /// How deeply the objects and arrays of one JSON file nest.
    JsonDepth,
}

/// Says how large a tarball may be.
pub trait ArchiveLimits {
    /// Returns the highest amount that is allowed.
    fn maximum(&self, limit: ArchiveLimit) -> u64;

    /// Returns the error for a tarball that goes past a limit.
    fn too_large(&self, limit: ArchiveLimit) -> Error;

    fn check_amount(&self, limit: ArchiveLimit, amount: u64) -> Result<()> {
        if amount > self.maximum(limit) {
            return Err(self.too_large(limit));
        }
        Ok(())
    }

    fn check_json_depth(&self, text: &str) -> Result<()> {
        let maximum = self.maximum(ArchiveLimit::JsonDepth);
        if json::is_deeper_than(text, usize::try_from(maximum).unwrap_or(usize::MAX)) {
            return Err(self.too_large(ArchiveLimit::JsonDepth));
        }
        Ok(())
    }
}

/// No limits, for a tarball that a user hands to a command on their own machine.
pub struct Unlimited;

impl ArchiveLimits for Unlimited {
    fn maximum(&self, _: ArchiveLimit) -> u64 {
        u64::MAX
    }

    fn too_large(&self, _: ArchiveLimit) -> Error {
        Error::new(ErrorKind::TooLarge, "the archive is too large")
    }
}
