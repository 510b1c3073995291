//! Polls a feed: reads its pages back to the entries that are known, and queues the new ones.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use url::Url;

use super::entry::{FeedCheckpoint, FollowedEntry, FollowerAction};
use super::ledger::{BlockingLedger, FeedLedger};
use super::reader::read_feed;
use crate::error::{Error, ErrorKind, Result};
use crate::uplink::{FetchedDocument, Uplink};

const ACCEPT: &str = "application/atom+xml, application/rss+xml, application/xml;q=0.9, */*;q=0.1";
const MAX_PAGES: usize = 100_000;
const MAX_NEW_ENTRIES: usize = 1_000_000;
/// A feed is read to its end this often. Entries can turn up far down a feed, as when a rule there
/// lets us see more.
const FULL_READ_INTERVAL: Duration = Duration::from_secs(24 * 60 * 60);

/// Finds the new entries of one feed.
pub struct FeedPoller {
    pub url: Url,
    pub uplink: Arc<Uplink>,
    pub ledger: Arc<FeedLedger>,
}

/// How far back a poll reads.
#[derive(Clone, Copy, PartialEq)]
enum PollDepth {
    /// It stops after the first page that has a known entry.
    ToKnownEntry,
    ToEnd,
}

/// What a poll found in a feed that has changed.
#[derive(Default)]
struct PolledEntries {
    /// The entries that have not been seen before, in the feed's order.
    entries: Vec<FollowedEntry>,
    first_page_etag: Option<String>,
}

/// One page of a feed, without the entries that have been seen before.
struct PolledPage {
    new_entries: Vec<FollowedEntry>,
    has_known_entry: bool,
    older: Option<Url>,
}

impl FeedPoller {
    /// Queues the entries that are new since `checkpoint`, and saves the next checkpoint.
    pub async fn poll(&self, mut checkpoint: FeedCheckpoint) -> Result<()> {
        let now = Timestamp::now();
        let is_full_read_due = checkpoint
            .last_full_read
            .is_none_or(|last| now.duration_since(last).unsigned_abs() > FULL_READ_INTERVAL);

        let polled = if is_full_read_due {
            self.read_pages(None, PollDepth::ToEnd).await?
        } else {
            self.read_pages(checkpoint.etag.as_deref(), PollDepth::ToKnownEntry)
                .await?
        };
        let Some(mut polled) = polled else {
            return Ok(());
        };
        sort_oldest_first(&mut polled.entries);

        let saving = self.ledger.run(move |ledger| {
            enqueue_all(ledger, polled.entries, &mut checkpoint)?;
            checkpoint.etag = polled.first_page_etag;
            if is_full_read_due {
                checkpoint.last_full_read = Some(now);
            }
            ledger.save_checkpoint(&checkpoint)
        });
        saving.await
    }

    /// Reads from the first page towards the older ones. `None` if the first still has `etag`.
    async fn read_pages(
        &self,
        etag: Option<&str>,
        depth: PollDepth,
    ) -> Result<Option<PolledEntries>> {
        let mut polled = PolledEntries::default();
        let mut visited = HashSet::new();
        let mut keys = HashSet::new();

        let mut url = self.url.clone();
        while visited.insert(url.clone()) {
            let is_first = visited.len() == 1;
            let known_etag = if is_first { etag } else { None };
            let text = match self.uplink.fetch(&url, ACCEPT, known_etag).await? {
                FetchedDocument::Text { text, etag } => {
                    if is_first {
                        polled.first_page_etag = etag;
                    }
                    text
                }
                FetchedDocument::NotModified => return Ok(None),
                FetchedDocument::NotFound if is_first => {
                    return Err(Error::not_found("there is nothing at its url; correct it"));
                }
                FetchedDocument::NotFound => break,
            };

            let page = self
                .ledger
                .run(move |ledger| read_page(ledger, &text, &url))
                .await?;
            for entry in page.new_entries {
                if keys.insert(entry.key) {
                    polled.entries.push(entry);
                }
            }
            if visited.len() > MAX_PAGES || polled.entries.len() > MAX_NEW_ENTRIES {
                let message = format!(
                    "it has more than the limit of {MAX_PAGES} pages or {MAX_NEW_ENTRIES} new \
                     entries; filter it"
                );
                return Err(Error::new(ErrorKind::TooLarge, message));
            }

            if page.has_known_entry && depth == PollDepth::ToKnownEntry {
                break;
            }
            let Some(older) = page.older else {
                break;
            };
            url = older;
        }
        Ok(Some(polled))
    }
}

fn read_page(ledger: &BlockingLedger<'_>, text: &str, url: &Url) -> Result<PolledPage> {
    let parsed = read_feed(text, url)?;
    let mut page = PolledPage {
        new_entries: Vec::new(),
        has_known_entry: false,
        older: parsed.older,
    };
    for entry in parsed.entries {
        if ledger.has_seen(&entry)? {
            page.has_known_entry = true;
        } else {
            page.new_entries.push(entry);
        }
    }
    Ok(page)
}

/// Feeds list the newest entry first by custom only, so times decide if every entry has one.
fn sort_oldest_first(entries: &mut [FollowedEntry]) {
    entries.reverse();
    if entries.iter().all(|entry| entry.updated.is_some()) {
        entries.sort_by_key(|entry| entry.updated);
    }
}

fn enqueue_all(
    ledger: &BlockingLedger<'_>,
    entries: Vec<FollowedEntry>,
    checkpoint: &mut FeedCheckpoint,
) -> Result<()> {
    for entry in entries {
        if let FollowerAction::RetractPackage(id) = &entry.action {
            // The tarball of an earlier entry has gone with this one, and need not be asked for.
            ledger.claim_subject(&id.key(), checkpoint.entries + 1)?;
        }
        ledger.enqueue(entry, checkpoint)?;
    }
    Ok(())
}
