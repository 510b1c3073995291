//! `$resolve`: what a canonical reference means.

use bytes::Bytes;

use super::artifact::Artifact;
use super::{Finder, Request};
use crate::error::{Error, Kind, Label, Result};
use crate::fhir::{Canonical, Output};
use crate::text::quote;

pub fn run(finder: &mut Finder<'_>, request: &Request) -> Result<Bytes> {
    let parameters = &request.parameters;
    let reference = parameters
        .text_of_any(&["canonical", "url"])
        .map(Canonical::parse);
    let reference = reference.ok_or_else(|| {
        Error::invalid("the parameter canonical is missing; give the reference to resolve")
    })?;
    let behaviour = request
        .choice("duplicateBehavior", &["error", "most-recent", "all"])?
        .unwrap_or("error");
    let resource_type = request
        .resource_type
        .as_deref()
        .or(parameters.text("resourceType"));
    let around = match source(finder, request)? {
        Some(source) => finder
            .begin_at(&source)
            .and_then(|()| finder.around(&source))?,
        None => finder.resolver.base_context()?,
    };

    let (resolver, wanted) = (
        &finder.resolver,
        finder.resolver.wanted(&reference, &around),
    );
    let mut found = resolver.ranked(
        resource_type,
        &reference.url,
        wanted.version.as_deref(),
        &around,
    )?;
    let mut versions = std::collections::HashSet::new();
    found.retain(|found| {
        versions.insert((
            found.hit.head.resource_type.clone(),
            found.hit.head.version.clone(),
        ))
    });
    let sought = Canonical {
        version: wanted.version.clone(),
        ..reference
    };
    let absent = || {
        Error::not_found(format!(
            "there is no {}; publish it, or check its url and version",
            quote(&sought.to_string())
        ))
    };
    let best = found.first().ok_or_else(absent)?;
    wanted.check(&sought.url, best.hit.head.version.as_deref())?;
    match behaviour {
        "all" => {
            let mut output = Output::default();
            for found in &found {
                output.add_json(
                    "return",
                    "resource",
                    &resolver.text_as_served(&found.hit)?.0,
                );
            }
            Ok(output.finish())
        }
        "error" if found.len() > 1 && !around.holds(best) => {
            let held = Vec::from_iter(
                found
                    .iter()
                    .take(20)
                    .map(|found| found.hit.head.version.as_deref().unwrap_or("none")),
            );
            let fault = format!(
                "{sought} has the versions {}; name one, or set duplicateBehavior=most-recent",
                held.join(", ")
            );
            Err(Error::new(Kind::Precondition, fault).labelled(Label::of("multiple-matches")))
        }
        _ => Ok(resolver.text_as_served(&best.hit)?.0),
    }
}

/// The resource that has the reference.
fn source(finder: &Finder<'_>, request: &Request) -> Result<Option<Artifact>> {
    let Some(text) = request
        .parameters
        .text_of_any(&["sourceReference", "sourceCanonical"])
    else {
        return Ok(None);
    };
    let (resolver, reference) = (&finder.resolver, Canonical::parse(text));
    let found = match reference.as_relative() {
        Some((resource_type, id)) => resolver.by_id(resource_type, id)?,
        None => resolver.resolve(None, &reference, &*resolver.base_context()?)?,
    };
    let found = found.ok_or_else(|| {
        Error::not_found(format!(
            "there is no source {}; check it, or leave it out",
            quote(text)
        ))
    })?;
    Artifact::stored(resolver, found).map(Some)
}
