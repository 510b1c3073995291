//! What the uplinks list under each name: remembered, revalidated, and served stale in an outage.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
use moka::sync::Cache;
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::client::Document;
use super::{Listing, Uplink, ViaChain};
use crate::error::{Error, Result};
use crate::metrics;
use crate::package::{Manifest, PackageName};
use crate::store::{Shelf, SoftState};
use crate::task::{SharedTasks, blocking};

const ANSWER_CACHE_BYTES: u64 = 32 * 1024 * 1024;
const SPELLING_CACHE_BYTES: u64 = 2 * 1024 * 1024;
const MAX_SPELLINGS: usize = 4;
pub const ABSENCE_LASTS: Duration = Duration::from_secs(30);
/// A revalidation that is done by now is worth waiting for. After that the stale listing is served.
const SLOW_AFTER: Duration = Duration::from_millis(300);
/// By now the other uplinks' answers are served without this one's.
const OVERDUE_AFTER: Duration = Duration::from_secs(5);

/// How new the listings must be.
#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    /// Within `max_age` if that takes no time, and without an uplink that is overdue.
    Prompt,
    /// As above, but waiting for every uplink of which nothing is known.
    Patient,
    /// Made or confirmed after this time.
    Since(Timestamp),
}

/// What a name's uplinks list, in the order in which they are believed.
#[derive(Default)]
pub struct Offers {
    pub listings: Vec<(Arc<Uplink>, Arc<Listing>)>,
    /// Why the listings may lack something. While this is set, nothing is known to be absent.
    pub failure: Option<Error>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Answer {
    /// `None` where the uplink does not have the name.
    listing: Option<Arc<Listing>>,
    etag: Option<String>,
    asked: Timestamp,
}

#[derive(Clone, Default)]
enum Flight {
    #[default]
    Begun,
    Slow,
    Overdue,
    Ended(Result<Answer>),
}

pub struct Listings {
    soft: SoftState,
    /// By the uplink's address and the exact spelling, since packages2 tells spellings apart.
    answers: Cache<String, Answer>,
    spellings: Cache<PackageName, Arc<[PackageName]>>,
    /// By via_chain as well, or two registries could each wait for the other's flight.
    flights: SharedTasks<(String, ViaChain), Flight>,
}

impl Listings {
    pub fn new(soft: SoftState, runtime: Handle) -> Self {
        let weight = |_: &String, answer: &Answer| {
            u32::try_from(
                512 + answer
                    .listing
                    .as_ref()
                    .map_or(0, |listing| listing.weight()),
            )
            .unwrap_or(u32::MAX)
        };
        Self {
            soft,
            answers: Cache::builder()
                .max_capacity(ANSWER_CACHE_BYTES)
                .weigher(weight)
                .build(),
            spellings: Cache::builder()
                .max_capacity(SPELLING_CACHE_BYTES)
                .weigher(|_, _| 512)
                .build(),
            flights: SharedTasks::new(runtime),
        }
    }

    /// Asks every uplink in lower case, and then for each other known spelling that its answer lacks.
    pub async fn offers(
        self: &Arc<Self>,
        uplinks: &[Arc<Uplink>],
        name: &PackageName,
        via_chain: &ViaChain,
        freshness: Freshness,
    ) -> Offers {
        let lower = name.to_lowercase();
        let first = join_all(
            uplinks
                .iter()
                .map(|uplink| self.listing(uplink, &lower, via_chain, freshness)),
        )
        .await;
        let seen = first
            .iter()
            .filter_map(|(listing, _)| listing.as_ref())
            .flat_map(|listing| &listing.spellings);
        let spellings = distinct_with_capitals(
            [name]
                .into_iter()
                .chain(&*self.spellings(name).await)
                .chain(seen),
        );

        let mut offers = Offers::default();
        for (uplink, first) in uplinks.iter().zip(first) {
            let is_covered = |spelling: &PackageName| match &first {
                (Some(listing), _) => listing
                    .spellings
                    .iter()
                    .any(|listed| listed.as_str() == spelling.as_str()),
                (None, failure) => failure.is_some(),
            };
            let others = spellings.iter().filter(|spelling| !is_covered(spelling));
            let others = join_all(
                others.map(|spelling| self.listing(uplink, spelling, via_chain, freshness)),
            )
            .await;
            for listing in others.iter().filter_map(|(listing, _)| listing.as_ref()) {
                self.learn_spellings(&listing.spellings).await;
            }
            for (listing, failure) in [first].into_iter().chain(others) {
                offers
                    .listings
                    .extend(listing.map(|listing| (uplink.clone(), listing)));
                offers.failure = offers.failure.or(failure);
            }
        }
        offers
    }

    /// Makes the next request for a name ask its uplinks again.
    pub async fn expire(&self, uplinks: &[Arc<Uplink>], name: &PackageName) {
        for spelling in self
            .spellings(name)
            .await
            .iter()
            .chain([&name.to_lowercase()])
        {
            for key in uplinks.iter().map(|uplink| key_of(uplink, spelling)) {
                self.answers.invalidate(&key);
                self.soft.forget(Shelf::Listings, &key).await;
            }
        }
    }

    /// Notes how names are written, so that a request in lower case finds them on an exact uplink.
    pub async fn learn_spellings(&self, names: &[PackageName]) {
        for name in names.iter().filter(|name| name.as_str() != name.key()) {
            let known = self.spellings(name).await;
            let spellings: Arc<[_]> = distinct_with_capitals(known.iter().chain([name])).into();
            if spellings.len() > known.len() {
                self.spellings.insert(name.clone(), spellings.clone());
                self.soft
                    .save(Shelf::Spellings, name.key(), spellings)
                    .await;
            }
        }
    }

    /// Documents give dependencies in lower case, so that is how npm will ask for them.
    pub async fn learn_spellings_from(&self, manifest: &Manifest) {
        self.learn_spellings(&Vec::from_iter(
            manifest.dependencies().map(|dependency| dependency.name),
        ))
        .await;
    }

    async fn spellings(&self, name: &PackageName) -> Arc<[PackageName]> {
        if let Some(known) = self.spellings.get(name) {
            return known;
        }
        let saved = self.soft.load(Shelf::Spellings, name.key()).await;
        self.spellings
            .get_with(name.clone(), || saved.unwrap_or_default())
    }

    /// One uplink's listing, and why it may be out of date. There may be both, either or neither.
    async fn listing(
        self: &Arc<Self>,
        uplink: &Arc<Uplink>,
        name: &PackageName,
        via_chain: &ViaChain,
        freshness: Freshness,
    ) -> (Option<Arc<Listing>>, Option<Error>) {
        let key = key_of(uplink, name);
        let known = self.known(&key).await;
        let fresh = known
            .as_ref()
            .filter(|answer| answer.is_fresh(uplink, freshness));
        metrics::LISTINGS.count(fresh.is_some());
        if let Some(answer) = fresh {
            return (answer.listing.clone(), None);
        }
        let stale = known.as_ref().and_then(|answer| answer.listing.clone());
        let mut flight = self
            .flights
            .join((key.clone(), via_chain.clone()), |reporter| {
                let (listings, uplink, name, via_chain) = (
                    self.clone(),
                    uplink.clone(),
                    name.clone(),
                    via_chain.clone(),
                );
                report_delay(reporter, async move {
                    listings.ask(&uplink, &name, &via_chain, key, known).await
                })
            });
        let is_enough = |flight: &Flight| match (flight, freshness) {
            (Flight::Ended(_), _) | (Flight::Overdue, Freshness::Prompt) => true,
            (Flight::Begun, _) | (_, Freshness::Since(_)) => false,
            (Flight::Slow | Flight::Overdue, _) => stale.is_some(),
        };
        let state = flight.wait_for(is_enough).await.map(|state| state.clone());
        match state {
            Ok(Flight::Ended(Ok(answer))) => (answer.listing, None),
            Ok(Flight::Ended(Err(error))) => (stale, Some(error)),
            _ => (
                stale,
                Some(uplink.unavailable("is slow to answer", OVERDUE_AFTER)),
            ),
        }
    }

    async fn known(&self, key: &str) -> Option<Answer> {
        if let Some(answer) = self.answers.get(key) {
            return Some(answer);
        }
        let saved: Answer = self.soft.load(Shelf::Listings, key).await?;
        Some(self.answers.get_with_by_ref(key, || saved))
    }

    async fn ask(
        &self,
        uplink: &Arc<Uplink>,
        name: &PackageName,
        via_chain: &ViaChain,
        key: String,
        known: Option<Answer>,
    ) -> Result<Answer> {
        let asked = Timestamp::now();
        let url = uplink.settings.url.with_segments([name.as_str()]);
        let etag = known.as_ref().and_then(|known| known.etag.as_deref());
        let (document, may_keep) = uplink.document(&url, etag, via_chain).await?;
        let answer = match (document, known) {
            (Document::Absent, _) => Answer {
                listing: None,
                etag: None,
                asked,
            },
            (Document::Unchanged, Some(known)) => Answer { asked, ..known },
            (Document::Unchanged, None) => {
                return Err(uplink.fault("answered 304 to a request without an ETag"));
            }
            (Document::Text { text, etag }, _) => {
                let (parser, name) = (uplink.clone(), name.clone());
                let listing = blocking(move |_| Listing::parse(&text, &name, &parser)).await;
                let unreadable = |error| {
                    uplink.fault(format_args!("sent a document that cannot be read: {error}"))
                };
                let listing = Arc::new(listing.map_err(unreadable)?);
                for offer in listing.offers.values() {
                    self.learn_spellings_from(&offer.manifest).await;
                }
                Answer {
                    listing: Some(listing),
                    etag,
                    asked,
                }
            }
        };
        if may_keep {
            self.answers.insert(key.clone(), answer.clone());
            // Absence is not saved, or requests for made-up names could fill the disk.
            match answer.listing {
                Some(_) => self.soft.save(Shelf::Listings, &key, answer.clone()).await,
                None => self.soft.forget(Shelf::Listings, &key).await,
            }
        }
        Ok(answer)
    }
}

impl Answer {
    fn is_fresh(&self, uplink: &Uplink, freshness: Freshness) -> bool {
        let max_age = uplink.settings.max_age.0;
        let is_within = |limit| {
            Duration::try_from(Timestamp::now().duration_since(self.asked))
                .is_ok_and(|age| age < limit)
        };
        match (&self.listing, freshness) {
            (_, Freshness::Since(time)) => self.asked >= time,
            (None, _) => is_within(max_age.min(ABSENCE_LASTS)),
            (Some(_), _) => is_within(max_age),
        }
    }
}

fn key_of(uplink: &Uplink, spelling: &PackageName) -> String {
    format!("{} {spelling}", uplink.settings.url)
}

async fn report_delay(
    reporter: watch::Sender<Flight>,
    asking: impl Future<Output = Result<Answer>>,
) -> Flight {
    let mut asking = std::pin::pin!(asking);
    for (time, state) in [
        (SLOW_AFTER, Flight::Slow),
        (OVERDUE_AFTER - SLOW_AFTER, Flight::Overdue),
    ] {
        match tokio::time::timeout(time, &mut asking).await {
            Ok(answer) => return Flight::Ended(answer),
            Err(_) => reporter.send_replace(state),
        };
    }
    Flight::Ended(asking.await)
}

fn distinct_with_capitals<'a>(names: impl Iterator<Item = &'a PackageName>) -> Vec<PackageName> {
    let mut distinct: Vec<PackageName> = Vec::new();
    for name in names.filter(|name| name.as_str() != name.key()) {
        if distinct.len() < MAX_SPELLINGS
            && distinct.iter().all(|other| other.as_str() != name.as_str())
        {
            distinct.push(name.clone());
        }
    }
    distinct
}
