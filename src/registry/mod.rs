//! The package registry: publishing, package documents, tarballs, and the mirror of the uplinks.

mod activity;
mod closure;
mod consistency;
mod delivery;
mod dependencies;
mod document;
mod download;
mod editing;
mod eviction;
mod following;
mod import;
mod mirror;
mod publish;
mod report;
mod search;
mod sources;
mod spool;
mod upload;

use std::sync::Arc;

pub use activity::MirrorProgress;
use arc_swap::ArcSwap;
pub use delivery::Delivery;
pub use document::{DocumentRequest, Form};
pub use download::Held;
pub use editing::EditedDocument;
pub use import::Import;
pub use mirror::{MirrorEvent, MirrorOrder};
use moka::sync::Cache;
pub use publish::Receipt;
pub use report::{Report, Resolution, VersionRow};
pub use search::CatalogQuery;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
pub use upload::Upload;

use crate::access::{Access, Caller};
use crate::config::{CacheSettings, Limits, Settings};
use crate::error::Result;
use crate::package::{Dependency, PackageId};
use crate::store::Store;
use crate::task::{Queue, SharedTasks};
use crate::uplink::{ABSENCE_LASTS, Listings, Uplinks, ViaChain};

const MAX_DOWNLOADS_AT_ONCE: usize = 32;
const SEEK_AGAIN_AFTER: std::time::Duration = std::time::Duration::from_secs(300);
const MAX_REMEMBERED_MISSES: u64 = 4096;

/// Who wants something, and through which other registries the request came.
#[derive(Clone, Debug)]
pub struct Requester {
    pub caller: Caller,
    pub via_chain: ViaChain,
}

impl Requester {
    /// For work that the server does of its own accord.
    pub fn server() -> Self {
        Self {
            caller: Caller::server(),
            via_chain: ViaChain::default(),
        }
    }
}

pub struct Registry {
    store: Arc<Store>,
    access: Arc<Access>,
    uplinks: ArcSwap<Uplinks>,
    uploads: Queue,
    listings: Arc<Listings>,
    limits: Limits,
    cache: CacheSettings,
    /// Work that outlives a request runs here, and not on an HTTP worker.
    runtime: Handle,
    documents: document::Rendered,
    /// Versions that the uplinks were just asked for in vain.
    misses: Cache<Dependency, ()>,
    /// Dependencies that a package base has just tried to fetch.
    sought: Cache<Dependency, ()>,
    pub refuses_changed_resources: bool,
    downloads: SharedTasks<(PackageId, ViaChain), download::Progress>,
    download_turns: Semaphore,
    unpack_turns: Semaphore,
    learning: dependencies::Learning,
    usage: eviction::Usage,
    activity: activity::Activity,
}

impl Registry {
    /// Starts the registry and its background work on the current runtime.
    pub fn start(settings: &Settings, store: Arc<Store>, access: Arc<Access>) -> Result<Arc<Self>> {
        let runtime = Handle::current();
        let cores = crate::task::cores();
        let registry = Arc::new(Self {
            uplinks: ArcSwap::from_pointee(Uplinks::new(settings, store.id())?),
            uploads: Queue::new("uploads", settings.limits.max_uploads),
            listings: Arc::new(Listings::new(store.soft.clone(), runtime.clone())),
            limits: settings.limits,
            cache: settings.cache,
            documents: document::Rendered::new(),
            misses: Cache::builder()
                .max_capacity(MAX_REMEMBERED_MISSES)
                .time_to_live(ABSENCE_LASTS)
                .build(),
            sought: Cache::builder()
                .max_capacity(MAX_REMEMBERED_MISSES)
                .time_to_live(SEEK_AGAIN_AFTER)
                .build(),
            refuses_changed_resources: settings.fhir.refuse_changed_resources,
            downloads: SharedTasks::new(runtime.clone()),
            download_turns: Semaphore::new(MAX_DOWNLOADS_AT_ONCE),
            unpack_turns: Semaphore::new(2 * cores),
            learning: dependencies::Learning::new(runtime.clone()),
            usage: eviction::Usage::default(),
            activity: activity::Activity::default(),
            store,
            access,
            runtime,
        });
        registry
            .runtime
            .spawn(registry.clone().keep_saving_downloads());
        if let Some(max_size) = settings.cache.max_size {
            registry.runtime.spawn(registry.clone().keep_saving_uses());
            let keeper = registry.clone();
            let evict = move || keeper.clone().keep_cache_within(max_size);
            registry.runtime.spawn(
                registry
                    .store
                    .clone()
                    .on_one_node("eviction".to_owned(), evict),
            );
        }
        for (number, schedule) in (1..)
            .zip(settings.mirrors.clone())
            .filter(|_| !settings.offline)
        {
            let mirror = registry.clone();
            let copy = move || mirror.clone().mirror_on_schedule(schedule.clone());
            registry.runtime.spawn(
                registry
                    .store
                    .clone()
                    .on_one_node(format!("mirror {number}"), copy),
            );
        }
        Ok(registry)
    }

    fn uplinks(&self) -> Arc<Uplinks> {
        self.uplinks.load_full()
    }

    /// Requests that are under way end with the old ones.
    pub fn replace_uplinks(&self, uplinks: Uplinks) {
        self.uplinks.store(uplinks.into());
        self.documents.forget_all();
        self.misses.invalidate_all();
        self.sought.invalidate_all();
    }

    /// Tells this registry from every other.
    pub fn id(&self) -> &str {
        self.store.id()
    }
}
