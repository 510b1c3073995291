//! What came of a write.

use jiff::Timestamp;

use crate::store::{ResourceKey, StoredRevision};

// RENAME: WriteEffect
/// What a write did to its resource.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Effect {
    Created,
    Updated,
    Deleted,
    #[default]
    Unchanged,
}

// RENAME: WriteResult
/// The result of one write that succeeded.
#[derive(Clone, Default)]
pub struct Written {
    pub effect: Effect,
    // RENAME: version
    /// The resource's version after the write. It is `None` if there was nothing to delete.
    pub latest: Option<WrittenVersion>,
    pub warnings: Vec<String>,
    /// The results for the owned components and assessments that were retired or deleted with it.
    pub cascaded: Vec<Written>,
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

impl Written {
    pub(super) fn new(effect: Effect, version: WrittenVersion) -> Self {
        Self {
            effect,
            latest: Some(version),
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
        Self::new(Effect::Unchanged, version)
    }

    /// The result of a write whose resource does not exist, so that there was nothing to do.
    pub(super) fn no_resource() -> Self {
        Self::default()
    }

    /// The result of a later write in the same transaction that asks for the same as this one did.
    pub(super) fn repeated(&self) -> Self {
        Self {
            effect: Effect::Unchanged,
            ..self.clone()
        }
    }
}
