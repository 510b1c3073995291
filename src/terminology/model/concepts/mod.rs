//! A compact table of concepts. All their text is one string, and a concept is a few numbers that
//! point into it.
//!
//! A code system's concepts, a value set's list of codes and the members of a published expansion
//! all take this form.

mod builder;
mod designation;
mod property;
mod rows;
mod status;
mod table;

pub use builder::ConceptTableBuilder;
pub use designation::Designation;
pub use property::{CONCEPT_PROPERTIES, PropertyRole};
pub use table::{Concept, ConceptTable};
