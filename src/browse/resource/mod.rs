//! The page of one resource, which has a tab for each way in which the resource can be shown.

mod concepts;
mod cql;
mod elements;
mod items;
mod page;
mod tab;
mod view;

pub use concepts::ListedConcept;
pub use elements::ElementRow;
pub use items::QuestionnaireRow;
pub use view::{ResolvedReferences, ResourceView, ResourceViewRequest, TabContent};
