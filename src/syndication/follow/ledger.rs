//! What a follower remembers of one feed.
//!
//! The ledger is soft state: if it is lost, the feed is followed again from its start. Its keys
//! are frozen like its values. Each begins with a hash of the feed's settings:
//!
//! | Key | Value |
//! | --- | --- |
//! | `HASH/place/` | How far the feed has been read |
//! | `HASH/seen/KEY` | A mark for an entry that has been queued |
//! | `HASH/pending/NUMBER` | An entry that is still to be applied |
//! | `HASH/subject/HASH` | The number of the newest entry about a package or an artifact |

use std::fmt::Display;
use std::sync::Arc;

use jiff::Timestamp;

use super::entry::{FeedCheckpoint, FollowedEntry, PendingEntry};
use super::wire::{WireEntryNumber, WireFeedCheckpoint, WirePendingEntry, WireSeenMark};
use crate::config::FeedSettings;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::{BlockingSoftState, SoftState, SoftTable};
use crate::task::{self, MayBlock};

const TABLE: SoftTable = SoftTable::FeedProgress;
/// A key begins with this many hex digits of the hash of the feed's settings.
const PREFIX_LENGTH: usize = 16;

/// The ledger of one feed. It is read and written through a [`BlockingLedger`].
pub struct FeedLedger {
    soft: SoftState,
    prefix: String,
}

/// A [`FeedLedger`] on a thread that may block.
pub struct BlockingLedger<'a> {
    soft: BlockingSoftState<'a>,
    prefix: &'a str,
}

impl FeedLedger {
    /// Other settings give another ledger, so that the entries which they newly let through are
    /// not taken for done.
    pub fn new(soft: SoftState, settings: &FeedSettings) -> Self {
        let patterns: Vec<String> = settings.patterns.iter().map(ToString::to_string).collect();
        let identity = format!("{} {} {patterns:?}", settings.name(), settings.url());
        let mut prefix = Sha256::of(identity.as_bytes()).to_string();
        prefix.truncate(PREFIX_LENGTH);
        Self { soft, prefix }
    }

    pub fn blocking(&self, may_block: MayBlock) -> BlockingLedger<'_> {
        BlockingLedger {
            soft: self.soft.blocking(may_block),
            prefix: &self.prefix,
        }
    }

    /// Runs `work` on a thread that may block.
    pub async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&BlockingLedger<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let ledger = self.clone();
        task::blocking(move |may_block| work(&ledger.blocking(may_block))).await
    }
}

impl BlockingLedger<'_> {
    pub fn checkpoint(&self) -> Result<FeedCheckpoint> {
        let saved = self.soft.get(TABLE, &self.key("place", ""))?;
        Ok(saved.map(WireFeedCheckpoint::into_live).unwrap_or_default())
    }

    pub fn save_checkpoint(&self, checkpoint: &FeedCheckpoint) -> Result<()> {
        self.soft.put(
            TABLE,
            &self.key("place", ""),
            &WireFeedCheckpoint::new(checkpoint),
        )
    }

    /// Whether an entry has ever been queued.
    pub fn has_seen(&self, entry: &FollowedEntry) -> Result<bool> {
        let mark: Option<WireSeenMark> = self.soft.get(TABLE, &self.key("seen", entry.key))?;
        Ok(mark.is_some())
    }

    /// Queues an entry under the next number. The three writes are in an order that lets a crash
    /// between them lose no entry.
    pub fn enqueue(&self, entry: FollowedEntry, checkpoint: &mut FeedCheckpoint) -> Result<()> {
        checkpoint.entries += 1;
        self.save_checkpoint(checkpoint)?;

        let seen_key = self.key("seen", entry.key);
        self.save_pending(&PendingEntry {
            number: checkpoint.entries,
            entry,
            attempts: 0,
            due: Timestamp::UNIX_EPOCH,
            error: None,
        })?;
        self.soft.put(TABLE, &seen_key, &WireSeenMark)
    }

    /// The queued entries, the oldest first. One that this release cannot read is left out.
    pub fn pending(&self) -> impl Iterator<Item = Result<PendingEntry>> {
        self.pending_from(0)
    }

    /// Like [`Self::pending`], but without the entries before this number.
    pub fn pending_from(&self, number: u64) -> impl Iterator<Item = Result<PendingEntry>> {
        self.soft
            .all_from(TABLE, &self.key("pending", ""), &self.pending_key(number))
            .filter_map(|saved| saved.map(WirePendingEntry::into_live).transpose())
    }

    pub fn save_pending(&self, pending: &PendingEntry) -> Result<()> {
        let key = self.pending_key(pending.number);
        self.soft.put(TABLE, &key, &WirePendingEntry::new(pending))
    }

    pub fn remove_pending(&self, number: u64) -> Result<()> {
        self.soft
            .take::<WirePendingEntry>(TABLE, &self.pending_key(number))?;
        Ok(())
    }

    /// Records that the entry `number` is about `subject`, and returns whether no later entry has
    /// been. An entry that is tried again must not undo a later one.
    pub fn claim_subject(&self, subject: &str, number: u64) -> Result<bool> {
        let key = self.key("subject", Sha256::of(subject.as_bytes()));
        let WireEntryNumber(newest) = self.soft.update(TABLE, &key, |saved| match saved {
            Some(WireEntryNumber(saved)) => Ok(WireEntryNumber(saved.max(number))),
            None => Ok(WireEntryNumber(number)),
        })?;
        Ok(newest == number)
    }

    /// The number is padded, so that the order of the keys is that of the entries.
    fn pending_key(&self, number: u64) -> String {
        self.key("pending", format!("{number:020}"))
    }

    fn key(&self, kind: &str, name: impl Display) -> String {
        format!("{}/{kind}/{name}", self.prefix)
    }
}
