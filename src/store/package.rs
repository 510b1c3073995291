//! What the journal's records add up to for one name.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::record::{Change, Origin, Provenance, Record, Tarball};
use crate::package::{PackageId, Tag, Version};

#[derive(Clone, Debug, Default)]
pub struct Package {
    pub head: Head,
    pub versions: BTreeMap<Version, StoredVersion>,
}

/// What belongs to a name and to none of its versions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Head {
    /// The position of the last record that touched this name.
    pub revision: u64,
    pub modified: Timestamp,
    pub tags: BTreeMap<Tag, Version>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredVersion {
    pub tarball: Arc<Tarball>,
    pub origin: Origin,
    pub stored: Timestamp,
    pub evicted: bool,
}

impl StoredVersion {
    pub fn id(&self) -> &PackageId {
        self.tarball.id()
    }

    /// Whether the bytes are here.
    pub fn is_held(&self) -> bool {
        !self.evicted
    }

    /// `None` for a version that was published here.
    pub fn provenance(&self) -> Option<&Provenance> {
        match &self.origin {
            Origin::Published => None,
            Origin::Cached(provenance) => Some(provenance),
        }
    }

    pub fn is_published(&self) -> bool {
        self.provenance().is_none()
    }

    pub fn is_repacked(&self) -> bool {
        self.provenance().is_some_and(|provenance| provenance.repacked)
    }

    /// Whether the version is here for good.
    pub fn is_pinned(&self) -> bool {
        self.provenance().is_none_or(|provenance| provenance.pinned)
    }

    pub fn released(&self) -> Timestamp {
        self.provenance().and_then(|provenance| provenance.released).unwrap_or(self.stored)
    }
}

impl Package {
    pub fn is_published(&self) -> bool {
        self.versions.values().any(StoredVersion::is_published)
    }

    /// The version that is `asked`, as it was written or as npm writes it.
    pub fn version(&self, asked: &Version) -> Option<&StoredVersion> {
        let respelled =
            || self.versions.iter().find(|(version, _)| version.answers_to(asked)).map(|(_, stored)| stored);
        self.versions.get(asked).or_else(respelled)
    }

    pub(super) fn weight(&self) -> usize {
        512 + self.versions.values().map(|stored| stored.tarball.manifest.weight()).sum::<usize>()
    }

    /// Applies a record, and returns the versions that it touched.
    pub(super) fn apply(&mut self, record: &Record) -> Vec<Version> {
        self.head.revision = record.position;
        self.head.modified = record.time;
        let id = match &record.change {
            Change::Published { tarball, tags } => {
                self.insert(tarball, Origin::Published, record.time);
                self.tag_new_version(&tarball.id().version, tags);
                tarball.id()
            }
            Change::Cached { tarball, provenance } => {
                self.insert(tarball, Origin::Cached(provenance.clone()), record.time);
                tarball.id()
            }
            Change::Pinned(id) => {
                if let Some(StoredVersion { origin: Origin::Cached(provenance), .. }) =
                    self.versions.get_mut(&id.version)
                {
                    provenance.pinned = true;
                }
                id
            }
            Change::Evicted(id) => {
                self.versions.entry(id.version.clone()).and_modify(|stored| stored.evicted = true);
                id
            }
            Change::Purged(id) => {
                self.versions.remove(&id.version);
                self.head.tags.retain(|_, version| *version != id.version);
                id
            }
        };
        vec![id.version.clone()]
    }

    fn insert(&mut self, tarball: &Arc<Tarball>, origin: Origin, stored: Timestamp) {
        let version = StoredVersion { tarball: tarball.clone(), origin, stored, evicted: false };
        self.versions.insert(tarball.id().version.clone(), version);
    }

    fn tag_new_version(&mut self, version: &Version, tags: &[Tag]) {
        self.head.tags.extend(tags.iter().map(|tag| (tag.clone(), version.clone())));
        if tags.is_empty()
            && let Some(latest) = Version::latest(self.versions.keys())
        {
            self.head.tags.insert(Tag::latest(), latest.clone());
        }
    }
}
