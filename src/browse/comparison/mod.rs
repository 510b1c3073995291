//! Compares two versions of a package: their `package.json`, and each of their resources.

mod cache;
mod compare;
mod package_json;
mod pairing;
mod result;

pub use cache::ComparisonCache;
pub use result::{ResourceChange, ResourceChangeKind, VersionComparison};
