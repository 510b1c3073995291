//! One download: tries each uplink that offers the version, checks the bytes, and stores them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::spool::{Spool, SpoolStage};
use super::tarball_cache::{OpenTarball, TarballCache};
use crate::config::{Limit, Limits};
use crate::error::{Error, ErrorKind, Result};
use crate::package::PackageId;
use crate::registry::requester::Requester;
use crate::registry::staging;
use crate::registry::versions::{OwnedOffer, is_same_version};
use crate::store::{Blob, Package, Provenance, StagedTarball, StoredVersion};
use crate::task::{blocking, blocking_reader};
use crate::uplink::UplinkDownload;

/// An uplink that has not begun to answer by now is skipped, if a later one has the same bytes.
const TIMEOUT_WITH_FALLBACK: Duration = Duration::from_secs(5);
const PAUSE_BEFORE_RETRY: Duration = Duration::from_millis(200);

/// Whether a downloaded version may be evicted later.
#[derive(Clone, Copy, PartialEq)]
pub enum CacheRetention {
    Evictable,
    Pinned,
}

/// What the clients that wait for a download see of it.
#[derive(Clone, Default)]
pub(super) enum DownloadState {
    /// No uplink is sending bytes yet.
    #[default]
    Requesting,
    Arriving(Spool),
    Ended(Result<OpenTarball>),
}

/// All that the task which downloads one version needs.
pub(super) struct DownloadJob {
    pub cache: Arc<TarballCache>,
    pub limits: Limits,
    pub id: PackageId,
    /// The uplinks to try, in their order.
    pub offers: Vec<OwnedOffer>,
    /// The requester who asked first.
    pub requester: Requester,
    pub retention: CacheRetention,
    /// The error to give if no uplink has the tarball after all.
    pub missing_error: Error,
    pub state: watch::Sender<DownloadState>,
}

impl DownloadJob {
    pub async fn run(self) -> Result<OpenTarball> {
        // Another download may have ended since the requester looked at the catalog.
        let local = self.cache.store.find_package(&self.id.name).await?;
        let stored = self.stored_copy(local.as_deref());
        if let Some(stored) = stored
            && !stored.is_repacked()
            && let Some(tarball) = self.cache.open(stored).await?
        {
            return Ok(tarball);
        }

        let mut first_error = None;
        for (index, source) in self.offers.iter().enumerate() {
            let timeout = answer_timeout(source, &self.offers[index + 1..]);
            match self.download_with_retry(source, timeout).await {
                Ok(Some(tarball)) => {
                    if let Some(replaced) = stored {
                        self.cache
                            .store
                            .discard_tarball(replaced.tarball.clone())
                            .await;
                    }
                    return Ok(tarball);
                }
                Ok(None) => {}
                Err(error) => {
                    tracing::warn!("cannot get {}: {error}", self.id);
                    first_error.get_or_insert(error.about(format_args!("cannot get {}", self.id)));
                }
            }
        }
        Err(first_error.unwrap_or(self.missing_error))
    }

    /// What the catalog has of this version, which may be evicted, damaged or repacked.
    fn stored_copy<'a>(&self, local: Option<&'a Package>) -> Option<&'a StoredVersion> {
        let stored = local?.version(&self.id.version)?;
        let offers = self.offers.iter().map(|source| &source.offer);
        is_same_version(stored, &self.id.version, offers).then_some(stored)
    }

    /// Downloads from one uplink, and tries once more if the transfer breaks off. `None` means
    /// that the uplink does not have the tarball.
    async fn download_with_retry(
        &self,
        source: &OwnedOffer,
        timeout: Duration,
    ) -> Result<Option<OpenTarball>> {
        let OwnedOffer { uplink, offer } = source;
        let mut may_retry = true;
        loop {
            let request = uplink.download(&offer.tarball, &self.requester.via_chain);
            let Ok(answer) = tokio::time::timeout(timeout, request).await else {
                return Err(uplink.error("is slow to answer; try again"));
            };
            let Some(download) = answer? else {
                return Ok(None);
            };
            let error = match self.receive(source, download).await {
                Ok(tarball) => return Ok(Some(tarball)),
                Err(error) => error,
            };

            self.state.send_replace(DownloadState::Requesting);
            match error.kind() {
                // While a tarball is received, only its stream of bytes gives this kind of error.
                ErrorKind::Uplink if may_retry => {
                    may_retry = false;
                    tokio::time::sleep(PAUSE_BEFORE_RETRY).await;
                }
                ErrorKind::Invalid | ErrorKind::TooLarge => {
                    let problem = format!("sent a tarball that is refused: {error}");
                    return Err(uplink.error(problem));
                }
                _ => return Err(error),
            }
        }
    }

    /// Stages, unpacks and serves the bytes as they arrive, and then checks and stores them.
    async fn receive(&self, source: &OwnedOffer, download: UplinkDownload) -> Result<OpenTarball> {
        let store = self.cache.store.clone();
        let limits = self.limits;
        limits.check(Limit::UploadSize, download.length.unwrap_or_default())?;

        let staged = staging::create_blob(&store).await?;
        let file = Arc::new(staged.reader()?);
        let (spool, spool_state) = Spool::new(file.clone(), download.length);
        self.state
            .send_replace(DownloadState::Arriving(spool.clone()));

        let receiving = async {
            let on_flush = |written| spool_state.send_modify(|state| state.written = written);
            let staged = staging::copy(download.chunks, staged, &limits, on_flush).await?;
            spool_state.send_modify(|state| state.stage = SpoolStage::Received);
            blocking(move |may_block| staged.seal(may_block)).await
        };
        let arriving = blocking_reader(spool.chunks(SpoolStage::Received));
        let unpacking =
            blocking(move |may_block| store.blocking(may_block).unpack(arriving, &limits));
        let (sealed, unpacked) = tokio::try_join!(receiving, unpacking)?;

        let tarball = unpacked.describe_tarball(sealed.digests());
        source.offer.digests.check(&tarball.digests)?;
        if !tarball.id().is_requested_by(&self.id) {
            return Err(Error::invalid(format!("it is that of {}", tarball.id())));
        }

        let incoming = StagedTarball {
            tarball: sealed,
            unpacked,
        };
        let provenance = Provenance {
            uplink: Some(source.uplink.name().to_owned()),
            released: source.offer.released,
            pinned: self.retention == CacheRetention::Pinned,
            ..Provenance::default()
        };
        let caller = &self.requester.caller;
        self.cache
            .insert(caller, incoming, tarball.clone(), provenance)
            .await?;
        tracing::info!("cached {}", self.id);

        spool_state.send_modify(|state| state.stage = SpoolStage::Accepted);
        Ok(OpenTarball {
            tarball,
            blob: Blob::OnDisk(file),
        })
    }
}

/// How long an uplink may take to begin its answer, given the uplinks that are tried after it.
fn answer_timeout(source: &OwnedOffer, later: &[OwnedOffer]) -> Duration {
    let digests = &source.offer.digests;
    if later
        .iter()
        .any(|other| other.offer.digests.may_equal(digests))
    {
        TIMEOUT_WITH_FALLBACK
    } else {
        Duration::MAX
    }
}
