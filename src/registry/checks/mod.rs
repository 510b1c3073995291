//! Checks a package against CRMI's rules on urls and versions, for a publish and for a report.

mod advice;
mod changed_resources;

pub use advice::{crmi_advice, package_json_warnings};
pub use changed_resources::ChangedResourceFinder;
