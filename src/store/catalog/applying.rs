//! Applying the journal's records to the catalog. The caller gives each record once, in order.

use std::sync::Arc;
use std::time::Duration;

use super::database::{CatalogBatch, encode};
use super::feed::FeedWriter;
use super::keys;
use super::state::Catalog;
use crate::error::Result;
use crate::package::PackageName;
use crate::store::accounts::AccountChange;
use crate::store::journal::Journal;
use crate::store::record::{Change, Record};
use crate::store::resources::{ResourcesWritten, StoredRevision};
use crate::task::IntervalTimer;

/// sled needs a great deal of memory for large batches.
const REVISIONS_PER_BATCH: usize = 200;
const LOG_PROGRESS_EVERY: Duration = Duration::from_secs(2);

impl Catalog {
    /// Applies the records up to the position `last`, and calls `on_applied` after each.
    pub(in crate::store) fn catch_up(
        &self,
        journal: &Arc<dyn Journal>,
        last: u64,
        mut on_applied: impl FnMut(&Record),
    ) -> Result<()> {
        let first = self.position() + 1;
        if first > last {
            return Ok(());
        }

        let mut log_timer = IntervalTimer::every(LOG_PROGRESS_EVERY);
        for record in journal.records(first..=last) {
            let record = record?;
            self.apply(&record)?;
            on_applied(&record);

            if log_timer.is_due() {
                let position = record.position;
                tracing::info!("the catalog has applied {position} of {last} records");
            }
        }
        Ok(())
    }

    pub(in crate::store) fn apply(&self, record: &Record) -> Result<()> {
        match (&record.change, record.change.package()) {
            (Change::Account(change), _) => self.apply_to_accounts(record, change),
            (Change::ResourcesWritten(written), _) => self.apply_to_resources(record, written),
            (_, Some(name)) => self.apply_to_package(record, name),
            (_, None) => {
                let mut checkpoint = self.checkpoint.write();
                self.finish_record(&mut checkpoint, record, CatalogBatch::default())
            }
        }
    }

    fn apply_to_accounts(&self, record: &Record, change: &AccountChange) -> Result<()> {
        let edits = self.accounts().edits_for(change, record.time);
        let mut batch = CatalogBatch::default();
        for edit in &edits {
            if edit.is_removal() {
                batch.remove(keys::account(edit));
            } else {
                batch.insert(keys::account(edit), encode(edit)?);
            }
        }

        let mut checkpoint = self.checkpoint.write();
        self.finish_record(&mut checkpoint, record, batch)?;
        let mut accounts = self.accounts.write();
        for edit in edits {
            accounts.apply(edit);
        }
        Ok(())
    }

    fn apply_to_package(&self, record: &Record, name: &PackageName) -> Result<()> {
        let before = self.package(name)?;
        let mut package = before.map(Arc::unwrap_or_clone).unwrap_or_default();

        let mut batch = CatalogBatch::default();
        FeedWriter::new(self, record)?.add_package_entries(&package, &mut batch)?;
        for version in package.apply(record) {
            let key = keys::package_version(name, version.as_str());
            match package.versions.get(&version) {
                Some(stored) => batch.insert(key, encode(stored)?),
                None => batch.remove(key),
            }
        }
        batch.insert(keys::package_head(name), encode(&package.head)?);

        let mut checkpoint = self.checkpoint.write();
        self.finish_record(&mut checkpoint, record, batch)?;
        self.packages.insert(name.clone(), Some(Arc::new(package)));
        Ok(())
    }

    /// A crash between two batches is harmless: the checkpoint moves last, and each batch can be
    /// applied again.
    fn apply_to_resources(&self, record: &Record, written: &ResourcesWritten) -> Result<()> {
        let mut feed = FeedWriter::new(self, record)?;
        let mut checkpoint = self.checkpoint.write();

        let revisions: Vec<_> = written.stored_revisions(record.position).collect();
        for chunk in revisions.chunks(REVISIONS_PER_BATCH) {
            let mut batch = CatalogBatch::default();
            for stored in chunk {
                feed.add_resource_entry(stored, written.relay.as_ref(), &mut batch)?;
                self.add_revision(stored, &mut batch)?;
            }
            self.database().apply(batch)?;
        }

        let mut batch = CatalogBatch::default();
        batch.insert(keys::LAST_RESOURCE_WRITE, encode(&record.position)?);
        self.finish_record(&mut checkpoint, record, batch)
    }

    /// Makes a revision the last of its resource, under each key by which it is found.
    fn add_revision(&self, stored: &StoredRevision, batch: &mut CatalogBatch) -> Result<()> {
        let key = &stored.revision.key;
        let value = encode(stored)?;

        let previous: Option<StoredRevision> = self.database().read(&keys::last_revision(key))?;
        if let Some(previous) = previous
            && let Some(old_url_key) = keys::by_url(&previous.revision)
        {
            batch.remove(old_url_key);
        }
        if let Some(url_key) = keys::by_url(&stored.revision) {
            batch.insert(url_key, &value[..]);
        }
        batch.insert(keys::revision(key, stored.revision.number), &value[..]);
        batch.insert(keys::last_revision(key), value);

        self.last_revisions.invalidate(key);
        Ok(())
    }
}
