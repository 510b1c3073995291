//! The stored resources that a lifecycle operation changes or copies, and the writes for them.

use std::sync::Arc;

use crate::error::Result;
use crate::fhir::{Canonical, EditableArtifact, RawJson};
use crate::ids::random_hex;
use crate::repository::{Candidate, Resolver, ResourceWrite, WriteMethod};

/// The number of random bytes in the id of a new resource.
const ID_BYTES: usize = 16;

/// A resource that goes through a lifecycle step: the root, a component that the root owns, or an
/// assessment of one of those.
pub struct FamilyMember {
    pub stored: Arc<Candidate>,
    /// Empty for a resource with no url, such as an assessment.
    pub canonical: Canonical,
    /// The resource's JSON, as it was when the operation read it.
    pub text: String,
}

impl FamilyMember {
    pub fn read(resolver: &Resolver, stored: Arc<Candidate>) -> Result<Self> {
        Ok(Self {
            text: resolver.text(&stored.hit)?.raw().0.to_owned(),
            canonical: stored.hit.head.canonical().unwrap_or_default(),
            stored,
        })
    }

    /// Reads this artifact, and then the components that it owns at any depth and that pass
    /// `admits`.
    pub fn with_owned_components(
        &self,
        resolver: &Resolver,
        admits: impl Fn(&Candidate) -> bool,
    ) -> Result<Vec<Self>> {
        let family = resolver.family(self.stored.clone(), admits)?;
        family
            .members
            .into_iter()
            .map(|stored| Self::read(resolver, stored))
            .collect()
    }

    pub fn resource_type(&self) -> &str {
        &self.stored.hit.head.resource_type
    }

    /// The `meta.versionId` that the resource had when it was read.
    pub fn version_id(&self) -> Option<String> {
        let version_id = RawJson(&self.text).members().first_text("meta versionId")?;
        Some(version_id.into_owned())
    }

    /// Makes a write fail if this resource has changed since it was read.
    pub fn if_unchanged(&self, write: ResourceWrite) -> ResourceWrite {
        ResourceWrite {
            if_match: self.version_id().into_iter().collect(),
            ..write
        }
    }

    /// A write that replaces this resource, unless it has changed since it was read.
    pub fn replace_with(&self, document: EditableArtifact) -> ResourceWrite {
        self.if_unchanged(ResourceWrite {
            resource: document.into_text().into(),
            ..ResourceWrite::for_existing(&self.stored, WriteMethod::Amend)
        })
    }
}

pub fn new_resource_id() -> Result<String> {
    random_hex::<ID_BYTES>()
}

/// A write that creates a resource under this id, and fails if the id is taken.
pub fn create_with_id(mut document: EditableArtifact, id: String) -> ResourceWrite {
    // The id goes right after `resourceType`, where FHIR has it.
    document
        .content
        .shift_insert(1, "id".to_owned(), id.as_str().into());
    ResourceWrite {
        method: WriteMethod::Update,
        resource_type: document.resource_type().to_owned(),
        id: Some(id),
        must_be_new: true,
        resource: document.into_text().into(),
        ..ResourceWrite::default()
    }
}
