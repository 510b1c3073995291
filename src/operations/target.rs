//! Picks the artifact that a request is about, which becomes the root of the operation.

use std::sync::Arc;

use super::artifact::{Artifact, version_fits};
use super::finder::{ArtifactFinder, ArtifactLookup};
use super::request::OperationRequest;
use crate::error::{Error, Result};
use crate::fhir::bundle::escape;
use crate::fhir::search::TermCondition;
use crate::fhir::{Canonical, ParameterValue, Parameters};
use crate::repository::{Candidate, Resolver};
use crate::text::quote;

/// Finds the root of an operation that only reads, and makes it the finder's root.
///
/// The request may contain the root or name it. A url alone is resolved as any reference is, so
/// pins apply, endpoints are asked, and the latest version wins.
pub fn find_root(finder: &mut ArtifactFinder<'_>, request: &OperationRequest) -> Result<Artifact> {
    let resource = request.parameters.json("resource")?;
    let library = request.parameters.json("library")?;
    let root = match resource.or(library) {
        Some(json) => Artifact::inline(json.clone(), None)?,
        None => find_named_root(finder, request)?,
    };

    if let Some(expected) = &request.resource_type
        && !root.is(expected)
    {
        return Err(Error::invalid(format!(
            "the resource is a {}, but the url is for {expected}; make them agree",
            root.resource_type()
        )));
    }
    if let Some(canonical) = root.head().canonical() {
        let context = finder.resolver.base_context()?;
        let wanted = finder.resolver.wanted_version(&canonical, &context);
        wanted.check(&canonical.url, canonical.version.as_deref())?;
    }

    finder.set_root(&root)?;
    Ok(root)
}

fn find_named_root(
    finder: &mut ArtifactFinder<'_>,
    request: &OperationRequest,
) -> Result<Artifact> {
    let criteria = TargetCriteria::read(request, &request.parameters)?;
    if criteria.is_empty() {
        return Err(Error::invalid(
            "name the artifact with url, id or identifier, or send it as resource",
        ));
    }
    let Some(url) = criteria.url_alone() else {
        return criteria.only_match(&finder.resolver);
    };

    let reference = Canonical::new(url, criteria.version.as_deref());
    match finder.find(criteria.resource_type, &reference, None)? {
        ArtifactLookup::Found(root) => Ok(root),
        ArtifactLookup::Missing(wanted) => Err(criteria.not_found(&format!(
            "{}; publish it, or check its url and version",
            quote(&wanted.to_string())
        ))),
    }
}

/// Finds the root of an operation that writes. Exactly one stored artifact must match.
///
/// `parameters` are those of the request's parameters that name the artifact.
pub fn find_stored_root(
    resolver: &Resolver,
    request: &OperationRequest,
    parameters: &Parameters,
) -> Result<Artifact> {
    let criteria = TargetCriteria::read(request, parameters)?;
    if criteria.is_empty() {
        return Err(Error::invalid(
            "name the artifact with url, id or identifier",
        ));
    }
    criteria.only_match(resolver)
}

/// What a request's path and parameters say about its target. All of it must hold.
struct TargetCriteria<'a> {
    resource_type: Option<&'a str>,
    id: Option<&'a str>,
    url: Option<String>,
    version: Option<String>,
    /// A business identifier, written as a search token.
    identifier: Option<String>,
}

impl<'a> TargetCriteria<'a> {
    fn read(request: &'a OperationRequest, parameters: &'a Parameters) -> Result<Self> {
        let id = same_value("ids", request.id.as_deref(), parameters.text("id"))?;
        let canonical = same_value("urls", parameters.text("url"), parameters.text("canonical"))?
            .map(Canonical::parse);
        let version_in_url = canonical.as_ref().and_then(|url| url.version.as_deref());
        let version = same_value("versions", version_in_url, parameters.text("version"))?;

        Ok(Self {
            resource_type: request.resource_type.as_deref(),
            id,
            version: version.map(str::to_owned),
            url: canonical.map(|canonical| canonical.url),
            identifier: parameters.all("identifier").first().map(identifier_token),
        })
    }

    fn is_empty(&self) -> bool {
        self.id.is_none() && self.url.is_none() && self.identifier.is_none()
    }

    /// The url, if neither an id nor an identifier is given beside it.
    fn url_alone(&self) -> Option<&str> {
        if self.id.is_some() || self.identifier.is_some() {
            return None;
        }
        self.url.as_deref()
    }

    /// Returns the best copy of the one stored artifact that matches. Fails if several do.
    fn only_match(&self, resolver: &Resolver) -> Result<Artifact> {
        let mut candidates = self.candidates(resolver)?;
        candidates.retain(|candidate| self.fits_url_and_version(candidate));
        let context = resolver.base_context()?;
        resolver.rank(&mut candidates, &context);

        let mut candidates = candidates.into_iter();
        let Some(best) = candidates.next() else {
            let wording = "that matches all of id, url, version and identifier; check them";
            return Err(self.not_found(wording));
        };
        let best = Artifact::stored(resolver, best)?;
        for candidate in candidates {
            let other = Artifact::stored(resolver, candidate)?;
            if other.key() != best.key() {
                return Err(Error::invalid(format!(
                    "both {best} and {other} match; name one, by its url and version or by its id"
                )));
            }
        }
        Ok(best)
    }

    /// The stored copies that have the id and the identifier or, if neither is given, the url.
    fn candidates(&self, resolver: &Resolver) -> Result<Vec<Arc<Candidate>>> {
        if let Some(url) = self.url_alone() {
            let context = resolver.base_context()?;
            return resolver.ranked_candidates(self.resource_type, url, None, &context);
        }

        let mut conditions = Vec::new();
        if let Some(identifier) = &self.identifier {
            conditions.push(TermCondition::has_identifier(identifier)?);
        }
        let Some(id) = self.id else {
            conditions.extend(self.resource_type.map(TermCondition::of_type));
            return resolver.candidates_matching(conditions);
        };

        let Some(resource_type) = self.resource_type else {
            return Err(Error::invalid(
                "an id needs a type; call this as in Measure/{id}/$package",
            ));
        };
        let Some(found) = resolver.find_by_id(resource_type, id)? else {
            let wording = format!("with the id {}; name it by url instead", quote(id));
            return Err(self.not_found(&wording));
        };
        conditions.insert(0, resolver.condition_for_copies_of(&found));
        let mut copies = resolver.candidates_matching(conditions)?;
        copies.retain(|copy| copy.hit.identity == found.hit.identity);
        Ok(copies)
    }

    fn fits_url_and_version(&self, candidate: &Candidate) -> bool {
        let head = &candidate.hit.head;
        let fits_url = self.url.is_none() || head.url == self.url;
        fits_url && version_fits(self.version.as_deref(), head.version.as_deref())
    }

    /// `wording` completes "there is no Library ...".
    fn not_found(&self, wording: &str) -> Error {
        let resource_type = self.resource_type.unwrap_or("artifact");
        Error::not_found(format!("there is no {resource_type} {wording}"))
    }
}

/// Writes an Identifier as the search token `system|value`. A plain value is a token already.
fn identifier_token(input: &ParameterValue) -> String {
    match input {
        ParameterValue::Text(token) => token.trim().to_owned(),
        ParameterValue::Json(identifier) => {
            let members = identifier.raw().members();
            let parts: Vec<_> = ["system", "value"]
                .into_iter()
                .filter_map(|key| members.trimmed(key))
                .map(|part| escape(&part))
                .collect();
            parts.join("|")
        }
    }
}

/// Returns a value that may be given in two places. Fails if the two differ.
fn same_value<'a>(
    plural_noun: &str,
    first: Option<&'a str>,
    second: Option<&'a str>,
) -> Result<Option<&'a str>> {
    match (first, second) {
        (Some(first), Some(second)) if first != second => Err(Error::invalid(format!(
            "the request names the {plural_noun} {} and {}; keep one",
            quote(first),
            quote(second)
        ))),
        _ => Ok(first.or(second)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{error_message, request};

    #[test]
    fn the_version_may_be_part_of_the_url() {
        let request = request(&[("canonical", "urn:a|1.0")]);
        let criteria = TargetCriteria::read(&request, &request.parameters).unwrap();
        assert_eq!(criteria.url_alone(), Some("urn:a"));
        assert_eq!(criteria.version.as_deref(), Some("1.0"));
    }

    #[test]
    fn two_different_versions_are_refused() {
        let request = request(&[("url", "urn:a|1.0"), ("version", "2.0")]);
        let message = error_message(TargetCriteria::read(&request, &request.parameters));
        assert!(message.contains("names the versions"), "{message}");
    }
}
