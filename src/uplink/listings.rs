//! The cache of what the uplinks list under each name. A listing is revalidated when it is too
//! old, and is served stale while its uplink is slow or down.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::timeout;

use super::cached_listing::{CachedListing, ListingFreshness};
use super::client::Uplink;
use super::listing::Listing;
use super::response::FetchedDocument;
use super::spellings::{KnownSpellings, contains_spelling, distinct_with_capitals};
use super::via_chain::ViaChain;
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::metrics;
use crate::package::{PackageJson, PackageName};
use crate::store::{SoftState, SoftTable};
use crate::task::{SharedTasks, blocking};

const CACHE_BYTES: u64 = 32 * 1024 * 1024;
/// An estimate of the memory that a cache entry takes beyond its listing.
const ENTRY_OVERHEAD_BYTES: usize = 512;
/// A request waits this long for a revalidation. After that, it is served the stale listing.
const SLOW_AFTER: Duration = Duration::from_millis(300);
/// After this long, the other uplinks' listings may be served without this uplink's.
const OVERDUE_AFTER: Duration = Duration::from_secs(5);

pub struct ListingCache {
    soft: SoftState,
    /// The listings in memory, by [`cache_key`]. Soft state has them too, under the same keys.
    cache: Cache<String, CachedListing>,
    spellings: KnownSpellings,
    /// The requests to uplinks that are under way. Callers who need the same listing share one.
    fetches: SharedTasks<ListingFetchKey, ListingFetchState>,
}

/// What all the uplinks of one package name list.
#[derive(Default)]
pub struct PackageListings {
    /// The listings in order of precedence. An uplink may have one for each spelling of the name.
    pub listings: Vec<UplinkListing>,
    /// Why the listings may lack something. While this is set, nothing is known to be absent.
    pub failure: Option<Error>,
}

/// A listing, with the uplink that it came from.
pub struct UplinkListing {
    pub uplink: Arc<Uplink>,
    pub listing: Arc<Listing>,
}

/// What is known of one spelling on one uplink. With neither part, the uplink does not have it.
struct ListingLookup {
    /// The current listing or, if there is a failure too, a stale one.
    listing: Option<Arc<Listing>>,
    /// Why the uplink's current response is not known.
    failure: Option<Error>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct ListingFetchKey {
    cache_key: String,
    /// Without this, two registries that are each other's uplink could each wait for the other.
    via_chain: ViaChain,
}

#[derive(Clone, Default)]
enum ListingFetchState {
    #[default]
    Started,
    /// The fetch has run for [`SLOW_AFTER`].
    Slow,
    /// The fetch has run for [`OVERDUE_AFTER`].
    Overdue,
    Finished(Result<CachedListing>),
}

impl ListingCache {
    pub fn new(soft: SoftState, runtime: Handle) -> Self {
        let cache = Cache::builder(CACHE_BYTES)
            .weigher(|_, cached| entry_weight(cached))
            .build();
        Self {
            spellings: KnownSpellings::new(soft.clone()),
            soft,
            cache,
            fetches: SharedTasks::new(runtime),
        }
    }

    /// Looks a name up on every uplink: first in lower case, and then in each other known spelling
    /// that the uplink's first listing does not include.
    pub async fn get(
        self: &Arc<Self>,
        uplinks: &[Arc<Uplink>],
        name: &PackageName,
        via_chain: &ViaChain,
        freshness: ListingFreshness,
    ) -> PackageListings {
        let lower_case = name.to_lowercase();
        let lookups = uplinks
            .iter()
            .map(|uplink| self.look_up(uplink, &lower_case, via_chain, freshness));
        let first_lookups = join_all(lookups).await;
        let spellings = self.spellings_to_try(name, &first_lookups).await;

        let mut result = PackageListings::default();
        for (uplink, first) in uplinks.iter().zip(first_lookups) {
            let lookups = spellings
                .iter()
                .filter(|spelling| !first.needs_no_lookup_of(spelling))
                .map(|spelling| self.look_up(uplink, spelling, via_chain, freshness));
            let further_lookups = join_all(lookups).await;

            result.add(uplink, first);
            for lookup in further_lookups {
                if let Some(listing) = &lookup.listing {
                    self.record_spellings(&listing.spellings).await;
                }
                result.add(uplink, lookup);
            }
        }
        result
    }

    /// Makes the next request for a name ask its uplinks again.
    pub async fn expire(&self, uplinks: &[Arc<Uplink>], name: &PackageName) {
        let with_capitals = self.spellings.get(name).await;
        let lower_case = name.to_lowercase();
        for spelling in with_capitals.iter().chain([&lower_case]) {
            for uplink in uplinks {
                let key = cache_key(uplink, spelling);
                self.cache.invalidate(&key);
                self.soft.forget(SoftTable::Listings, &key).await;
            }
        }
    }

    /// Remembers how names are capitalised, so that a request in lower case finds them on an
    /// uplink that tells spellings apart.
    pub async fn record_spellings(&self, names: &[PackageName]) {
        for name in names {
            self.spellings.record(name).await;
        }
    }

    /// Remembers how a package.json capitalises its dependencies. Our package documents give them
    /// in lower case, so that is how npm will ask for them.
    pub async fn record_dependency_spellings(&self, package_json: &PackageJson) {
        let names: Vec<PackageName> = package_json
            .dependencies()
            .map(|dependency| dependency.name)
            .collect();
        self.record_spellings(&names).await;
    }

    /// The spellings with capitals: the request's, those remembered, and those that uplinks list.
    async fn spellings_to_try(
        &self,
        name: &PackageName,
        lookups: &[ListingLookup],
    ) -> Vec<PackageName> {
        let remembered = self.spellings.get(name).await;
        let listed = lookups
            .iter()
            .filter_map(|lookup| lookup.listing.as_ref())
            .flat_map(|listing| &listing.spellings);
        distinct_with_capitals([name].into_iter().chain(&*remembered).chain(listed))
    }

    /// Looks one spelling up on one uplink. A fetch goes on even if this stops waiting for it.
    async fn look_up(
        self: &Arc<Self>,
        uplink: &Arc<Uplink>,
        name: &PackageName,
        via_chain: &ViaChain,
        freshness: ListingFreshness,
    ) -> ListingLookup {
        let key = cache_key(uplink, name);
        let cached = self.load(&key).await;
        if let Some(cached) = &cached
            && cached.is_fresh(uplink.settings.max_age.0, freshness)
        {
            metrics::LISTINGS.record_hit();
            return ListingLookup {
                listing: cached.listing.clone(),
                failure: None,
            };
        }
        metrics::LISTINGS.record_miss();

        let stale = cached.as_ref().and_then(|cached| cached.listing.clone());
        let fetch_key = ListingFetchKey {
            cache_key: key,
            via_chain: via_chain.clone(),
        };
        let mut fetch = self.join_fetch(fetch_key, uplink, name, cached);
        let ends_wait = |state: &ListingFetchState| match (state, freshness) {
            (ListingFetchState::Finished(_), _) => true,
            (ListingFetchState::Started, _) | (_, ListingFreshness::CheckedSince(_)) => false,
            (ListingFetchState::Overdue, ListingFreshness::SkipSlowUplinks) => true,
            (ListingFetchState::Slow | ListingFetchState::Overdue, _) => stale.is_some(),
        };
        let state = fetch.wait_for(ends_wait).await.map(|state| state.clone());

        let error = match state {
            Ok(ListingFetchState::Finished(Ok(fetched))) => {
                return ListingLookup {
                    listing: fetched.listing,
                    failure: None,
                };
            }
            Ok(ListingFetchState::Finished(Err(error))) => error,
            _ => uplink.unavailable("is slow to answer", OVERDUE_AFTER),
        };
        ListingLookup {
            listing: stale,
            failure: Some(error),
        }
    }

    /// Watches the fetch of a listing, and starts one if none is under way.
    fn join_fetch(
        self: &Arc<Self>,
        key: ListingFetchKey,
        uplink: &Arc<Uplink>,
        name: &PackageName,
        cached: Option<CachedListing>,
    ) -> watch::Receiver<ListingFetchState> {
        self.fetches.join(key.clone(), |progress| {
            let this = self.clone();
            let uplink = uplink.clone();
            let name = name.clone();
            let fetch = async move { this.fetch(&key, &uplink, &name, cached).await };
            report_progress(progress, fetch)
        })
    }

    /// Fetches a listing or revalidates the cached one, and caches the result.
    async fn fetch(
        &self,
        key: &ListingFetchKey,
        uplink: &Arc<Uplink>,
        name: &PackageName,
        cached: Option<CachedListing>,
    ) -> Result<CachedListing> {
        let checked_at = Timestamp::now();
        let url = uplink.settings.url.with_segments([name.as_str()]);
        let etag = cached.as_ref().and_then(|cached| cached.etag.as_deref());
        let response = uplink
            .fetch_package_document(&url, etag, &key.via_chain)
            .await?;

        let fetched = match response.document {
            FetchedDocument::NotFound => CachedListing {
                listing: None,
                etag: None,
                checked_at,
            },
            FetchedDocument::NotModified => {
                let Some(cached) = cached else {
                    return Err(uplink.error("answered 304 to a request without an ETag"));
                };
                CachedListing {
                    checked_at,
                    ..cached
                }
            }
            FetchedDocument::Text { text, etag } => {
                let listing = parse_listing(uplink, name, text).await?;
                for offer in listing.offers.values() {
                    self.record_dependency_spellings(&offer.manifest).await;
                }
                CachedListing {
                    listing: Some(Arc::new(listing)),
                    etag,
                    checked_at,
                }
            }
        };
        if response.is_cacheable {
            self.save(&key.cache_key, &fetched).await;
        }
        Ok(fetched)
    }

    /// A cached listing of any age, from memory or else from soft state.
    async fn load(&self, key: &str) -> Option<CachedListing> {
        if let Some(cached) = self.cache.get(key) {
            return Some(cached);
        }
        let stored: CachedListing = self.soft.load(SoftTable::Listings, key).await?;
        Some(self.cache.get_with(key.to_owned(), || stored))
    }

    async fn save(&self, key: &str, cached: &CachedListing) {
        self.cache.insert(key.to_owned(), cached.clone());
        // "Not found" stays in memory only, or requests for made-up names could fill the disk.
        if cached.listing.is_some() {
            self.soft
                .save(SoftTable::Listings, key, cached.clone())
                .await;
        } else {
            self.soft.forget(SoftTable::Listings, key).await;
        }
    }
}

impl PackageListings {
    /// Adds a look-up's listing. Of several failures, the first is kept.
    fn add(&mut self, uplink: &Arc<Uplink>, lookup: ListingLookup) {
        if let Some(listing) = lookup.listing {
            self.listings.push(UplinkListing {
                uplink: uplink.clone(),
                listing,
            });
        }
        if self.failure.is_none() {
            self.failure = lookup.failure;
        }
    }
}

impl ListingLookup {
    /// Whether there is no point in asking the same uplink for `spelling`: the listing includes
    /// that spelling already, or the uplink is failing.
    fn needs_no_lookup_of(&self, spelling: &PackageName) -> bool {
        match &self.listing {
            Some(listing) => contains_spelling(&listing.spellings, spelling),
            None => self.failure.is_some(),
        }
    }
}

/// The key has the exact spelling, since packages2.fhir.org tells spellings apart.
fn cache_key(uplink: &Uplink, spelling: &PackageName) -> String {
    format!("{} {spelling}", uplink.settings.url)
}

fn entry_weight(cached: &CachedListing) -> u32 {
    let listing_bytes = cached.listing.as_deref().map_or(0, Listing::weight);
    u32::try_from(ENTRY_OVERHEAD_BYTES + listing_bytes).unwrap_or(u32::MAX)
}

/// Parses a package document away from the HTTP workers.
async fn parse_listing(uplink: &Arc<Uplink>, name: &PackageName, text: String) -> Result<Listing> {
    let source = uplink.clone();
    let name = name.clone();
    blocking(move |_| Listing::parse(&text, &name, source.name(), &source.settings.url))
        .await
        .map_err(|error| uplink.error(format_args!("sent a document that cannot be read: {error}")))
}

/// Runs a fetch to its end, and tells those who wait for it when it becomes slow and overdue.
async fn report_progress(
    progress: watch::Sender<ListingFetchState>,
    fetch: impl Future<Output = Result<CachedListing>>,
) -> ListingFetchState {
    let mut fetch = std::pin::pin!(fetch);
    if let Ok(result) = timeout(SLOW_AFTER, &mut fetch).await {
        return ListingFetchState::Finished(result);
    }

    progress.send_replace(ListingFetchState::Slow);
    if let Ok(result) = timeout(OVERDUE_AFTER - SLOW_AFTER, &mut fetch).await {
        return ListingFetchState::Finished(result);
    }

    progress.send_replace(ListingFetchState::Overdue);
    ListingFetchState::Finished(fetch.await)
}
