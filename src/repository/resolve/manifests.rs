//! Finds and reads CRMI version manifests: the one that a request names, and those that it is
//! composed of.

use std::collections::HashSet;
use std::sync::Arc;

use super::candidate::{Candidate, ContentKey};
use super::context::PackageContext;
use super::resolver::Resolver;
use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::fhir::{Canonical, ParameterValue, Parameters, SharedJson, VersionManifest};
use crate::store::{Hit, SearchScope};
use crate::text::quote;

const MAX_NESTED_MANIFESTS: usize = 100;

impl Resolver {
    /// Returns the manifest that a request names, followed by those among its components. The
    /// parameters `manifest` and `manifestParameters` come before the `X-Manifest` header.
    pub fn request_manifests(
        &self,
        parameters: &Parameters,
        header: Option<&str>,
    ) -> Result<Vec<Arc<VersionManifest>>> {
        let Some(root) = self.root_manifest(parameters, header)? else {
            return Ok(Vec::new());
        };
        let context = self.base_context()?;
        self.with_nested_manifests(root, &context)
    }

    fn root_manifest(
        &self,
        parameters: &Parameters,
        header: Option<&str>,
    ) -> Result<Option<Arc<VersionManifest>>> {
        let manifest_input = parameters.all("manifest").last();
        let inline_parameters = parameters.json("manifestParameters")?;
        if manifest_input.is_some() && inline_parameters.is_some() {
            return Err(Error::invalid(
                "give manifest or manifestParameters, and not both",
            ));
        }

        let manifest = if let Some(ParameterValue::Text(canonical)) = manifest_input {
            self.manifest_by_canonical(canonical)?
        } else if let Some(ParameterValue::Json(library)) = manifest_input {
            Arc::new(VersionManifest::read(library, |_| Ok(None)).context(|| "the manifest")?)
        } else if let Some(inline) = inline_parameters {
            Arc::new(VersionManifest::of_parameters(Parameters::read(inline)?)?)
        } else if let Some(canonical) = header {
            self.manifest_by_canonical(canonical)
                .context(|| "the header X-Manifest")?
        } else {
            return Ok(None);
        };
        Ok(Some(manifest))
    }

    /// Returns a manifest, followed breadth first by the manifests among its components. Each
    /// component is resolved with the pins of the manifests that were found before it.
    pub fn with_nested_manifests(
        &self,
        root: Arc<VersionManifest>,
        context: &PackageContext,
    ) -> Result<Vec<Arc<VersionManifest>>> {
        let mut manifests = vec![root];
        let mut seen = HashSet::new();
        let mut next = 0;
        while let Some(manifest) = manifests.get(next).cloned() {
            next += 1;

            let pinned = self.with_pins(manifests.iter().map(|outer| outer.pins.clone()));
            for component in &manifest.components {
                if let Some(library) = pinned.resolve(Some("Library"), component, context)?
                    && seen.insert(library.content_key())
                    && let Some(nested) = self.own_manifest(&library)?
                {
                    manifests.push(nested);
                }
            }

            if manifests.len() > 1 + MAX_NESTED_MANIFESTS {
                return Err(Error::new(
                    ErrorKind::Refused,
                    "the manifest is composed of more than the limit of 100 others",
                ));
            }
        }
        Ok(manifests)
    }

    /// Resolves the canonical that a request gives as its manifest. A Library is preferred to a
    /// resource of another type with the same url.
    fn manifest_by_canonical(&self, canonical: &str) -> Result<Arc<VersionManifest>> {
        let reference = Canonical::parse(canonical);
        let context = self.base_context()?;
        let mut found = self.resolve(Some("Library"), &reference, &context)?;
        if found.is_none() {
            found = self.resolve(None, &reference, &context)?;
        }
        let Some(found) = found else {
            return Err(Error::not_found(format!(
                "there is no manifest {}; publish it, or check its url and version",
                quote(canonical)
            )));
        };

        if found.hit.head.resource_type == "ImplementationGuide" {
            return self.cached_manifest(&found);
        }
        self.own_manifest(&found)?.ok_or_else(|| {
            let message = format!(
                "{} is no manifest; \
                 name a Library of the type asset-collection, or a released artifact",
                quote(canonical)
            );
            Error::new(ErrorKind::Refused, message)
        })
    }

    /// Reads an artifact as a manifest. It is `None` for an artifact that pins nothing.
    pub fn own_manifest(&self, artifact: &Candidate) -> Result<Option<Arc<VersionManifest>>> {
        if !self.outline(artifact)?.has_pins {
            return Ok(None);
        }
        Ok(Some(self.cached_manifest(artifact)?))
    }

    fn cached_manifest(&self, artifact: &Candidate) -> Result<Arc<VersionManifest>> {
        let cache = &self.services.cache.manifests;
        let hit = &artifact.hit;
        // A manifest may refer to a Parameters resource in its package, so identical copies in two
        // packages can differ in meaning. The position keeps them apart.
        let key = ContentKey {
            hash: hit.identity,
            position: hit.position,
        };
        if let Some(cached) = cache.get(&key) {
            return Ok(cached);
        }

        let text = self.text(hit)?;
        let manifest = Arc::new(self.read_manifest(hit, &text).context(|| "the manifest")?);
        cache.insert(key, manifest.clone());
        Ok(manifest)
    }

    /// Parses a stored manifest, with any Parameters resource of its package that it refers to.
    pub(super) fn read_manifest(&self, hit: &Hit, text: &SharedJson) -> Result<VersionManifest> {
        VersionManifest::read(text, |id| self.parameters_in_same_package(hit, id))
    }

    fn parameters_in_same_package(&self, manifest: &Hit, id: &str) -> Result<Option<SharedJson>> {
        let Some(holder) = manifest.holder() else {
            return Ok(None);
        };
        let scope = SearchScope::Packages([holder.clone()].into());
        let package = self.view.unrestricted(scope);
        match package.copies_with_id("Parameters", id)?.first() {
            Some(parameters) => Ok(Some(self.text(parameters)?)),
            None => Ok(None),
        }
    }
}
