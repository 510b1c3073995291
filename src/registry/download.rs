//! Fetches a tarball from the first uplink that has it, once, however many clients are waiting.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::sources::{Sources, is_same_version};
use super::spool::{Spool, Stage};
use super::{Registry, Requester, upload};
use crate::config::Limit;
use crate::error::{Error, Kind, Result};
use crate::package::{Dependency, PackageId};
use crate::store::{Blob, Catalog, Change, Incoming, Provenance, StoredVersion, Tarball};
use crate::task::{blocking, blocking_reader};
use crate::uplink::{Download, Offer, Uplink, ViaChain};

/// An uplink that has not begun to answer by now gives way to one that has the same bytes.
const PATIENCE_WHILE_ANOTHER_HAS_IT: Duration = Duration::from_secs(5);
const PAUSE_BEFORE_SECOND_TRY: Duration = Duration::from_millis(200);

/// A tarball that is stored, and its bytes.
#[derive(Clone)]
pub struct Held {
    pub tarball: Arc<Tarball>,
    pub blob: Blob,
}

#[derive(Clone, Default)]
pub(super) enum Progress {
    #[default]
    Asking,
    Arriving(Spool),
    Ended(Result<Held>),
}

struct Job {
    registry: Arc<Registry>,
    id: PackageId,
    offers: Vec<(Arc<Uplink>, Offer)>,
    /// Who asked first.
    requester: Requester,
    pinned: bool,
    /// What to say if no uplink has it after all.
    absence: Error,
    reporter: watch::Sender<Progress>,
}

enum Setback {
    BrokeOff(Error),
    Other(Error),
}

impl Registry {
    pub(super) fn download(
        self: &Arc<Self>,
        sources: &Sources,
        id: &PackageId,
        requester: &Requester,
        pinned: bool,
    ) -> watch::Receiver<Progress> {
        self.downloads
            .join((id.clone(), requester.via_chain.clone()), |reporter| {
                let offers = sources
                    .offers_of(&id.version)
                    .map(|(uplink, offer)| (uplink.clone(), offer.clone()));
                let absence = match sources.failure() {
                    Some(_) => sources.absence(Some(&Dependency::from(id))),
                    None => Error::not_found(format!(
                        "{id} is listed, but no uplink has its tarball; import it from a copy"
                    )),
                };
                let (registry, id, requester) = (self.clone(), id.clone(), requester.clone());
                let job = Job {
                    registry,
                    id,
                    offers: offers.collect(),
                    requester,
                    pinned,
                    absence,
                    reporter,
                };
                async move { Progress::Ended(job.run().await) }
            })
    }

    /// Opens a stored tarball. `None` means that it is gone, and that an uplink may have it.
    pub(super) async fn open(&self, stored: &StoredVersion) -> Result<Option<Held>> {
        if !stored.is_held() {
            return Ok(None);
        }
        let (blobs, sha256) = (&self.store.blobs, stored.tarball.digests.sha256);
        let opened = match blobs.in_memory(sha256) {
            Some(bytes) => Ok(Blob::InMemory(bytes)),
            None => {
                let blobs = blobs.clone();
                blocking(move |_| blobs.open(sha256)).await
            }
        };
        if opened
            .as_ref()
            .is_err_and(|error| error.kind() == Kind::Damaged)
            && !self.could_fetch_again(stored)
            && Box::pin(self.has_gone(stored)).await?
        {
            return Err(Error::not_found(format!(
                "{} has just been removed; ask again",
                stored.id()
            )));
        }
        match opened {
            Err(error) if error.kind() == Kind::Damaged && self.could_fetch_again(stored) => {
                tracing::warn!("{} will be fetched again: {error}", stored.id());
                Ok(None)
            }

            opened => Ok(Some(Held {
                tarball: stored.tarball.clone(),
                blob: opened?,
            })),
        }
    }

    /// Whether a version was removed between the look at the catalog and the look at its blob.
    async fn has_gone(&self, stored: &StoredVersion) -> Result<bool> {
        self.store.refresh().await.ok();
        let now = self.store.catalog.find(&stored.id().name).await?;
        let now = now
            .as_deref()
            .and_then(|package| package.versions.get(&stored.id().version));
        Ok(now.is_none_or(|now| !now.is_held() || now.position != stored.position))
    }

    /// Has a cached tarball fetched again if it is damaged.
    pub async fn fetch_again(self: &Arc<Self>, id: &PackageId) -> Result<()> {
        self.obtain(&Requester::server(), &Dependency::from(id))
            .await
            .map(drop)
    }

    fn could_fetch_again(&self, stored: &StoredVersion) -> bool {
        !stored.is_published()
            && self.uplinks().may_ask(&ViaChain::default())
            && !self.uplinks().covering(&stored.id().name).is_empty()
    }

    /// Deletes the files of a copy that gave way or was purged.
    pub(super) async fn discard_replaced(&self, replaced: Option<&StoredVersion>) {
        if let Some(replaced) = replaced {
            self.store.discard(replaced.tarball.clone()).await;
        }
    }
}

/// Waits for the end of a download.
pub(super) async fn finished(mut progress: watch::Receiver<Progress>) -> Result<Held> {
    match progress
        .wait_for(|progress| matches!(progress, Progress::Ended(_)))
        .await
        .as_deref()
    {
        Ok(Progress::Ended(result)) => result.clone(),
        _ => Err(Error::internal("a download ended without a result")),
    }
}

impl Job {
    async fn run(self) -> Result<Held> {
        let registry = &self.registry;
        let _turn = registry
            .download_turns
            .acquire()
            .await
            .map_err(Error::internal)?;
        // Another download may have ended since the caller looked.
        let local = registry.store.catalog.find(&self.id.name).await?;
        let is_this = |known: &&StoredVersion| {
            is_same_version(
                known,
                &self.id.version,
                self.offers.iter().map(|(_, offer)| offer),
            )
        };
        let known = local
            .as_deref()
            .and_then(|package| package.version(&self.id.version))
            .filter(is_this);
        if let Some(original) = known.filter(|known| !known.is_repacked())
            && let Some(held) = registry.open(original).await?
        {
            return Ok(held);
        }
        let mut failure = None;
        for (index, (uplink, offer)) in self.offers.iter().enumerate() {
            let has_twin = self.offers[index + 1..]
                .iter()
                .any(|(_, later)| later.digests.may_equal(&offer.digests));
            match self
                .try_twice(
                    uplink,
                    offer,
                    if has_twin {
                        PATIENCE_WHILE_ANOTHER_HAS_IT
                    } else {
                        Duration::MAX
                    },
                )
                .await
            {
                Ok(Some(held)) => {
                    registry.discard_replaced(known).await;
                    return Ok(held);
                }
                Ok(None) => {}
                Err(error) => {
                    tracing::warn!("cannot get {}: {error}", self.id);
                    failure.get_or_insert(error.about(format_args!("cannot get {}", self.id)));
                }
            }
        }
        Err(failure.unwrap_or(self.absence))
    }

    async fn try_twice(
        &self,
        uplink: &Uplink,
        offer: &Offer,
        patience: Duration,
    ) -> Result<Option<Held>> {
        let mut may_repeat = true;
        loop {
            let begun = tokio::time::timeout(
                patience,
                uplink.download(&offer.tarball, &self.requester.via_chain),
            )
            .await;
            let Some(download) =
                begun.map_err(|_| uplink.fault("is slow to answer; try again"))??
            else {
                return Ok(None);
            };
            let outcome = self.take(uplink, offer, download).await;
            if outcome.is_err() {
                self.reporter.send_replace(Progress::Asking);
            }
            match outcome {
                Ok(held) => return Ok(Some(held)),
                Err(Setback::BrokeOff(_)) if std::mem::take(&mut may_repeat) => {
                    tokio::time::sleep(PAUSE_BEFORE_SECOND_TRY).await;
                }
                Err(Setback::Other(error))
                    if matches!(error.kind(), Kind::Invalid | Kind::TooLarge) =>
                {
                    return Err(
                        uplink.fault(format_args!("sent a tarball that is refused: {error}"))
                    );
                }
                Err(Setback::BrokeOff(error) | Setback::Other(error)) => return Err(error),
            }
        }
    }

    /// Stages, unpacks and serves the bytes as they arrive.
    async fn take(
        &self,
        uplink: &Uplink,
        offer: &Offer,
        download: Download,
    ) -> Result<Held, Setback> {
        let (store, limits) = (self.registry.store.clone(), self.registry.limits);
        limits.check(Limit::Upload, download.length.unwrap_or_default())?;
        let staged = self.registry.stage().await?;
        let file = Arc::new(staged.reader()?);
        let (spool, filling) = Spool::new(file.clone(), download.length);
        self.reporter
            .send_replace(Progress::Arriving(spool.clone()));

        let receiving = async {
            let flushed = |written| filling.send_modify(|filling| filling.written = written);
            let staged = upload::copy(download.chunks, staged, &limits, flushed).await?;
            filling.send_modify(|filling| filling.stage = Stage::Received);
            blocking(move |_| staged.seal()).await
        };
        let arriving = blocking_reader(spool.chunks(Stage::Received));
        let (sealed, unpacked) = tokio::try_join!(
            receiving,
            blocking(move |_| store.unpack(arriving, &limits))
        )?;
        let tarball = unpacked.describe(sealed.digests());
        offer.digests.check(&tarball.digests)?;
        if !tarball.id().answers_to(&self.id) {
            return Err(Error::invalid(format!("it is that of {}", tarball.id())).into());
        }

        let (uplink, released) = (Some(uplink.name().to_owned()), offer.released);
        let provenance = Provenance {
            uplink,
            released,
            pinned: self.pinned,
            ..Provenance::default()
        };
        self.keep(
            Incoming {
                tarball: sealed,
                unpacked,
            },
            tarball.clone(),
            provenance,
        )
        .await?;
        filling.send_modify(|filling| filling.stage = Stage::Accepted);
        Ok(Held {
            tarball,
            blob: Blob::OnDisk(file),
        })
    }

    async fn keep(
        &self,
        incoming: Incoming,
        tarball: Arc<Tarball>,
        mut provenance: Provenance,
    ) -> Result<()> {
        let registry = self.registry.clone();
        registry
            .listings
            .learn_spellings_from(&tarball.manifest)
            .await;
        let decide = move |catalog: &Catalog| {
            let id = tarball.id();
            let local = catalog.package(&id.name)?;
            let known = local
                .as_deref()
                .and_then(|package| package.versions.get(&id.version));
            let is_unpublished = local
                .as_ref()
                .is_some_and(|package| package.tombstone(&id.version).is_some());
            if registry.is_ours_alone(&id.name, local.as_deref())
                || known.is_some_and(StoredVersion::is_published)
                || is_unpublished
            {
                return Err(Error::new(
                    Kind::Conflict,
                    "the name was published here meanwhile; ask again",
                ));
            }
            if known.is_some_and(|known| {
                !known.is_repacked() && known.tarball.digests != tarball.digests
            }) {
                return Err(Error::invalid(
                    "its bytes are not those first stored for this version; to take them, purge it",
                ));
            }
            provenance.pinned |= known.is_some_and(StoredVersion::is_pinned);
            Ok(Some(Change::Cached {
                tarball,
                provenance,
            }))
        };
        // Clients are waiting for the last byte, and need not wait for the index too.
        let (store, actor) = (self.registry.store.clone(), self.requester.caller.actor());
        blocking(move |_| store.commit_now(actor, incoming.into(), decide)).await?;
        tracing::info!("cached {}", self.id);
        self.registry.usage.cache_grew();
        Ok(())
    }
}

impl From<Error> for Setback {
    /// While a tarball is being taken, only its stream of bytes can blame the uplink.
    fn from(error: Error) -> Self {
        if error.kind() == Kind::Uplink {
            Self::BrokeOff(error)
        } else {
            Self::Other(error)
        }
    }
}
