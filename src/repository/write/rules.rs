//! CRMI's rules on what may become of an artifact in each status.

use crate::error::{Error, Kind, Result};
use crate::fhir::content::{Resource, differences};
use crate::fhir::search::Span;
use crate::fhir::{Nature, ResourceHead, Status};

/// What may change in an active artifact whose version policy is `metadata`.
const METADATA: &str = "date text title description publisher contact useContext jurisdiction purpose usage copyright \
    copyrightLabel topic author editor reviewer endorser approvalDate lastReviewDate subtitle";

/// One side of a change.
pub struct Side<'a> {
    pub head: &'a ResourceHead,
    pub content: &'a Resource,
}

pub fn check_update(before: &Side<'_>, after: &Side<'_>) -> Result<()> {
    let Some(canonical) = before.head.canonical() else {
        return Ok(());
    };
    let [old, new] = [before, after].map(without_status);
    let changed = differences(&old, &new);
    let refused = |fault: &str| Err(Error::new(Kind::Refused, format!("{canonical} {fault}")));
    let named = || Vec::from_iter(changed.iter().take(5).copied()).join(", ");
    match (before.head.status(), after.head.status()) {
        (Status::Draft, Status::Retired) => {
            refused("is a draft, and only an active artifact is retired; delete it to withdraw it")
        }
        (Status::Draft, _) => Ok(()),
        (old, new) if new < old => {
            refused("cannot go back to an earlier status; write it under a new version")
        }
        _ if changed.is_empty() => Ok(()),
        (Status::Active, Status::Retired) if changed.iter().all(|element| *element == "date") => {
            Ok(())
        }
        (Status::Active, Status::Retired) => refused(&format!(
            "is being retired, which may change only its status and date, not {}",
            named()
        )),
        (Status::Active, _)
            if has_metadata_policy(before.content)
                && changed
                    .iter()
                    .all(|element| METADATA.split(' ').any(|free| free == *element)) =>
        {
            let [old, new] = [before, after].map(|side| {
                side.head
                    .date
                    .as_deref()
                    .and_then(Span::parse)
                    .map(|span| span.start)
            });
            if new > old {
                Ok(())
            } else {
                refused("may have its metadata changed only with a later date; move its date")
            }
        }
        (Status::Active, _) => refused(&format!(
            "is active, so its content never changes, but this changes {}; write it under a new version",
            named()
        )),
        (Status::Retired, _) => refused(&format!(
            "is retired, so its content never changes, but this changes {}; write it under a new version",
            named()
        )),
    }
}

pub fn check_delete(stored: &ResourceHead) -> Result<()> {
    match stored
        .canonical()
        .filter(|_| stored.status() == Status::Active)
    {
        Some(canonical) => Err(Error::new(
            Kind::Conflict,
            format!("{canonical} is active, and others may depend on it; retire it first"),
        )),
        None => Ok(()),
    }
}

pub fn check_revision(before: Option<&ResourceHead>, after: &ResourceHead) -> Result<()> {
    let before = before.ok_or_else(|| {
        Error::not_found("there is no draft to revise; submit it with POST or PUT")
    })?;
    if [before, after]
        .iter()
        .all(|head| head.status() == Status::Draft)
    {
        return Ok(());
    }
    Err(Error::new(
        Kind::Precondition,
        "only a draft can be revised, and it must stay one; use PUT to publish or retire it",
    ))
}

/// Real content often lacks these, so they are no reason to refuse it.
pub fn advice(head: &ResourceHead) -> Vec<String> {
    let Some(canonical) = head.canonical() else {
        return Vec::new();
    };
    let is_known = |status: &str| matches!(status, "draft" | "active" | "retired");
    let notes = [
        (
            canonical.version.is_none(),
            "it has no version, so no other can be told from it",
        ),
        (
            canonical
                .version
                .is_some_and(|version| semver::Version::parse(&version).is_err()),
            "its version is not semver",
        ),
        (
            !head.status.as_deref().is_some_and(is_known),
            "its status is not draft, active or retired, so it counts as a draft",
        ),
        (
            head.name.is_none()
                && head.title.is_none()
                && Nature::of(&head.resource_type) == Nature::Canonical,
            "it has no name or title",
        ),
    ];
    notes
        .into_iter()
        .filter(|(applies, _)| *applies)
        .map(|(_, note)| note.to_owned())
        .collect()
}

fn has_url_ending(extension: &serde_json::Value, end: &str) -> bool {
    extension["url"]
        .as_str()
        .is_some_and(|url| url.ends_with(end))
}

fn has_metadata_policy(content: &Resource) -> bool {
    let mut extensions = content
        .get("extension")
        .and_then(|all| all.as_array())
        .into_iter()
        .flatten();
    extensions.any(|extension| {
        let codings = extension["valueCodeableConcept"]["coding"]
            .as_array()
            .into_iter()
            .flatten();
        let mut codes = codings
            .map(|coding| &coding["code"])
            .chain([&extension["valueCode"], &extension["valueCoding"]["code"]]);
        has_url_ending(extension, "/artifact-versionPolicy") && codes.any(|code| code == "metadata")
    })
}

/// The content, less the element or extension that has its status as an artifact.
fn without_status(side: &Side<'_>) -> Resource {
    let mut content = side.content.clone();
    let extensions = content
        .get_mut("extension")
        .and_then(|all| all.as_array_mut());
    match extensions.filter(|all| {
        all.iter()
            .any(|extension| has_url_ending(extension, "/artifact-status"))
    }) {
        Some(all) if Nature::of(&side.head.resource_type) != Nature::Canonical => {
            all.retain(|extension| {
                !has_url_ending(extension, "/artifact-status")
                    && !has_url_ending(extension, "/artifact-date")
            });
        }
        _ => drop(content.shift_remove("status")),
    }
    content
}
