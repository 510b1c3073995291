//! Finds out what a version depends on where its uplink does not say, as Simplifier does not.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::future::join_all;
use moka::sync::Cache;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Registry;
use super::sources::{Entry, Sources};
use crate::error::{Context, Error, Kind, Result};
use crate::package::{Manifest, PackageId, Tag, Version, contents};
use crate::store::Shelf;
use crate::task::{SharedTasks, blocking, blocking_reader, result_of};
use crate::uplink::{ABSENCE_LASTS, Offer, Uplink, ViaChain};

const MAX_READS_AT_ONCE: usize = 4;
/// Within the time that pnpm and yarn give a request.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
/// A version whose tarball has failed for this long no longer holds up the others.
const PATIENCE_WITH_ONE_VERSION: Duration = Duration::from_secs(30);
const FAILURES_ARE_FORGOTTEN_AFTER: Duration = Duration::from_secs(24 * 3600);
const MAX_REMEMBERED: u64 = 4096;

/// Manifests that were read from the tarballs of versions which are not stored.
pub(super) type Learnt = HashMap<Version, Manifest>;

pub(super) struct Learning {
    reads: SharedTasks<(PackageId, ViaChain), Option<Result<()>>>,
    turns: Semaphore,
    /// Versions whose tarball is missing or is not theirs. Nobody could install them.
    unusable: Cache<PackageId, ()>,
    failing_since: Cache<PackageId, Instant>,
}

impl Learning {
    pub fn new(runtime: Handle) -> Self {
        Self {
            reads: SharedTasks::new(runtime),
            turns: Semaphore::new(MAX_READS_AT_ONCE),
            unusable: Cache::builder()
                .max_capacity(MAX_REMEMBERED)
                .time_to_live(ABSENCE_LASTS)
                .build(),
            failing_since: Cache::builder()
                .max_capacity(MAX_REMEMBERED)
                .time_to_idle(FAILURES_ARE_FORGOTTEN_AFTER)
                .build(),
        }
    }
}

impl Sources {
    /// A manifest whose dependencies can be believed.
    pub fn complete_manifest<'a>(
        &'a self,
        entry: Entry<'a>,
        learnt: &'a Learnt,
    ) -> Option<&'a Manifest> {
        let Entry::Offered(offer) = entry else {
            return Some(entry.manifest());
        };
        let version = &offer.manifest.id.version;
        // Another uplink's word counts only if it speaks of the same bytes.
        let stated = || {
            self.offers_of(version).find(|(_, other)| {
                other.states_dependencies && other.digests.may_equal(&offer.digests)
            })
        };
        learnt
            .get(version)
            .or_else(|| stated().map(|(_, offer)| &offer.manifest))
    }

    fn incomplete(&self, learnt: &Learnt) -> Vec<PackageId> {
        let entries = self
            .entries()
            .into_values()
            .filter(|entry| self.complete_manifest(*entry, learnt).is_none());
        entries.map(|entry| entry.manifest().id.clone()).collect()
    }
}

impl Registry {
    pub(super) async fn learnt(&self, sources: &Sources) -> Result<Learnt> {
        let (soft, ids) = (self.store.soft.clone(), sources.incomplete(&Learnt::new()));
        if ids.is_empty() {
            return Ok(Learnt::new());
        }
        let load = move |id: PackageId| {
            soft.get(Shelf::Manifests, &id.key())
                .ok()?
                .map(|manifest| (id.version, manifest))
        };
        blocking(move |_| Ok(ids.into_iter().filter_map(load).collect())).await
    }

    /// Reads the manifests that are lacking, or only that of `only`. If that takes too long, the
    /// caller is told to come back, and the reading goes on.
    pub(super) async fn learn(
        self: &Arc<Self>,
        sources: &Sources,
        only: Option<&PackageId>,
        via_chain: &ViaChain,
    ) -> Result<Learnt> {
        let learnt = self.learnt(sources).await?;
        let mut lacking = sources.incomplete(&learnt);
        lacking.retain(|id| {
            only.is_none_or(|only| only == id) && !self.learning.unusable.contains_key(id)
        });
        lacking.reverse();
        if lacking.is_empty() {
            return Ok(learnt);
        }
        let reads = lacking.iter().map(|id| {
            result_of(
                self.learning
                    .reads
                    .join((id.clone(), via_chain.clone()), |_| {
                        let offers: Vec<_> = sources
                            .offers_of(&id.version)
                            .map(|(uplink, offer)| (uplink.clone(), offer.clone()))
                            .collect();
                        let (registry, id, via_chain) =
                            (self.clone(), id.clone(), via_chain.clone());
                        async move { Some(registry.learn_one(&id, &offers, &via_chain).await) }
                    }),
            )
        });
        let come_back = |cause: &dyn std::fmt::Display| {
            let message = format!(
                "the dependencies of {} are not all known yet: {cause}",
                sources.name
            );
            Error::new(Kind::Unavailable(ASK_AGAIN_AFTER), message)
        };
        let outcomes = tokio::time::timeout(LONGEST_WAIT, join_all(reads)).await;
        let outcomes = outcomes
            .map_err(|_| come_back(&"its tarballs are being read; try again in a few seconds"))?;
        let learnt = self.learnt(sources).await?;
        let has_others =
            only.is_none() && sources.incomplete(&learnt).len() < sources.entries().len();
        let latest = sources.tags().remove(&Tag::latest());
        for (id, failure) in lacking
            .iter()
            .zip(outcomes)
            .filter_map(|(id, outcome)| Some((id, outcome.err()?)))
        {
            let has_lasted = self
                .learning
                .failing_since
                .get_with_by_ref(id, Instant::now)
                .elapsed()
                > PATIENCE_WITH_ONE_VERSION;
            let is_old_and_broken =
                failure.kind() == Kind::Invalid && latest.as_ref() != Some(&id.version);
            // In an outage, builds that use a cached version must go on.
            if !(has_others && (sources.holds_any() || has_lasted || is_old_and_broken)) {
                return Err(come_back(&failure));
            }
        }
        Ok(learnt)
    }

    async fn learn_one(
        &self,
        id: &PackageId,
        offers: &[(Arc<Uplink>, Offer)],
        via_chain: &ViaChain,
    ) -> Result<()> {
        let _turn = self
            .learning
            .turns
            .acquire()
            .await
            .map_err(Error::internal)?;
        if self
            .store
            .soft
            .load::<Manifest>(Shelf::Manifests, &id.key())
            .await
            .is_some()
        {
            return Ok(());
        }
        let mut failure = None;
        for (uplink, offer) in offers {
            match self.read_manifest(uplink, offer, via_chain).await {
                Ok(manifest) if manifest.id.answers_to(id) => {
                    self.listings.learn_spellings_from(&manifest).await;
                    self.store
                        .soft
                        .save(Shelf::Manifests, &id.key(), manifest)
                        .await;
                    return Ok(());
                }
                Ok(other) => tracing::warn!(
                    "the uplink {} has {} in place of {id}",
                    uplink.name(),
                    other.id
                ),
                Err(error) if matches!(error.kind(), Kind::NotFound | Kind::TooLarge) => {
                    tracing::warn!(
                        "{id} on the uplink {} cannot be used: {error}",
                        uplink.name()
                    );
                }
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        if failure.is_none() {
            self.learning.unusable.insert(id.clone(), ());
        }
        failure.map_or(Ok(()), Err)
    }

    async fn read_manifest(
        &self,
        uplink: &Uplink,
        offer: &Offer,
        via_chain: &ViaChain,
    ) -> Result<Manifest> {
        let download = uplink.download(&offer.tarball, via_chain).await?;
        let download = download.ok_or_else(|| Error::not_found("its tarball is missing"))?;
        // A tarball that trickles in must not keep its turn for ever.
        let (deadline, too_slow) = (
            Instant::now() + uplink.longest_transfer(),
            uplink.fault("sends a tarball too slowly"),
        );
        let chunks = download.chunks.map(move |chunk| {
            if Instant::now() < deadline {
                chunk
            } else {
                Err(too_slow.clone())
            }
        });
        let (reader, limits) = (blocking_reader(chunks), self.limits);
        let manifest = blocking(move |_| contents::read_manifest(reader, &limits)).await;
        manifest.context(|| format!("{} from the uplink {}", offer.manifest.id, uplink.name()))
    }

    pub(super) async fn forget_dependencies(&self, id: &PackageId) {
        self.store.soft.forget(Shelf::Manifests, &id.key()).await;
    }
}
