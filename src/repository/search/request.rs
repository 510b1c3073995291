//! A search as a client has asked for it.

use crate::error::Result;
use crate::fhir::{Canonical, Parameters, is_wildcard};
use crate::repository::resolve::{PackageContext, Resolver};

/// A FHIR search whose parameters have not been parsed yet.
pub struct SearchRequest {
    /// The type in the path. Without one, the search is over all types, or over those of `_type`.
    pub resource_type: Option<String>,
    /// The names and values of the query string, in their order.
    pub parameters: Vec<(String, String)>,
    /// Whether an unknown parameter is refused, and not just reported.
    pub is_strict: bool,
}

impl SearchRequest {
    /// Narrows a search for one url, in no particular version, to the version that a manifest pins.
    pub(super) fn apply_manifest(&mut self, mut resolver: Resolver, manifest: &str) -> Result<()> {
        let manifests = resolver.request_manifests(&Parameters::default(), Some(manifest))?;
        resolver.pins = manifests
            .iter()
            .map(|manifest| manifest.pins.clone())
            .collect();

        let Some(url) = self.unversioned_url() else {
            return Ok(());
        };
        let wanted = resolver.wanted_version(&Canonical::parse(url), &PackageContext::default());
        if let Some(version) = wanted.version
            && !is_wildcard(&version)
        {
            self.parameters.push(("version".to_owned(), version));
        }
        Ok(())
    }

    /// Returns the url that is searched for, if there is just one and no version goes with it.
    fn unversioned_url(&self) -> Option<&str> {
        let mut url_or_version = self
            .parameters
            .iter()
            .filter(|(name, _)| matches!(name.trim(), "url" | "version"));
        let (_, value) = url_or_version.next()?;
        if value.contains('|') || url_or_version.next().is_some() {
            return None;
        }
        Some(value)
    }
}
