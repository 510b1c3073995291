//! The request for a resource's page, and the data that the page shows.

use std::collections::{HashMap, HashSet};

use super::concepts::ListedConcept;
use super::elements::ElementRow;
use super::items::QuestionnaireRow;
use super::tab::ResourceTab;
use crate::browse::graph::DependencyGraph;
use crate::browse::paging::Paged;
use crate::browse::summary::ResourceSummary;
use crate::fhir::{Canonical, ComposeClause, Link};
use crate::repository::Base;

/// Which resource to show, and which part of it.
pub struct ResourceViewRequest {
    pub base: Base,
    pub resource_type: String,
    pub id: String,
    /// If this is `None`, or a tab that the resource does not have, its first tab is shown.
    pub tab: Option<ResourceTab>,
    /// Text that narrows a list of concepts. It may be empty.
    pub filter: String,
    pub page: usize,
}

/// The page of one resource.
pub struct ResourceView {
    pub summary: ResourceSummary,
    /// The resource's description, in Markdown.
    pub description: Option<String>,
    pub base_definition: Option<Canonical>,
    pub license: Option<String>,
    pub tabs: Vec<ResourceTab>,
    /// The tab that is shown.
    pub tab: ResourceTab,
    pub content: TabContent,
    /// Why a value set could not be expanded, if its definition is shown for that reason.
    pub expansion_error: Option<String>,
    pub references: ResolvedReferences,
}

/// What one tab shows.
pub enum TabContent {
    Elements(Paged<ElementRow>),
    /// The `include` and `exclude` rules of a value set.
    Clauses(Paged<ComposeClause>),
    /// Concepts, and notes on why the list may be incomplete or unchecked.
    Concepts(Paged<ListedConcept>, Vec<String>),
    Items(Paged<QuestionnaireRow>),
    /// Lines of CQL or of JSON.
    Text(Paged<String>),
    /// XHTML as its author wrote it, which must be sanitised before it is shown.
    Narrative(String),
    Uses(Paged<Link>),
    UsedBy(Paged<ResourceSummary>),
    Graph(DependencyGraph),
    /// The reason why there is nothing to show.
    Notice(String),
}

/// The resource that each reference on a page means. A reference that is absent is unresolved.
pub type ResolvedReferences = HashMap<Canonical, ResourceSummary>;

impl TabContent {
    /// The references that this content shows, and that should become hyperlinks.
    pub(super) fn references(&self) -> HashSet<Canonical> {
        let mut references = HashSet::new();
        match self {
            Self::Elements(rows) => {
                references.extend(rows.items.iter().flat_map(ElementRow::references));
            }
            Self::Clauses(clauses) => {
                for clause in &clauses.items {
                    references.extend(clause.system.clone());
                    references.extend(clause.value_sets.iter().cloned());
                }
            }
            Self::Concepts(concepts, _) => {
                references.extend(concepts.items.iter().filter_map(|row| row.system.clone()));
            }
            Self::Items(items) => {
                references.extend(
                    items
                        .items
                        .iter()
                        .filter_map(|row| row.answer_value_set.clone()),
                );
            }
            Self::Uses(links) => {
                references.extend(links.items.iter().map(|link| link.target.clone()));
            }
            Self::Text(_)
            | Self::Narrative(_)
            | Self::UsedBy(_)
            | Self::Graph(_)
            | Self::Notice(_) => {}
        }
        references
    }
}
