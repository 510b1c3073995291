//! The index, which makes every resource searchable. It is kept in tantivy.
//!
//! A holder is a package version that contains a resource. The index has one document for each
//! holder of a resource, so that identical copies can be merged after the caller's access is known.
//! `store/indexer` writes the documents.

mod errors;
mod files;
mod hit;
mod matching;
mod order;
mod resource_index;
mod schema;
mod scope;
mod search;
mod snapshot;
mod terms;
mod tokenizer;

pub(super) use files::IndexFiles;
pub use hit::{Hit, HitSource};
pub use order::{SearchCursor, SortKey};
pub use resource_index::ResourceIndex;
pub(super) use schema::IndexFields;
pub use scope::SearchScope;
pub use search::{HitPage, ResourceQuery};
pub(super) use terms::{holder_term, resource_key_term};
