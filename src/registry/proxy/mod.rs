//! Proxying: downloads tarballs from the uplinks on demand, caches them, and evicts them again.

mod delivery;
mod download;
mod download_job;
mod eviction;
mod package_jsons;
mod spool;
mod tarball_cache;
mod usage;

pub use delivery::{TarballDelivery, TarballProxy};
pub use download::Downloader;
pub use download_job::CacheRetention;
pub use eviction::Evictor;
pub use package_jsons::{FetchedPackageJsons, PackageJsonFetcher};
pub use tarball_cache::OpenTarball;
pub use usage::CacheUsage;
