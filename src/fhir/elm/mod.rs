//! ELM, the compiled form of CQL, reduced to what each definition refers to and retrieves.
//!
//! That is all that `$data-requirements` needs. Nothing here evaluates logic.

mod definition;
mod library;
mod node;
mod reference;
mod retrieve;
mod types;

pub use definition::Definition;
pub use library::{Elm, media_type};
pub use reference::{Code, Name, Use};
pub use retrieve::Retrieve;
