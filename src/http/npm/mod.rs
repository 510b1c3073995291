//! npm's protocol, and the public FHIR registries' dialect of it.

pub mod accounts;
mod documents;
pub mod editing;
mod publishing;
mod searching;
mod tarballs;

pub use documents::{document, tags, version};
pub use publishing::{publish, publish_tarball};
pub use searching::{catalog, search, updates};
pub use tarballs::tarball;
