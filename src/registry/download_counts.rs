//! Counts the downloads of each version: in memory first, and in soft state every few seconds.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::package::PackageId;
use crate::store::{SoftTable, Store};
use crate::task::{MayBlock, blocking};

const SAVE_INTERVAL: Duration = Duration::from_secs(10);

/// How often each version has been downloaded.
pub struct DownloadCounts {
    store: Arc<Store>,
    /// The downloads since the last save.
    unsaved: Mutex<HashMap<PackageId, u64>>,
}

/// A version's count in soft state. Frozen: nodes of other releases read and write it.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
struct WireDownloadCount(u64);

impl DownloadCounts {
    pub(super) fn new(store: Arc<Store>) -> Self {
        Self {
            store,
            unsaved: Mutex::default(),
        }
    }

    /// Counts one download, in memory.
    pub fn record(&self, id: &PackageId) {
        *self.unsaved.lock().entry(id.clone()).or_default() += 1;
    }

    /// Adds the recent downloads to soft state. After a failure, the rest wait for the next save.
    pub fn save(&self, may_block: MayBlock) {
        let unsaved = std::mem::take(&mut *self.unsaved.lock());
        let mut has_failed = self.store.check_reachable().is_err();

        for (id, count) in unsaved {
            if !has_failed {
                has_failed = self.add_to_saved(may_block, &id, count).is_err();
            }
            if has_failed {
                *self.unsaved.lock().entry(id).or_default() += count;
            }
        }
    }

    /// All downloads of a version. A saved count that cannot be read is taken for zero.
    pub(super) fn total(&self, may_block: MayBlock, id: &PackageId) -> u64 {
        let unsaved = self.unsaved.lock().get(id).copied().unwrap_or_default();
        unsaved + self.saved(may_block, id).unwrap_or_default()
    }

    pub(super) async fn save_periodically(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SAVE_INTERVAL).await;
            let counts = self.clone();
            let saving = blocking(move |may_block| {
                counts.save(may_block);
                Ok(())
            });
            saving.await.ok();
        }
    }

    fn saved(&self, may_block: MayBlock, id: &PackageId) -> Result<u64> {
        self.store.check_reachable()?;
        let saved: Option<WireDownloadCount> = self
            .store
            .blocking(may_block)
            .soft_state()
            .get(SoftTable::Downloads, &id.key())?;
        Ok(saved.unwrap_or_default().0)
    }

    fn add_to_saved(&self, may_block: MayBlock, id: &PackageId, count: u64) -> Result<()> {
        let add = |saved: Option<WireDownloadCount>| {
            Ok(WireDownloadCount(saved.unwrap_or_default().0 + count))
        };
        self.store
            .blocking(may_block)
            .soft_state()
            .update(SoftTable::Downloads, &id.key(), add)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_is_stored_as_a_bare_number() {
        let count: WireDownloadCount = serde_json::from_str("42").unwrap();

        assert_eq!(count.0, 42);
        assert_eq!(serde_json::to_string(&count).unwrap(), "42");
    }
}
