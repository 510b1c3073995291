//! Bounds how many costly jobs run at once, and how many may wait.

use std::num::NonZeroU16;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::error::{Error, ErrorKind, Result};
use crate::metrics::MetricsSnapshot;

/// How many jobs may wait for each one that may run.
const WAITING_PER_SLOT: usize = 8;
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const RETRY_AFTER: Duration = Duration::from_secs(5);

/// Lets a number of jobs run, lets some more wait, and refuses the rest.
pub struct Queue {
    name: &'static str,
    max_running: usize,
    running: Arc<Semaphore>,
    waiting: Semaphore,
    refused: AtomicU64,
}

/// A job counts as running for as long as it holds this.
pub type QueuePermit = OwnedSemaphorePermit;

impl Queue {
    /// `name` says what the jobs are, in the plural, as in "uploads".
    pub fn new(name: &'static str, max_running: NonZeroU16) -> Self {
        let max_running = usize::from(max_running.get());
        Self {
            name,
            max_running,
            running: Arc::new(Semaphore::new(max_running)),
            waiting: Semaphore::new(max_running * WAITING_PER_SLOT),
            refused: AtomicU64::new(0),
        }
    }

    /// Waits until a job may run. It fails if too many are waiting, or if the wait is too long.
    pub async fn enter(&self) -> Result<QueuePermit> {
        if let Ok(permit) = self.running.clone().try_acquire_owned() {
            return Ok(permit);
        }
        if let Ok(_waiting) = self.waiting.try_acquire() {
            let acquiring = self.running.clone().acquire_owned();
            if let Ok(Ok(permit)) = tokio::time::timeout(LONGEST_WAIT, acquiring).await {
                return Ok(permit);
            }
        }
        self.refused.fetch_add(1, Ordering::Relaxed);
        Err(Error::new(
            ErrorKind::Unavailable(RETRY_AFTER),
            format!("too many {} are under way; try again", self.name),
        ))
    }

    /// Adds this queue's numbers to the metrics.
    pub fn measure(&self, metrics: &mut MetricsSnapshot) {
        let labels = [("queue", self.name)];
        let running = self.max_running - self.running.available_permits();
        let waiting = self.max_running * WAITING_PER_SLOT - self.waiting.available_permits();
        let refused = self.refused.load(Ordering::Relaxed);

        metrics.gauge(
            "queue_running",
            "Jobs that are running",
            &labels,
            running as u64,
        );
        metrics.gauge(
            "queue_waiting",
            "Jobs that are waiting to run",
            &labels,
            waiting as u64,
        );
        metrics.counter("queue_refused", "Jobs that were refused", &labels, refused);
    }
}
