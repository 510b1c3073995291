//! What the journal holds. These types are the stored format: add to them, and change nothing.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::package::{Digests, Manifest, PackageId, PackageName, Tag};

#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    pub format: u32,
    /// Counts from 1, without gaps.
    pub position: u64,
    pub time: Timestamp,
    pub change: Change,
}

/// One atomic change. It carries all that the catalog needs, so that replay opens no blob.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Published {
        tarball: Arc<Tarball>,
        tags: Vec<Tag>,
    },
    /// A copy of another registry's package, whether fetched or imported.
    Cached {
        tarball: Arc<Tarball>,
        provenance: Provenance,
    },
    /// A cached copy is no longer to be evicted.
    Pinned(PackageId),
    /// A cached copy's bytes are given up. Its digests and manifest stay.
    Evicted(PackageId),
    /// A cached copy is forgotten.
    Purged(PackageId),
}

impl Change {
    /// The version whose resources come or go with this change.
    pub fn version(&self) -> Option<&PackageId> {
        match self {
            Self::Published { tarball, .. } | Self::Cached { tarball, .. } => Some(tarball.id()),
            Self::Evicted(id) | Self::Purged(id) => Some(id),
            Self::Pinned(_) => None,
        }
    }

    pub fn package(&self) -> &PackageName {
        match self {
            Self::Published { tarball, .. } | Self::Cached { tarball, .. } => &tarball.id().name,
            Self::Pinned(id) | Self::Evicted(id) | Self::Purged(id) => &id.name,
        }
    }
}

/// The facts that follow from a tarball's bytes.
#[derive(Debug, Serialize, Deserialize)]
pub struct Tarball {
    pub manifest: Manifest,
    pub digests: Digests,
    pub resources: usize,
    pub examples: usize,
}

impl Tarball {
    pub fn id(&self) -> &PackageId {
        &self.manifest.id
    }

    /// Whether this is a FHIR package and not an ordinary npm one.
    pub fn is_fhir(&self) -> bool {
        self.resources > 0 || self.manifest.is_fhir()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Published,
    Cached(Provenance),
}

/// Where a cached copy came from.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Provenance {
    /// `None` for an import.
    pub uplink: Option<String>,
    /// When the uplink says that the version came out.
    pub released: Option<Timestamp>,
    pub pinned: bool,
    /// Packed again from loose files, so these are not the publisher's bytes.
    pub repacked: bool,
}
