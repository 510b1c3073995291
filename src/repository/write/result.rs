//! What came of a write.

use jiff::Timestamp;

use crate::store::{ResourceKey, StoredRevision};

/// What a write did to its resource.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum WriteEffect {
    Created,
    Updated,
    Deleted,
    #[default]
    Unchanged,
}

/// The result of one write that succeeded.
#[derive(Clone, Default)]
pub struct WriteResult {
    pub effect: WriteEffect,
    /// The resource's version after the write. It is `None` if there was nothing to delete.
    pub version: Option<WrittenVersion>,
    pub warnings: Vec<String>,
    /// The results for the owned components and assessments that were retired or deleted with it.
    pub cascaded: Vec<WriteResult>,
}

/// One version of a resource that was written over FHIR.
#[derive(Clone)]
pub struct WrittenVersion {
    pub key: ResourceKey,
    /// The version's `versionId`.
    pub number: u64,
    /// When the version was written.
    pub time: Timestamp,
}

impl WriteResult {
    pub(super) fn new(effect: WriteEffect, version: WrittenVersion) -> Self {
        Self {
            effect,
            version: Some(version),
            ..Self::default()
        }
    }

    /// The result of a write that left a stored resource as it was.
    pub(super) fn unchanged(stored: &StoredRevision) -> Self {
        let version = WrittenVersion {
            key: stored.revision.key.clone(),
            number: stored.revision.number,
            time: stored.time,
        };
        Self::new(WriteEffect::Unchanged, version)
    }

    /// The result of a write whose resource does not exist, so that there was nothing to do.
    pub(super) fn no_resource() -> Self {
        Self::default()
    }

    /// The result of a later write in the same transaction that asks for the same as this one did.
    pub(super) fn repeated(&self) -> Self {
        Self {
            effect: WriteEffect::Unchanged,
            ..self.clone()
        }
    }
}
