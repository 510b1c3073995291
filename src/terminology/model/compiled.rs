//! What code systems, value sets and concept maps have in common: each is compiled once and cached.

use crate::error::Result;
use crate::fhir::SharedJson;

/// A terminology resource in the form that operations work on.
pub trait CompiledResource: Send + Sync + Sized + 'static {
    /// The `resourceType` that it is compiled from.
    const RESOURCE_TYPE: &str;

    /// Fails with an error of the kind `Invalid` if the resource cannot be used.
    fn compile(json: &SharedJson) -> Result<Self>;

    /// An estimate of its memory in bytes, by which the cache is bounded.
    fn weight(&self) -> usize;
}
