//! CRMI's rules on what may become of an artifact in each status. Nothing here reads the store.
//!
//! | From    | May become      | What else may change                                         |
//! | ------- | --------------- | ------------------------------------------------------------ |
//! | draft   | active, deleted | anything                                                     |
//! | active  | retired         | the date on retiring; metadata, if its version policy allows |
//! | retired | deleted         | nothing                                                      |

use serde_json::Value;

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::content::{ResourceTree, changed_elements};
use crate::fhir::search::TimeSpan;
use crate::fhir::{PublicationStatus, ResourceCategory, ResourceHead};

/// The elements that may change in an active artifact whose version policy is `metadata`.
const METADATA_ELEMENTS: &[&str] = &[
    "date",
    "text",
    "title",
    "description",
    "publisher",
    "contact",
    "useContext",
    "jurisdiction",
    "purpose",
    "usage",
    "copyright",
    "copyrightLabel",
    "topic",
    "author",
    "editor",
    "reviewer",
    "endorser",
    "approvalDate",
    "lastReviewDate",
    "subtitle",
];

/// How many of the changed elements a refusal names.
const MAX_NAMED_ELEMENTS: usize = 5;

// The ends of the urls of the extensions that these rules read.
const STATUS_EXTENSION: &str = "/artifact-status";
const DATE_EXTENSION: &str = "/artifact-date";
const VERSION_POLICY_EXTENSION: &str = "/artifact-versionPolicy";

/// A resource as it is before or after an update.
#[derive(Clone, Copy)]
pub struct ResourceState<'a> {
    pub head: &'a ResourceHead,
    pub content: &'a ResourceTree,
}

/// How a write takes an artifact out of use. Its owned components follow it.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Retired,
    Deleted,
}

/// Checks that an update is allowed. A resource that is not an artifact may change freely.
pub fn check_update(before: ResourceState<'_>, after: ResourceState<'_>) -> Result<()> {
    let Some(canonical) = before.head.canonical() else {
        return Ok(());
    };
    match reason_to_refuse(before, after) {
        Some(reason) => Err(Error::new(
            ErrorKind::Refused,
            format!("{canonical} {reason}"),
        )),
        None => Ok(()),
    }
}

/// Returns why an update of an artifact is not allowed, as a sentence without its subject.
fn reason_to_refuse(before: ResourceState<'_>, after: ResourceState<'_>) -> Option<String> {
    let old_status = before.head.status();
    let new_status = after.head.status();
    if old_status == PublicationStatus::Draft {
        if new_status == PublicationStatus::Retired {
            let reason =
                "is a draft, and only an active artifact is retired; delete it to withdraw it";
            return Some(reason.to_owned());
        }
        return None;
    }
    if new_status < old_status {
        let reason = "cannot go back to an earlier status; write it under a new version";
        return Some(reason.to_owned());
    }

    let old_content = before.content_without_status();
    let new_content = after.content_without_status();
    let changed = changed_elements(&old_content, &new_content);
    if changed.is_empty() {
        return None;
    }
    let first_few: Vec<_> = changed.iter().copied().take(MAX_NAMED_ELEMENTS).collect();
    let named = first_few.join(", ");

    if old_status == PublicationStatus::Active && new_status == PublicationStatus::Retired {
        if changed.iter().all(|element| *element == "date") {
            return None;
        }
        return Some(format!(
            "is being retired, which may change only its status and date, not {named}"
        ));
    }

    if old_status == PublicationStatus::Active
        && has_metadata_policy(before.content)
        && changed.iter().all(|name| METADATA_ELEMENTS.contains(name))
    {
        if after.date() > before.date() {
            return None;
        }
        let reason = "may have its metadata changed only with a later date; move its date";
        return Some(reason.to_owned());
    }

    Some(format!(
        "is {}, so its content never changes, but this changes {named}; \
         write it under a new version",
        old_status.code()
    ))
}

/// Refuses to delete an active artifact.
pub fn check_delete(stored: &ResourceHead) -> Result<()> {
    if let Some(canonical) = stored.canonical()
        && stored.status() == PublicationStatus::Active
    {
        return Err(Error::new(
            ErrorKind::Conflict,
            format!("{canonical} is active, and others may depend on it; retire it first"),
        ));
    }
    Ok(())
}

/// Checks that `$revise` replaces a draft with a draft. `before` is `None` if nothing is stored.
pub fn check_revision(before: Option<&ResourceHead>, after: &ResourceHead) -> Result<()> {
    let Some(before) = before else {
        return Err(Error::not_found(
            "there is no draft to revise; submit it with POST or PUT",
        ));
    };
    if before.status() != PublicationStatus::Draft || after.status() != PublicationStatus::Draft {
        return Err(Error::new(
            ErrorKind::Precondition,
            "only a draft can be revised, and it must stay one; use PUT to publish or retire it",
        ));
    }
    Ok(())
}

/// Whether an update retires an active artifact.
pub fn is_retirement(before: &ResourceHead, after: &ResourceHead) -> bool {
    after.canonical().is_some()
        && before.status() == PublicationStatus::Active
        && after.status() == PublicationStatus::Retired
}

/// Whether an owned component is retired or deleted with its owner, given the status that each had.
/// It is if they had the same status, and a draft also goes with a retired owner.
pub fn follows_owner(component: PublicationStatus, owner: PublicationStatus) -> bool {
    component == owner
        || (owner == PublicationStatus::Retired && component == PublicationStatus::Draft)
}

/// Lists what CRMI expects of an artifact and this one lacks. Real content often lacks these
/// things, so they are no reason to refuse it.
pub fn warnings(head: &ResourceHead) -> Vec<String> {
    let Some(canonical) = head.canonical() else {
        return Vec::new();
    };

    let mut warnings = Vec::new();
    match &canonical.version {
        None => {
            warnings.push("it has no version, so later versions cannot be distinguished from it");
        }
        Some(version) if semver::Version::parse(version).is_err() => {
            warnings.push("its version is not semver");
        }
        Some(_) => {}
    }
    if !matches!(head.status.as_deref(), Some("draft" | "active" | "retired")) {
        warnings.push("its status is not draft, active or retired, so it counts as a draft");
    }
    if head.name.is_none()
        && head.title.is_none()
        && ResourceCategory::of(&head.resource_type) == ResourceCategory::Canonical
    {
        warnings.push("it has no name or title");
    }
    warnings.into_iter().map(str::to_owned).collect()
}

impl ResourceState<'_> {
    /// Returns the start of the period that the artifact's `date` names.
    fn date(&self) -> Option<i64> {
        let span = TimeSpan::parse(self.head.date.as_deref()?)?;
        Some(span.start)
    }

    /// Returns the content without its status as an artifact. A canonical resource has that in the
    /// element `status`. Any other may have it in an extension, which goes with one for the date.
    fn content_without_status(&self) -> ResourceTree {
        let mut content = self.content.clone();
        if ResourceCategory::of(&self.head.resource_type) != ResourceCategory::Canonical
            && let Some(Value::Array(extensions)) = content.get_mut("extension")
            && extensions.iter().any(|one| has_url(one, STATUS_EXTENSION))
        {
            extensions
                .retain(|one| !has_url(one, STATUS_EXTENSION) && !has_url(one, DATE_EXTENSION));
        } else {
            content.shift_remove("status");
        }
        content
    }
}

/// Whether an artifact's version policy is `metadata`, which lets its description change while it
/// is active.
fn has_metadata_policy(content: &ResourceTree) -> bool {
    let Some(Value::Array(extensions)) = content.get("extension") else {
        return false;
    };
    extensions.iter().any(|extension| {
        has_url(extension, VERSION_POLICY_EXTENSION) && has_code(extension, "metadata")
    })
}

/// Whether an extension's url has this ending.
fn has_url(extension: &Value, ending: &str) -> bool {
    let url = extension["url"].as_str();
    url.is_some_and(|url| url.ends_with(ending))
}

/// Whether an extension's value is this code, be it as a code, a Coding or a CodeableConcept.
fn has_code(extension: &Value, code: &str) -> bool {
    if extension["valueCode"] == code || extension["valueCoding"]["code"] == code {
        return true;
    }
    match &extension["valueCodeableConcept"]["coding"] {
        Value::Array(codings) => codings.iter().any(|coding| coding["code"] == code),
        _ => false,
    }
}

#[cfg(test)]
mod tests;
