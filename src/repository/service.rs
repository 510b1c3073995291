//! The repository's long-lived state, and how a request gets its view of a base.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::base::Base;
use super::read_cache::ReadCache;
use super::resolve::{PreparedResolver, ResolverCache, ResolverServices};
use super::signing::Signer;
use super::view::PreparedView;
use crate::access::{Access, Caller};
use crate::config::{Limits, Settings};
use crate::error::Result;
use crate::fhir::Release;
use crate::registry::{Registry, Requester};
use crate::store::{SearchScope, Store};

/// Reads, searches and writes FHIR resources. A server has one, which all requests share.
pub struct Repository {
    pub limits: Limits,
    /// Signs written artifacts, if a signing key is configured.
    pub signer: Option<Signer>,
    /// Whether an artifact that differs from an active packaged copy of the same version is
    /// refused. Such a copy may be evicted or be private, so by default there is only a warning.
    pub(super) refuses_changed_resources: bool,
    pub(super) store: Arc<Store>,
    pub(super) access: Arc<Access>,
    pub(super) registry: Arc<Registry>,
    pub(super) runtime: Handle,
    pub(super) read_cache: ReadCache,
    resolver_cache: Arc<ResolverCache>,
    /// A write is planned against the state that it will be applied to, so only one may be under
    /// way at a time.
    pub(super) write_lock: tokio::sync::Mutex<()>,
}

impl Repository {
    pub fn new(
        settings: &Settings,
        store: Arc<Store>,
        access: Arc<Access>,
        registry: Arc<Registry>,
    ) -> Result<Self> {
        Ok(Self {
            limits: settings.limits,
            signer: settings.signing.as_ref().map(Signer::load).transpose()?,
            refuses_changed_resources: settings.fhir.refuse_changed_resources,
            store,
            access,
            registry,
            runtime: Handle::current(),
            read_cache: ReadCache::new(),
            resolver_cache: Arc::new(ResolverCache::new()),
            write_lock: tokio::sync::Mutex::new(()),
        })
    }

    /// Returns the FHIR release whose rules a base follows. A package that names no supported
    /// release is treated as R5, the newest.
    pub async fn release_of(&self, requester: &Requester, base: &Base) -> Result<Release> {
        match base {
            Base::Release(release) => Ok(*release),
            Base::Package(wanted) => {
                let stored = self.registry.proxy.ensure_stored(requester, wanted).await?;
                let releases = stored.tarball.manifest.releases();
                Ok(releases.first().copied().unwrap_or(Release::R5))
            }
        }
    }

    /// Does the async part of making a resolver: it fetches the packages of a package base, and
    /// waits for the index. Call [`PreparedResolver::open`] on the result inside `task::blocking`.
    pub async fn prepare_resolver(
        &self,
        requester: &Requester,
        base: &Base,
    ) -> Result<PreparedResolver> {
        let release = self.release_of(requester, base).await?;
        let view = self.prepare_view(requester, base).await?;
        let position = self.store.wait_for_index(0).await;
        self.resolver_cache.advance_to(position);

        let services = ResolverServices {
            registry: self.registry.clone(),
            cache: self.resolver_cache.clone(),
            runtime: self.runtime.clone(),
        };
        Ok(PreparedResolver::new(services, view, position, release))
    }

    /// Returns the requester's view of a base, once the index has all that the view should see.
    pub(super) async fn prepare_view(
        &self,
        requester: &Requester,
        base: &Base,
    ) -> Result<PreparedView> {
        let mut newest_position = 0;
        let scope = match base {
            Base::Release(release) => SearchScope::Release(*release),
            Base::Package(wanted) => {
                let root = self.registry.proxy.ensure_stored(requester, wanted).await?;
                let packages = self.registry.dependencies.closure(requester, root).await?;
                for stored in &packages {
                    newest_position = newest_position.max(stored.position);
                }
                SearchScope::Packages(packages.iter().map(|stored| stored.id().clone()).collect())
            }
        };

        self.store.wait_for_index(newest_position).await;
        Ok(self.view_of(&requester.caller, scope))
    }

    /// Returns a caller's view of a scope at once, without waiting for the index.
    pub(super) fn view_of(&self, caller: &Caller, scope: SearchScope) -> PreparedView {
        PreparedView {
            store: self.store.clone(),
            access: self.access.clone(),
            caller: caller.clone(),
            scope,
        }
    }
}
