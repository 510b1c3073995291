//! `$lookup` and `$subsumes`: the operations that ask one code system about its codes.

mod details;
mod input;
mod subsumption;

pub use details::lookup;
pub use subsumption::subsumes;
