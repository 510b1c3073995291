//! The journal's records as the code works with them. `wire/` has the form in which they are
//! stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::accounts::AccountChange;
use super::provenance::Provenance;
use super::resources::ResourcesWritten;
use crate::package::{Digests, DistTag, PackageId, PackageJson, PackageName, Sha256, Version};

/// One change, with who made it and when.
#[derive(Debug)]
pub struct Record {
    /// The record's number in the journal. Positions count from 1, without gaps.
    pub position: u64,
    pub time: Timestamp,
    pub author: RecordAuthor,
    pub change: Change,
}

/// Who made a change. With no user it was an anonymous caller or, with no address either, the
/// server itself.
#[derive(Clone, Debug, Default)]
pub struct RecordAuthor {
    pub user: Option<String>,
    /// The key of the token that was used.
    pub token: Option<String>,
    /// The blob that holds the caller's address.
    pub address: Option<Sha256>,
}

/// One atomic change. It carries all that the catalog needs, so that a replay opens no blob.
#[derive(Debug)]
pub enum Change {
    /// A version is published here.
    Published {
        tarball: Arc<Tarball>,
        tags: Vec<DistTag>,
    },
    /// A copy of another registry's version is stored, whether fetched or imported.
    Cached {
        tarball: Arc<Tarball>,
        provenance: Provenance,
    },
    /// A cached copy is no longer to be evicted.
    Pinned(PackageId),
    /// A cached copy's bytes are given up. Its digests and `package.json` stay.
    Evicted(PackageId),
    /// A cached copy is forgotten.
    Purged(PackageId),
    /// Published versions are withdrawn, and leave tombstones.
    Unpublished {
        name: PackageName,
        versions: Vec<Version>,
        /// The blob that lists the artifacts which go with them.
        inventory: Option<Sha256>,
    },
    /// A copy from a feed is removed, because that feed has unpublished it. Its digest stays.
    Retracted {
        id: PackageId,
        /// The blob that lists the artifacts which go with it.
        inventory: Option<Sha256>,
    },
    /// A dist-tag is set or, if there is no version, removed.
    Tagged {
        name: PackageName,
        tag: DistTag,
        version: Option<Version>,
    },
    /// Versions are deprecated. An empty message lifts a deprecation.
    Deprecated {
        name: PackageName,
        messages: BTreeMap<Version, String>,
    },
    /// The list of a name's owners is replaced.
    OwnersSet {
        name: PackageName,
        owners: Vec<String>,
    },
    Account(AccountChange),
    ResourcesWritten(Arc<ResourcesWritten>),
}

impl Change {
    /// The versions whose resources come or go with this change.
    pub fn reindexed_versions(&self) -> Vec<PackageId> {
        match self {
            Self::Published { tarball, .. } | Self::Cached { tarball, .. } => {
                vec![tarball.id().clone()]
            }
            Self::Evicted(id) | Self::Purged(id) | Self::Retracted { id, .. } => vec![id.clone()],
            Self::Unpublished { name, versions, .. } => versions
                .iter()
                .map(|version| PackageId {
                    name: name.clone(),
                    version: version.clone(),
                })
                .collect(),
            Self::Pinned(_)
            | Self::Tagged { .. }
            | Self::Deprecated { .. }
            | Self::OwnersSet { .. }
            | Self::Account(_)
            | Self::ResourcesWritten(_) => Vec::new(),
        }
    }

    /// The name of the package that this change is about, if it is about one.
    pub fn package(&self) -> Option<&PackageName> {
        match self {
            Self::Published { tarball, .. } | Self::Cached { tarball, .. } => {
                Some(&tarball.id().name)
            }
            Self::Pinned(id)
            | Self::Evicted(id)
            | Self::Purged(id)
            | Self::Retracted { id, .. } => Some(&id.name),
            Self::Unpublished { name, .. }
            | Self::Tagged { name, .. }
            | Self::Deprecated { name, .. }
            | Self::OwnersSet { name, .. } => Some(name),
            Self::Account(_) | Self::ResourcesWritten(_) => None,
        }
    }
}

/// The facts that follow from a tarball's bytes.
#[derive(Debug, Serialize, Deserialize)]
pub struct Tarball {
    /// Its `package.json`.
    pub manifest: PackageJson,
    pub digests: Digests,
    /// How many resources it holds, not counting the examples.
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
