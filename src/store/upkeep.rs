//! The store's housekeeping: it flushes the catalog, recovers from a full disk, tidies up, and
//! reports on its own state.

use std::sync::Arc;
use std::time::Duration;

use super::folder::FolderSize;
use super::gc::GcMode;
use super::handle::{BlockingStore, Store};
use super::needed_blobs::NeededBlobs;
use crate::error::{Error, Result};
use crate::metrics::MetricsSnapshot;
use crate::task::{IntervalTimer, blocking};

const FLUSH_EVERY: Duration = Duration::from_millis(200);
const TIDY_EVERY: Duration = Duration::from_secs(5);
const SWEEP_EVERY: Duration = Duration::from_secs(3600);
const PAUSE_AFTER_A_FAILURE: Duration = Duration::from_secs(5);

impl Store {
    /// Does the housekeeping for as long as the process runs.
    pub(super) async fn run_upkeep(self: Arc<Self>) {
        let mut tidy_timer = IntervalTimer::every(TIDY_EVERY);
        let mut sweep_timer = IntervalTimer::every(SWEEP_EVERY);
        loop {
            let store = self.clone();
            let should_tidy = tidy_timer.is_due();
            let should_sweep = self.is_shared() && sweep_timer.is_due();

            let round = blocking(move |may_block| {
                let store = store.blocking(may_block);
                store.flush_catalog()?;
                if should_tidy {
                    store.tidy()?;
                }
                if should_sweep {
                    store.sweep_after_other_nodes()?;
                }
                Ok(())
            });
            if let Err(error) = round.await {
                tracing::error!("cannot look after the storage: {error}");
                tokio::time::sleep(PAUSE_AFTER_A_FAILURE).await;
            }
            tokio::time::sleep(FLUSH_EVERY).await;
        }
    }
}

impl BlockingStore {
    /// Finishes background work. Skipping this loses nothing, but makes the next start slower.
    pub fn close(&self) {
        self.indexer.stop();
        self.catalog.flush().ok();
    }

    /// The size of each subfolder of the storage folder. It visits every file, so it takes long.
    pub fn disk_usage(&self) -> Vec<FolderSize> {
        self.folder.disk_usage()
    }

    /// Adds the store's metrics, except for the slow [`Self::disk_usage`].
    pub fn measure(&self, metrics: &mut MetricsSnapshot) {
        let position = self.position();
        let indexed = self.indexer.searchable_position();

        metrics.gauge(
            "journal_position",
            "The last record that this node has applied",
            &[],
            position,
        );
        metrics.gauge(
            "journal_reachable",
            "Whether this node can read the journal",
            &[],
            self.check_reachable().is_ok().into(),
        );
        metrics.gauge(
            "index_lag_records",
            "Records that searches do not see yet",
            &[],
            position.saturating_sub(indexed),
        );
        if let Ok(free) = self.folder.free_bytes() {
            metrics.gauge(
                "storage_free_bytes",
                "The room that is left on the storage folder's disk",
                &[],
                free,
            );
        }
    }

    /// A catalog that cannot be flushed is of no more use, and is rebuilt.
    fn flush_catalog(&self) -> Result<()> {
        match self.catalog.flush() {
            Ok(()) => Ok(()),
            Err(error) => self.rebuild_catalog(&error),
        }
    }

    /// Frees idle memory, and tries again what a backup, an outage or a full disk had put off.
    fn tidy(&self) -> Result<()> {
        self.blobs.evict_idle();
        self.retry_postponed_removals();
        if self.catalog.is_in_memory() && self.folder.check_room().is_ok() {
            self.rebuild_catalog(&Error::internal("there is room for it on the disk again"))?;
        }
        Ok(())
    }

    /// Frees the packs and copies that this node still has of blobs which other nodes removed.
    fn sweep_after_other_nodes(&self) -> Result<()> {
        let mut needed = NeededBlobs::at(&self.journal, self.position())?;
        self.sweep_derived_files(&mut needed, GcMode::Delete)?;
        Ok(())
    }
}
