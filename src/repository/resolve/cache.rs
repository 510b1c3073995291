//! What resolvers remember between requests. The entries are the same for every caller, and a
//! resolver filters them by its caller's access afterwards.

use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::candidate::{Candidate, ContentKey};
use super::context::{PackageContext, PackageGuide};
use crate::cache::Cache;
use crate::fhir::{Outline, VersionManifest};
use crate::package::{PackageId, Sha256};

/// The capacity of each of the caches. A manifest with 20,000 dependencies fits.
const CAPACITY_BYTES: u64 = 32 * 1024 * 1024;

// Estimates of the memory that the parts of an entry take.
const BYTES_PER_ENTRY: usize = 256;
const BYTES_PER_CANDIDATE: usize = 1024;
const BYTES_PER_PACKAGE_ID: usize = 128;

/// The key of something that was found in the index, and that is out of date once the index has
/// moved past `position`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct AtPosition<K> {
    pub position: u64,
    pub key: K,
}

/// The caches that all resolvers of a server share.
pub struct ResolverCache {
    /// The highest position of the index that any resolver has been prepared at.
    latest_position: AtomicU64,
    /// Every stored copy of a url, before filtering by access.
    pub(super) candidates: Cache<AtPosition<String>, Arc<[Arc<Candidate>]>>,
    /// The context of a package, with private dependencies included.
    pub(super) contexts: Cache<AtPosition<PackageId>, Arc<PackageContext>>,
    pub(super) outlines: Cache<ContentKey, Arc<Outline>>,
    /// The guide of a package, by the hash of its tarball.
    pub(super) guides: Cache<Sha256, Arc<PackageGuide>>,
    pub(super) manifests: Cache<ContentKey, Arc<VersionManifest>>,
}

impl ResolverCache {
    pub fn new() -> Self {
        Self {
            latest_position: AtomicU64::new(0),
            candidates: bounded_cache(|url, copies| {
                url.key.len() + BYTES_PER_CANDIDATE * copies.len()
            }),
            contexts: bounded_cache(|_, context| BYTES_PER_PACKAGE_ID * context.packages.len()),
            outlines: bounded_cache(|_, outline| outline.weight()),
            guides: bounded_cache(|_, guide| BYTES_PER_CANDIDATE + guide.manifest.weight()),
            manifests: bounded_cache(|_, manifest| manifest.weight()),
        }
    }

    /// Notes that the index has reached a position, and frees the entries of earlier ones. They
    /// would otherwise fill the caches of a registry that is written to.
    pub fn advance_to(&self, position: u64) {
        let previous = self.latest_position.fetch_max(position, Ordering::Relaxed);
        if previous < position {
            self.candidates.invalidate_all();
            self.contexts.invalidate_all();
        }
    }
}

/// Makes a cache that evicts its least recently used entries when their estimated sizes add up to
/// more than [`CAPACITY_BYTES`].
fn bounded_cache<K, V>(size_of_entry: fn(&K, &V) -> usize) -> Cache<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    Cache::builder(CAPACITY_BYTES)
        .weigher(move |key, value| {
            u32::try_from(BYTES_PER_ENTRY + size_of_entry(key, value)).unwrap_or(u32::MAX)
        })
        .evict_least_recently_used()
        .build()
}
