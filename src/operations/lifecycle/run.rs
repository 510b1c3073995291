//! The steps that all lifecycle operations share: find the root, plan the writes, and make them.

use super::inputs::now;
use super::member::FamilyMember;
use super::rules::check_step_is_allowed;
use super::{assessment, copy, release};
use crate::error::{Error, Kind, Result};
use crate::operations::finder::ArtifactFinder;
use crate::operations::operation::Step;
use crate::operations::output::Output;
use crate::operations::request::Request;
use crate::operations::target::find_stored_root;
use crate::repository::{Base, Method, Write};

pub fn run(
    finder: &mut ArtifactFinder<'_>,
    base: &Base,
    request: &Request,
    step: Step,
) -> Result<Output> {
    let services = finder.services;
    let caller = &finder.requester.caller;
    services.repository.check_write(caller, base)?;

    let root = find_root(finder, request, step)?;
    let writes = plan_writes(finder, request, &root, step)?;
    let writing = services.repository.write(caller, base, writes);
    let written = match services.runtime.block_on(writing) {
        Ok(written) => written,
        Err(error) if error.kind() == Kind::Precondition => {
            let message = format!(
                "{} or a component of it has just been changed by another request; read it again",
                root.canonical
            );
            return Err(Error::new(Kind::Conflict, message));
        }
        Err(error) => return Err(error),
    };

    let mut packaged = None;
    if matches!(step, Step::Review | Step::Approve) && !root.stored.is_written() {
        packaged = Some(finder.resolver.text_as_served(&root.stored.hit)?.0);
    }
    Ok(Output::Changes { packaged, written })
}

fn plan_writes(
    finder: &mut ArtifactFinder<'_>,
    request: &Request,
    root: &FamilyMember,
    step: Step,
) -> Result<Vec<Write>> {
    let resolver = &finder.resolver;
    match step {
        Step::Draft => copy::plan_draft(resolver, request, root),
        Step::Clone => copy::plan_clone(resolver, request, root),
        Step::Review => assessment::plan(resolver, request, root, &assessment::REVIEW),
        Step::Approve => assessment::plan(resolver, request, root, &assessment::APPROVAL),
        Step::Release => release::plan(finder, request, root),
        Step::Retire => {
            let retirement = Write::retiring(resolver, &root.stored, &now())?;
            Ok(vec![root.if_unchanged(retirement)])
        }
        Step::Withdraw | Step::Archive => {
            let deletion = Write::to(&root.stored, Method::Delete);
            Ok(vec![root.if_unchanged(deletion)])
        }
    }
}

/// Finds the artifact that the request names, and checks that the step may be applied to it.
fn find_root(
    finder: &mut ArtifactFinder<'_>,
    request: &Request,
    step: Step,
) -> Result<FamilyMember> {
    let parameters = request.parameters.only(&naming_parameters(request, step));
    let artifact = find_stored_root(&finder.resolver, request, &parameters)?;
    let stored = match artifact.as_stored() {
        Some(stored) if artifact.head().canonical().is_some() => stored.clone(),
        _ => {
            let message =
                format!("{artifact} has no canonical url, and so no lifecycle; give it one");
            return Err(Error::new(Kind::Refused, message));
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
fn naming_parameters(request: &Request, step: Step) -> Vec<&'static str> {
    let mut names = vec!["id", "canonical", "identifier"];
    if step != Step::Clone {
        names.push("url");
    }

    let makes_new_version = matches!(step, Step::Draft | Step::Clone | Step::Release);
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
        Kind::Precondition,
        "If-Match does not name the current version; read it again",
    ))
}
