//! The site's one search box, which finds packages, resources and codes.
//!
//! Each list stops being searched once its page is full, and so has no total.

mod codes;
mod query;
mod run;
mod searcher;

pub use codes::CodeMatch;
pub use query::SiteSearchQuery;
pub use searcher::SiteSearchResults;
