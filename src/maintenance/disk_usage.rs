//! Caches the sizes of the storage folder's parts, since measuring them walks every file.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::store::{BlockingStore, FolderSize};

/// A measurement is reused for this many times as long as it took. So measuring takes at most a
/// hundredth of one core, however often the metrics are asked for.
const REUSE_FACTOR: u32 = 100;
const LONGEST_REUSE: Duration = Duration::from_secs(600);

/// The last measurement of the storage folder.
pub struct DiskUsageCache(Mutex<DiskMeasurement>);

struct DiskMeasurement {
    sizes: Vec<FolderSize>,
    expires: Instant,
}

impl DiskUsageCache {
    pub fn new() -> Self {
        Self(Mutex::new(DiskMeasurement {
            sizes: Vec::new(),
            expires: Instant::now(),
        }))
    }

    /// The size of each part, which is measured again if the last measurement has expired.
    pub fn sizes(&self, store: &BlockingStore) -> Vec<FolderSize> {
        let mut measurement = self.0.lock();
        let began = Instant::now();
        if measurement.expires <= began {
            measurement.sizes = store.disk_usage();
            measurement.expires = began + (began.elapsed() * REUSE_FACTOR).min(LONGEST_REUSE);
        }
        measurement.sizes.clone()
    }
}
