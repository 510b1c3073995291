//! `$release`: a draft and the drafts that it owns become active, and all that they need is pinned.

use std::collections::HashSet;

use super::dependency_checks::check_dependencies;
use super::inputs::{DRAFT_SUFFIX, date_of, date_parameter, new_version, now};
use super::manifest::{ReleaseManifest, list_components_as_dependencies};
use super::member::FamilyMember;
use super::references::Renames;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{ArtifactElement, Canonical, EditableArtifact, PublicationStatus, VersionChange};
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;
use crate::operations::request::OperationRequest;
use crate::operations::trace::{Trace, TraceScope, trace_from};
use crate::repository::{Candidate, ResourceWrite};
use crate::text::strip_suffix_ignoring_case;

/// How the requested version relates to the versions that the drafts have.
#[derive(Clone, Copy, PartialEq)]
enum VersionBehavior {
    /// The requested version is only for drafts that have none.
    Default,
    /// As the default, but the root's version must be the requested one.
    Check,
    /// Every draft gets the requested version.
    Force,
}

const VERSION_BEHAVIORS: [(&str, VersionBehavior); 3] = [
    ("default", VersionBehavior::Default),
    ("check", VersionBehavior::Check),
    ("force", VersionBehavior::Force),
];

pub fn plan(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
    root: &FamilyMember,
) -> Result<Vec<ResourceWrite>> {
    let fhir_release = finder.resolver.release;
    let root_document = EditableArtifact::read(&root.text, fhir_release)?;
    let date = date_parameter(request, "releaseDate")?.map_or_else(now, str::to_owned);

    let family = root.with_owned_components(&finder.resolver, is_written_draft)?;
    let drafts: Vec<&Canonical> = family.iter().map(|member| &member.canonical).collect();
    let renames = assign_versions(request, &drafts)?;
    if finder.services.requires_approval {
        check_approved(&root_document, &root.canonical)?;
    }

    let trace = trace_family(finder, request, &family)?;
    check_dependencies(finder, request, &trace, &family)?;
    let manifest = ReleaseManifest::new(finder, &trace, &renames, &family)?;

    let mut writes = Vec::new();
    let mut moved_assessments = HashSet::new();
    for (index, member) in family.iter().enumerate() {
        let mut document = renames.apply(&member.text, fhir_release, |link| {
            manifest.pins.change_in_place(link)
        })?;
        document.set_canonical(renames.new_canonical(&member.canonical));
        document.set(ArtifactElement::Status, PublicationStatus::Active.code());
        document.set(ArtifactElement::Date, date.as_str());

        // A component with no effective period of its own takes the root's.
        let own_period = document.get(ArtifactElement::EffectivePeriod);
        if let Some(period) =
            own_period.or_else(|| root_document.get(ArtifactElement::EffectivePeriod))
        {
            document.set(ArtifactElement::EffectivePeriod, period);
        }

        if index == 0 {
            if let Some(label) = request.parameters.text("releaseLabel") {
                document.set(ArtifactElement::ReleaseLabel, label);
            }
            manifest.record_in(&mut document, &member.text)?;
        } else {
            list_components_as_dependencies(&mut document);
        }
        writes.push(member.replace_with(document));

        // The reviews and approvals of the draft are made to refer to the released version.
        for stored in finder.resolver.assessments_of(&member.stored)? {
            if moved_assessments.insert(stored.hit.identity) {
                let assessment = FamilyMember::read(&finder.resolver, stored)?;
                let moved =
                    renames.apply(&assessment.text, fhir_release, |_| VersionChange::Keep)?;
                writes.push(assessment.replace_with(moved));
            }
        }
    }
    Ok(writes)
}

fn is_written_draft(candidate: &Candidate) -> bool {
    candidate.is_written() && candidate.hit.head.status() == PublicationStatus::Draft
}

/// Chooses the version that each draft is released as. The first draft is the root.
fn assign_versions(request: &OperationRequest, drafts: &[&Canonical]) -> Result<Renames> {
    let requested = new_version(request, "releaseVersion")?;
    let behavior = request
        .choice("versionBehavior", &VERSION_BEHAVIORS)?
        .unwrap_or(VersionBehavior::Default);

    let root = drafts[0];
    let root_version = version_without_draft_suffix(root);
    let release_version = match (requested, root_version) {
        (Some(requested), _) => requested,
        (None, Some(own)) if behavior == VersionBehavior::Default => own,
        (None, _) => {
            let message = format!("the release of {root} needs a version; give it as version");
            return Err(Error::new(ErrorKind::Refused, message));
        }
    };
    if behavior == VersionBehavior::Check && root_version.is_some_and(|own| own != release_version)
    {
        let message = format!(
            "{root} is not the version {release_version}, which versionBehavior=check demands; \
             correct it, or use force"
        );
        return Err(Error::new(ErrorKind::Refused, message));
    }

    let mut renames = Renames::default();
    for draft in drafts {
        let version = match version_without_draft_suffix(draft) {
            Some(own) if behavior != VersionBehavior::Force => own,
            _ => release_version,
        };
        renames.add_canonical(draft, Canonical::new(&draft.url, Some(version)));
    }
    Ok(renames)
}

fn version_without_draft_suffix(canonical: &Canonical) -> Option<&str> {
    let version = canonical.version.as_deref()?;
    Some(strip_suffix_ignoring_case(version, DRAFT_SUFFIX).unwrap_or(version))
}

/// Fails unless the root was approved on the day of its last change, or later.
fn check_approved(root: &EditableArtifact, canonical: &Canonical) -> Result<()> {
    let date_in = |element| root.get(element)?.as_str().map(date_of);
    let problem = match (
        date_in(ArtifactElement::ApprovalDate),
        date_in(ArtifactElement::Date),
    ) {
        (None, _) => "has not been approved",
        (Some(approved), Some(changed)) if approved < changed => {
            "has a date after its approvalDate"
        }
        _ => return Ok(()),
    };
    let message = format!(
        "{canonical} {problem}, and the setting fhir.require_approval forbids its release; \
         call $approve"
    );
    Err(Error::new(ErrorKind::Precondition, message))
}

/// Traces the root, with references to the family resolving to the drafts that are being released.
fn trace_family(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
    family: &[FamilyMember],
) -> Result<Trace> {
    finder.asks_authoritative_sources = request.is_set("latestFromTxServer")?;
    if finder.asks_authoritative_sources && !finder.services.endpoint_client.allows_any() {
        return Err(Error::new(
            ErrorKind::Refused,
            "latestFromTxServer needs a server to ask; \
             have the operator list one in fhir.allowed_endpoints",
        ));
    }

    let stored = family.iter().map(|member| member.stored.clone()).collect();
    let artifacts = Artifact::all_stored(&finder.resolver, stored)?;
    for artifact in &artifacts {
        finder.prefer(artifact);
    }
    let trace = trace_from(finder, &artifacts[0], TraceScope::ALL_LINKS)?;

    // A release is permanent, so it must not depend on which endpoints happened to answer.
    if let Some(endpoint) = finder.endpoints.first_failed() {
        let message = format!("the endpoint {endpoint} failed, so nothing was released; try again");
        return Err(Error::new(ErrorKind::Uplink, message));
    }
    Ok(trace)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::request;

    /// The released versions of a root, a component with a version, and a component with none.
    fn released_versions(parameters: &[(&str, &str)]) -> Result<[String; 3]> {
        let drafts = ["urn:root|1-draft", "urn:a|7-draft", "urn:b"].map(Canonical::parse);
        let renames = assign_versions(&request(parameters), &drafts.each_ref())?;
        Ok(drafts.map(|draft| renames.new_canonical(&draft).version.clone().unwrap()))
    }

    #[test]
    fn by_default_a_draft_keeps_its_own_version() {
        assert_eq!(released_versions(&[]).unwrap(), ["1", "7", "1"]);
        assert_eq!(
            released_versions(&[("version", "2")]).unwrap(),
            ["1", "7", "2"]
        );
    }

    #[test]
    fn force_gives_every_draft_the_requested_version() {
        let force = ("versionBehavior", "force");
        assert_eq!(
            released_versions(&[force, ("version", "2")]).unwrap(),
            ["2", "2", "2"]
        );
        assert!(released_versions(&[force]).is_err());
    }

    #[test]
    fn check_refuses_a_root_with_another_version() {
        let check = ("versionBehavior", "check");
        assert!(released_versions(&[check, ("version", "1")]).is_ok());
        assert!(released_versions(&[check, ("version", "2")]).is_err());
    }
}
