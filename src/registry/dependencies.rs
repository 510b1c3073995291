//! Finds out what a version depends on where its uplink does not say, as Simplifier does not.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use moka::sync::Cache;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Registry;
use super::sources::{Entry, Sources};
use crate::error::{Error, Kind, Result};
use crate::package::{Manifest, PackageId, Version, contents};
use crate::store::Shelf;
use crate::task::{SharedTasks, blocking, blocking_reader, result_of};
use crate::uplink::{Offer, Trail, Uplink};

const MAX_READS_AT_ONCE: usize = 4;
/// Within the time that pnpm and yarn give a request.
const LONGEST_WAIT: Duration = Duration::from_secs(20);
const ASK_AGAIN_AFTER: Duration = Duration::from_secs(5);
const UNUSABLE_FOR: Duration = Duration::from_secs(300);
const MAX_REMEMBERED_UNUSABLE: u64 = 4096;

/// Manifests that were read from the tarballs of versions which are not stored.
pub(super) type Learnt = HashMap<Version, Manifest>;

pub(super) struct Learning {
    reads: SharedTasks<(PackageId, Trail), Option<Result<()>>>,
    turns: Semaphore,
    /// Versions whose tarball is missing or is not theirs. Nobody could install them.
    unusable: Cache<PackageId, ()>,
}

impl Learning {
    pub fn new(runtime: Handle) -> Self {
        Self {
            reads: SharedTasks::new(runtime),
            turns: Semaphore::new(MAX_READS_AT_ONCE),
            unusable: Cache::builder().max_capacity(MAX_REMEMBERED_UNUSABLE).time_to_live(UNUSABLE_FOR).build(),
        }
    }
}

impl Sources {
    /// A manifest whose dependencies can be believed.
    pub fn complete_manifest<'a>(&'a self, entry: Entry<'a>, learnt: &'a Learnt) -> Option<&'a Manifest> {
        let Entry::Offered(offer) = entry else { return Some(entry.manifest()) };
        let version = &offer.manifest.id.version;
        let stated = || self.offers_of(version).find(|(_, offer)| offer.states_dependencies);
        learnt.get(version).or_else(|| stated().map(|(_, offer)| &offer.manifest))
    }

    fn incomplete(&self, learnt: &Learnt) -> Vec<PackageId> {
        let entries = self.entries().into_values().filter(|entry| self.complete_manifest(*entry, learnt).is_none());
        entries.map(|entry| entry.manifest().id.clone()).collect()
    }
}

impl Registry {
    pub(super) async fn learnt(&self, sources: &Sources) -> Result<Learnt> {
        let (soft, ids) = (self.store.soft.clone(), sources.incomplete(&Learnt::new()));
        if ids.is_empty() {
            return Ok(Learnt::new());
        }
        let load = move |id: PackageId| soft.get(Shelf::Manifests, &id.key()).map(|manifest| (id.version, manifest));
        blocking(move || Ok(ids.into_iter().filter_map(load).collect())).await
    }

    /// Reads the manifests that are lacking, or only that of `only`. If that takes too long, the
    /// caller is told to come back, and the reading goes on.
    pub(super) async fn learn(
        self: &Arc<Self>,
        sources: &Sources,
        only: Option<&PackageId>,
        trail: &Trail,
    ) -> Result<Learnt> {
        let learnt = self.learnt(sources).await?;
        let mut lacking = sources.incomplete(&learnt);
        lacking.retain(|id| only.is_none_or(|only| only == id) && !self.learning.unusable.contains_key(id));
        if lacking.is_empty() {
            return Ok(learnt);
        }
        let reads = lacking.iter().rev().map(|id| {
            result_of(self.learning.reads.join((id.clone(), trail.clone()), |_| {
                let offers: Vec<_> =
                    sources.offers_of(&id.version).map(|(uplink, offer)| (uplink.clone(), offer.clone())).collect();
                let (registry, id, trail) = (self.clone(), id.clone(), trail.clone());
                async move { Some(registry.learn_one(&id, &offers, &trail).await) }
            }))
        });
        let come_back = |cause: &dyn std::fmt::Display| {
            let message = format!("the dependencies of {} are not all known yet: {cause}", sources.name);
            Error::new(Kind::Unavailable(ASK_AGAIN_AFTER), message)
        };
        let outcomes = tokio::time::timeout(LONGEST_WAIT, join_all(reads)).await;
        let outcomes = outcomes.map_err(|_| come_back(&"its tarballs are being read; try again in a few seconds"))?;
        // In an outage, builds that use a cached version must go on. The others are left out for now.
        match outcomes.into_iter().find_map(Result::err) {
            Some(failure) if only.is_some() || !sources.holds_any() => Err(come_back(&failure)),
            _ => self.learnt(sources).await,
        }
    }

    async fn learn_one(&self, id: &PackageId, offers: &[(Arc<Uplink>, Offer)], trail: &Trail) -> Result<()> {
        let _turn = self.learning.turns.acquire().await.map_err(Error::internal)?;
        if self.store.soft.load::<Manifest>(Shelf::Manifests, &id.key()).await.is_some() {
            return Ok(());
        }
        let mut failure = None;
        for (uplink, offer) in offers {
            match self.read_manifest(uplink, offer, trail).await {
                Ok(manifest) if manifest.id.answers_to(id) => {
                    self.listings.learn_spellings_from(&manifest).await;
                    self.store.soft.save(Shelf::Manifests, &id.key(), manifest).await;
                    return Ok(());
                }
                Ok(other) => tracing::warn!("the uplink {} has {} in place of {id}", uplink.name(), other.id),
                Err(error) if matches!(error.kind(), Kind::NotFound | Kind::Invalid | Kind::TooLarge) => {
                    tracing::warn!("{id} on the uplink {} cannot be used: {error}", uplink.name());
                }
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        if failure.is_none() {
            self.learning.unusable.insert(id.clone(), ());
        }
        failure.map_or(Ok(()), Err)
    }

    async fn read_manifest(&self, uplink: &Uplink, offer: &Offer, trail: &Trail) -> Result<Manifest> {
        let download = uplink.download(&offer.tarball, trail).await?;
        let download = download.ok_or_else(|| Error::not_found("its tarball is missing"))?;
        let (reader, limits) = (blocking_reader(download.chunks), self.limits);
        blocking(move || contents::read_manifest(reader, &limits)).await
    }

    pub(super) async fn forget_dependencies(&self, id: &PackageId) {
        self.store.soft.forget(Shelf::Manifests, &id.key()).await;
    }
}
