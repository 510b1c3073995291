//! Finds the manifest that a request names.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Candidate, PackageContext, Resolver};
use crate::error::{Context, Error, Kind, Result};
use crate::fhir::{Canonical, Input, Json, Manifest, Parameters};
use crate::store::{Hit, Scope};
use crate::text::quote;

const MAX_NESTED_MANIFESTS: usize = 100;

impl Resolver {
    /// The manifest of the parameters `manifest` or `manifestParameters`, or else of the `X-Manifest` header, and
    /// then those among its components.
    pub fn manifests(
        &self,
        parameters: &Parameters,
        header: Option<&str>,
    ) -> Result<Vec<Arc<Manifest>>> {
        let root = match (
            parameters.all("manifest").last(),
            parameters.json("manifestParameters")?,
            header,
        ) {
            (Some(_), Some(_), _) => {
                return Err(Error::invalid(
                    "give manifest or manifestParameters, and not both",
                ));
            }
            (Some(Input::Text(canonical)), ..) => self.named_manifest(canonical)?,
            (Some(Input::Json(library)), ..) => {
                Arc::new(Manifest::read(library, |_| Ok(None)).context(|| "the manifest")?)
            }
            (_, Some(inline), _) => Arc::new(Manifest::of_parameters(Parameters::read(inline)?)?),
            (_, _, Some(canonical)) => self
                .named_manifest(canonical)
                .context(|| "the header X-Manifest")?,
            _ => return Ok(Vec::new()),
        };
        self.with_nested(root, &*self.base_context()?)
    }

    /// A manifest, and then those among its components.
    pub fn with_nested(
        &self,
        root: Arc<Manifest>,
        around: &PackageContext,
    ) -> Result<Vec<Arc<Manifest>>> {
        let (mut all, mut seen, mut next) = (vec![root], HashSet::new(), 0);
        while let Some(manifest) = all.get(next).cloned() {
            next += 1;
            let pinned = self.with_pins(all.iter().map(|outer| outer.pins.clone()));
            for component in &manifest.components {
                let found = pinned.resolve(Some("Library"), component, around)?;
                if let Some(library) = found.filter(|library| seen.insert(library.content_key())) {
                    all.extend(self.own_manifest(&library)?);
                }
            }
            if all.len() > 1 + MAX_NESTED_MANIFESTS {
                return Err(Error::new(
                    Kind::Refused,
                    "the manifest is composed of more than the limit of 100 others",
                ));
            }
        }
        Ok(all)
    }

    fn named_manifest(&self, canonical: &str) -> Result<Arc<Manifest>> {
        let (reference, around) = (Canonical::parse(canonical), self.base_context()?);
        let found = match self.resolve(Some("Library"), &reference, &around)? {
            None => self.resolve(None, &reference, &around)?,
            library => library,
        };
        let found = found.ok_or_else(|| {
            Error::not_found(format!(
                "there is no manifest {}; publish it, or check its url and version",
                quote(canonical)
            ))
        })?;
        if found.hit.head.resource_type == "ImplementationGuide" {
            return self.stored_manifest(&found);
        }
        self.own_manifest(&found)?.ok_or_else(|| {
            let fault = format!(
                "{} is no manifest; name a Library of the type asset-collection, or a released artifact",
                quote(canonical)
            );
            Error::new(Kind::Refused, fault)
        })
    }

    /// `None` for a resource that lays down no pins.
    pub fn own_manifest(&self, found: &Candidate) -> Result<Option<Arc<Manifest>>> {
        if self.outline(found)?.has_pins {
            self.stored_manifest(found).map(Some)
        } else {
            Ok(None)
        }
    }

    fn stored_manifest(&self, found: &Candidate) -> Result<Arc<Manifest>> {
        // Its Parameters may lie beside it, so the holder counts too.
        let key = (found.hit.identity, found.hit.position);
        if let Some(known) = self.memory.manifests.get(&key) {
            return Ok(known);
        }
        let manifest = Arc::new(
            self.read_manifest(&found.hit, &self.text(&found.hit)?)
                .context(|| "the manifest")?,
        );
        self.memory.manifests.insert(key, manifest.clone());
        Ok(manifest)
    }

    pub(super) fn read_manifest(&self, hit: &Hit, text: &Json) -> Result<Manifest> {
        Manifest::read(text, |id| {
            let Some(holder) = hit.holder() else {
                return Ok(None);
            };
            let beside = self
                .unrestricted(Scope::Packages([holder.clone()].into()))
                .with_id("Parameters", id)?;
            beside
                .first()
                .map(|parameters| self.text(parameters))
                .transpose()
        })
    }
}
