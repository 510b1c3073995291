//! The settings of a node that shares its journal and blobs with others.

use serde::{Deserialize, Serialize};

use super::byte_size::ByteSize;
use super::time::Period;

/// The `[cluster]` section.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClusterSettings {
    /// How long a node goes on accepting credentials while it cannot reach the database.
    pub max_staleness: Period,
    /// The most disk space that a node uses for its own copies of blobs.
    pub cache_size: ByteSize,
}

impl Default for ClusterSettings {
    fn default() -> Self {
        Self {
            max_staleness: Period::seconds(30),
            cache_size: ByteSize::megabytes(10 * 1024),
        }
    }
}
