//! What the web pages show. Each view is gathered here for one caller, as plain data, and
//! `http/web` renders it.

mod changes;
mod comparison;
mod contents;
mod directory;
mod graph;
mod overview;
mod package;
mod paging;
mod resource;
mod search;
mod service;
mod summary;

pub use changes::ChangesView;
pub use comparison::{Comparison, ResourceChange, Verdict};
pub use directory::{Card, Origin};
pub use graph::{Graph, Mark, Node};
pub use overview::{AdminOverview, TarballTotals};
pub use package::{Heading, Listed, PackageView, ResourceListFilter, ResourceListView};
pub use paging::Paged;
pub use resource::{Concept, Content, ElementRow, Item, Links, ResourceRequest, ResourceView};
pub use search::{CodeMatch, Findings, SearchQuery};
pub use service::{Browse, Sources};
pub use summary::{Mention, Place};
