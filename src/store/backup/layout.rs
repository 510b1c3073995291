//! The paths of a backup's entries, in the order in which they are written.

use crate::package::Sha256;

pub const HEADER_PATH: &str = "fhir-registry-backup.json";

pub const JOURNAL_PREFIX: &str = "journal/";

/// The path of the stretch of the journal that begins at the position `first`.
pub fn segment_path(first: u64) -> String {
    format!("{JOURNAL_PREFIX}{first:020}.log")
}

/// The path of a blob, which is in a folder named by its first two digits.
pub fn blob_path(name: Sha256) -> String {
    format!("blobs/{:.2}/{name}", name.to_string())
}

/// The blob at this path, if the path ends in a digest.
pub fn blob_at(path: &str) -> Option<Sha256> {
    path.rsplit('/').next().and_then(Sha256::from_hex)
}

pub const SUMMARY_PATH: &str = "summary.json";
