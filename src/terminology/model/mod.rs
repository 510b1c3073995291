//! Code systems, value sets and concept maps, compiled for quick answers. Nothing here knows of storage.

mod about;
mod code_system;
mod concept_map;
mod concepts;
mod grammar;
mod hierarchy;
mod languages;
mod value_set;

pub use about::{About, Coding};
pub use code_system::CodeSystem;
pub use concept_map::{ConceptMap, Group, Relationship, Target, Unmapped};
pub use concepts::{CONCEPT_PROPERTIES, Concept, Concepts, Designation, Role};
pub use grammar::Grammar;
pub use hierarchy::Direction;
pub use languages::Languages;
pub use value_set::{Codes, Filter, Operator, RuleDefinition, Shipped, ValueSet};

use crate::error::Result;
use crate::fhir::Json;

/// A type of resource that is read once, and then kept.
pub trait Compiled: Send + Sync + Sized + 'static {
    const TYPE: &str;

    fn compile(json: &Json) -> Result<Self>;

    /// Roughly, in bytes.
    fn weight(&self) -> usize;
}
