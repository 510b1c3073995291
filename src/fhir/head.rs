//! The head of a resource: the few elements that identify it, and that results are sorted by.
//!
//! The index and the packs store heads as JSON, so the names of fields and variants are part of
//! their format.

use serde::{Deserialize, Serialize};

use super::canonical::Canonical;
use super::raw::RawObject;
use super::types::ResourceCategory;
use super::versions::VersionAlgorithm;

/// What identifies a resource, and what results are sorted and chosen by.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ResourceHead {
    pub resource_type: String,
    /// The id as the author wrote it.
    pub id: Option<String>,
    pub url: Option<String>,
    pub version: Option<String>,
    /// The status as written, which may be any code. [`Self::status`] interprets it.
    pub status: Option<String>,
    pub name: Option<String>,
    pub title: Option<String>,
    pub publisher: Option<String>,
    pub date: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version_algorithm: Option<VersionAlgorithm>,
    /// How many of its system's codes the resource has, if it is a CodeSystem.
    #[serde(skip_serializing_if = "CodeSystemContent::is_none")]
    pub coverage: CodeSystemContent,
}

impl ResourceHead {
    /// The url and version, if this is an artifact: a resource that the status rules apply to.
    pub fn canonical(&self) -> Option<Canonical> {
        let url = self.url.as_deref()?;
        if !ResourceCategory::of(&self.resource_type).may_be_artifact() {
            return None;
        }
        Some(Canonical::new(url, self.version.as_deref()))
    }

    /// A resource with no status, or with an unknown one, counts as a draft.
    pub fn status(&self) -> PublicationStatus {
        match self.status.as_deref() {
            Some("active") => PublicationStatus::Active,
            Some("retired") => PublicationStatus::Retired,
            _ => PublicationStatus::Draft,
        }
    }
}

/// The stage that an artifact has reached in its lifecycle. Earlier stages sort first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PublicationStatus {
    Draft,
    Active,
    Retired,
}

impl PublicationStatus {
    pub fn code(self) -> &'static str {
        match self {
            Self::Draft => "draft",
            Self::Active => "active",
            Self::Retired => "retired",
        }
    }
}

/// How much of its system a CodeSystem resource has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum CodeSystemContent {
    /// The resource is a stub, has only a few examples, or is not a CodeSystem.
    #[default]
    None,
    Fragment,
    Complete,
    /// The resource adds designations or properties to another code system.
    Supplement,
}

impl CodeSystemContent {
    /// Reads `CodeSystem.content`. One without concepts is a stub, even if it says `complete`.
    pub fn of(code_system: &RawObject<'_>) -> Self {
        // Looking for a brace spares parsing what may be a very long list.
        let has_concepts = code_system
            .get("concept")
            .is_some_and(|concepts| concepts.0.contains('{'));
        match code_system.trimmed("content").as_deref() {
            Some("supplement") => Self::Supplement,
            Some("fragment") if has_concepts => Self::Fragment,
            Some("complete") | None if has_concepts => Self::Complete,
            _ => Self::None,
        }
    }

    /// Whether codes can be looked up in the resource.
    pub fn has_codes(self) -> bool {
        matches!(self, Self::Fragment | Self::Complete)
    }

    fn is_none(&self) -> bool {
        *self == Self::None
    }
}
