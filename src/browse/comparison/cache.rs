//! Keeps recent comparisons, since comparing large packages is slow and their pages are many.

use std::sync::Arc;

use super::compare::compare_versions;
use super::result::VersionComparison;
use crate::cache::Cache;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::{BlockingStore, StoredVersion};

const CACHE_BYTES: u64 = 16 * 1024 * 1024;
/// The estimated memory of one line of a comparison.
const BYTES_PER_LINE: usize = 256;
/// A resource's title, id and url are counted as this many lines, beside its differences.
const LINES_PER_RESOURCE: usize = 2;

/// Comparisons by the hashes of their two tarballs, so an entry is never out of date.
pub struct ComparisonCache(Cache<ComparedTarballs, Arc<VersionComparison>>);

#[derive(PartialEq, Eq, Hash)]
struct ComparedTarballs {
    old: Sha256,
    new: Sha256,
}

impl ComparisonCache {
    pub fn new() -> Self {
        let cache = Cache::builder(CACHE_BYTES)
            .weigher(|_, comparison: &Arc<VersionComparison>| estimated_bytes(comparison))
            .build();
        Self(cache)
    }

    /// Callers that ask for the same comparison at once share the work.
    pub fn get_or_compare(
        &self,
        store: &BlockingStore,
        old: &StoredVersion,
        new: &StoredVersion,
    ) -> Result<Arc<VersionComparison>> {
        let key = ComparedTarballs {
            old: old.tarball.digests.sha256,
            new: new.tarball.digests.sha256,
        };
        self.0
            .try_get_with(key, || compare_versions(store, old, new).map(Arc::new))
    }
}

fn estimated_bytes(comparison: &VersionComparison) -> u32 {
    let mut lines = 1;
    for resource in &comparison.resources {
        lines += LINES_PER_RESOURCE + resource.differences.len();
    }
    u32::try_from(BYTES_PER_LINE * lines).unwrap_or(u32::MAX)
}
