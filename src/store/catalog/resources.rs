//! The catalog's part for resources that were written over FHIR.

use std::sync::Arc;

use super::{Batch, Catalog, decode, encode};
use crate::error::Result;
use crate::fhir::Release;
use crate::store::record::Record;
use crate::store::resources::{ResourceKey, ResourcesWritten, StoredRevision, url_prefix};
use crate::task::blocking;

/// sled needs a great deal of memory for large batches.
const REVISIONS_PER_BATCH: usize = 200;
const LAST_WRITE_KEY: &str = "last-write";

impl Catalog {
    /// A crash between two batches is harmless: the mark moves last, and each batch can be applied again.
    pub(super) fn apply_to_resources(
        &self,
        record: &Record,
        written: &ResourcesWritten,
    ) -> Result<()> {
        let mut herald = self.herald(record)?;
        let mut mark = self.mark.write();
        for chunk in Vec::from_iter(written.stored(record.position)).chunks(REVISIONS_PER_BATCH) {
            let mut batch = Batch::default();
            for stored in chunk {
                let (revision, value) = (&stored.revision, encode(stored)?);
                herald.tell_of_resource(stored, &mut batch)?;
                let before = self.load_revision(&revision.key.head_key())?;
                before
                    .and_then(|before| before.revision.url_key())
                    .into_iter()
                    .for_each(|key| batch.remove(key));
                revision
                    .url_key()
                    .into_iter()
                    .for_each(|key| batch.insert(key, &value[..]));
                batch.insert(revision.key.history_key(revision.number), &value[..]);
                batch.insert(revision.key.head_key(), value);
                self.resources.invalidate(&revision.key);
            }
            self.database().apply(batch)?;
        }
        let mut batch = Batch::default();
        batch.insert(LAST_WRITE_KEY, encode(&record.position)?);
        self.advance(&mut mark, record, batch)
    }

    /// The position of the last record that wrote resources.
    pub fn last_write(&self) -> Result<u64> {
        self.database()
            .get(LAST_WRITE_KEY)?
            .map_or(Ok(0), |position| decode(&position))
    }

    /// Like [`Self::resource`], but safe on an HTTP worker.
    pub async fn find_resource(
        self: &Arc<Self>,
        key: ResourceKey,
    ) -> Result<Option<Arc<StoredRevision>>> {
        let catalog = self.clone();
        match self.resources.get(&key) {
            Some(cached) => Ok(Some(cached)),
            None => blocking(move |_| catalog.resource(&key)).await,
        }
    }

    /// A resource's last revision, which may be its deletion.
    pub fn resource(&self, key: &ResourceKey) -> Result<Option<Arc<StoredRevision>>> {
        let _unchanging = self.mark.read();
        let last = self.load_revision(&key.head_key())?;
        Ok(last.inspect(|last| self.resources.insert(key.clone(), last.clone())))
    }

    pub fn revision(&self, key: &ResourceKey, number: u64) -> Result<Option<Arc<StoredRevision>>> {
        self.load_revision(&key.history_key(number))
    }

    /// The artifacts of a type that have a url, in all their versions.
    pub fn resources_at(
        &self,
        release: Release,
        resource_type: &str,
        url: &str,
    ) -> Result<Vec<Arc<StoredRevision>>> {
        self.database()
            .scan_prefix(url_prefix(release, resource_type, url))
            .values()
            .map(|value| decode(&value?))
            .collect()
    }

    fn load_revision(&self, key: &str) -> Result<Option<Arc<StoredRevision>>> {
        self.database()
            .get(key)?
            .map(|value| decode(&value))
            .transpose()
    }
}
