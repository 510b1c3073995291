//! Hands out tarballs, and downloads those that are not here.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::download::{Downloader, wait_for_end};
use super::download_job::{CacheRetention, DownloadState};
use super::spool::Spool;
use super::tarball_cache::OpenTarball;
use super::usage::CacheUsage;
use crate::error::{Error, ErrorKind, Result};
use crate::metrics;
use crate::package::{Dependency, PackageId};
use crate::registry::requester::Requester;
use crate::registry::stored::StoredPackages;
use crate::registry::versions::VersionResolver;
use crate::store::StoredVersion;
use crate::uplink::{ListingFreshness, ViaChain};

/// A download that ends or fails within this time is answered with its true status, or by the
/// next uplink. A longer one is streamed.
const DELAY_BEFORE_STREAMING: Duration = Duration::from_millis(250);

/// Gets the tarball of a version: from the store if it is there, and otherwise from an uplink.
pub struct TarballProxy {
    pub(in crate::registry) stored: Arc<StoredPackages>,
    pub(in crate::registry) resolver: Arc<VersionResolver>,
    pub(in crate::registry) downloader: Arc<Downloader>,
    pub(in crate::registry) usage: Arc<CacheUsage>,
}

/// A tarball whose first bytes can be sent.
pub enum TarballDelivery {
    /// The whole tarball is stored.
    Stored(OpenTarball),
    /// The tarball of this version is still being downloaded.
    Arriving(PackageId, Spool),
}

/// Where the tarball of a version is to be had.
enum TarballLocation {
    Stored(OpenTarball),
    Downloading {
        id: PackageId,
        download: watch::Receiver<DownloadState>,
    },
}

impl TarballProxy {
    /// Returns a tarball as soon as its first bytes can be sent.
    pub async fn deliver(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<TarballDelivery> {
        let (id, mut download) = match self.locate(requester, wanted).await? {
            TarballLocation::Stored(tarball) => return Ok(TarballDelivery::Stored(tarball)),
            TarballLocation::Downloading { id, download } => (id, download),
        };

        while let Some(spool) = wait_for_bytes(&mut download).await {
            let change = tokio::time::timeout(DELAY_BEFORE_STREAMING, download.changed()).await;
            let has_moved_on = matches!(change, Ok(Ok(())));
            if !has_moved_on {
                return Ok(TarballDelivery::Arriving(id, spool));
            }
        }
        let tarball = self.finish_download(wanted, download).await?;
        Ok(TarballDelivery::Stored(tarball))
    }

    /// Returns a tarball once all of it is stored.
    pub async fn obtain(&self, requester: &Requester, wanted: &Dependency) -> Result<OpenTarball> {
        match self.locate(requester, wanted).await? {
            TarballLocation::Stored(tarball) => Ok(tarball),
            TarballLocation::Downloading { download, .. } => {
                self.finish_download(wanted, download).await
            }
        }
    }

    /// Returns the catalog's entry for a version, and first downloads it if it is not here.
    pub async fn ensure_stored(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<StoredVersion> {
        if let Some(stored) = self.stored.find_exact(requester, wanted).await?
            && stored.is_held()
        {
            self.usage.record_use(stored.id());
            return Ok(stored);
        }

        // The box keeps this future small for the versions that are stored.
        let obtained = Box::pin(self.obtain(requester, wanted)).await?.tarball;
        let fetched = Dependency::from(obtained.id());
        let stored = self.stored.find_exact(requester, &fetched).await?;
        stored.ok_or_else(|| {
            Error::not_found(format!(
                "{fetched} was removed as it was fetched; try again"
            ))
        })
    }

    /// Downloads a cached tarball again if it is damaged.
    pub async fn repair(&self, id: &PackageId) -> Result<()> {
        self.obtain(&Requester::server(), &Dependency::from(id))
            .await?;
        Ok(())
    }

    /// Opens the wanted tarball, or starts its download. No uplink is asked about a stored version
    /// that is named outright.
    async fn locate(&self, requester: &Requester, wanted: &Dependency) -> Result<TarballLocation> {
        if let Some(stored) = self.stored.find_exact(requester, wanted).await?
            && let Some(tarball) = self.downloader.open(&stored).await?
        {
            self.usage.record_use(stored.id());
            metrics::TARBALLS.record_hit();
            return Ok(TarballLocation::Stored(tarball));
        }

        // The box keeps this future small for the requests that end above.
        let version = Box::pin(self.resolver.resolve(
            requester,
            wanted,
            ListingFreshness::SkipSlowUplinks,
        ))
        .await?;
        self.usage.record_use(&version.id);
        if let Some(stored) = version.sources.stored_version(&version.id.version)
            && let Some(tarball) = self.downloader.open(stored).await?
        {
            metrics::TARBALLS.record_hit();
            return Ok(TarballLocation::Stored(tarball));
        }

        metrics::TARBALLS.record_miss();
        let download = self
            .downloader
            .start(requester, &version, CacheRetention::Evictable);
        Ok(TarballLocation::Downloading {
            id: version.id,
            download,
        })
    }

    /// Waits for a download. In an outage, the best stored version stands in for `latest` or a
    /// range.
    async fn finish_download(
        &self,
        wanted: &Dependency,
        download: watch::Receiver<DownloadState>,
    ) -> Result<OpenTarball> {
        let outage = match wait_for_end(download).await {
            Err(error) if matches!(error.kind(), ErrorKind::Uplink | ErrorKind::Unavailable(_)) => {
                error
            }
            result => return result,
        };

        let offline = Requester {
            via_chain: ViaChain::local_only(),
            ..Requester::server()
        };
        let Ok(fallback) = self
            .resolver
            .resolve(&offline, wanted, ListingFreshness::SkipSlowUplinks)
            .await
        else {
            return Err(outage);
        };
        let Some(stored) = fallback.sources.stored_version(&fallback.id.version) else {
            return Err(outage);
        };
        if !wanted.selector.is_latest_or_range() {
            return Err(outage);
        }

        tracing::warn!("{} stands in for {wanted}: {outage}", fallback.id);
        self.downloader.open(stored).await?.ok_or(outage)
    }
}

/// Waits until an uplink is sending bytes. `None` means that the download has ended instead.
async fn wait_for_bytes(download: &mut watch::Receiver<DownloadState>) -> Option<Spool> {
    let state = download
        .wait_for(|state| !matches!(state, DownloadState::Requesting))
        .await;
    match state.as_deref() {
        Ok(DownloadState::Arriving(spool)) => Some(spool.clone()),
        _ => None,
    }
}
