//! Keeps recently read resources in memory. The entries are shared by all callers, so each one
//! lists the packages that hold the resource, and access is checked when it is served.

use std::sync::Arc;

use jiff::Timestamp;

use super::resource::Resource;
use crate::cache::Cache;
use crate::fhir::Release;
use crate::package::{PackageName, Sha256};

const CAPACITY_BYTES: u64 = 32 * 1024 * 1024;

/// An estimate of the memory that an entry takes besides its text and its holders.
const BYTES_PER_ENTRY: usize = 512;
const BYTES_PER_HOLDER: usize = 64;

/// Names one version of one resource, such that the text behind a key never changes.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ReadKey {
    pub source: ReadSource,
    pub resource_type: String,
    pub id: String,
}

/// Where an id was looked up.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum ReadSource {
    /// Among the packaged resources of a release, as the index was at this position.
    Release { release: Release, position: u64 },
    /// In the tarball with this hash, which never changes.
    Tarball(Sha256),
    /// Among the resources written over FHIR, in the version with this number.
    Written { release: Release, number: u64 },
}

/// A resource that was read before.
pub struct CachedResource {
    pub resource: Resource,
    /// Every package with an identical copy. It is empty for a resource written over FHIR.
    pub holders: Vec<CachedHolder>,
}

/// A package that holds a cached resource.
pub struct CachedHolder {
    pub name: PackageName,
    /// When the package was stored, which is served as the time of the resource's last change.
    pub stored: Timestamp,
}

/// The cache of reads by id, bounded by size.
pub struct ReadCache(Cache<ReadKey, Arc<CachedResource>>);

impl ReadCache {
    pub fn new() -> Self {
        // The policy goes by recency alone, since entries of an earlier position are never asked
        // for again, however popular they were.
        let cache = Cache::builder(CAPACITY_BYTES)
            .weigher(|_, cached: &Arc<CachedResource>| cached.weight())
            .evict_least_recently_used()
            .build();
        Self(cache)
    }

    pub fn get(&self, key: &ReadKey) -> Option<Arc<CachedResource>> {
        self.0.get(key)
    }

    pub fn insert(&self, key: ReadKey, cached: Arc<CachedResource>) {
        self.0.insert(key, cached);
    }

    pub fn remove(&self, key: &ReadKey) {
        self.0.invalidate(key);
    }
}

impl CachedResource {
    fn weight(&self) -> u32 {
        let bytes =
            BYTES_PER_ENTRY + self.resource.text.len() + BYTES_PER_HOLDER * self.holders.len();
        u32::try_from(bytes).unwrap_or(u32::MAX)
    }
}
