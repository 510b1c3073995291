//! Runs one download for each version, however many clients are waiting for it.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::{Semaphore, watch};

use super::download_job::{CacheRetention, DownloadJob, DownloadState};
use super::tarball_cache::{OpenTarball, TarballCache};
use super::usage::CacheUsage;
use crate::config::Limits;
use crate::error::{Error, Result};
use crate::package::{Dependency, PackageId};
use crate::registry::requester::Requester;
use crate::registry::uplinks::CurrentUplinks;
use crate::registry::versions::ResolvedVersion;
use crate::store::{Store, StoredVersion};
use crate::task::SharedTasks;
use crate::uplink::{ListingCache, ViaChain};

const MAX_DOWNLOADS_AT_ONCE: usize = 32;

/// Downloads tarballs from the uplinks into the cache.
pub struct Downloader {
    cache: Arc<TarballCache>,
    limits: Limits,
    running: SharedTasks<DownloadKey, DownloadState>,
    permits: Arc<Semaphore>,
}

/// Requests share a download only if they came through the same registries. Otherwise registries
/// that are each other's uplinks could wait for each other.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct DownloadKey {
    pub id: PackageId,
    pub via_chain: ViaChain,
}

impl Downloader {
    pub fn new(
        store: Arc<Store>,
        uplinks: Arc<CurrentUplinks>,
        listings: Arc<ListingCache>,
        usage: Arc<CacheUsage>,
        limits: Limits,
    ) -> Self {
        Self {
            cache: Arc::new(TarballCache {
                store,
                uplinks,
                listings,
                usage,
            }),
            limits,
            running: SharedTasks::new(Handle::current()),
            permits: Arc::new(Semaphore::new(MAX_DOWNLOADS_AT_ONCE)),
        }
    }

    /// Downloads a version, and returns once it is stored.
    pub async fn download(
        &self,
        requester: &Requester,
        version: &ResolvedVersion,
        retention: CacheRetention,
    ) -> Result<OpenTarball> {
        wait_for_end(self.start(requester, version, retention)).await
    }

    /// Starts the download of a version, or joins the one that is running.
    pub(super) fn start(
        &self,
        requester: &Requester,
        version: &ResolvedVersion,
        retention: CacheRetention,
    ) -> watch::Receiver<DownloadState> {
        let key = DownloadKey {
            id: version.id.clone(),
            via_chain: requester.via_chain.clone(),
        };
        self.running.join(key, |state| {
            let job = DownloadJob {
                cache: self.cache.clone(),
                limits: self.limits,
                id: version.id.clone(),
                offers: version.sources.owned_offers_of(&version.id.version),
                requester: requester.clone(),
                retention,
                missing_error: missing_tarball_error(version),
                state,
            };
            let permits = self.permits.clone();
            async move { DownloadState::Ended(run_when_permitted(job, &permits).await) }
        })
    }

    /// Opens a stored tarball. `None` means that it has to be downloaded again.
    pub(super) fn open(
        &self,
        stored: &StoredVersion,
    ) -> impl Future<Output = Result<Option<OpenTarball>>> {
        self.cache.open(stored)
    }
}

/// Waits for the result of a download.
pub(super) async fn wait_for_end(
    mut download: watch::Receiver<DownloadState>,
) -> Result<OpenTarball> {
    let state = download
        .wait_for(|state| matches!(state, DownloadState::Ended(_)))
        .await;
    match state.as_deref() {
        Ok(DownloadState::Ended(result)) => result.clone(),
        _ => Err(Error::internal("a download ended without a result")),
    }
}

async fn run_when_permitted(job: DownloadJob, permits: &Semaphore) -> Result<OpenTarball> {
    let _permit = permits.acquire().await.map_err(Error::internal)?;
    job.run().await
}

/// The error to give if no uplink turns out to have the tarball.
fn missing_tarball_error(version: &ResolvedVersion) -> Error {
    let ResolvedVersion { id, sources } = version;
    if sources.failure().is_some() {
        return sources.missing_version_error(&Dependency::from(id));
    }
    Error::not_found(format!(
        "{id} is listed, but no uplink has its tarball; import it from a copy"
    ))
}
