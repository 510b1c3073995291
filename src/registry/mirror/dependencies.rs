//! Fetches the packages that a stored package depends on, so that its references can be resolved.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;

use super::order::MirrorOrder;
use super::service::Mirror;
use crate::cache::Cache;
use crate::config::CacheSettings;
use crate::error::Result;
use crate::package::Dependency;
use crate::registry::requester::Requester;
use crate::registry::stored::{StoredClosure, StoredPackages};
use crate::registry::uplinks::CurrentUplinks;
use crate::store::{StoredVersion, Tarball};
use crate::task::blocking;

/// After this time a request goes on with what has arrived, and the fetching goes on without it.
const CLOSURE_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_secs(300);
const MAX_REMEMBERED_ATTEMPTS: u64 = 4096;

/// Completes dependency closures from the uplinks.
pub struct DependencyFetcher {
    /// The setting `cache.fetch_dependencies`.
    is_enabled: bool,
    uplinks: Arc<CurrentUplinks>,
    stored: Arc<StoredPackages>,
    mirror: Arc<Mirror>,
    /// The dependencies that were recently asked of the uplinks.
    attempted: Cache<Dependency, ()>,
    /// Fetches outlive their requests, so they run here and not on an HTTP worker.
    runtime: Handle,
}

impl DependencyFetcher {
    pub(in crate::registry) fn new(
        settings: CacheSettings,
        uplinks: Arc<CurrentUplinks>,
        stored: Arc<StoredPackages>,
        mirror: Arc<Mirror>,
    ) -> Self {
        Self {
            is_enabled: settings.fetch_dependencies,
            uplinks,
            stored,
            mirror,
            attempted: Cache::builder(MAX_REMEMBERED_ATTEMPTS)
                .time_to_live(RETRY_AFTER)
                .build(),
            runtime: Handle::current(),
        }
    }

    /// The root, and then its dependencies that the caller may read, the nearest first. Those that
    /// are missing are asked of the uplinks, unless that was recently tried.
    pub async fn closure(
        &self,
        requester: &Requester,
        root: StoredVersion,
    ) -> Result<Vec<StoredVersion>> {
        let mut closure = self.stored_closure(requester, root.clone()).await?;
        closure
            .missing
            .retain(|wanted| !self.attempted.contains_key(wanted));

        if self.is_enabled
            && self
                .fetch_missing(requester, closure.missing, CLOSURE_TIMEOUT)
                .await
        {
            closure = self.stored_closure(requester, root).await?;
        }
        Ok(closure.versions)
    }

    /// Fetches packages with their dependencies, and waits for that no longer than `timeout`.
    /// Returns false if there was nothing to fetch or no uplink to ask.
    pub async fn fetch_missing(
        &self,
        requester: &Requester,
        packages: Vec<Dependency>,
        timeout: Duration,
    ) -> bool {
        if packages.is_empty() || !self.uplinks.can_reach_any(&requester.via_chain) {
            return false;
        }

        let mirror = self.mirror.clone();
        let attempted = self.attempted.clone();
        let requester = requester.clone();
        let fetching = self.runtime.spawn(async move {
            let order = MirrorOrder::evictable(packages.clone());
            mirror
                .run_and_log(requester, "fetching dependencies", order)
                .await;
            for wanted in packages {
                attempted.insert(wanted, ());
            }
        });
        tokio::time::timeout(timeout, fetching).await.ok();
        true
    }

    /// Starts to fetch the dependencies of a FHIR package that has just been published.
    pub(in crate::registry) fn fetch_in_background(&self, published: &Tarball) {
        let server = Requester::server();
        let has_uplinks = self.uplinks.can_reach_any(&server.via_chain);
        if !self.is_enabled || !has_uplinks || !published.is_fhir() {
            return;
        }

        let mirror = self.mirror.clone();
        let order = MirrorOrder::evictable(published.manifest.dependencies().collect());
        let purpose = format!("fetching the dependencies of {}", published.id());
        self.runtime
            .spawn(async move { mirror.run_and_log(server, &purpose, order).await });
    }

    pub(in crate::registry) fn forget_attempts(&self) {
        self.attempted.invalidate_all();
    }

    async fn stored_closure(
        &self,
        requester: &Requester,
        root: StoredVersion,
    ) -> Result<StoredClosure> {
        let stored = self.stored.clone();
        let caller = requester.caller.clone();
        blocking(move |may_block| stored.closure(may_block, &caller, root)).await
    }
}
