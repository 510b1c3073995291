//! FHIR as far as the registry needs to know it. Resources stay JSON text, so one code path serves
//! every release and nothing that an author wrote is lost.

mod id;
pub mod json;
mod release;
mod resource;

pub use id::hashed_id;
pub use release::{Release, ReleaseLabel};
pub use resource::{IdPlace, ResourceHead, is_resource_type};
