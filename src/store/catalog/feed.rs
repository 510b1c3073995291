//! The feed's entries in the catalog. They are kept in the journal's order, so a page costs the
//! same however long the feed is.

use jiff::Timestamp;

use super::database::{CatalogBatch, decode, encode};
use super::keys;
use super::state::Catalog;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::feed::{
    FeedAction, FeedArtifact, FeedEntry, FeedPackage, FeedScope, FeedSubject,
};
use crate::store::package::Package;
use crate::store::provenance::Relay;
use crate::store::record::{Change, Record, Tarball};
use crate::store::resources::StoredRevision;

impl Catalog {
    /// The feed's entries, newest first. Given the id of an entry in `before`, it starts with the
    /// next older one, and is `None` if no entry has that id.
    pub fn feed_entries(
        &self,
        before: Option<&str>,
        scope: FeedScope,
    ) -> Result<Option<impl Iterator<Item = Result<FeedEntry>> + use<>>> {
        let end = match before {
            Some(id) => self.feed_sequence_of(id)?,
            None => Some(keys::AFTER_ALL_SEQUENCES.to_owned()),
        };
        let Some(end) = end else {
            return Ok(None);
        };

        let range = keys::feed_entry(scope, "")..keys::feed_entry(scope, &end);
        let newest_first = self.database().range(range).values().rev();
        Ok(Some(newest_first.map(|value| decode(&value?))))
    }

    pub fn feed_entry(&self, id: &str) -> Result<Option<FeedEntry>> {
        let Some(sequence) = self.feed_sequence_of(id)? else {
            return Ok(None);
        };
        let key = keys::feed_entry(FeedScope::Everything, &sequence);
        self.database().read(&key)
    }

    fn newest_feed_entry(&self) -> Result<Option<FeedEntry>> {
        match self.feed_entries(None, FeedScope::Everything)? {
            Some(mut entries) => entries.next().transpose(),
            None => Ok(None),
        }
    }

    fn feed_sequence_of(&self, id: &str) -> Result<Option<String>> {
        let value = self.database().get(keys::feed_sequence_by_id(id))?;
        Ok(value.map(|sequence| String::from_utf8_lossy(&sequence).into_owned()))
    }
}

/// Adds the feed entries of one record to the batches that apply that record.
pub(super) struct FeedWriter<'a> {
    catalog: &'a Catalog,
    record: &'a Record,
    journal_id: String,
    /// The record's time, or that of the entry before if the clock has been set back.
    time: Timestamp,
    entries_added: usize,
}

impl<'a> FeedWriter<'a> {
    /// It reads the checkpoint, so the caller must not have locked that yet.
    pub fn new(catalog: &'a Catalog, record: &'a Record) -> Result<Self> {
        let time = match catalog.newest_feed_entry()? {
            Some(newest) => newest.time.max(record.time),
            None => record.time,
        };
        Ok(Self {
            catalog,
            record,
            journal_id: catalog.checkpoint.read().journal_id.clone(),
            time,
            entries_added: 0,
        })
    }

    /// Adds the entries for a change to a package, which is given as it was before the record. A
    /// copy that was fetched from an uplink, or imported, has no entries.
    pub fn add_package_entries(
        &mut self,
        package: &Package,
        batch: &mut CatalogBatch,
    ) -> Result<()> {
        match &self.record.change {
            Change::Published { tarball, .. } => self.add_published(tarball, None, batch),
            Change::Cached {
                tarball,
                provenance,
            } if provenance.relay.is_some() => {
                self.add_published(tarball, provenance.relay.as_ref(), batch)
            }
            Change::Unpublished { inventory, .. } | Change::Retracted { inventory, .. } => {
                self.add_unpublished(package, *inventory, batch)
            }
            Change::Purged(_) => self.add_unpublished(package, None, batch),
            _ => Ok(()),
        }
    }

    /// Adds an entry if this revision, or the one before it, is of an artifact that is not a draft.
    pub fn add_resource_entry(
        &mut self,
        stored: &StoredRevision,
        relay: Option<&Relay>,
        batch: &mut CatalogBatch,
    ) -> Result<()> {
        let revision = &stored.revision;
        let previous = self.catalog.revision(&revision.key, revision.number - 1)?;
        let before = previous.as_deref().and_then(FeedArtifact::of);
        let after = FeedArtifact::of(stored);

        let (action, artifact) = match (before, after) {
            (None, None) => return Ok(()),
            (None, Some(after)) => (FeedAction::Published, after),
            (Some(_), Some(after)) => (FeedAction::Updated, after),
            (Some(before), None) => (FeedAction::Unpublished, before),
        };
        self.add(action, FeedSubject::Resource(artifact), relay, batch)
    }

    fn add_published(
        &mut self,
        tarball: &Tarball,
        relay: Option<&Relay>,
        batch: &mut CatalogBatch,
    ) -> Result<()> {
        let subject = FeedSubject::Package(FeedPackage::of(&tarball.manifest, None));
        self.add(FeedAction::Published, subject, relay, batch)
    }

    /// Adds an entry for each version that the record removes, and that the feed had announced.
    fn add_unpublished(
        &mut self,
        package: &Package,
        inventory: Option<Sha256>,
        batch: &mut CatalogBatch,
    ) -> Result<()> {
        for id in self.record.change.reindexed_versions() {
            let Some(stored) = package.versions.get(&id.version) else {
                continue;
            };
            if stored.is_published() || stored.relay().is_some() {
                let removed = FeedPackage::of(&stored.tarball.manifest, inventory);
                let subject = FeedSubject::Package(removed);
                self.add(FeedAction::Unpublished, subject, stored.relay(), batch)?;
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        action: FeedAction,
        subject: FeedSubject,
        relay: Option<&Relay>,
        batch: &mut CatalogBatch,
    ) -> Result<()> {
        let sequence = keys::feed_sequence(self.record.position, self.entries_added);
        self.entries_added += 1;

        let id_hash = Sha256::of(format!("{}/{sequence}", self.journal_id).as_bytes());
        let entry = FeedEntry {
            id: crate::ids::uuid_of(&id_hash.to_string()),
            time: self.time,
            action,
            subject,
            via: relay.map(|relay| relay.via.clone()).unwrap_or_default(),
        };

        let value = encode(&entry)?;
        if matches!(entry.subject, FeedSubject::Package(_)) {
            batch.insert(keys::feed_entry(FeedScope::Packages, &sequence), &value[..]);
        }
        batch.insert(keys::feed_entry(FeedScope::Everything, &sequence), value);
        batch.insert(keys::feed_sequence_by_id(&entry.id), sequence);
        Ok(())
    }
}
