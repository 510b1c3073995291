//! The package registry: publishing, proxying, mirroring, and answering questions about packages.
//!
//! Each job is a type of its own, and [`Registry`] only wires them together. A module imports
//! only from the rows below its own:
//!
//! | Modules | Job |
//! | --- | --- |
//! | `documents`, `search`, `report` | Answer questions about packages |
//! | `publishing` | Publish, import and edit packages |
//! | `mirror` | Copy packages and their dependencies from the uplinks |
//! | `proxy` | Download tarballs on demand, and evict them |
//! | `versions` | Merge stored versions with those of the uplinks, and choose among them |
//! | `stored`, `checks`, `download_counts` | Look at what is stored, without asking an uplink |
//! | `requester`, `staging`, `uplinks` | What several of them use |

mod checks;
mod documents;
mod download_counts;
mod mirror;
mod proxy;
mod publishing;
mod report;
mod requester;
mod search;
mod staging;
mod stored;
mod uplinks;
mod versions;

use std::sync::Arc;

use checks::ChangedResourceFinder;
pub use documents::{DocumentForm, DocumentRequest, PackageDocuments};
pub use download_counts::DownloadCounts;
pub use mirror::{DependencyFetcher, Mirror, MirrorEvent, MirrorOrder, MirrorProgress};
use proxy::{CacheUsage, Downloader, Evictor, PackageJsonFetcher};
pub use proxy::{OpenTarball, TarballDelivery, TarballProxy};
pub use publishing::{
    EditedDocument, FeedImporter, ImportMetadata, Importer, PackageEditor, PublishReceipt,
    Publisher, Upload, UploadReceiver,
};
pub use report::{DependencyResolution, VersionReport, VersionReports, VersionSummary};
pub use requester::Requester;
pub use search::{CatalogQuery, PackageSearch};
pub use stored::StoredPackages;
use tokio::runtime::Handle;
pub use uplinks::CurrentUplinks;
use versions::VersionResolver;

use crate::access::Access;
use crate::config::Settings;
use crate::error::Result;
use crate::store::Store;
use crate::uplink::{ListingCache, Uplinks};

/// The parts of the registry. A service keeps only the parts that it uses.
pub struct Registry {
    pub uplinks: Arc<CurrentUplinks>,
    pub stored: Arc<StoredPackages>,
    pub download_counts: Arc<DownloadCounts>,
    pub proxy: Arc<TarballProxy>,
    pub mirror: Arc<Mirror>,
    pub dependencies: Arc<DependencyFetcher>,
    pub uploads: Arc<UploadReceiver>,
    pub publisher: Arc<Publisher>,
    pub editor: Arc<PackageEditor>,
    pub importer: Arc<Importer>,
    pub feed_importer: Arc<FeedImporter>,
    pub documents: Arc<PackageDocuments>,
    pub search: Arc<PackageSearch>,
    pub reports: Arc<VersionReports>,
    id: String,
    resolver: Arc<VersionResolver>,
}

/// The parts that several others are built from, and that only the registry uses.
struct SharedParts {
    store: Arc<Store>,
    access: Arc<Access>,
    uplinks: Arc<CurrentUplinks>,
    listings: Arc<ListingCache>,
    stored: Arc<StoredPackages>,
    resolver: Arc<VersionResolver>,
    usage: Arc<CacheUsage>,
    downloader: Arc<Downloader>,
    package_jsons: Arc<PackageJsonFetcher>,
    changed_resources: Arc<ChangedResourceFinder>,
    uploads: Arc<UploadReceiver>,
}

impl Registry {
    /// Builds the registry and starts its background work. Work that outlives a request runs on
    /// the current runtime, and not on an HTTP worker.
    pub fn start(settings: &Settings, store: Arc<Store>, access: Arc<Access>) -> Result<Arc<Self>> {
        let parts = SharedParts::new(settings, store, access)?;
        let registry = Self::new(settings, &parts);

        tokio::spawn(registry.download_counts.clone().save_periodically());
        parts.start_eviction(settings);
        if !settings.offline {
            registry
                .mirror
                .start_schedules(&settings.mirrors, &parts.store);
        }
        Ok(Arc::new(registry))
    }

    /// The id that tells this registry from every other.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Switches to other uplinks, and forgets what the old ones said. Requests that are under way
    /// end with the old ones.
    pub fn replace_uplinks(&self, uplinks: Uplinks) {
        self.uplinks.replace(uplinks);
        self.documents.clear_cache();
        self.resolver.forget_misses();
        self.dependencies.forget_attempts();
    }

    fn new(settings: &Settings, parts: &SharedParts) -> Self {
        let download_counts = Arc::new(DownloadCounts::new(parts.store.clone()));
        let mirror = Arc::new(parts.mirror());
        let dependencies = Arc::new(DependencyFetcher::new(
            settings.cache,
            parts.uplinks.clone(),
            parts.stored.clone(),
            mirror.clone(),
        ));
        let editor = Arc::new(PackageEditor {
            store: parts.store.clone(),
            access: parts.access.clone(),
        });

        Self {
            proxy: Arc::new(TarballProxy {
                stored: parts.stored.clone(),
                resolver: parts.resolver.clone(),
                downloader: parts.downloader.clone(),
                usage: parts.usage.clone(),
            }),
            publisher: Arc::new(Publisher {
                store: parts.store.clone(),
                access: parts.access.clone(),
                uplinks: parts.uplinks.clone(),
                listings: parts.listings.clone(),
                uploads: parts.uploads.clone(),
                changed_resources: parts.changed_resources.clone(),
                dependencies: dependencies.clone(),
                editor: editor.clone(),
                refuses_changed_resources: settings.fhir.refuse_changed_resources,
            }),
            importer: Arc::new(Importer {
                store: parts.store.clone(),
                access: parts.access.clone(),
                uplinks: parts.uplinks.clone(),
                listings: parts.listings.clone(),
                stored: parts.stored.clone(),
                uploads: parts.uploads.clone(),
                usage: parts.usage.clone(),
                package_jsons: parts.package_jsons.clone(),
            }),
            feed_importer: Arc::new(FeedImporter {
                store: parts.store.clone(),
                uplinks: parts.uplinks.clone(),
                listings: parts.listings.clone(),
                uploads: parts.uploads.clone(),
            }),
            documents: Arc::new(PackageDocuments::new(
                parts.resolver.clone(),
                parts.package_jsons.clone(),
            )),
            search: Arc::new(PackageSearch {
                store: parts.store.clone(),
                access: parts.access.clone(),
                uplinks: parts.uplinks.clone(),
            }),
            reports: Arc::new(VersionReports {
                store: parts.store.clone(),
                stored: parts.stored.clone(),
                resolver: parts.resolver.clone(),
                changed_resources: parts.changed_resources.clone(),
                download_counts: download_counts.clone(),
            }),
            uplinks: parts.uplinks.clone(),
            stored: parts.stored.clone(),
            uploads: parts.uploads.clone(),
            id: parts.store.id().to_owned(),
            resolver: parts.resolver.clone(),
            download_counts,
            mirror,
            dependencies,
            editor,
        }
    }
}

impl SharedParts {
    fn new(settings: &Settings, store: Arc<Store>, access: Arc<Access>) -> Result<Self> {
        let limits = settings.limits;
        let uplinks = Arc::new(CurrentUplinks::new(Uplinks::new(settings, store.id())?));
        let listings = Arc::new(ListingCache::new(
            store.soft_state().clone(),
            Handle::current(),
        ));
        let usage = Arc::new(CacheUsage::new(store.clone(), settings.cache));

        Ok(Self {
            stored: Arc::new(StoredPackages::new(store.clone(), access.clone())),
            resolver: Arc::new(VersionResolver::new(
                store.clone(),
                access.clone(),
                uplinks.clone(),
                listings.clone(),
            )),
            downloader: Arc::new(Downloader::new(
                store.clone(),
                uplinks.clone(),
                listings.clone(),
                usage.clone(),
                limits,
            )),
            package_jsons: Arc::new(PackageJsonFetcher::new(
                store.clone(),
                listings.clone(),
                limits,
            )),
            changed_resources: Arc::new(ChangedResourceFinder::new(store.clone(), access.clone())),
            uploads: Arc::new(UploadReceiver::new(store.clone(), limits)),
            store,
            access,
            uplinks,
            listings,
            usage,
        })
    }

    fn mirror(&self) -> Mirror {
        let services = mirror::MirrorServices {
            store: self.store.clone(),
            uplinks: self.uplinks.clone(),
            listings: self.listings.clone(),
            stored: self.stored.clone(),
            resolver: self.resolver.clone(),
            downloader: self.downloader.clone(),
        };
        Mirror::new(self.access.clone(), self.uplinks.clone(), services)
    }

    /// If the cache has a cap, every node records its uses, and one node evicts.
    fn start_eviction(&self, settings: &Settings) {
        let Some(max_size) = settings.cache.max_size else {
            return;
        };
        tokio::spawn(self.usage.clone().save_periodically());

        let evictor = Arc::new(Evictor {
            store: self.store.clone(),
            stored: self.stored.clone(),
            usage: self.usage.clone(),
            max_size,
        });
        let evict = move || evictor.clone().run();
        tokio::spawn(
            self.store
                .clone()
                .run_on_one_node("eviction".to_owned(), evict),
        );
    }
}
