//! Packages as values: names, versions, manifests and archives. No network and no storage.

pub mod archive;
pub mod contents;
mod dependency;
mod digest;
pub mod envelope;
mod manifest;
mod name;
pub mod naming;
pub mod project;
pub mod repack;
mod selector;
mod version;

pub use dependency::Dependency;
pub use digest::{ClaimedDigests, Digests, Hasher, Sha256};
pub use manifest::Manifest;
pub use name::{NamePattern, PackageName};
pub use selector::{Selector, Tag};
pub use version::{PackageId, Version};
