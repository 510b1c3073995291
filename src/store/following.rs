//! Keeps a node of a cluster up to date with the records that the other nodes append.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use super::freshness::JournalFreshness;
use super::handle::Store;
use crate::error::{Error, Result};
use crate::task::blocking;

const PAUSE_AFTER_A_FAILURE: Duration = Duration::from_millis(10);

/// What the polling task carries from one poll to the next.
#[derive(Default)]
struct FollowedSoFar {
    /// The catalog's position when the task last caught up.
    position: u64,
    /// Whether the journal was ever found to end before that position. Other records will take the
    /// lost ones' positions, so only a restart clears this.
    has_lost_records: bool,
}

impl Store {
    /// Returns once the catalog has all that any node had acknowledged when this was called, or
    /// once that has failed. It is an error only if the catalog cannot be trusted on who may read:
    /// it has been out of touch for too long, or the node has halted.
    pub async fn refresh(&self) -> Result<()> {
        let Some(freshness) = &self.freshness else {
            return Ok(());
        };
        let polled = freshness.wait_for_poll().await;
        self.check_not_halted()?;
        polled
    }

    /// Fails if this node could not follow the journal when it last tried. That lets a write fail
    /// at once, and not after all those before it have timed out.
    pub fn check_reachable(&self) -> Result<()> {
        self.check_not_halted()?;
        match &self.freshness {
            Some(freshness) => freshness.check_last_poll(),
            None => Ok(()),
        }
    }

    /// Polls the journal for as long as the process runs. On a single node it returns at once.
    pub(super) async fn follow_journal(self: Arc<Self>) {
        let Some(freshness) = &self.freshness else {
            return;
        };

        let mut followed = FollowedSoFar::default();
        loop {
            let poll = freshness.begin_poll();
            let failure = self.poll_journal(freshness, &mut followed).await.err();
            let has_failed = failure.is_some();
            freshness.end_poll(&poll, failure);

            if has_failed {
                tokio::time::sleep(PAUSE_AFTER_A_FAILURE).await;
            }
            freshness.wait_until_poll_is_due().await;
        }
    }

    /// Finds the journal's end, and applies any records up to it.
    async fn poll_journal(
        self: &Arc<Self>,
        freshness: &JournalFreshness,
        followed: &mut FollowedSoFar,
    ) -> Result<()> {
        self.check_not_halted()?;
        let last = freshness.fetch_last_position().await?;

        if last < followed.position {
            followed.has_lost_records = true;
        }
        if followed.has_lost_records {
            return Err(cannot_follow(
                "the database has lost records that this node had; restart the node",
            ));
        }

        if last > followed.position {
            let store = self.clone();
            let catching_up = blocking(move |may_block| {
                store.blocking(may_block).catch_up_to(last)?;
                Ok(store.position())
            });
            followed.position = catching_up.await.map_err(cannot_follow)?;
        }
        Ok(())
    }
}

fn cannot_follow(cause: impl Display) -> Error {
    Error::try_again("this node cannot follow the journal").with_cause(cause)
}
