//! The terminology service: expanding value sets, and validating, looking up and translating codes.
//!
//! A request passes through these steps:
//!
//! 1. [`service`] receives it, and [`prepared_request`] settles its parameters, pins and defaults.
//! 2. [`resources`] finds the resources that it refers to, compiled into the types of [`model`].
//! 3. [`plan`] resolves a value set into the selections of codes that it is made of.
//! 4. [`expand`] lists the plan's members, or [`validate`] tests one code against it.
//!
//! Steps 2 to 4 see only an [`evaluation`] context, and so also run on resources in memory.

mod capabilities;
mod concept_tree;
mod deadline;
mod displays;
mod evaluation;
mod expand;
mod issues;
mod lookup;
mod model;
mod plan;
mod prepared_request;
mod request;
mod resources;
mod service;
mod sessions;
#[cfg(test)]
mod testing;
mod translate;
mod upstream;
mod validate;

pub use capabilities::TerminologyCapabilities;
pub use concept_tree::ConceptTreeRow;
pub use request::{TerminologyOperation, TerminologyRequest, ValidationType};
pub use service::Terminology;
