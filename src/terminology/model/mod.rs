//! Code systems, value sets and concept maps, compiled from JSON for quick answers.
//!
//! Nothing here reads storage or follows a reference to another resource.

mod code_system;
mod coding;
mod compiled;
mod concept_map;
mod concepts;
mod equivalence;
mod grammar;
mod hierarchy;
mod languages;
mod metadata;
mod value_set;

pub use code_system::CodeSystem;
pub use coding::Coding;
pub use compiled::CompiledResource;
pub use concept_map::{AttributeValue, ConceptMap, Mapping, MappingGroup, UnmappedRule};
pub use concepts::{CONCEPT_PROPERTIES, Concept, Designation, PropertyRole};
pub use grammar::Grammar;
pub use hierarchy::HierarchyDirection;
pub use languages::Languages;
pub use metadata::{CanonicalMetadata, StatusWarning};
pub use value_set::{
    ComposeFilter, ComposeRule, FilterOperator, PublishedExpansion, SystemCodes, ValueSet,
    has_true_extension,
};
