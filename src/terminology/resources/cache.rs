//! The cache of stored resources in their compiled form, which all requests share.

use std::any::Any;
use std::sync::Arc;

use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::repository::{Candidate, ContentKey};
use crate::terminology::model::CompiledResource;

/// Compiled resources by their content, so identical copies are compiled once.
///
/// It does not check access. The resolver has done that before it gives out a copy.
pub struct CompiledCache(Cache<ContentKey, CachedCompilation>);

#[derive(Clone)]
struct CachedCompilation {
    resource: Arc<dyn Any + Send + Sync>,
    weight: u32,
}

impl CompiledCache {
    pub fn new(max_bytes: u64) -> Self {
        let cache = Cache::builder(max_bytes)
            .weigher(|_, cached: &CachedCompilation| cached.weight)
            .evict_least_recently_used()
            .build();
        Self(cache)
    }

    /// Of several requests that want the same resource at once, one compiles and the others wait.
    pub fn get_or_compile<T: CompiledResource>(
        &self,
        copy: &Candidate,
        compile: impl FnOnce() -> Result<T>,
    ) -> Result<Arc<T>> {
        let cached = self.0.try_get_with(copy.content_key(), || {
            let resource = compile()?;
            Ok(CachedCompilation {
                weight: u32::try_from(resource.weight()).unwrap_or(u32::MAX),
                resource: Arc::new(resource),
            })
        })?;
        cached
            .resource
            .downcast()
            .map_err(|_| Error::internal("a resource changed its type"))
    }
}
