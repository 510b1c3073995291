//! Resources that were written over FHIR, and their revisions.

use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::provenance::Relay;
use crate::fhir::{PublicationStatus, Release, ResourceHead};
use crate::package::Sha256;

/// Names a written resource. It is displayed as FHIR's `Type/id`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ResourceKey {
    pub release: Release,
    pub resource_type: String,
    pub id: String,
}

/// One FHIR write or transaction, however many resources it touches.
#[derive(Debug)]
pub struct ResourcesWritten {
    /// The blob with all their JSON, one after another, so that a transaction needs only one sync.
    pub blob: Sha256,
    pub time: Timestamp,
    pub revisions: Vec<Revision>,
    /// The feeds that they came through, if a feed brought them.
    pub relay: Option<Relay>,
}

/// One version of one resource.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Revision {
    pub key: ResourceKey,
    /// FHIR's `versionId`, which counts from 1.
    pub number: u64,
    /// Where its JSON is in the blob. It is `None` for a deletion.
    #[serde(rename = "place")]
    pub range: Option<BlobRange>,
    /// The canonical url, if it is an artifact.
    pub url: Option<String>,
    /// The business version, if it is an artifact.
    pub version: Option<String>,
    /// It is `None` for a deletion, and for a resource that is not an artifact.
    #[serde(rename = "standing", default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<ArtifactSummary>,
}

/// What the feed needs to know about an artifact, besides its canonical.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ArtifactSummary {
    pub status: PublicationStatus,
    /// Its title or, lacking that, its name.
    pub title: Option<String>,
}

/// A stretch of a blob's bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BlobRange {
    pub start: u64,
    pub length: u64,
}

/// A revision together with what its record says about it, as the catalog keeps it.
#[derive(Debug, Serialize, Deserialize)]
pub struct StoredRevision {
    pub revision: Revision,
    /// The blob that holds its JSON.
    pub blob: Sha256,
    pub time: Timestamp,
    /// The position of the record that wrote it.
    pub position: u64,
    /// The name of the feed that brought it, if one did.
    pub feed: Option<String>,
}

impl fmt::Display for ResourceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.resource_type, self.id)
    }
}

impl ArtifactSummary {
    pub fn of(head: &ResourceHead) -> Self {
        Self {
            status: head.status(),
            title: head.title.clone().or_else(|| head.name.clone()),
        }
    }
}

impl ResourcesWritten {
    /// The revisions as the catalog keeps them, given the position of their record.
    pub fn stored_revisions(&self, position: u64) -> impl Iterator<Item = Arc<StoredRevision>> {
        self.revisions.iter().map(move |revision| {
            Arc::new(StoredRevision {
                revision: revision.clone(),
                blob: self.blob,
                time: self.time,
                position,
                feed: self.relay.as_ref().map(|relay| relay.feed.clone()),
            })
        })
    }
}

impl StoredRevision {
    pub fn is_deletion(&self) -> bool {
        self.revision.range.is_none()
    }
}
