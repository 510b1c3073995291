//! FHIR as far as the registry needs to know it. Resources stay JSON text, so one code path serves
//! every release and nothing that an author wrote is lost.

pub mod bundle;
mod canonical;
pub mod content;
mod id;
pub mod json;
pub mod outcome;
mod parameters;
mod pins;
mod raw;
mod release;
mod resource;
pub mod search;
mod shape;
mod types;
mod versions;

pub use canonical::Canonical;
pub use id::{hashed_id, is_client_id, is_hashed_id};
pub use parameters::{Input, Json, Output, Parameters};
pub use pins::{Manifest, Pins, Wanted};
pub use raw::{Members, Raw};
pub use release::{Release, ReleaseLabel};
pub use resource::{Coverage, IdPlace, ResourceHead, Status, is_resource_type};
pub use shape::{SUBSETTED, Shape};
pub use types::Nature;
pub use versions::{VersionKey, is_wildcard, sort_latest_first, version_matches};
