//! Keeps the cache under its cap, by evicting the tarballs that were used longest ago.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::usage::CacheUsage;
use crate::config::ByteSize;
use crate::error::Result;
use crate::package::PackageId;
use crate::registry::stored::StoredPackages;
use crate::store::{Actor, CatalogView, Change, StagedFiles, Store, StoredVersion};
use crate::task::{MayBlock, blocking};

/// Each pass reads the whole catalog, so a run of downloads shares one.
const PAUSE_BETWEEN_PASSES: Duration = Duration::from_millis(500);

/// Evicts cached tarballs whenever they take more than `max_size`.
pub struct Evictor {
    pub store: Arc<Store>,
    pub stored: Arc<StoredPackages>,
    pub usage: Arc<CacheUsage>,
    pub max_size: ByteSize,
}

/// The versions that one pass will evict.
struct EvictionPlan {
    /// The position of the catalog before the versions were chosen.
    position: u64,
    victims: Vec<StoredVersion>,
}

impl Evictor {
    pub async fn run(self: Arc<Self>) {
        loop {
            if let Err(error) = self.evict_excess().await {
                tracing::error!("cannot make room in the cache: {error}");
            }
            tokio::time::sleep(PAUSE_BETWEEN_PASSES).await;
            self.usage.wait_for_growth().await;
        }
    }

    async fn evict_excess(self: &Arc<Self>) -> Result<()> {
        let evictor = self.clone();
        let plan = blocking(move |may_block| {
            Ok(EvictionPlan {
                position: evictor.store.position(),
                victims: evictor.choose_victims(may_block)?,
            })
        })
        .await?;

        // Each eviction is one record, so it moves the catalog on by one position.
        for (expected_position, victim) in (plan.position..).zip(plan.victims) {
            self.evict(victim, expected_position).await?;
        }
        Ok(())
    }

    async fn evict(self: &Arc<Self>, victim: StoredVersion, expected_position: u64) -> Result<()> {
        let evictor = self.clone();
        let id = victim.id().clone();
        let decide = move |catalog: &CatalogView<'_>| {
            // Whatever was stored since the choice may depend on this version.
            let is_needed = catalog.position() != expected_position
                && evictor
                    .protected_versions(catalog.may_block())?
                    .contains(&id);
            if is_needed || catalog.version(&id)?.is_none() {
                return Ok(None);
            }
            Ok(Some(Change::Evicted(id)))
        };

        let was_evicted = self
            .store
            .commit(Actor::default(), StagedFiles::None, decide)
            .await?;
        if was_evicted {
            tracing::info!("evicted {}", victim.id());
            self.store.discard_tarball(victim.tarball).await;
        }
        Ok(())
    }

    /// The least recently used versions that must go for the cache to fit under its cap.
    fn choose_victims(&self, may_block: MayBlock) -> Result<Vec<StoredVersion>> {
        self.usage.save(may_block).ok();

        let mut cached = self.held_versions(may_block)?;
        cached.retain(|stored| !stored.is_published());
        let total: u64 = cached
            .iter()
            .map(|stored| stored.tarball.digests.size)
            .sum();
        let mut excess = total.saturating_sub(self.max_size.0);
        if excess == 0 {
            return Ok(Vec::new());
        }

        let protected = self.protected_versions(may_block)?;
        cached.retain(|stored| !protected.contains(stored.id()));
        cached.sort_by_cached_key(|stored| self.usage.last_use(may_block, stored));

        let mut victims = Vec::new();
        for stored in cached {
            if excess == 0 {
                break;
            }
            excess = excess.saturating_sub(stored.tarball.digests.size);
            victims.push(stored);
        }
        Ok(victims)
    }

    /// The versions that were published, imported or mirrored, and all that they depend on.
    fn protected_versions(&self, may_block: MayBlock) -> Result<HashSet<PackageId>> {
        let mut to_visit = self.held_versions(may_block)?;
        to_visit.retain(StoredVersion::is_pinned);

        let mut protected = HashSet::new();
        while let Some(stored) = to_visit.pop() {
            if !protected.insert(stored.id().clone()) {
                continue;
            }
            for dependency in stored.tarball.manifest.dependencies() {
                if let Some(found) = self.stored.best_match(may_block, &dependency)? {
                    to_visit.push(found);
                }
            }
        }
        Ok(protected)
    }

    /// Every version whose tarball is here.
    fn held_versions(&self, may_block: MayBlock) -> Result<Vec<StoredVersion>> {
        let mut held = Vec::new();
        for found in self.store.blocking(may_block).packages() {
            let (_, package) = found?;
            let versions = package.versions.values();
            held.extend(versions.filter(|stored| stored.is_held()).cloned());
        }
        Ok(held)
    }
}
