//! The entries of this registry's own feed: one for each package and artifact that was published,
//! updated or unpublished. The catalog derives them from the journal's records.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::resources::{ArtifactSummary, ResourceKey, StoredRevision};
use crate::fhir::{Canonical, PublicationStatus};
use crate::package::{PackageId, PackageJson, Sha256};
use crate::text::shorten;

/// Longer texts from a `package.json` are cut short.
const MAX_TEXT_CHARS: usize = 1000;

/// Which of the feed's entries are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum FeedScope {
    /// The entries about packages and those about artifacts.
    Everything,
    Packages,
}

/// One entry of the feed.
#[derive(Serialize, Deserialize)]
pub struct FeedEntry {
    /// A UUID. It is the same after every rebuild, and reveals nothing about other records.
    pub id: String,
    /// It is never before the time of an earlier entry, even if the clock was set back.
    pub time: Timestamp,
    #[serde(rename = "deed")]
    pub action: FeedAction,
    pub subject: FeedSubject,
    /// The ids of the feeds that its subject came through.
    pub via: Vec<String>,
}

/// What happened to the subject of an entry.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum FeedAction {
    Published,
    /// An artifact was retired or approved, or its metadata changed.
    Updated,
    Unpublished,
}

/// What an entry is about.
#[derive(Serialize, Deserialize)]
pub enum FeedSubject {
    Package(FeedPackage),
    Resource(FeedArtifact),
}

/// What the feed says about a package version.
#[derive(Serialize, Deserialize)]
pub struct FeedPackage {
    pub id: PackageId,
    pub fhir_versions: Vec<String>,
    pub title: Option<String>,
    pub description: Option<String>,
    /// The member `type` of its `package.json`.
    #[serde(rename = "kind")]
    pub package_type: Option<String>,
    pub author: Option<String>,
    pub license: Option<String>,
    /// If it was unpublished, the blob that lists the artifacts which went with it.
    pub inventory: Option<Sha256>,
}

/// What the feed says about an artifact that was written over FHIR.
#[derive(Serialize, Deserialize)]
pub struct FeedArtifact {
    pub key: ResourceKey,
    /// The number of the revision that the entry is about.
    pub number: u64,
    pub canonical: Canonical,
    #[serde(rename = "standing")]
    pub summary: ArtifactSummary,
}

impl FeedPackage {
    /// The title and the description on one line, as far as the package has them.
    pub fn summary(&self) -> Option<String> {
        match (&self.title, &self.description) {
            (Some(title), Some(description)) => Some(format!("{title}: {description}")),
            (Some(text), None) | (None, Some(text)) => Some(text.clone()),
            (None, None) => None,
        }
    }

    pub(super) fn of(package_json: &PackageJson, inventory: Option<Sha256>) -> Self {
        Self {
            id: package_json.id.clone(),
            fhir_versions: package_json.fhir_versions(),
            title: member_text(package_json, "title"),
            description: member_text(package_json, "description"),
            package_type: member_text(package_json, "type"),
            author: member_text(package_json, "author"),
            license: member_text(package_json, "license"),
            inventory,
        }
    }
}

impl FeedArtifact {
    /// It is `None` for what the feed leaves out: a draft, a deletion, or a resource that is not
    /// an artifact.
    pub(super) fn of(stored: &StoredRevision) -> Option<Self> {
        let revision = &stored.revision;
        let url = revision.url.as_deref()?;
        let summary = revision.summary.as_ref()?;
        if summary.status == PublicationStatus::Draft {
            return None;
        }

        Some(Self {
            key: revision.key.clone(),
            number: revision.number,
            canonical: Canonical::new(url, revision.version.as_deref()),
            summary: summary.clone(),
        })
    }
}

/// A member that is text or, as npm allows for an author, an object with a `name`. A blank one
/// counts as missing.
fn member_text(package_json: &PackageJson, key: &str) -> Option<String> {
    let member = package_json.members().get(key)?;
    let text = member.as_str().or_else(|| member.get("name")?.as_str())?;
    let text = text.trim();
    if text.is_empty() {
        return None;
    }
    Some(shorten(text, MAX_TEXT_CHARS).into_owned())
}
