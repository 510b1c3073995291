//! Content that a rule needs and that is not available, so that its codes cannot be told.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::rc::Rc;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, CodeSystemContent};
use crate::repository::PackageContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::CodeSystem;
use crate::terminology::resources::{ResourceHandle, ResourceLoader};

/// A code system or a value set, or a part of one, that is missing.
///
/// It is not yet an error: a code that another rule includes is valid all the same.
pub struct MissingContent {
    /// What validation reports if its answer depends on the content.
    pub validation_issue: Issue,
    /// What an expansion fails with if it depends on the content.
    pub expansion_issue: Issue,
    /// The code system that is missing, or `None` if it is a value set.
    pub system: Option<Canonical>,
    /// Whether other versions of that code system are available.
    pub has_other_versions: bool,
}

impl MissingContent {
    /// A value set that is missing, with one issue for both validation and expansion.
    pub fn value_set(issue: Issue) -> Rc<Self> {
        Rc::new(Self {
            validation_issue: issue.clone(),
            expansion_issue: issue,
            system: None,
            has_other_versions: false,
        })
    }

    /// A value set that is missing in the version that a pin chose.
    pub fn pinned_value_set(value_set: &Canonical) -> Rc<Self> {
        Rc::new(Self {
            validation_issue: Issue::missing_value_set(value_set),
            expansion_issue: Issue::missing_pinned_value_set(value_set),
            system: None,
            has_other_versions: false,
        })
    }

    /// `reason` completes the sentence "The code system X ...".
    pub fn code_system(system: &Canonical, reason: impl Display) -> Rc<Self> {
        Rc::new(Self {
            validation_issue: Issue::unknown_system_in_validation(system, &reason),
            expansion_issue: Issue::unknown_system_in_expansion(system, &reason),
            system: Some(system.clone()),
            has_other_versions: false,
        })
    }

    /// A code system that was not found. The reason says what there is under its url instead.
    pub fn diagnose_code_system(
        resources: &ResourceLoader<'_>,
        system: &Canonical,
        referrer: &PackageContext,
    ) -> Result<Rc<Self>> {
        let copies = resources.copies::<CodeSystem>(&system.url, None, referrer)?;
        let other_versions: BTreeSet<_> = copies
            .iter()
            .map(ResourceHandle::head)
            .filter(|head| head.coverage.has_codes())
            .map(|head| head.version.as_deref().unwrap_or("(none)"))
            .collect();

        let has_other_versions = !other_versions.is_empty();
        let reason = if has_other_versions {
            let versions: Vec<_> = other_versions.into_iter().collect();
            format!(
                "is not held here; the versions that are held are {}",
                versions.join(", ")
            )
        } else {
            explain_lack_of_codes(&copies)
        };
        if system.version.is_none() {
            return Ok(Self::code_system(system, reason));
        }

        let validation_issue = if has_other_versions {
            Issue::unknown_version_in_validation(system, &reason)
        } else {
            Issue::no_known_version_in_validation(system, &reason)
        };
        Ok(Rc::new(Self {
            validation_issue,
            expansion_issue: Issue::unknown_version_in_expansion(system, &reason),
            system: Some(system.clone()),
            has_other_versions,
        }))
    }

    /// The error of an expansion that depends on this content.
    pub fn expansion_error(&self) -> Error {
        self.expansion_issue.clone().into()
    }
}

/// The reason for a code system of which no copy has codes.
fn explain_lack_of_codes(copies: &[ResourceHandle]) -> String {
    if copies
        .iter()
        .any(|copy| copy.head().coverage == CodeSystemContent::Supplement)
    {
        return "is a supplement, which defines no codes; name the code system that it supplements"
            .to_owned();
    }
    let state = if copies.is_empty() {
        "is not held here"
    } else {
        "is held here only as a stub, without its codes"
    };
    format!("{state}; publish it in full, or have the operator name an upstream terminology server")
}
