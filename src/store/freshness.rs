//! What a node of a cluster knows about how current it is.
//!
//! One task polls the journal's last position, in `following.rs`. A request waits for a poll that
//! began after the request arrived, so it sees all that any node had acknowledged by then. All
//! requests that arrive during one poll share the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};

use super::journal::PostgresJournal;
use crate::error::{Error, Result};

/// A node polls this often without requests, so that it has little to catch up on when one comes.
const IDLE_POLL_INTERVAL: Duration = Duration::from_secs(1);
const POLL_TIMEOUT: Duration = Duration::from_secs(3);

pub struct JournalFreshness {
    journal: Arc<PostgresJournal>,
    /// How long after the last successful poll credentials are still accepted.
    max_staleness: Duration,
    polls_begun: AtomicU64,
    poll_wanted: Notify,
    status: watch::Sender<PollStatus>,
}

/// A poll that has begun and not yet ended.
pub struct RunningPoll {
    number: u64,
    began: Instant,
}

struct PollStatus {
    polls_ended: u64,
    /// When the last successful poll began.
    confirmed_at: Instant,
    /// Why the last poll failed, if it did.
    failure: Option<Error>,
    /// Whether the last poll timed out. Requests still wait for polls while the database refuses
    /// them at once, but one that does not answer would hold them all up.
    timed_out: bool,
}

impl JournalFreshness {
    pub fn new(journal: Arc<PostgresJournal>, max_staleness: Duration) -> Self {
        let status = PollStatus {
            polls_ended: 0,
            confirmed_at: Instant::now(),
            failure: None,
            timed_out: false,
        };
        Self {
            journal,
            max_staleness,
            polls_begun: AtomicU64::new(0),
            poll_wanted: Notify::new(),
            status: watch::Sender::new(status),
        }
    }

    /// Asks for a poll, and waits until it has ended. It fails only if polls have been failing for
    /// longer than `max_staleness`.
    pub async fn wait_for_poll(&self) -> Result<()> {
        let needed = self.polls_begun.load(Ordering::SeqCst) + 1;
        self.poll_wanted.notify_one();

        let mut updates = self.status.subscribe();
        let status = updates
            .wait_for(|status| status.polls_ended >= needed || status.timed_out)
            .await
            .map_err(Error::internal)?;

        match &status.failure {
            Some(failure) if status.confirmed_at.elapsed() > self.max_staleness => {
                Err(failure.clone().about("credentials cannot be checked"))
            }
            _ => Ok(()),
        }
    }

    /// Fails as the last poll did.
    pub fn check_last_poll(&self) -> Result<()> {
        match &self.status.borrow().failure {
            Some(failure) => Err(failure.clone()),
            None => Ok(()),
        }
    }

    pub fn begin_poll(&self) -> RunningPoll {
        RunningPoll {
            number: self.polls_begun.fetch_add(1, Ordering::SeqCst) + 1,
            began: Instant::now(),
        }
    }

    /// Asks the database for the journal's last position.
    pub async fn fetch_last_position(&self) -> Result<u64> {
        let began = Instant::now();
        match self.journal.last_position_within(POLL_TIMEOUT).await {
            // One connection may have been cut, with the database still there.
            Err(_) if began.elapsed() < POLL_TIMEOUT => {
                self.journal.last_position_within(POLL_TIMEOUT).await
            }
            outcome => outcome,
        }
    }

    /// Tells the waiting requests how a poll went, and logs the start and the end of an outage.
    pub fn end_poll(&self, poll: &RunningPoll, failure: Option<Error>) {
        match (&failure, &self.status.borrow().failure) {
            (Some(error), None) => tracing::error!("this node cannot follow the journal: {error}"),
            (None, Some(_)) => tracing::info!("this node follows the journal again"),
            _ => {}
        }

        self.status.send_modify(|status| {
            status.polls_ended = poll.number;
            if failure.is_none() {
                status.confirmed_at = poll.began;
            }
            status.timed_out = failure.is_some() && poll.began.elapsed() >= POLL_TIMEOUT;
            status.failure = failure;
        });
    }

    /// Waits until a request wants a poll, or an idle node should make one.
    pub async fn wait_until_poll_is_due(&self) {
        let wanted = self.poll_wanted.notified();
        tokio::time::timeout(IDLE_POLL_INTERVAL, wanted).await.ok();
    }
}
