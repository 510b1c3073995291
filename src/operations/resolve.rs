//! `$resolve`: returns the stored resource that a canonical reference means.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;

use super::artifact::Artifact;
use super::finder::ArtifactFinder;
use super::request::OperationRequest;
use crate::error::{Error, ErrorKind, IssueClassification, Result};
use crate::fhir::{Canonical, ParametersWriter};
use crate::repository::{Candidate, PackageContext, Resolver};
use crate::text::quote;

/// The error for an ambiguous reference lists no more versions than this.
const MAX_VERSIONS_LISTED: usize = 20;

/// What to do if several versions match.
#[derive(Clone, Copy)]
enum DuplicateBehavior {
    Error,
    MostRecent,
    All,
}

const DUPLICATE_BEHAVIORS: [(&str, DuplicateBehavior); 3] = [
    ("error", DuplicateBehavior::Error),
    ("most-recent", DuplicateBehavior::MostRecent),
    ("all", DuplicateBehavior::All),
];

pub fn run(finder: &mut ArtifactFinder<'_>, request: &OperationRequest) -> Result<Bytes> {
    let parameters = &request.parameters;
    let Some(reference) = parameters.text_of_any(&["canonical", "url"]) else {
        return Err(Error::invalid(
            "the parameter canonical is missing; give the reference to resolve",
        ));
    };
    let reference = Canonical::parse(reference);
    let behavior = request
        .choice("duplicateBehavior", &DUPLICATE_BEHAVIORS)?
        .unwrap_or(DuplicateBehavior::Error);
    let type_in_path = request.resource_type.as_deref();
    let resource_type = type_in_path.or(parameters.text("resourceType"));

    let context = apply_source_context(finder, request)?;
    let resolver = &finder.resolver;
    let wanted = resolver.wanted_version(&reference, &context);
    let pinned = Canonical {
        url: reference.url,
        version: wanted.version.clone(),
    };

    let version = pinned.version.as_deref();
    let mut matches = resolver.ranked_candidates(resource_type, &pinned.url, version, &context)?;
    keep_one_copy_per_version(&mut matches);
    let Some(best) = matches.first() else {
        return Err(Error::not_found(format!(
            "there is no {}; publish it, or check its url and version",
            quote(&pinned.to_string())
        )));
    };
    wanted.check(&pinned.url, best.hit.head.version.as_deref())?;

    // A copy in the source's own package or its dependencies settles the choice.
    let is_ambiguous = matches.len() > 1 && !context.contains(best);
    match behavior {
        DuplicateBehavior::All => as_parameters(resolver, &matches),
        DuplicateBehavior::Error if is_ambiguous => Err(ambiguous(&pinned, &matches)),
        DuplicateBehavior::Error | DuplicateBehavior::MostRecent => {
            Ok(resolver.text_as_served(&best.hit)?.0)
        }
    }
}

/// Returns the context in which to resolve. If the request names the source, which is the resource
/// that has the reference, then its pins and its package apply.
fn apply_source_context(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
) -> Result<Arc<PackageContext>> {
    let resolver = &finder.resolver;
    let parameters = &request.parameters;
    let Some(given) = parameters.text_of_any(&["sourceReference", "sourceCanonical"]) else {
        return resolver.base_context();
    };

    let reference = Canonical::parse(given);
    let found = match reference.as_relative() {
        Some((resource_type, id)) => resolver.find_by_id(resource_type, id)?,
        None => {
            let context = resolver.base_context()?;
            resolver.resolve(None, &reference, &context)?
        }
    };
    let Some(found) = found else {
        return Err(Error::not_found(format!(
            "there is no source {}; check it, or leave it out",
            quote(given)
        )));
    };

    let source = Artifact::stored(resolver, found)?;
    finder.set_root(&source)?;
    finder.context_of(&source)
}

fn keep_one_copy_per_version(matches: &mut Vec<Arc<Candidate>>) {
    let mut seen = HashSet::new();
    matches.retain(|candidate| {
        let head = &candidate.hit.head;
        seen.insert((head.resource_type.clone(), head.version.clone()))
    });
}

fn as_parameters(resolver: &Resolver, matches: &[Arc<Candidate>]) -> Result<Bytes> {
    let mut output = ParametersWriter::default();
    for candidate in matches {
        let text = resolver.text_as_served(&candidate.hit)?;
        output.add_json("return", "resource", &text.0);
    }
    Ok(output.finish())
}

fn ambiguous(reference: &Canonical, matches: &[Arc<Candidate>]) -> Error {
    let versions: Vec<&str> = matches
        .iter()
        .take(MAX_VERSIONS_LISTED)
        .map(|candidate| candidate.hit.head.version.as_deref().unwrap_or("none"))
        .collect();
    let message = format!(
        "{reference} has the versions {}; name one, or set duplicateBehavior=most-recent",
        versions.join(", ")
    );
    Error::new(ErrorKind::Precondition, message)
        .with_classification(IssueClassification::of("multiple-matches"))
}
