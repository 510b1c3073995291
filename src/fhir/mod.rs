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

pub use artifact::EditableArtifact;
pub use artifact_element::ArtifactElement;
pub use canonical::Canonical;
pub use compose::{CodeSelection, ComposeClause};
pub use editor::{ObjectEditor, SUBSETTED};
pub use head::{CodeSystemContent, PublicationStatus, ResourceHead};
pub use id::{hashed_id, is_client_id, is_hashed_id};
pub use latest::sort_latest_first;
pub use license::License;
pub use links::{DependencyRole, Link, LinkRelation, VersionChange, links_at, rewrite_versions};
pub use manifest::VersionManifest;
pub use outline::{ArtifactPurpose, Outline};
pub use package_claim::PackageClaim;
pub use parameters::{ParameterValue, Parameters};
pub use parameters_writer::ParametersWriter;
pub use pins::{Pins, VersionConstraint};
pub use pretty::PrettyJsonReader;
pub use raw::{RawJson, RawObject};
pub use release::{Release, ReleaseLabel};
pub use scan::{IdLocation, ScannedResource};
pub use shared_json::SharedJson;
pub use subset::ResourceSubset;
pub use types::{ResourceCategory, is_resource_type};
pub use urls::{CORE_DEFINITIONS, CRMI_DEFINITIONS};
pub use versions::{VersionKey, is_wildcard, version_matches};
