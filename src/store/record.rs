//! What the journal holds. These types are the stored format: add to them, and change nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::accounts::{Token, User};
use super::resources::ResourcesWritten;
use crate::config::UserName;
use crate::package::{Digests, Manifest, PackageId, PackageName, Sha256, Tag, Version};

#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    pub format: u32,
    /// Counts from 1, without gaps.
    pub position: u64,
    pub time: Timestamp,
    #[serde(default)]
    pub author: Author,
    pub change: Change,
}

/// Who made a change. With no user, it was an anonymous caller or, with no address either, the server itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Author {
    pub user: Option<String>,
    /// The key of the token that was used.
    pub token: Option<String>,
    /// The blob that holds the caller's address.
    pub address: Option<Sha256>,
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
    /// Published versions are withdrawn, and leave tombstones.
    Unpublished {
        name: PackageName,
        versions: Vec<Version>,
        /// The blob that lists the artifacts which go with them.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        inventory: Option<Sha256>,
    },
    /// A copy from a feed goes, because that feed has unpublished it. Its digest stays.
    Retracted {
        id: PackageId,
        inventory: Option<Sha256>,
    },
    /// No version means that the tag is removed.
    Tagged {
        name: PackageName,
        tag: Tag,
        version: Option<Version>,
    },
    /// An empty message lifts a deprecation.
    Deprecated {
        name: PackageName,
        messages: BTreeMap<Version, String>,
    },
    OwnersSet {
        name: PackageName,
        owners: Vec<String>,
    },
    Account(AccountChange),
    ResourcesWritten(Arc<ResourcesWritten>),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountChange {
    UserAdded(Arc<User>),
    UserChanged(Arc<User>),
    /// The user's tokens go too.
    UserRemoved(UserName),
    TokenIssued(Arc<Token>),
    TokenChanged(Arc<Token>),
    TokenRevoked(Arc<Token>),
}

impl Change {
    /// The versions whose resources come or go with this change.
    pub fn reindexed(&self) -> Vec<PackageId> {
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
    /// `None` for an import, and for a copy from a feed.
    pub uplink: Option<String>,
    /// When the uplink says that the version came out.
    pub released: Option<Timestamp>,
    pub pinned: bool,
    /// Packed again from loose files, so these are not the publisher's bytes.
    pub repacked: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relay: Option<Relay>,
}

/// How something came by a feed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Relay {
    /// The name of that feed in the settings. No other may change what it brought.
    pub feed: String,
    /// The ids of all the feeds that it has been in.
    pub via: Vec<String>,
}
