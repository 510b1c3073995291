//! One write as it is asked for, whether by a request, a Bundle entry, an operation or a feed.

use bytes::Bytes;

use crate::error::{Error, Result};
use crate::fhir::{ArtifactElement, EditableArtifact, PublicationStatus};
use crate::repository::resolve::{Candidate, Resolver};

/// What a write does. A transaction carries writes out in the order of these variants. Creates come
/// last, so that an entry with an id of its own keeps it when another entry creates the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum WriteMethod {
    Delete,
    Update,
    /// An update that is refused unless the resource is a draft both before and after.
    Revise,
    /// An update that an operation such as `$approve` has made by its own rules. The status rules
    /// do not apply to it.
    Amend,
    #[default]
    Create,
}

/// A request to create, update or delete one resource.
#[derive(Default)]
pub struct ResourceWrite {
    pub method: WriteMethod,
    pub resource_type: String,
    /// The id in the request's url, if it has one.
    pub id: Option<String>,
    /// The search parameters of a conditional write. They find the resource to update or delete
    /// or, for a create, the resource that makes it needless.
    pub condition: Option<Vec<(String, String)>>,
    /// The values of `If-Match`. If there are any, the resource must have one as its `versionId`.
    pub if_match: Vec<String>,
    /// Whether the write is refused if the resource exists, as with `If-None-Match: *`.
    pub must_be_new: bool,
    /// The status that the resource to write must have, if the operation demands one.
    pub required_status: Option<PublicationStatus>,
    /// The resource to write, as JSON in UTF-8. It is empty for a delete.
    pub resource: Bytes,
    /// The `fullUrl` of the write's Bundle entry.
    pub full_url: Option<String>,
    /// The index of the write's entry, if it comes from a Bundle.
    pub entry_index: Option<usize>,
}

impl ResourceWrite {
    /// Makes a write to a resource that was written over FHIR, whatever its version is by then.
    pub fn for_existing(written: &Candidate, method: WriteMethod) -> Self {
        Self {
            method,
            resource_type: written.hit.head.resource_type.clone(),
            id: Some(written.hit.id.clone()),
            ..Self::default()
        }
    }

    /// Makes the write that retires an active artifact. `date` is a FHIR dateTime.
    pub fn retiring(resolver: &Resolver, artifact: &Candidate, date: &str) -> Result<Self> {
        let text = resolver.text(&artifact.hit)?;
        let mut document = EditableArtifact::read(text.raw().0, resolver.release)?;
        document.set(ArtifactElement::Status, PublicationStatus::Retired.code());
        document.set(ArtifactElement::Date, date);
        Ok(Self {
            resource: document.into_text().into(),
            ..Self::for_existing(artifact, WriteMethod::Amend)
        })
    }

    /// Adds the location of this write's Bundle entry to an error, if it has an entry.
    pub(super) fn locate_error(&self, error: Error) -> Error {
        match self.entry_index {
            Some(index) => error.at(format!("Bundle.entry[{index}]")),
            None => error,
        }
    }
}
