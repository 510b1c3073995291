//! Keeps the cache under its cap, by giving up the tarballs that were used longest ago.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Registry;
use crate::config::ByteSize;
use crate::error::Result;
use crate::package::PackageId;
use crate::store::{Actor, Catalog, Change, Files, Shelf, StoredVersion};
use crate::task::blocking;

/// Each pass reads the whole catalog, so a run of downloads shares one.
const PAUSE_BETWEEN_PASSES: Duration = Duration::from_millis(500);
const SAVE_USES_EVERY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Usage {
    /// Uses since the last save.
    recent: Mutex<HashMap<PackageId, Timestamp>>,
    growth: Notify,
}

impl Usage {
    pub fn cache_grew(&self) {
        self.growth.notify_one();
    }
}

impl Registry {
    pub(super) fn note_use(&self, id: &PackageId) {
        if self.cache.max_size.is_some() {
            self.usage
                .recent
                .lock()
                .insert(id.clone(), Timestamp::now());
        }
    }

    pub(super) async fn keep_cache_within(self: Arc<Self>, cap: ByteSize) {
        loop {
            if let Err(error) = self.evict_down_to(cap).await {
                tracing::error!("cannot make room in the cache: {error}");
            }
            tokio::time::sleep(PAUSE_BETWEEN_PASSES).await;
            // Another node's downloads make no sound here.
            let patience = if self.store.is_shared() {
                SAVE_USES_EVERY
            } else {
                Duration::MAX
            };
            tokio::time::timeout(patience, self.usage.growth.notified())
                .await
                .ok();
        }
    }

    pub(super) async fn keep_saving_uses(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SAVE_USES_EVERY).await;
            let registry = self.clone();
            blocking(move |_| registry.save_uses()).await.ok();
        }
    }

    fn save_uses(&self) -> Result<()> {
        let recent = std::mem::take(&mut *self.usage.recent.lock());
        recent
            .iter()
            .try_for_each(|(id, time)| self.store.soft.put(Shelf::LastUse, &id.key(), time))
    }

    async fn evict_down_to(self: &Arc<Self>, cap: ByteSize) -> Result<()> {
        let registry = self.clone();
        let (position, victims) =
            blocking(move |_| Ok((registry.store.catalog.position(), registry.victims(cap)?)))
                .await?;
        for (evicted, victim) in (0..).zip(victims) {
            let (id, registry) = (victim.id().clone(), self.clone());
            let decide = move |catalog: &Catalog| {
                // Whatever was stored since the choice may depend on this version.
                let is_needed =
                    catalog.position() != position + evicted && registry.protected()?.contains(&id);
                Ok((!is_needed && catalog.version(&id)?.is_some()).then_some(Change::Evicted(id)))
            };
            if self
                .store
                .commit(Actor::default(), Files::None, decide)
                .await?
            {
                tracing::info!("evicted {}", victim.id());
                self.store.discard(victim.tarball).await;
            }
        }
        Ok(())
    }

    fn held(&self) -> Result<Vec<StoredVersion>> {
        let mut held = Vec::new();
        for found in self.store.catalog.packages() {
            held.extend(
                found?
                    .1
                    .versions
                    .values()
                    .filter(|stored| stored.is_held())
                    .cloned(),
            );
        }
        Ok(held)
    }

    fn victims(&self, cap: ByteSize) -> Result<Vec<StoredVersion>> {
        self.save_uses().ok();
        let mut cached = self.held()?;
        cached.retain(|stored| !stored.is_published());
        let size = |stored: &StoredVersion| stored.tarball.digests.size;
        let mut excess = cached.iter().map(size).sum::<u64>().saturating_sub(cap.0);
        if excess == 0 {
            return Ok(Vec::new());
        }
        let protected = self.protected()?;
        cached.retain(|stored| !protected.contains(stored.id()));
        let last_use = |stored: &StoredVersion| {
            self.store
                .soft
                .get(Shelf::LastUse, &stored.id().key())
                .ok()
                .flatten()
                .max(Some(stored.stored))
        };
        cached.sort_by_cached_key(last_use);
        let is_in_excess = |stored: &StoredVersion| {
            let remaining = excess.saturating_sub(size(stored));
            std::mem::replace(&mut excess, remaining) > 0
        };
        Ok(cached.into_iter().take_while(is_in_excess).collect())
    }

    /// What was published, imported or mirrored, and all that it depends on.
    fn protected(&self) -> Result<HashSet<PackageId>> {
        let mut open = self.held()?;
        open.retain(StoredVersion::is_pinned);
        let mut protected = HashSet::new();
        while let Some(stored) = open.pop() {
            if protected.insert(stored.id().clone()) {
                for dependency in stored.tarball.manifest.dependencies() {
                    open.extend(self.held_match(&dependency)?);
                }
            }
        }
        Ok(protected)
    }
}
