//! FHIR as far as the registry needs to know it. Resources stay JSON text, so one code path serves
//! every release and nothing that an author wrote is lost.

pub mod bundle;
mod canonical;
pub mod changes;
mod compose;
pub mod content;
mod document;
mod edit;
pub mod elements;
pub mod elm;
mod id;
pub mod json;
mod license;
mod links;
pub mod outcome;
mod outline;
mod parameters;
pub mod patch;
mod pins;
mod pretty;
mod raw;
mod release;
mod resource;
pub mod search;
mod shape;
mod shapes;
mod types;
mod versions;

pub use canonical::Canonical;
pub use compose::{Choice, Clause};
pub use document::{Document, Element};
pub use edit::Edit;
pub use id::{hashed_id, is_client_id, is_hashed_id};
pub use license::License;
pub use links::{Link, Relation, Role, links_at, with_versions};
pub use outline::{Outline, Purpose, claimed_package};
pub use parameters::{Input, Json, Output, Parameters};
pub use pins::{Manifest, Pins, Wanted};
pub use pretty::Pretty;
pub use raw::{Members, Raw};
pub use release::{Release, ReleaseLabel};
pub use resource::{Coverage, IdPlace, ResourceHead, Status, is_resource_type};
pub use shape::{SUBSETTED, Shape};
pub use shapes::{
    PackageClaim, ScannedResource, VersionChange, rewrite_versions, sort_latest_first_preferring,
};
pub use types::Nature;
pub use versions::{VersionKey, is_wildcard, sort_latest_first, version_matches};

/// What the urls of FHIR's own types and extensions begin with.
pub const CORE_DEFINITIONS: &str = "http://hl7.org/fhir/StructureDefinition/";
/// What the urls of CRMI's profiles and extensions begin with.
pub const CRMI_DEFINITIONS: &str = "http://hl7.org/fhir/uv/crmi/StructureDefinition/";
