//! What the journal's records add up to for one name.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::record::{Change, Origin, Provenance, Record, Relay, Tarball};
use crate::package::{PackageId, Sha256, Tag, Version};

#[derive(Clone, Debug, Default)]
pub struct Package {
    pub head: Head,
    pub versions: BTreeMap<Version, StoredVersion>,
}

/// What belongs to a name and to none of its versions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Head {
    /// How many records have touched this name.
    pub revision: u64,
    pub tags: BTreeMap<Tag, Version>,
    pub owners: Vec<String>,
    /// Unpublished versions, each with the only bytes that it may ever name.
    pub tombstones: BTreeMap<Version, Sha256>,
    /// The same for copies that their feed has unpublished. They do not make the name ours.
    pub retracted: BTreeMap<Version, Sha256>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredVersion {
    pub tarball: Arc<Tarball>,
    pub origin: Origin,
    pub stored: Timestamp,
    /// Of the record that stored it.
    pub position: u64,
    pub evicted: bool,
    /// What was last said of it here, which is empty if that lifted a deprecation.
    deprecated: Option<String>,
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

    pub fn relay(&self) -> Option<&Relay> {
        self.provenance()?.relay.as_ref()
    }

    pub fn is_repacked(&self) -> bool {
        self.provenance()
            .is_some_and(|provenance| provenance.repacked)
    }

    /// Whether the version is here for good.
    pub fn is_pinned(&self) -> bool {
        self.provenance().is_none_or(|provenance| provenance.pinned)
    }

    pub fn deprecation(&self) -> Option<&str> {
        self.deprecated
            .as_deref()
            .or_else(|| self.tarball.manifest.text("deprecated"))
            .filter(|message| !message.is_empty())
    }

    pub fn released(&self) -> Timestamp {
        self.provenance()
            .and_then(|provenance| provenance.released)
            .unwrap_or(self.stored)
    }
}

impl Package {
    /// A name stays ours when its last version is unpublished, so that no uplink can take it over.
    pub fn is_published(&self) -> bool {
        !self.head.tombstones.is_empty() || self.versions.values().any(StoredVersion::is_published)
    }

    /// The digest of an unpublished version that npm spells as it does this one.
    pub fn tombstone(&self, version: &Version) -> Option<Sha256> {
        let mut tombstones = self.head.tombstones.iter();
        tombstones
            .find(|(gone, _)| gone.npm_spelling() == version.npm_spelling())
            .map(|(_, sha256)| *sha256)
    }

    /// The version that is `asked`, as it was written or as npm writes it.
    pub fn version(&self, asked: &Version) -> Option<&StoredVersion> {
        let respelled = || {
            self.versions
                .iter()
                .find(|(version, _)| version.answers_to(asked))
                .map(|(_, stored)| stored)
        };
        self.versions.get(asked).or_else(respelled)
    }

    pub(super) fn weight(&self) -> usize {
        512 + 256 * (self.head.tombstones.len() + self.head.retracted.len())
            + self
                .versions
                .values()
                .map(|stored| stored.tarball.manifest.weight())
                .sum::<usize>()
    }

    /// Applies a record, and returns the versions that it touched.
    pub(super) fn apply(&mut self, record: &Record) -> Vec<Version> {
        self.head.revision += 1;
        match &record.change {
            Change::Published { tarball, tags } => {
                self.insert(tarball, Origin::Published, record);
                self.tag_new_version(&tarball.id().version, tags);
                if self.head.owners.is_empty() {
                    self.head.owners.extend(record.author.user.clone());
                }
            }
            Change::Cached {
                tarball,
                provenance,
            } => self.insert(tarball, Origin::Cached(provenance.clone()), record),
            Change::Pinned(id) => {
                if let Some(StoredVersion {
                    origin: Origin::Cached(provenance),
                    ..
                }) = self.versions.get_mut(&id.version)
                {
                    provenance.pinned = true;
                }
                return vec![id.version.clone()];
            }
            Change::Evicted(id) => drop(
                self.versions
                    .entry(id.version.clone())
                    .and_modify(|stored| stored.evicted = true),
            ),
            Change::Purged(id) => drop(self.remove(&id.version)),
            Change::Retracted { id, .. } => {
                let removed = self.remove(&id.version);
                self.head.retracted.extend(
                    removed.map(|stored| (id.version.clone(), stored.tarball.digests.sha256)),
                );
            }
            Change::Unpublished { versions, .. } => {
                for version in versions {
                    let removed = self.remove(version);
                    self.head.tombstones.extend(
                        removed.map(|stored| (version.clone(), stored.tarball.digests.sha256)),
                    );
                }
            }
            Change::Tagged {
                tag,
                version: Some(version),
                ..
            } => drop(self.head.tags.insert(tag.clone(), version.clone())),
            Change::Tagged {
                tag, version: None, ..
            } => drop(self.head.tags.remove(tag)),
            Change::Deprecated { messages, .. } => {
                for (version, message) in messages {
                    self.versions
                        .entry(version.clone())
                        .and_modify(|stored| stored.deprecated = Some(message.clone()));
                }
                return messages.keys().cloned().collect();
            }
            Change::OwnersSet { owners, .. } => self.head.owners.clone_from(owners),
            Change::Account(_) | Change::ResourcesWritten(_) => {}
        }
        record
            .change
            .reindexed()
            .into_iter()
            .map(|id| id.version)
            .collect()
    }

    /// With its tag gone, `latest` is again the highest stable version.
    fn remove(&mut self, version: &Version) -> Option<StoredVersion> {
        self.head.tags.retain(|_, tagged| tagged != version);
        self.versions.remove(version)
    }

    fn insert(&mut self, tarball: &Arc<Tarball>, origin: Origin, record: &Record) {
        let version = StoredVersion {
            tarball: tarball.clone(),
            origin,
            stored: record.time,
            position: record.position,
            evicted: false,
            deprecated: None,
        };
        self.head.tombstones.remove(&tarball.id().version);
        self.versions.insert(tarball.id().version.clone(), version);
    }

    fn tag_new_version(&mut self, version: &Version, tags: &[Tag]) {
        self.head
            .tags
            .extend(tags.iter().map(|tag| (tag.clone(), version.clone())));
        if tags.is_empty()
            && let Some(latest) = Version::latest(
                self.versions
                    .values()
                    .filter(|stored| stored.is_published())
                    .map(|stored| &stored.id().version),
            )
        {
            self.head.tags.insert(Tag::latest(), latest.clone());
        }
    }
}
