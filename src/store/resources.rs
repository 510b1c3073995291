//! Resources that were written over FHIR, with their history. The catalog keeps them, under keys made here.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::record::Relay;
use crate::fhir::{Release, ResourceHead, Status};
use crate::package::Sha256;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ResourceKey {
    pub release: Release,
    pub resource_type: String,
    pub id: String,
}

/// One change, however many resources it touches. This is part of the stored format.
#[derive(Debug, Serialize, Deserialize)]
pub struct ResourcesWritten {
    /// The texts of them all, one after another, so that a large transaction needs only one sync.
    pub blob: Sha256,
    pub time: Timestamp,
    pub revisions: Vec<Revision>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relay: Option<Relay>,
}

/// One version of one resource. This is part of the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revision {
    pub key: ResourceKey,
    /// Counts from 1. It is FHIR's `versionId`.
    pub number: u64,
    /// Where its text is in the blob. `None` for a deletion.
    pub place: Option<Place>,
    /// Those of an artifact.
    pub url: Option<String>,
    pub version: Option<String>,
    /// `None` for a deletion, and for what is no artifact.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standing: Option<Standing>,
}

/// What the feed needs to know of an artifact. This is part of the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Standing {
    pub status: Status,
    pub title: Option<String>,
}

impl Standing {
    pub fn of(head: &ResourceHead) -> Self {
        Self {
            status: head.status(),
            title: head.title.clone().or_else(|| head.name.clone()),
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Place {
    pub start: u64,
    pub length: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct StoredRevision {
    pub revision: Revision,
    pub blob: Sha256,
    pub time: Timestamp,
    /// Of the record that wrote it.
    pub position: u64,
    /// The feed that brought it.
    pub feed: Option<String>,
}

impl ResourceKey {
    pub(super) fn head_key(&self) -> String {
        format!("resource/{}/{self}", self.release.name())
    }

    pub(super) fn history_key(&self, number: u64) -> String {
        format!("history/{}/{self}/{number:020}", self.release.name())
    }
}

impl std::fmt::Display for ResourceKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}", self.resource_type, self.id)
    }
}

/// What the keys of all resources of a type with a url begin with.
pub(super) fn url_prefix(release: Release, resource_type: &str, url: &str) -> String {
    format!(
        "url/{}/{resource_type}/{}/",
        release.name(),
        Sha256::of(url.as_bytes())
    )
}

impl Revision {
    pub(super) fn url_key(&self) -> Option<String> {
        let url = self.url.as_deref().filter(|_| self.place.is_some())?;
        Some(url_prefix(self.key.release, &self.key.resource_type, url) + &self.key.id)
    }
}

impl ResourcesWritten {
    pub fn stored(&self, position: u64) -> impl Iterator<Item = Arc<StoredRevision>> {
        let stored = move |revision: &Revision| StoredRevision {
            revision: revision.clone(),
            blob: self.blob,
            time: self.time,
            position,
            feed: self.relay.as_ref().map(|relay| relay.feed.clone()),
        };
        self.revisions.iter().map(stored).map(Arc::new)
    }
}

impl StoredRevision {
    pub fn is_deletion(&self) -> bool {
        self.revision.place.is_none()
    }
}
