//! How a node sees what the others have acknowledged: a request waits for a look at the journal's head that began
//! after it arrived. All requests that arrive during one look share the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, watch};

use super::Store;
use super::journal::PostgresJournal;
use crate::error::{Error, Result};
use crate::task::blocking;

/// So that an idle node has little to catch up on.
const LOOK_AT_LEAST_EVERY: Duration = Duration::from_secs(1);
const TIME_FOR_A_LOOK: Duration = Duration::from_secs(3);
const PAUSE_AFTER_A_FAILURE: Duration = Duration::from_millis(10);

pub struct Freshness {
    journal: Arc<PostgresJournal>,
    max_staleness: Duration,
    looks_begun: AtomicU64,
    demand: Notify,
    state: watch::Sender<State>,
}

struct State {
    looks_ended: u64,
    /// When the last look that worked began.
    confirmed: Instant,
    failure: Option<Error>,
    /// A database that refuses is asked for each request. One that is silent would hold up all of them.
    is_silent: bool,
}

impl Freshness {
    pub fn new(journal: Arc<PostgresJournal>, max_staleness: Duration) -> Self {
        let state = State {
            looks_ended: 0,
            confirmed: Instant::now(),
            failure: None,
            is_silent: false,
        };
        Self {
            journal,
            max_staleness,
            looks_begun: 0.into(),
            demand: Notify::new(),
            state: watch::Sender::new(state),
        }
    }
}

impl Store {
    /// Returns once the catalog has all that any node had acknowledged when this was called, or once that has
    /// failed. It is an error only if the catalog has been out of touch for too long to be trusted on who may read.
    pub async fn refresh(&self) -> Result<()> {
        let Some(freshness) = &self.freshness else {
            return Ok(());
        };
        let needed = freshness.looks_begun.load(Ordering::SeqCst) + 1;
        freshness.demand.notify_one();
        let mut state = freshness.state.subscribe();
        let state = state
            .wait_for(|state| state.looks_ended >= needed || state.is_silent)
            .await
            .map_err(Error::internal)?;
        match &state.failure {
            Some(failure) if state.confirmed.elapsed() > freshness.max_staleness => {
                Err(failure.clone().about("credentials cannot be checked"))
            }
            _ => Ok(()),
        }
    }

    /// Lets a write fail at once, and not after all those before it have timed out.
    pub fn check_reachable(&self) -> Result<()> {
        self.freshness
            .as_ref()
            .and_then(|freshness| freshness.state.borrow().failure.clone())
            .map_or(Ok(()), Err)
    }

    pub(super) async fn follow_journal(self: Arc<Self>) {
        let Some(freshness) = &self.freshness else {
            return;
        };
        let mut applied = 0;
        loop {
            let (number, began) = (
                freshness.looks_begun.fetch_add(1, Ordering::SeqCst) + 1,
                Instant::now(),
            );
            let failure = self.look(freshness, &mut applied).await.err();
            match (&failure, &freshness.state.borrow().failure) {
                (Some(error), None) => {
                    tracing::error!("this node cannot follow the journal: {error}")
                }
                (None, Some(_)) => tracing::info!("this node follows the journal again"),
                _ => {}
            }
            let has_failed = failure.is_some();
            freshness.state.send_modify(|state| {
                let (confirmed, is_silent) = (
                    if has_failed { state.confirmed } else { began },
                    has_failed && began.elapsed() >= TIME_FOR_A_LOOK,
                );
                *state = State {
                    looks_ended: number,
                    confirmed,
                    failure,
                    is_silent,
                };
            });
            if has_failed {
                tokio::time::sleep(PAUSE_AFTER_A_FAILURE).await;
            }
            tokio::time::timeout(LOOK_AT_LEAST_EVERY, freshness.demand.notified())
                .await
                .ok();
        }
    }

    async fn look(self: &Arc<Self>, freshness: &Freshness, applied: &mut u64) -> Result<()> {
        let (began, head) = (Instant::now(), || freshness.journal.head(TIME_FOR_A_LOOK));
        let head = match head().await {
            // One connection may have been cut, with the database still there.
            Err(_) if began.elapsed() < TIME_FOR_A_LOOK => head().await?,
            head => head?,
        };
        let stuck = |cause: &dyn std::fmt::Display| {
            Error::try_again("this node cannot follow the journal").because(cause)
        };
        if head < *applied || *applied == u64::MAX {
            // Other records will take the lost ones' positions, so this must not pass by itself.
            *applied = u64::MAX;
            return Err(stuck(
                &"the database has lost records that this node had; restart the node",
            ));
        }
        if head > *applied {
            let store = self.clone();
            *applied =
                blocking(move |_| store.catch_up_to(head).map(|()| store.catalog.position()))
                    .await
                    .map_err(|error| stuck(&error))?;
        }
        Ok(())
    }
}
