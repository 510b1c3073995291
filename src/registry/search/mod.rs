//! Finds packages: among those stored, and on the uplinks that may be sent the query.

mod merge;
mod query;
mod service;
mod sort;
mod uplink_query;

pub use query::CatalogQuery;
pub use service::PackageSearch;
