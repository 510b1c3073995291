//! What the store does of its own accord: it outlives a full disk, and tidies up.

use std::sync::Arc;
use std::time::Duration;

use super::holdings::Holdings;
use super::{Catalog, Store};
use crate::error::{Error, Result};
use crate::metrics::Readings;
use crate::task::{Pulse, blocking};

const FLUSH_EVERY: Duration = Duration::from_millis(200);
const TRY_AGAIN_EVERY: Duration = Duration::from_secs(5);
const SWEEP_EVERY: Duration = Duration::from_secs(3600);

impl Store {
    pub(super) async fn keep_up(self: Arc<Self>) {
        let (mut tidy, mut sweep) = (Pulse::every(TRY_AGAIN_EVERY), Pulse::every(SWEEP_EVERY));
        loop {
            let (store, should_tidy, should_sweep) = (
                self.clone(),
                tidy.is_due(),
                self.is_shared() && sweep.is_due(),
            );
            let round = move || {
                store
                    .catalog
                    .flush()
                    .or_else(|error| store.renew_catalog(&error))?;
                if should_tidy {
                    store.blobs.free_cold();
                    store.try_again()?;
                }
                // Other nodes' removals leave this one with packs and copies.
                if should_sweep {
                    store.sweep_own_disk(
                        &mut Holdings::at(&store.journal, store.catalog.position())?,
                        false,
                    )?;
                }
                Ok(())
            };
            if let Err(error) = blocking(move |_| round()).await {
                tracing::error!("cannot look after the storage: {error}");
                tokio::time::sleep(TRY_AGAIN_EVERY).await;
            }
            tokio::time::sleep(FLUSH_EVERY).await;
        }
    }

    fn try_again(&self) -> Result<()> {
        let mut postponed = std::mem::take(&mut *self.postponed.lock());
        // Once one is put off again, so would the others be.
        while self.postponed.lock().is_empty()
            && let Some(disused) = postponed.pop()
        {
            self.remove(disused);
        }
        self.postponed.lock().extend(postponed);
        if self.catalog.is_in_memory() && self.folder.check_room().is_ok() {
            self.renew_catalog(&Error::internal("there is room for it on the disk again"))?;
        }
        Ok(())
    }

    /// Builds a new catalog while the old one is read. Writes wait. This blocks.
    pub(super) fn renew_catalog(&self, cause: &Error) -> Result<()> {
        let _applying = self.applying.lock();
        tracing::warn!("rebuilding the catalog from the journal: {cause}");
        self.catalog.replace_with(
            Catalog::build(&self.folder, &self.journal, self.catalog.position())?,
            &self.folder,
        );
        Ok(())
    }
}

impl super::BlockingStore {
    /// Finishes background work. Skipping this loses nothing, but makes the next start slower.
    pub fn close(&self) {
        self.indexer.stop();
        self.catalog.flush().ok();
    }

    /// The size of each subfolder of the storage folder. It visits every file, so it takes long.
    pub fn disk_usage(&self) -> Vec<super::FolderSize> {
        self.folder.disk_usage()
    }

    /// This does not read the size of the folders, which takes long.
    pub fn measure(&self, readings: &mut Readings) {
        let (position, indexed) = (self.catalog.position(), self.indexer.searchable());
        readings.gauge(
            "journal_position",
            "The last record that this node has applied",
            &[],
            position,
        );
        readings.gauge(
            "journal_reachable",
            "Whether this node can read the journal",
            &[],
            self.check_reachable().is_ok().into(),
        );
        readings.gauge(
            "index_lag_records",
            "Records that searches do not see yet",
            &[],
            position.saturating_sub(indexed),
        );
        if let Ok(free) = self.folder.free_bytes() {
            readings.gauge(
                "storage_free_bytes",
                "The room that is left on the storage folder's disk",
                &[],
                free,
            );
        }
    }
}
