//! Finds and compiles the code systems, value sets and concept maps that a request refers to.
//!
//! A resource is either inline, which means that it came with the request, or stored.

mod cache;
mod implicit;
mod inline;
mod loader;
mod stored;

pub use cache::CompiledCache;
pub use inline::{InlineResource, InlineResources};
pub use loader::{CodeSystemSource, LoadedResource, ResourceHandle, ResourceLoader};
#[cfg(test)]
pub use stored::StoredResources;
