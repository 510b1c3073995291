//! Merges the stored versions of a name with those that its uplinks list, and chooses among them.

mod latest;
mod resolver;
mod sources;

pub use resolver::{ResolvedVersion, VersionResolver};
pub use sources::{OwnedOffer, PackageSources, SourcesFingerprint, VersionSource, is_same_version};
