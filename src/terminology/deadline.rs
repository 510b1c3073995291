//! The time limit of one terminology request, which long loops check as they go.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::issues::Issue;
use crate::error::Result;

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// The moment at which a request is given up as too costly.
pub struct Deadline(Cell<Instant>);

impl Deadline {
    /// Starts the clock. `extra_time` is an allowance for waiting on an upstream server.
    pub fn start(extra_time: Duration) -> Self {
        Self(Cell::new(Instant::now() + TIME_LIMIT + extra_time))
    }

    /// Fails once the deadline has passed.
    pub fn check(&self) -> Result<()> {
        if Instant::now() > self.0.get() {
            let reason = "it took longer than the limit of 10 s; ask for less at once";
            return Err(Issue::too_costly(reason).into());
        }
        Ok(())
    }

    /// Runs `work` without counting its time against the request.
    pub fn pause_during<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.0.set(self.0.get() + start.elapsed());
        result
    }
}
