use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::metrics::Readings;
use crate::store::StorageFolder;
use crate::task::blocking;

/// Measuring the folders takes at most this share of one core, however often the metrics are asked for.
const SHARE_OF_TIME: u32 = 100;
const LONGEST_REUSE: Duration = Duration::from_secs(600);

type Sizes = Vec<(&'static str, u64)>;

/// The bytes in each part of the storage folder, and until when they will do.
pub struct DiskUse(Mutex<(Sizes, Instant)>);

impl DiskUse {
    pub fn new() -> Self {
        Self(Mutex::new((Vec::new(), Instant::now())))
    }

    fn of(&self, folder: &StorageFolder) -> Sizes {
        let (mut kept, began) = (self.0.lock(), Instant::now());
        if kept.1 <= began {
            *kept = (
                folder.sizes(),
                began + (began.elapsed() * SHARE_OF_TIME).min(LONGEST_REUSE),
            );
        }
        kept.0.clone()
    }
}

impl Maintenance {
    /// The text for Prometheus, with the readings that the caller has taken.
    pub async fn metrics(
        self: &Arc<Self>,
        caller: &Caller,
        mut readings: Readings,
    ) -> Result<String> {
        self.access.check_metrics(caller)?;
        let service = self.clone();
        blocking(move |_| {
            service.registry.uploads.measure(&mut readings);
            service.registry.uplinks.measure(&mut readings);
            service.store.measure(&mut readings);
            for (part, bytes) in service.disk_use.of(service.store.folder()) {
                readings.gauge(
                    "storage_bytes",
                    "The size of each part of the storage folder",
                    &[("part", part)],
                    bytes,
                );
            }
            readings.into_text()
        })
        .await
    }
}
