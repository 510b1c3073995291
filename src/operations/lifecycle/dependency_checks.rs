//! The checks that a request for `$release` may ask for on the artifact's dependencies.

use std::collections::HashSet;

use super::member::FamilyMember;
use crate::error::Result;
use crate::fhir::{Link, PublicationStatus, is_wildcard};
use crate::operations::artifact::{Artifact, ArtifactKey};
use crate::operations::finder::ArtifactFinder;
use crate::operations::report::refuse_if_any;
use crate::operations::request::OperationRequest;
use crate::operations::trace::Trace;

/// What to do if an artifact that is not experimental depends on one that is.
#[derive(Clone, Copy)]
enum ExperimentalBehavior {
    Refuse,
    Warn,
    Allow,
}

const EXPERIMENTAL_BEHAVIORS: [(&str, ExperimentalBehavior); 3] = [
    ("error", ExperimentalBehavior::Refuse),
    ("warn", ExperimentalBehavior::Warn),
    ("none", ExperimentalBehavior::Allow),
];

pub fn check_dependencies(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
    trace: &Trace,
    family: &[FamilyMember],
) -> Result<()> {
    if request.is_set("requireVersionSpecificReferences")? {
        refuse_if_any(
            "requireVersionSpecificReferences is set",
            unversioned_references(finder, trace)?,
            "add versions or pins",
        )?;
    }
    if request.is_set("requireActiveReferences")? {
        refuse_if_any(
            "requireActiveReferences is set",
            inactive_dependencies(trace, family),
            "refer to active versions",
        )?;
    }

    let behavior = request.choice("experimentalBehavior", &EXPERIMENTAL_BEHAVIORS)?;
    let alias = request.choice("requireNonExperimental", &EXPERIMENTAL_BEHAVIORS)?;
    match behavior.or(alias) {
        Some(ExperimentalBehavior::Refuse) => refuse_if_any(
            "the artifact is not experimental",
            experimental_dependencies(trace),
            "mark it so, or use experimentalBehavior=warn",
        )?,
        Some(ExperimentalBehavior::Warn) => {
            for warning in experimental_dependencies(trace) {
                finder.report.warn(warning);
            }
        }
        Some(ExperimentalBehavior::Allow) | None => {}
    }
    Ok(())
}

/// A message for each link whose version is left open.
fn unversioned_references(finder: &mut ArtifactFinder<'_>, trace: &Trace) -> Result<Vec<String>> {
    let message = |referrer: &Artifact, link: &Link| {
        format!("{referrer} refers to {} with no exact version", link.target)
    };

    let mut messages = Vec::new();
    for node in &trace.nodes {
        for edge in &node.edges {
            let target = trace.artifact(edge.to);
            if is_version_open(finder, &node.artifact, &edge.link, Some(target))? {
                messages.push(message(&node.artifact, &edge.link));
            }
        }
    }
    for missing in &trace.missing {
        let referrer = trace.artifact(missing.reached_by.from);
        if is_version_open(finder, referrer, &missing.reached_by.link, None)? {
            messages.push(message(referrer, &missing.reached_by.link));
        }
    }
    Ok(messages)
}

/// Whether a link could have a version, and neither it, nor a pin, nor the referrer's package
/// fixes one. `target` is what the link resolved to.
fn is_version_open(
    finder: &mut ArtifactFinder<'_>,
    referrer: &Artifact,
    link: &Link,
    target: Option<&Artifact>,
) -> Result<bool> {
    if !link.can_hold_version() {
        return Ok(false);
    }
    let context = finder.context_of(referrer)?;
    if target.is_some_and(|target| target.is_stored_in(&context)) {
        return Ok(false);
    }
    let version = finder
        .resolver
        .wanted_version(&link.target, &context)
        .version;
    Ok(version.as_deref().is_none_or(is_wildcard))
}

/// A message for each artifact that is not active, and will not become so by this release.
fn inactive_dependencies(trace: &Trace, family: &[FamilyMember]) -> Vec<String> {
    let mut being_released = HashSet::new();
    for member in family {
        being_released.insert(ArtifactKey::Canonical {
            resource_type: member.resource_type().to_owned(),
            canonical: member.canonical.clone(),
        });
    }

    let mut messages = Vec::new();
    for node in &trace.nodes {
        let artifact = &node.artifact;
        let status = artifact.head().status();
        if status != PublicationStatus::Active
            && artifact.head().canonical().is_some()
            && !being_released.contains(&artifact.key())
        {
            messages.push(format!("{artifact} has the status {}", status.code()));
        }
    }
    messages
}

/// A message for each experimental artifact, unless the root is experimental too.
fn experimental_dependencies(trace: &Trace) -> Vec<String> {
    if trace.root().outline.is_experimental {
        return Vec::new();
    }
    trace
        .nodes
        .iter()
        .filter(|node| node.artifact.outline.is_experimental)
        .map(|node| format!("{} is experimental", node.artifact))
        .collect()
}
