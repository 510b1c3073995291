//! Finds out what a version depends on where its uplink's listing does not say, as Simplifier's
//! does not. The `package.json` is read from the start of the tarball and kept in soft state, and
//! the tarball itself is not stored.

mod fetched;
mod fetcher;
mod wire;

pub use fetched::FetchedPackageJsons;
pub use fetcher::PackageJsonFetcher;
