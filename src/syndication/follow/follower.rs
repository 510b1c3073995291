//! The loop that follows one feed, with its retries, and the state that it shows to an operator.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::apply::EntryApplier;
use super::entry::{FollowedEntry, MAX_HOPS, PendingEntry};
use super::ledger::FeedLedger;
use super::poll::FeedPoller;
use crate::config::FeedSettings;
use crate::error::{ErrorKind, Result};
use crate::registry::FeedImporter;
use crate::repository::Repository;
use crate::store::Store;
use crate::task::MayBlock;
use crate::text::quote;
use crate::uplink::{NetworkMode, Uplink};

/// The wait before another attempt at an entry doubles this many times.
const MAX_DOUBLINGS: u32 = 5;
/// How many queued entries are in memory at a time. The queue itself has no bound.
const BATCH_SIZE: usize = 256;
const MAX_FAILURES_SHOWN: usize = 100;

/// Follows one feed of another registry.
pub struct Follower {
    name: String,
    interval: Duration,
    /// The id of this registry's own feed, by which an entry that has come round is recognised.
    own_feed_id: String,
    ledger: Arc<FeedLedger>,
    poller: FeedPoller,
    applier: EntryApplier,
}

/// The state of a followed feed. The HTTP API sends it as JSON.
#[derive(Serialize)]
pub struct FeedHealth {
    pub name: String,
    /// When the feed was last polled.
    pub checked: Option<Timestamp>,
    /// Why the feed could not be read the last time.
    pub error: Option<String>,
    /// The number of entries that have ever been queued.
    pub entries: u64,
    /// The number of entries that are still to be applied.
    pub waiting: usize,
    /// The oldest of the waiting entries that have failed.
    pub failures: Vec<FailedFeedEntry>,
}

/// An entry that could not be applied, and will be tried again.
#[derive(Serialize)]
pub struct FailedFeedEntry {
    /// The entry's title.
    pub entry: String,
    pub error: String,
    pub attempts: u32,
}

/// The two passes that a round makes over the queued entries.
#[derive(Clone, Copy)]
enum FollowerPass {
    NewEntries,
    /// The entries that have failed, and whose next attempt was due at this time.
    RetriesDueAt(Timestamp),
}

impl Follower {
    pub fn new(
        settings: &FeedSettings,
        own_feed_id: &str,
        store: &Store,
        importer: Arc<FeedImporter>,
        repository: Arc<Repository>,
    ) -> Result<Self> {
        let uplink = Uplink::new(
            &settings.to_uplink_settings(),
            store.id(),
            NetworkMode::Online,
        )?;
        let uplink = Arc::new(uplink);
        let ledger = Arc::new(FeedLedger::new(store.soft_state().clone(), settings));

        Ok(Self {
            name: settings.name().to_owned(),
            interval: settings.interval.0,
            own_feed_id: own_feed_id.to_owned(),
            poller: FeedPoller {
                url: settings.url(),
                uplink: uplink.clone(),
                ledger: ledger.clone(),
            },
            applier: EntryApplier {
                settings: settings.clone(),
                uplink,
                ledger: ledger.clone(),
                importer,
                repository,
            },
            ledger,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Follows the feed for ever.
    pub async fn run(self: Arc<Self>) {
        loop {
            if let Err(error) = self.run_round().await {
                tracing::warn!("cannot keep track of the feed {}: {error}", self.name);
            }
            tokio::time::sleep(self.interval).await;
        }
    }

    pub fn health(&self, may_block: MayBlock) -> Result<FeedHealth> {
        let ledger = self.ledger.blocking(may_block);
        let checkpoint = ledger.checkpoint()?;
        let waiting = ledger.pending().count();
        let failures = ledger
            .pending()
            .flatten()
            .filter_map(FailedFeedEntry::of)
            .take(MAX_FAILURES_SHOWN)
            .collect();

        Ok(FeedHealth {
            name: self.name.clone(),
            checked: checkpoint.last_poll,
            error: checkpoint.error,
            entries: checkpoint.entries,
            waiting,
            failures,
        })
    }

    /// Polls the feed and applies what is due. It fails only if the ledger does.
    async fn run_round(&self) -> Result<()> {
        let checkpoint = self.ledger.run(|ledger| ledger.checkpoint()).await?;
        let result = self.poller.poll(checkpoint).await;
        self.record_poll(result).await?;
        self.apply_pending().await
    }

    /// Saves the time and the result of a poll. An error is logged unless it is the same as before.
    async fn record_poll(&self, result: Result<()>) -> Result<()> {
        let error = result.err().map(|error| error.to_string());
        let mut checkpoint = self.ledger.run(|ledger| ledger.checkpoint()).await?;
        if error != checkpoint.error
            && let Some(error) = &error
        {
            tracing::warn!("cannot read the feed {}: {error}", self.name);
        }

        checkpoint.last_poll = Some(Timestamp::now());
        checkpoint.error = error;
        self.ledger
            .run(move |ledger| ledger.save_checkpoint(&checkpoint))
            .await
    }

    /// Applies the queued entries. New ones come first, so that those which keep failing delay
    /// none of them.
    async fn apply_pending(&self) -> Result<()> {
        let began = Timestamp::now();
        for pass in [FollowerPass::NewEntries, FollowerPass::RetriesDueAt(began)] {
            let mut batch = self.load_batch(pass, 0).await?;
            while let Some(last) = batch.last() {
                let next_number = last.number + 1;
                for pending in batch {
                    if self.apply_or_postpone(pending).await?.is_break() {
                        return Ok(());
                    }
                }
                batch = self.load_batch(pass, next_number).await?;
            }
        }
        Ok(())
    }

    /// Loads the next entries that a pass includes, from the one with this number on.
    async fn load_batch(&self, pass: FollowerPass, first_number: u64) -> Result<Vec<PendingEntry>> {
        let loading = self.ledger.run(move |ledger| {
            let mut batch = Vec::new();
            for pending in ledger.pending_from(first_number) {
                let pending = pending?;
                if pass.includes(&pending) {
                    batch.push(pending);
                }
                if batch.len() == BATCH_SIZE {
                    break;
                }
            }
            Ok(batch)
        });
        loading.await
    }

    /// Applies one queued entry, and says whether to go on to the others.
    async fn apply_or_postpone(&self, pending: PendingEntry) -> Result<ControlFlow<()>> {
        let Err(error) = self.apply(&pending).await else {
            self.remove(pending).await?;
            return Ok(ControlFlow::Continue(()));
        };

        let message = error.to_string().replace(char::is_control, " ");
        if pending.error.as_ref() != Some(&message) {
            let title = quote(&pending.entry.title);
            tracing::warn!("the entry {title} of the feed {}: {message}", self.name);
        }
        match error.kind() {
            // An outage has nothing to do with this entry, and the others would fail too.
            ErrorKind::Unavailable(_) => return Ok(ControlFlow::Break(())),
            // A conflict would only come again.
            ErrorKind::Conflict => self.remove(pending).await?,
            _ => self.postpone(pending, message).await?,
        }
        Ok(ControlFlow::Continue(()))
    }

    async fn apply(&self, pending: &PendingEntry) -> Result<()> {
        if self.has_looped(&pending.entry) {
            return Ok(());
        }
        self.applier.apply(&pending.entry, pending.number).await
    }

    /// Whether an entry has been through this registry, or through too many others.
    fn has_looped(&self, entry: &FollowedEntry) -> bool {
        entry.via.contains(&self.own_feed_id) || entry.via.len() > MAX_HOPS
    }

    async fn remove(&self, pending: PendingEntry) -> Result<()> {
        self.ledger
            .run(move |ledger| ledger.remove_pending(pending.number))
            .await
    }

    /// Records a failed attempt. The entry then sits out 0, 1, 3, 7 and more rounds.
    async fn postpone(&self, mut pending: PendingEntry, error: String) -> Result<()> {
        let rounds_to_skip = (1 << pending.attempts.min(MAX_DOUBLINGS)) - 1;
        let wait = self.interval.saturating_mul(rounds_to_skip);

        pending.due = Timestamp::now()
            .saturating_add(wait)
            .unwrap_or(Timestamp::MAX);
        pending.attempts += 1;
        pending.error = Some(error);
        self.ledger
            .run(move |ledger| ledger.save_pending(&pending))
            .await
    }
}

impl FailedFeedEntry {
    /// `None` for an entry that has not failed.
    fn of(pending: PendingEntry) -> Option<Self> {
        Some(Self {
            entry: pending.entry.title,
            error: pending.error?,
            attempts: pending.attempts,
        })
    }
}

impl FollowerPass {
    fn includes(self, pending: &PendingEntry) -> bool {
        match self {
            Self::NewEntries => pending.attempts == 0,
            Self::RetriesDueAt(time) => pending.attempts > 0 && pending.due <= time,
        }
    }
}
