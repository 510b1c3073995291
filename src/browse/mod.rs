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
pub use comparison::{ResourceChange, ResourceChangeKind, VersionComparison};
pub use directory::{ContentOrigin, PackageCard};
pub use graph::{DependencyGraph, DependencyNode, DependencyStatus};
pub use overview::{AdminOverview, TarballTotals};
pub use package::{
    ListedResource, PackageHeading, PackageView, ResourceListFilter, ResourceListView,
};
pub use paging::Paged;
pub use resource::{
    ElementRow, ListedConcept, QuestionnaireRow, ResolvedReferences, ResourceView,
    ResourceViewRequest, TabContent,
};
pub use search::{CodeMatch, SiteSearchQuery, SiteSearchResults};
pub use service::{Browse, BrowseServices};
pub use summary::{PageAddress, ResourceSummary};
