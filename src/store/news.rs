//! What the journal's records come to for the feed: one item for each package and artifact that came, changed or went.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::resources::{ResourceKey, Standing};
use crate::fhir::Canonical;
use crate::package::{Manifest, PackageId, Sha256};
use crate::text::shorten;

const MAX_TEXT_CHARS: usize = 1000;

/// Which of the feed's entries are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum FeedScope {
    /// Those about packages and those about artifacts.
    Everything,
    Packages,
}

#[derive(Serialize, Deserialize)]
pub struct News {
    /// A UUID. It is the same after every rebuild, and tells nothing of the records around it.
    pub id: String,
    /// Never before that of an earlier item, even if the clock was set back.
    pub time: Timestamp,
    pub deed: Deed,
    pub subject: Subject,
    /// The ids of the feeds that it came by.
    pub via: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Deed {
    Published,
    /// An artifact was retired or approved, or its metadata changed.
    Updated,
    Unpublished,
}

#[derive(Serialize, Deserialize)]
pub enum Subject {
    Package(NewsOfPackage),
    Resource(NewsOfResource),
}

#[derive(Serialize, Deserialize)]
pub struct NewsOfPackage {
    pub id: PackageId,
    pub fhir_versions: Vec<String>,
    pub title: Option<String>,
    pub description: Option<String>,
    /// The manifest's `type`.
    pub kind: Option<String>,
    pub author: Option<String>,
    pub license: Option<String>,
    /// For one that went: the blob that lists its artifacts.
    pub inventory: Option<Sha256>,
}

#[derive(Serialize, Deserialize)]
pub struct NewsOfResource {
    pub key: ResourceKey,
    /// Of the version that it is about.
    pub number: u64,
    pub canonical: Canonical,
    pub standing: Standing,
}

impl NewsOfPackage {
    pub fn summary(&self) -> Option<String> {
        let parts = Vec::from_iter(
            [&self.title, &self.description]
                .into_iter()
                .filter_map(Option::as_deref),
        );
        Some(parts.join(": ")).filter(|summary| !summary.is_empty())
    }

    pub(super) fn of(manifest: &Manifest, inventory: Option<Sha256>) -> Self {
        let text = |key: &str| {
            let member = manifest.members().get(key)?;
            let text = member
                .as_str()
                .or_else(|| member.get("name")?.as_str())?
                .trim();
            (!text.is_empty()).then(|| shorten(text, MAX_TEXT_CHARS).into_owned())
        };
        Self {
            id: manifest.id.clone(),
            fhir_versions: manifest.fhir_versions(),
            title: text("title"),
            description: text("description"),
            kind: text("type"),
            author: text("author"),
            license: text("license"),
            inventory,
        }
    }
}
