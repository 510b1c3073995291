//! Records when each tarball was last used, and signals when the cache grows. Eviction needs both.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::config::CacheSettings;
use crate::error::Result;
use crate::package::PackageId;
use crate::store::{SoftTable, Store, StoredVersion};
use crate::task::{MayBlock, blocking};

const SAVE_INTERVAL: Duration = Duration::from_secs(60);

/// How the cache of tarballs is being used.
pub struct CacheUsage {
    store: Arc<Store>,
    /// Without a cap nothing is evicted, so no use is recorded.
    is_capped: bool,
    /// The uses since the last save.
    unsaved: Mutex<HashMap<PackageId, Timestamp>>,
    growth: Notify,
}

/// The time of a version's last use in soft state. Frozen: nodes of other releases read and
/// write it.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct WireLastUse(Timestamp);

impl CacheUsage {
    pub fn new(store: Arc<Store>, settings: CacheSettings) -> Self {
        Self {
            store,
            is_capped: settings.max_size.is_some(),
            unsaved: Mutex::default(),
            growth: Notify::new(),
        }
    }

    /// Wakes the evictor, since a tarball has been added to the cache.
    pub fn notify_growth(&self) {
        self.growth.notify_one();
    }

    pub async fn save_periodically(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SAVE_INTERVAL).await;
            let usage = self.clone();
            blocking(move |may_block| usage.save(may_block)).await.ok();
        }
    }

    pub(super) fn record_use(&self, id: &PackageId) {
        if self.is_capped {
            self.unsaved.lock().insert(id.clone(), Timestamp::now());
        }
    }

    /// Waits until the cache may have grown. Other nodes send no signal when they download, so a
    /// shared store is polled too.
    pub(super) async fn wait_for_growth(&self) {
        let timeout = if self.store.is_shared() {
            SAVE_INTERVAL
        } else {
            Duration::MAX
        };
        tokio::time::timeout(timeout, self.growth.notified())
            .await
            .ok();
    }

    /// Writes the recent uses to soft state.
    pub(super) fn save(&self, may_block: MayBlock) -> Result<()> {
        let unsaved = std::mem::take(&mut *self.unsaved.lock());
        for (id, time) in unsaved {
            self.store.blocking(may_block).soft_state().put(
                SoftTable::LastUse,
                &id.key(),
                &WireLastUse(time),
            )?;
        }
        Ok(())
    }

    /// The last saved use of a version, or the time when it was stored if that is later.
    pub(super) fn last_use(&self, may_block: MayBlock, stored: &StoredVersion) -> Timestamp {
        match self
            .store
            .blocking(may_block)
            .soft_state()
            .get(SoftTable::LastUse, &stored.id().key())
        {
            Ok(Some(WireLastUse(time))) => time.max(stored.stored_at),
            Ok(None) | Err(_) => stored.stored_at,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_last_use_is_stored_as_a_bare_timestamp() {
        let json = r#""2024-05-06T07:08:09.123456789Z""#;
        let last_use: WireLastUse = serde_json::from_str(json).unwrap();

        assert_eq!(last_use.0.as_second(), 1_714_979_289);
        assert_eq!(serde_json::to_string(&last_use).unwrap(), json);
    }
}
