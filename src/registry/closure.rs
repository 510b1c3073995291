//! A package with all that it depends on, among what is stored.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::{MirrorOrder, Registry, Requester};
use crate::access::Caller;
use crate::error::Result;
use crate::package::{Dependency, Tag, Version};
use crate::store::StoredVersion;
use crate::task::blocking;

/// After this time a request goes on with what has come, and the fetching goes on without it.
const PATIENCE_FOR_DEPENDENCIES: Duration = Duration::from_secs(10);

impl Registry {
    /// A version whose bytes are here, which it fetches if need be.
    pub async fn hold(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<StoredVersion> {
        if let Some(stored) = self
            .stored_exactly(requester, wanted)
            .await?
            .filter(StoredVersion::is_held)
        {
            self.note_use(stored.id());
            return Ok(stored);
        }
        let fetched =
            Dependency::from(Box::pin(self.obtain(requester, wanted)).await?.tarball.id());
        let gone = || {
            crate::error::Error::not_found(format!(
                "{fetched} was removed as it was fetched; try again"
            ))
        };
        self.stored_exactly(requester, &fetched)
            .await?
            .ok_or_else(gone)
    }

    /// The version, and then its dependencies that the caller may read, the nearest first. Those that are
    /// lacking are asked of the uplinks, but not again and again.
    pub async fn closure(
        self: &Arc<Self>,
        requester: &Requester,
        root: StoredVersion,
    ) -> Result<Vec<StoredVersion>> {
        let walk = || {
            let (registry, caller, root) = (self.clone(), requester.caller.clone(), root.clone());
            blocking(move |_| registry.held_closure(&caller, root))
        };
        let (held, lacking) = walk().await?;
        let packages: Vec<_> = lacking
            .into_iter()
            .filter(|wanted| !self.sought.contains_key(wanted))
            .collect();
        if !self.cache.fetch_dependencies
            || !self
                .fetch_lacking(requester, packages, PATIENCE_FOR_DEPENDENCIES)
                .await
        {
            return Ok(held);
        }
        Ok(walk().await?.0)
    }

    /// Fetches packages with their dependencies, and says whether any uplink could be asked for any.
    pub async fn fetch_lacking(
        self: &Arc<Self>,
        requester: &Requester,
        packages: Vec<Dependency>,
        patience: Duration,
    ) -> bool {
        if packages.is_empty() || self.uplinks().reachable_by(&requester.via_chain).is_empty() {
            return false;
        }
        let (registry, requester) = (self.clone(), requester.clone());
        let fetching = self.runtime.spawn(async move {
            let order = MirrorOrder {
                packages: packages.clone(),
                evictable: true,
                ..MirrorOrder::default()
            };
            registry
                .mirror_into_log(requester, "fetching dependencies", order)
                .await;
            packages
                .into_iter()
                .for_each(|wanted| registry.sought.insert(wanted, ()));
        });
        tokio::time::timeout(patience, fetching).await.ok();
        true
    }

    /// What is held of a closure, and what is lacking. This may block.
    pub fn held_closure(
        &self,
        caller: &Caller,
        root: StoredVersion,
    ) -> Result<(Vec<StoredVersion>, Vec<Dependency>)> {
        let (mut seen, mut lacking) = (HashSet::from([root.id().clone()]), Vec::new());
        let (mut held, mut next) = (vec![root], 0);
        while let Some(tarball) = held.get(next).map(|stored| stored.tarball.clone()) {
            next += 1;
            for wanted in tarball
                .manifest
                .dependencies()
                .filter(|wanted| self.access.may_read(caller, &wanted.name))
            {
                match self.held_match(&wanted)?.filter(StoredVersion::is_held) {
                    Some(stored) => held.extend(seen.insert(stored.id().clone()).then_some(stored)),
                    None => lacking.extend((!wanted.selector.is_ci_build()).then_some(wanted)),
                }
            }
        }
        Ok((held, lacking))
    }

    pub fn held_match(&self, wanted: &Dependency) -> Result<Option<StoredVersion>> {
        let Some(package) = self.store.catalog.package(&wanted.name)? else {
            return Ok(None);
        };
        let held = || {
            package
                .versions
                .iter()
                .filter(|(_, stored)| stored.is_held())
                .map(|(version, _)| version)
        };
        let mut tags = package.head.tags.clone();
        if let Some(latest) = Version::latest(held()) {
            tags.entry(Tag::latest()).or_insert_with(|| latest.clone());
        }
        let version = wanted
            .selector
            .exact(package.versions.keys())
            .or_else(|| wanted.selector.floating(held(), &tags));
        Ok(version
            .and_then(|version| package.versions.get(version))
            .cloned())
    }
}
