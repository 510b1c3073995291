//! The artifact repository: reading, searching and writing resources, whether they came in a package or over FHIR.

mod holders;
mod read;
mod related;
mod resolve;
mod search;
mod write;

use std::sync::Arc;

pub use read::Resource;
pub use resolve::{Candidate, PackageContext, Resolver};
pub use search::{CURSOR_PARAMETER, Found, Matches, SearchRequest};
use tokio::runtime::Handle;
pub use write::{Effect, Method, Signer, Write, Written};

use crate::access::{Access, Caller};
use crate::config::{Limits, Settings};
use crate::error::{Error, Kind, Result};
use crate::fhir::Release;
use crate::fhir::search::Condition;
use crate::package::{Dependency, PackageName};
use crate::registry::{Registry, Requester};
use crate::store::{Hit, Page, ResourceQuery, Scope, Store};

/// A FHIR base, as a request names it.
#[derive(Clone, Debug)]
pub enum Base {
    Release(Release),
    Package(Dependency),
}

pub struct Repository {
    pub limits: Limits,
    pub signer: Option<Signer>,
    store: Arc<Store>,
    access: Arc<Access>,
    registry: Arc<Registry>,
    runtime: Handle,
    served: read::Served,
    resolved: Arc<resolve::Memory>,
    /// A write is planned against the state that it will be applied to, so only one is under way.
    writing: tokio::sync::Mutex<()>,
}

/// What one caller sees on one base. Its methods read the disk.
#[derive(Clone)]
struct View {
    store: Arc<Store>,
    access: Arc<Access>,
    caller: Caller,
    scope: Scope,
}

impl Base {
    pub fn is_writable(&self) -> bool {
        self.release_to_write().is_ok()
    }

    pub fn check_has_operations(&self) -> Result<()> {
        let fault =
            "the STU3 base only reads and searches; call this on /fhir/packages/{name}/{version}";
        if matches!(self, Self::Release(Release::R3)) {
            Err(Error::new(Kind::MethodNotAllowed, fault))
        } else {
            Ok(())
        }
    }

    pub fn release_to_write(&self) -> Result<Release> {
        let read_only = |what: &str| {
            Error::new(
                Kind::MethodNotAllowed,
                format!("{what} is read-only; write to /fhir/r4, /fhir/r4b or /fhir/r5"),
            )
        };
        match self {
            Self::Release(Release::R3) => Err(read_only("the STU3 base")),
            Self::Release(release) => Ok(*release),
            Self::Package(package) => Err(read_only(&format!("the base of the package {package}"))),
        }
    }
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
            store,
            access,
            registry,
            runtime: Handle::current(),
            served: read::Served::new(),
            resolved: Arc::new(resolve::Memory::new()),
            writing: tokio::sync::Mutex::new(()),
        })
    }

    /// The release whose rules a base follows. A package for none of ours is taken for the newest.
    pub async fn release_of(&self, requester: &Requester, base: &Base) -> Result<Release> {
        match base {
            Base::Release(release) => Ok(*release),
            Base::Package(wanted) => Ok(self
                .registry
                .hold(requester, wanted)
                .await?
                .tarball
                .manifest
                .releases()
                .first()
                .copied()
                .unwrap_or(Release::R5)),
        }
    }

    /// Returns once the index has all that the view should see.
    async fn view(&self, requester: &Requester, base: &Base) -> Result<View> {
        let (scope, newest) = match base {
            Base::Release(release) => (Scope::Release(*release), 0),
            Base::Package(wanted) => {
                let packages = self
                    .registry
                    .closure(requester, self.registry.hold(requester, wanted).await?)
                    .await?;
                let newest = packages
                    .iter()
                    .map(|stored| stored.position)
                    .max()
                    .unwrap_or_default();
                (
                    Scope::Packages(packages.iter().map(|stored| stored.id().clone()).collect()),
                    newest,
                )
            }
        };
        self.store.searchable(newest).await;
        Ok(self.view_of(&requester.caller, scope))
    }

    fn view_of(&self, caller: &Caller, scope: Scope) -> View {
        View {
            store: self.store.clone(),
            access: self.access.clone(),
            caller: caller.clone(),
            scope,
        }
    }
}

impl View {
    fn sees(&self, holder: Option<&PackageName>) -> bool {
        self.access.may_see(&self.caller, holder)
    }

    fn page(&self, query: &ResourceQuery) -> Result<Page> {
        self.store
            .index
            .search(&self.scope, query, &|holder| self.sees(holder))
    }

    fn copies(&self, conditions: impl IntoIterator<Item = Condition>) -> Result<Vec<Hit>> {
        self.store.index.copies(
            &self.scope,
            &Condition::AllOf(conditions.into_iter().collect()),
            &|holder| self.sees(holder),
        )
    }

    /// The first is the one that the id means here.
    fn with_id(&self, resource_type: &str, id: &str) -> Result<Vec<Hit>> {
        self.copies([self.scope.has_id(id), Condition::of_type(resource_type)])
    }
}
