//! The order in which sources are asked for a reference.
//!
//! For a url, the first of these that has a match wins:
//!
//! 1. the root and the other preferred artifacts;
//! 2. the endpoints whose route fits the url;
//! 3. the terminology endpoint, for terminology resources;
//! 4. the store;
//! 5. the endpoints that have no route;
//! 6. a Library that has the name in which the url ends.

use super::{ArtifactFinder, ArtifactLookup};
use crate::error::Result;
use crate::fhir::bundle::search_query;
use crate::fhir::{Canonical, is_wildcard};
use crate::operations::artifact::{Artifact, TERMINOLOGY_TYPES};
use crate::repository::PackageContext;

impl ArtifactFinder<'_> {
    /// Looks for the artifact that a reference means. Fails if a check pin forbids its version.
    ///
    /// `referrer` is the artifact that contains the reference, or `None` if the request does.
    pub fn find(
        &mut self,
        expected_type: Option<&str>,
        reference: &Canonical,
        referrer: Option<&Artifact>,
    ) -> Result<ArtifactLookup> {
        let context = match referrer {
            Some(referrer) => self.context_of(referrer)?,
            None => self.resolver.base_context()?,
        };
        let wanted = self.resolver.wanted_version(reference, &context);
        let pinned = Canonical {
            url: reference.url.clone(),
            version: wanted.version.clone(),
        };

        let mut found = match pinned.as_relative() {
            Some((resource_type, id)) => match self.by_id(resource_type, id, &context, referrer)? {
                Some(found) if found.has_version_of(&pinned) => {
                    self.apply_pins_for_url(found, &pinned, &context)?
                }
                _ => None,
            },
            None => self.by_url(expected_type, &pinned, &context)?,
        };
        if found.is_none()
            && let Some(referrer) = referrer
        {
            found = self.by_library_name(expected_type, &pinned, &context, referrer)?;
        }

        if let Some(found) = found {
            wanted.check(&pinned.url, found.version())?;
            return Ok(ArtifactLookup::Found(found));
        }
        if let Some(version) = pinned.version.as_deref()
            && !is_wildcard(version)
        {
            wanted.check(&pinned.url, Some(version))?;
        }
        Ok(ArtifactLookup::Missing(pinned))
    }

    pub(super) fn by_url(
        &mut self,
        expected_type: Option<&str>,
        reference: &Canonical,
        context: &PackageContext,
    ) -> Result<Option<Artifact>> {
        if let Some(preferred) = self.preferred.get(&reference.url)
            && expected_type.is_none_or(|expected| preferred.is(expected))
            && preferred.has_version_of(reference)
        {
            return Ok(Some(preferred.clone()));
        }

        let version = reference.version.as_deref();
        let ranked =
            self.resolver
                .ranked_candidates(expected_type, &reference.url, version, context)?;
        let stored = ranked.into_iter().next();

        let stored_type = stored
            .as_ref()
            .map(|stored| stored.hit.head.resource_type.as_str());
        if let Some(found) = self.on_endpoints(expected_type, stored_type, reference)? {
            return Ok(Some(found));
        }

        let Some(stored) = stored else {
            return Ok(None);
        };
        let stored = Artifact::stored(&self.resolver, stored)?;
        let latest = self.on_authoritative_source(&stored, reference)?;
        Ok(Some(latest.unwrap_or(stored)))
    }

    /// Asks the request's endpoints. `stored_type` is the type of the stored match, if any.
    fn on_endpoints(
        &mut self,
        expected_type: Option<&str>,
        stored_type: Option<&str>,
        reference: &Canonical,
    ) -> Result<Option<Artifact>> {
        let endpoints = &mut self.endpoints;
        let report = &mut self.report;
        let types = expected_type.as_slice();

        for endpoint in endpoints.routed_for(reference) {
            if let Some(found) = endpoints.find(endpoint, types, reference, report)? {
                return Ok(Some(found));
            }
        }

        if let Some(endpoint) = endpoints.terminology {
            let mut types = TERMINOLOGY_TYPES.to_vec();
            if let Some(known_type) = expected_type.or(stored_type) {
                types.retain(|name| *name == known_type);
            }
            if !types.is_empty()
                && let Some(found) = endpoints.find(endpoint, &types, reference, report)?
            {
                return Ok(Some(found));
            }
        }

        if stored_type.is_none() {
            for endpoint in endpoints.without_route() {
                if let Some(found) = endpoints.find(endpoint, types, reference, report)? {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// For `latestFromTxServer`, asks the server that a stored value set was copied from.
    fn on_authoritative_source(
        &mut self,
        stored: &Artifact,
        reference: &Canonical,
    ) -> Result<Option<Artifact>> {
        let should_ask = self.asks_authoritative_sources
            && reference.version.is_none()
            && self.endpoints.terminology.is_none();
        if !should_ask {
            return Ok(None);
        }
        let Some(source) = stored.outline.authoritative_source.as_deref() else {
            return Ok(None);
        };

        // The source is either the value set's address on that server, or the server's base.
        let base = source
            .split_once("/ValueSet")
            .map_or(source, |(base, _)| base);
        let endpoint = self.endpoints.find_or_add(base)?;
        self.endpoints
            .find(endpoint, &["ValueSet"], reference, &mut self.report)
    }

    /// An id means something only on the server that the referrer came from, so no other is asked.
    fn by_id(
        &mut self,
        resource_type: &str,
        id: &str,
        context: &PackageContext,
        referrer: Option<&Artifact>,
    ) -> Result<Option<Artifact>> {
        if let Some(endpoint) = referrer.and_then(Artifact::endpoint) {
            let query = search_query([("_id", id)]);
            let matches = self
                .endpoints
                .search(endpoint, Some(resource_type), &query, &mut self.report)?
                .unwrap_or_default();
            let has_id = |found: &Artifact| found.head().id.as_deref() == Some(id);
            return Ok(matches.into_iter().find(has_id));
        }

        match self.resolver.resolve_relative(resource_type, id, context)? {
            Some(stored) => Artifact::stored(&self.resolver, stored).map(Some),
            None => Ok(None),
        }
    }

    /// An artifact that was found by its id may also have a url. A force pin for that url then
    /// replaces it with another version.
    fn apply_pins_for_url(
        &mut self,
        found: Artifact,
        reference: &Canonical,
        context: &PackageContext,
    ) -> Result<Option<Artifact>> {
        let Some(canonical) = found.head().canonical() else {
            return Ok(Some(found));
        };
        let wanted = self.resolver.wanted_version(&canonical, context);
        let pinned = Canonical {
            url: canonical.url,
            version: wanted.version.clone(),
        };

        if found.has_version_of(&pinned) {
            wanted.check(&reference.url, pinned.version.as_deref())?;
            return Ok(Some(found));
        }
        self.by_url(Some(found.resource_type()), &pinned, context)
    }
}
