//! FHIR as far as the registry needs to know it.
//!
//! Resources stay JSON text, so one code path serves every release and nothing that an author
//! wrote is lost. Start with `raw` and `select`, which read that text, and `editor`, which changes
//! it. Nothing in this folder touches the network or storage.

mod artifact;
mod artifact_element;
pub mod bundle;
mod canonical;
pub mod changes;
mod compose;
pub mod content;
mod editor;
pub mod elements;
pub mod elm;
mod head;
mod id;
pub mod json;
mod latest;
mod license;
mod links;
mod manifest;
pub mod outcome;
mod outline;
mod package_claim;
mod parameters;
mod parameters_writer;
pub mod patch;
mod pins;
mod pretty;
mod raw;
mod release;
mod scan;
pub mod search;
mod select;
mod shared_json;
mod subset;
mod types;
mod urls;
mod versions;

pub use artifact::Document;
pub use artifact_element::Element;
pub use canonical::Canonical;
pub use compose::{Choice, Clause};
pub use editor::{Edit, SUBSETTED};
pub use head::{Coverage, ResourceHead, Status};
pub use id::{hashed_id, is_client_id, is_hashed_id};
pub use latest::sort_latest_first_preferring;
pub use license::License;
pub use links::{Link, Relation, Role, VersionChange, links_at, rewrite_versions};
pub use manifest::Manifest;
pub use outline::{Outline, Purpose};
pub use package_claim::PackageClaim;
pub use parameters::{Input, Parameters};
pub use parameters_writer::Output;
pub use pins::{Pins, Wanted};
pub use pretty::Pretty;
pub use raw::{Members, Raw};
pub use release::{Release, ReleaseLabel};
pub use scan::{IdPlace, ScannedResource};
pub use shared_json::Json;
pub use subset::Shape;
pub use types::{Nature, is_resource_type};
pub use urls::{CORE_DEFINITIONS, CRMI_DEFINITIONS};
pub use versions::{VersionKey, is_wildcard, version_matches};
