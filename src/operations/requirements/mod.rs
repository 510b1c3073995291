//! `$data-requirements`: the artifacts, parameters and data that an artifact needs to be evaluated.
//!
//! [`analysis`] decides where to start, [`walker`] follows the logic from there, and [`collected`]
//! gathers what is found and writes it as a Library of the type `module-definition`.

mod analysis;
mod bindings;
mod collected;
mod measure;
mod retrieves;
mod walker;

pub use analysis::run;
