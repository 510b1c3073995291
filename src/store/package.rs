//! What the journal's records add up to for one package name.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::provenance::{Provenance, Relay};
use super::record::{Change, Record, Tarball};
use crate::package::{DistTag, PackageId, Sha256, Version};

/// Rough sizes in memory, by which the catalog bounds its cache.
pub(super) const EMPTY_PACKAGE_BYTES: usize = 512;
const REMOVED_VERSION_BYTES: usize = 256;

/// All that is stored under one name.
#[derive(Clone, Debug, Default)]
pub struct Package {
    pub head: PackageHead,
    pub versions: BTreeMap<Version, StoredVersion>,
}

/// What belongs to a name and to none of its versions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PackageHead {
    /// How many records have touched this name.
    pub revision: u64,
    pub tags: BTreeMap<DistTag, Version>,
    pub owners: Vec<String>,
    /// Unpublished versions, each with the digest of the only bytes that it may ever name.
    pub tombstones: BTreeMap<Version, Sha256>,
    /// Copies that their feed has unpublished, with their digests. Unlike tombstones, they do not
    /// make the name count as published here.
    pub retracted: BTreeMap<Version, Sha256>,
}

/// One version that was published here or cached.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredVersion {
    pub tarball: Arc<Tarball>,
    pub origin: VersionOrigin,
    /// When it was stored.
    #[serde(rename = "stored")]
    pub stored_at: Timestamp,
    /// The position of the record that stored it.
    pub position: u64,
    /// Whether its tarball has been deleted to make room.
    pub evicted: bool,
    /// The last deprecation message that was given here. An empty one lifted a deprecation.
    deprecated: Option<String>,
}

/// How a version came to be stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VersionOrigin {
    Published,
    Cached(Provenance),
}

impl StoredVersion {
    pub fn id(&self) -> &PackageId {
        self.tarball.id()
    }

    /// Whether the tarball's bytes are here.
    pub fn is_held(&self) -> bool {
        !self.evicted
    }

    /// Where a cached copy came from. It is `None` for a version that was published here.
    pub fn provenance(&self) -> Option<&Provenance> {
        match &self.origin {
            VersionOrigin::Published => None,
            VersionOrigin::Cached(provenance) => Some(provenance),
        }
    }

    /// Whether it was published here, and is not a cached copy.
    pub fn is_published(&self) -> bool {
        self.provenance().is_none()
    }

    /// The feeds that it came through, if a feed brought it.
    pub fn relay(&self) -> Option<&Relay> {
        self.provenance()?.relay.as_ref()
    }

    /// Whether it was packed again from loose files.
    pub fn is_repacked(&self) -> bool {
        self.provenance()
            .is_some_and(|provenance| provenance.repacked)
    }

    /// Whether it is never to be evicted.
    pub fn is_pinned(&self) -> bool {
        self.provenance().is_none_or(|provenance| provenance.pinned)
    }

    /// Why it is deprecated. A message that was given here overrides one in its `package.json`.
    pub fn deprecation(&self) -> Option<&str> {
        self.deprecated
            .as_deref()
            .or_else(|| self.tarball.manifest.text("deprecated"))
            .filter(|message| !message.is_empty())
    }

    /// When it came out according to its source, or else when it was stored.
    pub fn released(&self) -> Timestamp {
        self.provenance()
            .and_then(|provenance| provenance.released)
            .unwrap_or(self.stored_at)
    }
}

impl Package {
    /// Whether any version was ever published here. That stays true when the last one is
    /// unpublished, so that no uplink can take the name over.
    pub fn is_published(&self) -> bool {
        !self.head.tombstones.is_empty() || self.versions.values().any(StoredVersion::is_published)
    }

    /// The digest of an unpublished version that npm spells as it does this one.
    pub fn tombstone(&self, version: &Version) -> Option<Sha256> {
        for (unpublished, digest) in &self.head.tombstones {
            if unpublished.npm_spelling() == version.npm_spelling() {
                return Some(*digest);
            }
        }
        None
    }

    /// Finds a version by the way that its author wrote it, or else by the way that npm does.
    pub fn version(&self, asked: &Version) -> Option<&StoredVersion> {
        if let Some(stored) = self.versions.get(asked) {
            return Some(stored);
        }
        self.versions
            .iter()
            .find(|(version, _)| version.is_requested_by(asked))
            .map(|(_, stored)| stored)
    }

    /// A rough count of the bytes that this takes in memory.
    pub(super) fn weight(&self) -> usize {
        let removed = self.head.tombstones.len() + self.head.retracted.len();
        let versions = self.versions.values();
        let stored: usize = versions
            .map(|stored| stored.tarball.manifest.weight())
            .sum();
        EMPTY_PACKAGE_BYTES + removed * REMOVED_VERSION_BYTES + stored
    }

    /// Applies a record, and returns the versions that it added, changed or removed.
    pub(super) fn apply(&mut self, record: &Record) -> Vec<Version> {
        self.head.revision += 1;

        match &record.change {
            Change::Published { tarball, tags } => {
                self.publish(tarball, tags, record);
                vec![tarball.id().version.clone()]
            }
            Change::Cached {
                tarball,
                provenance,
            } => {
                self.insert(tarball, VersionOrigin::Cached(provenance.clone()), record);
                vec![tarball.id().version.clone()]
            }
            Change::Pinned(id) => {
                if let Some(stored) = self.versions.get_mut(&id.version)
                    && let VersionOrigin::Cached(provenance) = &mut stored.origin
                {
                    provenance.pinned = true;
                }
                vec![id.version.clone()]
            }
            Change::Evicted(id) => {
                if let Some(stored) = self.versions.get_mut(&id.version) {
                    stored.evicted = true;
                }
                vec![id.version.clone()]
            }
            Change::Purged(id) => {
                self.remove(&id.version);
                vec![id.version.clone()]
            }
            Change::Retracted { id, .. } => {
                if let Some(digest) = self.remove(&id.version) {
                    self.head.retracted.insert(id.version.clone(), digest);
                }
                vec![id.version.clone()]
            }
            Change::Unpublished { versions, .. } => {
                for version in versions {
                    if let Some(digest) = self.remove(version) {
                        self.head.tombstones.insert(version.clone(), digest);
                    }
                }
                versions.clone()
            }
            Change::Tagged { tag, version, .. } => {
                match version {
                    Some(version) => self.head.tags.insert(tag.clone(), version.clone()),
                    None => self.head.tags.remove(tag),
                };
                Vec::new()
            }
            Change::Deprecated { messages, .. } => {
                for (version, message) in messages {
                    if let Some(stored) = self.versions.get_mut(version) {
                        stored.deprecated = Some(message.clone());
                    }
                }
                messages.keys().cloned().collect()
            }
            Change::OwnersSet { owners, .. } => {
                self.head.owners.clone_from(owners);
                Vec::new()
            }
            Change::Account(_) | Change::ResourcesWritten(_) => Vec::new(),
        }
    }

    /// Adds a published version with its tags. The publisher comes to own a name that has no owner.
    fn publish(&mut self, tarball: &Arc<Tarball>, tags: &[DistTag], record: &Record) {
        self.insert(tarball, VersionOrigin::Published, record);

        let version = &tarball.id().version;
        for tag in tags {
            self.head.tags.insert(tag.clone(), version.clone());
        }
        if tags.is_empty() {
            self.tag_latest();
        }

        if self.head.owners.is_empty()
            && let Some(publisher) = &record.author.user
        {
            self.head.owners.push(publisher.clone());
        }
    }

    /// Points `latest` at the latest of the versions that were published here.
    fn tag_latest(&mut self) {
        let published = self
            .versions
            .values()
            .filter(|stored| stored.is_published())
            .map(|stored| &stored.id().version);
        if let Some(latest) = Version::latest(published) {
            self.head.tags.insert(DistTag::latest(), latest.clone());
        }
    }

    fn insert(&mut self, tarball: &Arc<Tarball>, origin: VersionOrigin, record: &Record) {
        let version = &tarball.id().version;
        let stored = StoredVersion {
            tarball: tarball.clone(),
            origin,
            stored_at: record.time,
            position: record.position,
            evicted: false,
            deprecated: None,
        };
        self.head.tombstones.remove(version);
        self.versions.insert(version.clone(), stored);
    }

    /// Removes a version with its tags, and returns its tarball's digest. If `latest` was among
    /// those tags, readers fall back on the highest stable version.
    fn remove(&mut self, version: &Version) -> Option<Sha256> {
        self.head.tags.retain(|_, tagged| tagged != version);
        let removed = self.versions.remove(version)?;
        Some(removed.tarball.digests.sha256)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::package::{Digests, PackageJson};
    use crate::store::record::RecordAuthor;

    fn version(text: &str) -> Version {
        text.parse().unwrap()
    }

    fn apply(package: &mut Package, user: &str, change: Change) {
        package.apply(&Record {
            position: package.head.revision + 1,
            time: Timestamp::UNIX_EPOCH,
            author: RecordAuthor {
                user: Some(user.to_owned()),
                ..RecordAuthor::default()
            },
            change,
        });
    }

    fn publishing(text: &str) -> Change {
        let id = PackageId {
            name: "a.b".parse().unwrap(),
            version: version(text),
        };
        let tarball = Tarball {
            manifest: PackageJson::new(id, serde_json::Map::new()),
            digests: Digests::of_reader(text.as_bytes()).unwrap(),
            resources: 0,
            examples: 0,
        };
        Change::Published {
            tarball: Arc::new(tarball),
            tags: Vec::new(),
        }
    }

    #[test]
    fn a_later_publish_of_an_older_version_takes_neither_latest_nor_the_name() {
        let mut package = Package::default();
        apply(&mut package, "ada", publishing("2.0.0"));
        apply(&mut package, "bob", publishing("1.0.0"));

        assert_eq!(package.head.tags[&DistTag::latest()], version("2.0.0"));
        assert_eq!(package.head.owners, ["ada"]);
    }

    #[test]
    fn an_unpublished_version_leaves_a_tombstone_that_keeps_the_name() {
        let mut package = Package::default();
        apply(&mut package, "ada", publishing("1.0.0"));
        let unpublishing = Change::Unpublished {
            name: "a.b".parse().unwrap(),
            versions: vec![version("1.0.0")],
            inventory: None,
        };
        apply(&mut package, "ada", unpublishing);

        assert!(package.versions.is_empty() && package.head.tags.is_empty());
        assert!(package.is_published());
        let digest = package.tombstone(&version("1.0.0"));
        assert_eq!(digest, Some(Sha256::of(b"1.0.0")));
    }
}
