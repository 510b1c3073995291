//! The artifact that a request is about.

use super::artifact::Artifact;
use super::finder::Found;
use super::{Finder, Request};
use crate::error::{Error, Result};
use crate::fhir::bundle::escape;
use crate::fhir::search::Condition;
use crate::fhir::{Canonical, Input, Parameters, version_matches};
use crate::text::quote;

#[derive(Clone, Copy, PartialEq)]
pub enum Naming {
    /// A url alone means what a reference would.
    Loose,
    /// Only one stored artifact may match.
    Exact,
}

pub fn find(finder: &mut Finder<'_>, request: &Request) -> Result<Artifact> {
    let inline = request
        .parameters
        .json("resource")?
        .or(request.parameters.json("library")?);
    let root = match inline {
        Some(json) => Artifact::given(json.clone(), None)?,
        None => named(finder, request, Naming::Loose, &request.parameters)?,
    };
    if let Some(expected) = request
        .resource_type
        .as_deref()
        .filter(|expected| !root.is(expected))
    {
        let fault = format!(
            "the resource is a {}, but the url is for {expected}",
            root.head().resource_type
        );
        return Err(Error::invalid(format!("{fault}; make them agree")));
    }
    if let Some(own) = root.head().canonical() {
        let around = finder.resolver.base_context()?;
        finder
            .resolver
            .wanted(&own, &around)
            .check(&own.url, own.version.as_deref())?;
    }
    finder.begin_at(&root)?;
    Ok(root)
}

/// `parameters` are those of the request that name the artifact.
pub fn named(
    finder: &mut Finder<'_>,
    request: &Request,
    naming: Naming,
    parameters: &Parameters,
) -> Result<Artifact> {
    let resource_type = request.resource_type.as_deref();
    let id = agreed("ids", request.id.as_deref(), parameters.text("id"))?;
    let url =
        agreed("urls", parameters.text("url"), parameters.text("canonical"))?.map(Canonical::parse);
    let version = agreed(
        "versions",
        url.as_ref().and_then(|url| url.version.as_deref()),
        parameters.text("version"),
    )?;
    let (url, identifier) = (
        url.as_ref().map(|url| url.url.as_str()),
        identifier(parameters),
    );
    let absent = |what: String| {
        Error::not_found(format!(
            "there is no {} {what}",
            resource_type.unwrap_or("artifact")
        ))
    };

    let mut conditions = Vec::from_iter(
        identifier
            .as_deref()
            .map(Condition::is_identified_by)
            .transpose()?,
    );
    let mut found = match (id, url, resource_type) {
        (Some(_), _, None) => {
            return Err(Error::invalid(
                "an id needs a type; call this as in Measure/{id}/$package",
            ));
        }
        (Some(id), _, Some(resource_type)) => {
            let found = finder.resolver.by_id(resource_type, id)?;
            let found = found.ok_or_else(|| {
                absent(format!("with the id {}; name it by url instead", quote(id)))
            })?;
            conditions.insert(0, finder.resolver.is_copy_of(&found));
            finder
                .resolver
                .matching(conditions)?
                .into_iter()
                .filter(|copy| copy.hit.identity == found.hit.identity)
                .collect()
        }
        (None, Some(url), _) if identifier.is_none() && naming == Naming::Exact => finder
            .resolver
            .ranked(resource_type, url, None, &*finder.resolver.base_context()?)?,
        (None, Some(url), _) if identifier.is_none() => {
            return match finder.find(resource_type, &Canonical::new(url, version), None)? {
                Found::Held(root) => Ok(root),
                Found::Missing(sought) => Err(absent(format!(
                    "{}; publish it, or check its url and version",
                    quote(&sought.to_string())
                ))),
            };
        }
        _ if identifier.is_some() => finder.resolver.matching(
            conditions
                .into_iter()
                .chain(resource_type.map(Condition::of_type)),
        )?,
        _ if naming == Naming::Exact => {
            return Err(Error::invalid(
                "name the artifact with url, id or identifier",
            ));
        }
        _ => {
            return Err(Error::invalid(
                "name the artifact with url, id or identifier, or send it as resource",
            ));
        }
    };
    found.retain(|found| {
        url.is_none_or(|url| found.hit.head.url.as_deref() == Some(url))
            && version
                .is_none_or(|version| version_matches(version, found.hit.head.version.as_deref()))
    });
    let around = finder.resolver.base_context()?;
    finder.resolver.rank(&mut found, &around);
    let mut artifacts = found
        .into_iter()
        .map(|found| Artifact::stored(&finder.resolver, found));
    let best = artifacts.next().ok_or_else(|| {
        absent("that matches all of id, url, version and identifier; check them".to_owned())
    })??;
    match artifacts
        .find(|other| !other.as_ref().is_ok_and(|other| other.key() == best.key()))
        .transpose()?
    {
        Some(other) => Err(Error::invalid(format!(
            "both {best} and {other} match; name one, by its url and version or by its id"
        ))),
        None => Ok(best),
    }
}

/// As a token of a search.
fn identifier(parameters: &Parameters) -> Option<String> {
    Some(match parameters.all("identifier").first()? {
        Input::Text(token) => token.trim().to_owned(),
        Input::Json(identifier) => {
            let parts = ["system", "value"].map(|key| {
                identifier
                    .raw()
                    .members()
                    .trimmed(key)
                    .map(|part| escape(&part))
            });
            Vec::from_iter(parts.into_iter().flatten()).join("|")
        }
    })
}

fn agreed<'a>(what: &str, one: Option<&'a str>, other: Option<&'a str>) -> Result<Option<&'a str>> {
    match (one, other) {
        (Some(one), Some(other)) if one != other => Err(Error::invalid(format!(
            "the request names the {what} {} and {}; keep one",
            quote(one),
            quote(other)
        ))),
        _ => Ok(one.or(other)),
    }
}
