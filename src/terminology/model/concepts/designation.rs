//! A designation: another name of a concept, in some language or for some use.

use super::status::ConceptStatus;
use crate::fhir::RawJson;

/// The code with which SNOMED CT marks a description as inactive.
const SNOMED_INACTIVE_USE: &str = "900000000000546006";

/// A `designation` element, borrowed from its table of concepts.
#[derive(Clone, Copy, Default)]
pub struct Designation<'a> {
    pub language: Option<&'a str>,
    /// The element's `use`, which is a Coding.
    pub usage: Option<RawJson<'a>>,
    pub value: &'a str,
    /// A JSON array of the extensions that an expansion repeats.
    pub extensions: Option<RawJson<'a>>,
}

impl Designation<'_> {
    /// The code of the designation's `use`.
    pub fn usage_code(&self) -> Option<String> {
        self.usage?.members().trimmed("code")
    }

    /// Whether an extension or the `use` says that this name should no longer be used.
    pub fn is_outdated(&self) -> bool {
        let extensions = self.extensions.map(RawJson::items).unwrap_or_default();
        extensions.into_iter().any(states_outdated_status)
            || self.usage_code().as_deref() == Some(SNOMED_INACTIVE_USE)
    }
}

fn states_outdated_status(extension: RawJson<'_>) -> bool {
    let status = extension.members().text("valueCode");
    status.is_some_and(|status| ConceptStatus::parse(&status) != ConceptStatus::Current)
}
