//! Follows one feed. Each round takes its new entries up into the ledger, and then carries out those that are due.

mod apply;
mod ledger;
pub(super) mod reader;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use ledger::{Ledger, Pending, Place};
use reader::{Entry, MAX_HOPS, Order};
use serde::Serialize;

use crate::config::FeedSettings;
use crate::error::{Error, Kind, Result};
use crate::registry::Registry;
use crate::repository::Repository;
use crate::store::Store;
use crate::task::blocking;
use crate::text::quote;
use crate::uplink::{Document, Uplink};

const ACCEPTED: &str =
    "application/atom+xml, application/rss+xml, application/xml;q=0.9, */*;q=0.1";
const MAX_PAGES: usize = 100_000;
const MAX_NEW_ENTRIES: usize = 1_000_000;
/// Entries can turn up far down a feed, as when a rule there lets us see more.
const READ_WHOLE_AFTER: Duration = Duration::from_secs(24 * 60 * 60);
/// The wait before another attempt doubles this many times.
const MAX_DOUBLINGS: u32 = 5;
const MAX_FAILURES_SHOWN: usize = 100;

pub struct Follower {
    settings: FeedSettings,
    own_feed: String,
    uplink: Uplink,
    ledger: Ledger,
    registry: Arc<Registry>,
    repository: Arc<Repository>,
}

#[derive(Serialize)]
pub struct FeedHealth {
    pub name: String,
    pub checked: Option<Timestamp>,
    /// Why the feed could not be read the last time.
    pub error: Option<String>,
    pub entries: u64,
    pub waiting: usize,
    pub failures: Vec<Failure>,
}

#[derive(Serialize)]
pub struct Failure {
    pub entry: String,
    pub error: String,
    pub attempts: u32,
}

impl Follower {
    pub fn new(
        settings: &FeedSettings,
        own_feed: &str,
        store: &Store,
        registry: Arc<Registry>,
        repository: Arc<Repository>,
    ) -> Result<Self> {
        let patterns = Vec::from_iter(settings.patterns.iter().map(ToString::to_string));
        Ok(Self {
            uplink: Uplink::new(&settings.connection(), store.id(), false)?,
            ledger: Ledger::new(
                store.soft.clone(),
                &format!("{} {} {patterns:?}", settings.name(), settings.url()),
            ),
            settings: settings.clone(),
            own_feed: own_feed.to_owned(),
            registry,
            repository,
        })
    }

    pub fn name(&self) -> &str {
        self.settings.name()
    }

    pub async fn run(self: Arc<Self>) {
        loop {
            if let Err(error) = self.round().await {
                tracing::warn!("cannot keep track of the feed {}: {error}", self.name());
            }
            tokio::time::sleep(self.settings.interval.0).await;
        }
    }

    /// It fails only if the ledger does.
    async fn round(self: &Arc<Self>) -> Result<()> {
        let failure = self
            .take_up_news(self.ledger.place()?)
            .await
            .err()
            .map(|error| error.to_string());
        let place = self.ledger.place()?;
        if let Some(failure) = failure.as_ref().filter(|_| failure != place.failure) {
            tracing::warn!("cannot read the feed {}: {failure}", self.name());
        }
        self.ledger.set_place(&Place {
            checked: Some(Timestamp::now()),
            failure,
            ..place
        })?;
        self.carry_out_pending().await
    }

    async fn take_up_news(self: &Arc<Self>, mut place: Place) -> Result<()> {
        let now = Timestamp::now();
        let reads_whole = place
            .read_whole
            .is_none_or(|last| now.duration_since(last).unsigned_abs() > READ_WHOLE_AFTER);
        let Some((mut news, etag)) = self
            .read_back(place.etag.as_deref().filter(|_| !reads_whole), reads_whole)
            .await?
        else {
            return Ok(());
        };
        // Feeds list the newest first, and nothing makes them.
        news.reverse();
        if news.iter().all(|entry| entry.updated.is_some()) {
            news.sort_by_key(|entry| entry.updated);
        }
        let follower = self.clone();
        blocking(move |_| {
            for entry in news {
                if let Order::Retract(id) = &entry.order {
                    // The tarball of an earlier entry has gone with it, and need not be asked for.
                    follower
                        .ledger
                        .has_last_word(&id.key(), place.entries + 1)?;
                }
                follower.ledger.take_up(entry, &mut place)?;
            }
            follower.ledger.set_place(&Place {
                etag,
                read_whole: Some(now).filter(|_| reads_whole).or(place.read_whole),
                ..place
            })
        })
        .await
    }

    /// The entries not seen before, and the first page's tag. `None` if that page has not changed.
    async fn read_back(
        self: &Arc<Self>,
        etag: Option<&str>,
        to_the_end: bool,
    ) -> Result<Option<(Vec<Entry>, Option<String>)>> {
        let (mut news, mut first_tag, mut visited, mut keys) =
            (Vec::new(), None, HashSet::new(), HashSet::new());
        let mut next = Some(self.settings.url());
        while let Some(address) = next
            .take()
            .filter(|address| visited.insert(address.clone()))
        {
            let is_first = visited.len() == 1;
            let (text, tag) = match self
                .uplink
                .fetch(&address, ACCEPTED, etag.filter(|_| is_first))
                .await?
            {
                Document::Text { text, etag } => (text, etag),
                Document::Unchanged => return Ok(None),
                Document::Absent if is_first => {
                    return Err(Error::not_found("there is nothing at its url; correct it"));
                }
                Document::Absent => break,
            };
            first_tag = if is_first { tag } else { first_tag };
            let follower = self.clone();
            let (page, has_known) = blocking(move |_| {
                let mut page = reader::read(&text, &address)?;
                let mut has_known = false;
                for entry in std::mem::take(&mut page.entries) {
                    if follower.ledger.has_seen(&entry)? {
                        has_known = true
                    } else {
                        page.entries.push(entry)
                    }
                }
                Ok((page, has_known))
            })
            .await?;
            news.extend(
                page.entries
                    .into_iter()
                    .filter(|entry| keys.insert(entry.key)),
            );
            next = page.older.filter(|_| to_the_end || !has_known);
            if visited.len() > MAX_PAGES || news.len() > MAX_NEW_ENTRIES {
                let fault = format!(
                    "it has more than the limit of {MAX_PAGES} pages or {MAX_NEW_ENTRIES} new entries; filter it"
                );
                return Err(Error::new(Kind::TooLarge, fault));
            }
        }
        Ok(Some((news, first_tag)))
    }

    /// New entries come first, so that those which keep failing hold none up.
    async fn carry_out_pending(&self) -> Result<()> {
        let began = Timestamp::now();
        let new = self
            .ledger
            .pending()
            .filter(|found| !matches!(found, Ok(pending) if pending.attempts > 0));
        let again = self.ledger.pending().filter(
            |found| !matches!(found, Ok(pending) if pending.attempts == 0 || pending.due > began),
        );
        for pending in new.chain(again) {
            let pending = pending?;
            let Pending { entry, number, .. } = &pending;
            let has_been_here = entry.via.contains(&self.own_feed) || entry.via.len() > MAX_HOPS;
            let outcome = if has_been_here {
                Ok(())
            } else {
                self.apply(entry, *number).await
            };
            let Err(error) = outcome else {
                self.ledger.finish(&pending)?;
                continue;
            };
            let failure = error.to_string().replace(char::is_control, " ");
            if pending.failure.as_ref() != Some(&failure) {
                tracing::warn!(
                    "the entry {} of the feed {}: {failure}",
                    quote(&entry.title),
                    self.settings.name()
                );
            }
            match error.kind() {
                Kind::Unavailable(_) => break,
                Kind::Conflict => self.ledger.finish(&pending)?,
                _ => {
                    let wait = self
                        .settings
                        .interval
                        .0
                        .saturating_mul((1 << pending.attempts.min(MAX_DOUBLINGS)) - 1);
                    let due = Timestamp::now()
                        .saturating_add(wait)
                        .unwrap_or(Timestamp::MAX);
                    self.ledger.keep(&Pending {
                        attempts: pending.attempts + 1,
                        due,
                        failure: Some(failure),
                        ..pending
                    })?;
                }
            }
        }
        Ok(())
    }

    /// This may block.
    pub fn health(&self) -> Result<FeedHealth> {
        let Place {
            entries,
            checked,
            failure,
            ..
        } = self.ledger.place()?;
        let failed = |Pending {
                          entry,
                          attempts,
                          failure,
                          ..
                      }| {
            Some(Failure {
                entry: entry.title,
                error: failure?,
                attempts,
            })
        };
        Ok(FeedHealth {
            name: self.name().to_owned(),
            checked,
            error: failure,
            entries,
            waiting: self.ledger.pending().count(),
            failures: self
                .ledger
                .pending()
                .flatten()
                .filter_map(failed)
                .take(MAX_FAILURES_SHOWN)
                .collect(),
        })
    }
}
