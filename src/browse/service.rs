//! The service that gathers the views. The file for each page adds its methods.

use std::sync::Arc;

use super::comparison::ComparisonCache;
use super::directory::PackageDirectory;
use crate::access::Access;
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::store::Store;
use crate::syndication::Syndication;
use crate::terminology::Terminology;

/// Gathers the data for the web pages.
pub struct Browse {
    pub(super) services: BrowseServices,
    pub(super) directory: PackageDirectory,
    pub(super) comparisons: ComparisonCache,
}

/// The services that the views are gathered from.
pub struct BrowseServices {
    pub store: Arc<Store>,
    pub access: Arc<Access>,
    pub registry: Arc<Registry>,
    pub repository: Arc<Repository>,
    pub terminology: Arc<Terminology>,
    pub operations: Arc<Operations>,
    pub syndication: Arc<Syndication>,
}

impl Browse {
    pub fn new(services: BrowseServices) -> Self {
        Self {
            services,
            directory: PackageDirectory::default(),
            comparisons: ComparisonCache::new(),
        }
    }
}
