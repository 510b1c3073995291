//! Reads `package.json` files from the uplinks' tarballs, a few at a time and each only once.

use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::future::join_all;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};

use super::fetched::FetchedPackageJsons;
use super::wire::WireFetchedPackageJson;
use crate::cache::Cache;
use crate::config::Limits;
use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::package::{DistTag, PackageId, PackageJson, contents};
use crate::registry::proxy::download::DownloadKey;
use crate::registry::versions::{OwnedOffer, PackageSources};
use crate::store::{SoftTable, Store};
use crate::task::{SharedTasks, blocking, blocking_reader, result_of};
use crate::uplink::{ListingCache, NOT_FOUND_TTL, ViaChain};

const MAX_READS_AT_ONCE: usize = 4;
/// A request waits no longer than this, which is within the time that pnpm and yarn give it.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const RETRY_AFTER: Duration = Duration::from_secs(5);
/// A version whose tarball has failed for this long no longer holds up the others.
const SKIP_FAILING_VERSION_AFTER: Duration = Duration::from_secs(30);
const FORGET_FAILURES_AFTER: Duration = Duration::from_secs(24 * 3600);
const MAX_REMEMBERED_VERSIONS: u64 = 4096;

/// Fetches and keeps the `package.json` of versions whose listing leaves out their dependencies.
pub struct PackageJsonFetcher {
    store: Arc<Store>,
    listings: Arc<ListingCache>,
    limits: Limits,
    running: SharedTasks<DownloadKey, Option<Result<()>>>,
    permits: Semaphore,
    /// The versions whose tarball is missing or is another version's. Nobody could install them.
    unusable: Cache<PackageId, ()>,
    failing_since: Cache<PackageId, Instant>,
}

impl PackageJsonFetcher {
    pub fn new(store: Arc<Store>, listings: Arc<ListingCache>, limits: Limits) -> Self {
        Self {
            store,
            listings,
            limits,
            running: SharedTasks::new(Handle::current()),
            permits: Semaphore::new(MAX_READS_AT_ONCE),
            unusable: Cache::builder(MAX_REMEMBERED_VERSIONS)
                .time_to_live(NOT_FOUND_TTL)
                .build(),
            failing_since: Cache::builder(MAX_REMEMBERED_VERSIONS)
                .time_to_idle(FORGET_FAILURES_AFTER)
                .build(),
        }
    }

    /// The `package.json` files that have already been fetched for a name. No uplink is asked.
    pub async fn load(&self, sources: &PackageSources) -> Result<FetchedPackageJsons> {
        let mut fetched = FetchedPackageJsons::default();
        let incomplete = fetched.incomplete_versions(sources);
        if incomplete.is_empty() {
            return Ok(fetched);
        }

        let store = self.store.clone();
        blocking(move |may_block| {
            for id in incomplete {
                let saved = store
                    .blocking(may_block)
                    .soft_state()
                    .get(SoftTable::PackageJsons, &id.key())
                    .ok()
                    .flatten();
                let saved = saved.and_then(WireFetchedPackageJson::into_package_json);
                if let Some(package_json) = saved {
                    fetched.0.insert(id.version, package_json);
                }
            }
            Ok(fetched)
        })
        .await
    }

    /// Fetches the `package.json` files that are missing, or just that of `only`. If that takes too
    /// long, the client is told to try again, and the fetching goes on.
    pub async fn fetch(
        self: &Arc<Self>,
        sources: &PackageSources,
        only: Option<&PackageId>,
        via_chain: &ViaChain,
    ) -> Result<FetchedPackageJsons> {
        let fetched = self.load(sources).await?;
        let mut missing = fetched.incomplete_versions(sources);
        missing.retain(|id| only.is_none_or(|only| only == id) && !self.unusable.contains_key(id));
        if missing.is_empty() {
            return Ok(fetched);
        }

        // The highest versions are read first.
        missing.reverse();
        let reads = missing
            .iter()
            .map(|id| result_of(self.start_read(sources, id, via_chain)));
        let Ok(results) = tokio::time::timeout(LONGEST_WAIT, join_all(reads)).await else {
            let cause = "its tarballs are being read; try again in a few seconds";
            return Err(not_ready_error(sources, cause));
        };

        let fetched = self.load(sources).await?;
        let has_other_versions = only.is_none()
            && fetched.incomplete_versions(sources).len() < sources.best_sources().len();
        let latest = sources.tags().remove(&DistTag::latest());
        for (id, result) in missing.iter().zip(results) {
            let Err(error) = result else {
                continue;
            };
            let failing_since = self.failing_since.get_with(id.clone(), Instant::now);
            let keeps_failing = failing_since.elapsed() > SKIP_FAILING_VERSION_AFTER;
            let is_old_and_broken =
                error.kind() == ErrorKind::Invalid && latest.as_ref() != Some(&id.version);

            // In an outage, builds that use a cached version must go on.
            let may_leave_out =
                has_other_versions && (sources.holds_any() || keeps_failing || is_old_and_broken);
            if !may_leave_out {
                return Err(not_ready_error(sources, error));
            }
        }
        Ok(fetched)
    }

    /// Drops what was fetched for a version, so that it is read again when it is next needed.
    pub async fn forget(&self, id: &PackageId) {
        self.store
            .soft_state()
            .forget(SoftTable::PackageJsons, &id.key())
            .await;
    }

    /// Starts to read a version's `package.json`, or joins the read that is running.
    fn start_read(
        self: &Arc<Self>,
        sources: &PackageSources,
        id: &PackageId,
        via_chain: &ViaChain,
    ) -> watch::Receiver<Option<Result<()>>> {
        let key = DownloadKey {
            id: id.clone(),
            via_chain: via_chain.clone(),
        };
        self.running.join(key, |_| {
            let fetcher = self.clone();
            let id = id.clone();
            let offers = sources.owned_offers_of(&id.version);
            let via_chain = via_chain.clone();
            async move { Some(fetcher.read_and_save(&id, &offers, &via_chain).await) }
        })
    }

    /// Saves the `package.json` from the first uplink that has the right tarball. If they all
    /// answer and none has it, the version is marked as unusable.
    async fn read_and_save(
        &self,
        id: &PackageId,
        offers: &[OwnedOffer],
        via_chain: &ViaChain,
    ) -> Result<()> {
        let _permit = self.permits.acquire().await.map_err(Error::internal)?;
        let key = id.key();
        let saved = self
            .store
            .soft_state()
            .load(SoftTable::PackageJsons, &key)
            .await;
        if saved
            .and_then(WireFetchedPackageJson::into_package_json)
            .is_some()
        {
            return Ok(());
        }

        let mut first_error = None;
        for source in offers {
            let uplink = source.uplink.name();
            match self.read(source, via_chain).await {
                Ok(package_json) if package_json.id.is_requested_by(id) => {
                    self.listings
                        .record_dependency_spellings(&package_json)
                        .await;
                    let wire = WireFetchedPackageJson::new(&package_json);
                    self.store
                        .soft_state()
                        .save(SoftTable::PackageJsons, &key, wire)
                        .await;
                    return Ok(());
                }
                Ok(other) => {
                    tracing::warn!("the uplink {uplink} has {} in place of {id}", other.id);
                }
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::TooLarge) => {
                    tracing::warn!("{id} on the uplink {uplink} cannot be used: {error}");
                }
                Err(error) => {
                    first_error.get_or_insert(error);
                }
            }
        }

        if let Some(error) = first_error {
            return Err(error);
        }
        self.unusable.insert(id.clone(), ());
        Ok(())
    }

    /// Downloads a tarball as far as its `package.json`.
    async fn read(&self, source: &OwnedOffer, via_chain: &ViaChain) -> Result<PackageJson> {
        let OwnedOffer { uplink, offer } = source;
        let Some(download) = uplink.download(&offer.tarball, via_chain).await? else {
            return Err(Error::not_found("its tarball is missing"));
        };

        // A tarball that trickles in must not keep its permit for ever.
        let deadline = Instant::now() + uplink.transfer_timeout();
        let too_slow = uplink.error("sends a tarball too slowly");
        let chunks = download.chunks.map(move |chunk| {
            if Instant::now() < deadline {
                chunk
            } else {
                Err(too_slow.clone())
            }
        });

        let reader = blocking_reader(chunks);
        let limits = self.limits;
        blocking(move |_| contents::read_package_json(reader, &limits))
            .await
            .context(|| format!("{} from the uplink {}", offer.manifest.id, uplink.name()))
    }
}

/// The error that tells a client to ask for a package document again in a few seconds.
fn not_ready_error(sources: &PackageSources, cause: impl Display) -> Error {
    let message = format!(
        "the dependencies of {} are not all known yet: {cause}",
        sources.name
    );
    Error::new(ErrorKind::Unavailable(RETRY_AFTER), message)
}
