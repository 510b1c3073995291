//! Finds packages: among those stored, and on the uplinks that may be sent the query.

mod forwarding;
mod merge;
mod query;
mod service;
mod sort;

pub use query::CatalogQuery;
pub use service::PackageSearch;
