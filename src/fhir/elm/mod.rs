//! ELM, the compiled form of CQL, reduced to what each definition refers to and retrieves.
//!
//! That is all that `$data-requirements` needs. Nothing here evaluates logic.

mod definition;
mod library;
mod node;
mod reference;
mod retrieve;
mod types;

pub use definition::ElmDefinition;
pub use library::{ElmLibrary, media_type};
pub use reference::{ElmCode, ElmName, ElmReference};
pub use retrieve::ElmRetrieve;
