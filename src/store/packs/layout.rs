//! Where a pack is, and what each of its slots holds.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::fhir::ResourceHead;
use crate::package::Sha256;

/// Holds the table: a JSON array with a [`PackEntry`] for each resource.
pub const TABLE_SLOT: usize = 0;
/// Holds a JSON array of the files that could not be read as resources.
pub const SKIPPED_SLOT: usize = 1;
/// Holds the README as a JSON string, or `null`.
pub const README_SLOT: usize = 2;
/// The resources follow from this slot on, in the order of the table, which is that of their paths.
pub const FIRST_RESOURCE_SLOT: usize = 3;

/// Says which pack is to be read.
#[derive(Clone)]
pub enum PackLocation {
    /// The pack of the stored tarball with this digest.
    Stored(Sha256),
    /// A temporary file, for a tarball that has not been committed yet.
    Staged(PathBuf),
}

/// The row of a pack's table for one resource.
#[derive(Serialize, Deserialize)]
pub struct PackEntry {
    pub head: ResourceHead,
    /// The digest of the resource's text, which identical copies share.
    pub content: Sha256,
    pub is_example: bool,
    /// The id on the package's own FHIR base.
    pub local_id: String,
}
