//! The steps that all lifecycle operations share: find the root, plan the writes, and make them.

use super::inputs::now;
use super::member::FamilyMember;
use super::rules::check_step_is_allowed;
use super::{assessment, copy, release};
use crate::error::{Error, ErrorKind, Result};
use crate::operations::finder::ArtifactFinder;
use crate::operations::operation::LifecycleStep;
use crate::operations::output::OperationOutput;
use crate::operations::request::OperationRequest;
use crate::operations::target::find_stored_root;
use crate::repository::{Base, ResourceWrite, WriteMethod};

pub fn run(
    finder: &mut ArtifactFinder<'_>,
    base: &Base,
    request: &OperationRequest,
    step: LifecycleStep,
) -> Result<OperationOutput> {
    let services = finder.services;
    let caller = &finder.requester.caller;
    services.repository.check_write(caller, base)?;

    let root = find_root(finder, request, step)?;
    let writes = plan_writes(finder, request, &root, step)?;
    let writing = services.repository.write(caller, base, writes);
    let written = match services.runtime.block_on(writing) {
        Ok(written) => written,
        Err(error) if error.kind() == ErrorKind::Precondition => {
            let message = format!(
                "{} or a component of it has just been changed by another request; read it again",
                root.canonical
            );
            return Err(Error::new(ErrorKind::Conflict, message));
        }
        Err(error) => return Err(error),
    };

    let mut packaged_root = None;
    if matches!(step, LifecycleStep::Review | LifecycleStep::Approve) && !root.stored.is_written() {
        packaged_root = Some(finder.resolver.text_as_served(&root.stored.hit)?.0);
    }
    Ok(OperationOutput::Changes {
        packaged_root,
        written,
    })
}

fn plan_writes(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
    root: &FamilyMember,
    step: LifecycleStep,
) -> Result<Vec<ResourceWrite>> {
    let resolver = &finder.resolver;
    match step {
        LifecycleStep::Draft => copy::plan_draft(resolver, request, root),
        LifecycleStep::Clone => copy::plan_clone(resolver, request, root),
        LifecycleStep::Review => assessment::plan(resolver, request, root, &assessment::REVIEW),
        LifecycleStep::Approve => assessment::plan(resolver, request, root, &assessment::APPROVAL),
        LifecycleStep::Release => release::plan(finder, request, root),
        LifecycleStep::Retire => {
            let retirement = ResourceWrite::retiring(resolver, &root.stored, &now())?;
            Ok(vec![root.if_unchanged(retirement)])
        }
        LifecycleStep::Withdraw | LifecycleStep::Archive => {
            let deletion = ResourceWrite::for_existing(&root.stored, WriteMethod::Delete);
            Ok(vec![root.if_unchanged(deletion)])
        }
    }
}

/// Finds the artifact that the request names, and checks that the step may be applied to it.
fn find_root(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
    step: LifecycleStep,
) -> Result<FamilyMember> {
    let parameters = request.parameters.only(&naming_parameters(request, step));
    let artifact = find_stored_root(&finder.resolver, request, &parameters)?;
    let stored = match artifact.as_stored() {
        Some(stored) if artifact.head().canonical().is_some() => stored.clone(),
        _ => {
            let message =
                format!("{artifact} has no canonical url, and so no lifecycle; give it one");
            return Err(Error::new(ErrorKind::Refused, message));
        }
    };
    let root = FamilyMember::read(&finder.resolver, stored)?;

    check_step_is_allowed(
        step,
        &root.canonical,
        artifact.head().status(),
        artifact.holder(),
    )?;
    if root.stored.is_written() {
        check_if_match(&request.if_match, &root)?;
    }

    finder.set_root(&artifact)?;
    Ok(root)
}

/// The parameters that name the root. For some steps, `url` or `version` names the result instead.
fn naming_parameters(request: &OperationRequest, step: LifecycleStep) -> Vec<&'static str> {
    let mut names = vec!["id", "canonical", "identifier"];
    if step != LifecycleStep::Clone {
        names.push("url");
    }

    let makes_new_version = matches!(
        step,
        LifecycleStep::Draft | LifecycleStep::Clone | LifecycleStep::Release
    );
    let has_new_version_elsewhere =
        request.parameters.has("draftVersion") || request.parameters.has("releaseVersion");
    if !makes_new_version || has_new_version_elsewhere {
        names.push("version");
    }
    names
}

fn check_if_match(expected: &[String], root: &FamilyMember) -> Result<()> {
    if expected.is_empty() {
        return Ok(());
    }
    let current = root.version_id();
    let is_current = |version: &String| version == "*" || Some(version) == current.as_ref();
    if expected.iter().any(is_current) {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::Precondition,
        "If-Match does not name the current version; read it again",
    ))
}
