use std::num::NonZeroU16;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::error::{Error, Kind, Result};
use crate::metrics::Readings;

const WAITING_PER_TURN: usize = 8;
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const COME_BACK_AFTER: Duration = Duration::from_secs(5);

/// Lets a number of jobs run, lets some more wait, and turns the rest away.
pub struct Queue {
    name: &'static str,
    width: usize,
    turns: Arc<Semaphore>,
    places_in_line: Semaphore,
    refused: AtomicU64,
}

/// A job runs for as long as it holds this.
pub type Ticket = OwnedSemaphorePermit;

impl Queue {
    /// `name` is a plural, as in "uploads".
    pub fn new(name: &'static str, width: NonZeroU16) -> Self {
        let width = usize::from(width.get());
        let (turns, places_in_line) = (
            Semaphore::new(width).into(),
            Semaphore::new(width * WAITING_PER_TURN),
        );
        Self {
            name,
            width,
            turns,
            places_in_line,
            refused: AtomicU64::new(0),
        }
    }

    pub async fn enter(&self) -> Result<Ticket> {
        if let Ok(ticket) = self.turns.clone().try_acquire_owned() {
            return Ok(ticket);
        }
        if let Ok(_place) = self.places_in_line.try_acquire()
            && let Ok(Ok(ticket)) =
                tokio::time::timeout(LONGEST_WAIT, self.turns.clone().acquire_owned()).await
        {
            return Ok(ticket);
        }
        self.refused.fetch_add(1, Ordering::Relaxed);
        Err(Error::new(
            Kind::Unavailable(COME_BACK_AFTER),
            format!("too many {} are under way; try again", self.name),
        ))
    }

    pub fn measure(&self, readings: &mut Readings) {
        let label = [("queue", self.name)];
        let waiting = self.width * WAITING_PER_TURN - self.places_in_line.available_permits();
        readings.gauge(
            "queue_running",
            "Jobs that have their turn",
            &label,
            (self.width - self.turns.available_permits()) as u64,
        );
        readings.gauge(
            "queue_waiting",
            "Jobs that wait for their turn",
            &label,
            waiting as u64,
        );
        readings.counter(
            "queue_refused",
            "Jobs that were turned away",
            &label,
            self.refused.load(Ordering::Relaxed),
        );
    }
}
