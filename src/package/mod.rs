//! npm packages as values: names, versions, `package.json` and tarballs. Nothing here uses the
//! network or the store.

mod archive;
pub mod contents;
mod dependency;
mod digest;
pub mod envelope;
mod file_role;
mod gzip;
mod limits;
mod name;
pub mod naming;
mod package_id;
mod package_json;
mod pattern;
pub mod project;
pub mod repack;
mod selector;
mod tag;
mod version;

pub use dependency::Dependency;
pub use digest::{ClaimedDigests, Digests, DigestsHasher, Sha256};
pub use limits::{ArchiveLimit, ArchiveLimits};
pub use name::PackageName;
pub use package_id::PackageId;
pub use package_json::PackageJson;
pub use pattern::NamePattern;
pub use selector::VersionSelector;
pub use tag::DistTag;
pub use version::Version;
