//! What surrounds a resource: its package, that package's dependencies, and the pins of their guides.

use std::sync::Arc;
use std::time::Duration;

use super::{Candidate, Resolver};
use crate::access::Caller;
use crate::error::{Kind, Result};
use crate::fhir::search::Condition;
use crate::fhir::{License, Manifest};
use crate::package::{Dependency, PackageId, Selector};
use crate::registry::Requester;
use crate::repository::View;
use crate::store::{Scope, Source, StoredVersion, Tarball};

/// Long, since a result without them would be short of something.
const PATIENCE_FOR_DEPENDENCIES: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct PackageContext {
    /// The nearest first.
    pub(super) packages: Vec<PackageId>,
    /// A guide overrides its dependencies' guides, which come after it.
    pub guides: Vec<Arc<Manifest>>,
}

/// A package's ImplementationGuide. The manifest is empty if there is none, or if its parameters cannot be read.
#[derive(Default)]
pub(super) struct Guide {
    found: Option<Arc<Candidate>>,
    pub manifest: Arc<Manifest>,
}

impl PackageContext {
    /// The package that a resource says it belongs to.
    pub fn claimed(claim: Option<&(String, Option<String>)>) -> Option<Dependency> {
        let (name, version) = claim?;
        Some(Dependency::new(
            name.trim().parse().ok()?,
            Selector::new(version.as_deref().unwrap_or("latest")),
        ))
    }

    /// The package that they are the package_context of.
    pub fn package(&self) -> Option<&PackageId> {
        self.packages.first()
    }

    pub fn holds(&self, found: &Candidate) -> bool {
        found
            .hit
            .holder()
            .is_some_and(|holder| self.packages.contains(holder))
    }
}

impl Resolver {
    /// Of the request itself. Only a package base has any.
    pub fn base_context(&self) -> Result<Arc<PackageContext>> {
        self.package_context(None, None)
    }

    /// On a package base these are the base's own, wherever the resource is from.
    pub fn package_context(
        &self,
        holder: Option<&PackageId>,
        claimed: Option<&Dependency>,
    ) -> Result<Arc<PackageContext>> {
        let root = match (&self.view.scope, claimed) {
            (Scope::Packages(ids), _) => ids.first().cloned(),
            (_, Some(claimed))
                if self.view.sees(Some(&claimed.name))
                    && holder.is_none_or(|id| id.name != claimed.name) =>
            {
                self.registry
                    .held_match(claimed)?
                    .map(|stored| stored.id().clone())
                    .or_else(|| holder.cloned())
            }
            _ => holder.cloned(),
        };
        let Some(root) = root else {
            return Ok(Arc::default());
        };
        let key = (self.position, root);
        let whole = match self.memory.package_context.get(&key) {
            Some(known) => known,
            None => self.survey(&Caller::server(), &key.1).inspect(|whole| {
                self.memory
                    .package_context
                    .insert(key.clone(), whole.clone())
            })?,
        };
        match whole
            .packages
            .iter()
            .all(|id| self.view.sees(Some(&id.name)))
        {
            true => Ok(whole),
            false => self.survey(&self.view.caller, &key.1),
        }
    }

    fn survey(&self, caller: &Caller, root: &PackageId) -> Result<Arc<PackageContext>> {
        let Some(root) = self.view.store.catalog.version(root)? else {
            return Ok(Arc::default());
        };
        let (held, _) = self.registry.held_closure(caller, root)?;
        // The catalog may be ahead of the index, where a guide is looked for.
        let guides = held
            .iter()
            .filter(|stored| stored.position <= self.position)
            .map(|stored| Ok(self.read_guide(stored)?.manifest.clone()));
        let guides = guides.collect::<Result<_>>()?;
        Ok(Arc::new(PackageContext {
            packages: held.iter().map(|stored| stored.id().clone()).collect(),
            guides,
        }))
    }

    fn read_guide(&self, stored: &StoredVersion) -> Result<Arc<Guide>> {
        let tarball = stored.tarball.digests.sha256;
        if let Some(known) = self.memory.guides.get(&tarball) {
            return Ok(known);
        }
        let view = self.unrestricted(Scope::Packages([stored.id().clone()].into()));
        let mut guides = view.copies([Condition::of_type("ImplementationGuide")])?;
        guides.retain(|hit| !hit.is_example());
        let own = guides
            .into_iter()
            .min_by_key(|hit| hit.head.id.as_deref() != Some(stored.id().name.as_str()));
        let manifest = match own
            .as_ref()
            .map(|hit| self.read_manifest(hit, &self.text(hit)?))
        {
            Some(Ok(manifest)) => Arc::new(manifest),
            Some(Err(error)) if error.kind() != Kind::Invalid => return Err(error),
            _ => Arc::default(),
        };
        let guide = Arc::new(Guide {
            found: own.map(|hit| self.candidate(hit)).transpose()?,
            manifest,
        });
        self.memory.guides.insert(tarball, guide.clone());
        Ok(guide)
    }

    /// The `package.json` of a package that holds something which was resolved.
    pub fn package(&self, holder: &PackageId) -> Result<Option<Arc<Tarball>>> {
        Ok(self
            .view
            .store
            .catalog
            .version(holder)?
            .map(|stored| stored.tarball))
    }

    pub fn guide(&self, holder: &PackageId) -> Result<Option<Arc<Candidate>>> {
        let stored = self
            .view
            .store
            .catalog
            .version(holder)?
            .filter(|stored| stored.position <= self.position);
        Ok(stored
            .map(|stored| self.read_guide(&stored))
            .transpose()?
            .and_then(|guide| guide.found.clone()))
    }

    /// That of its guide, or else that of its `package.json`.
    pub fn license(&self, holder: &PackageId) -> Result<License> {
        let of_guide = self
            .guide(holder)?
            .map(|guide| self.outline(&guide))
            .transpose()?;
        if let Some(guide) = of_guide.filter(|guide| !guide.license.is_unknown()) {
            return Ok(guide.license.clone());
        }
        let package = self.package(holder)?;
        Ok(package
            .and_then(|package| {
                package
                    .manifest
                    .members()
                    .get("license")
                    .map(License::of_npm)
            })
            .unwrap_or_default())
    }

    /// All the resources of a package, examples too, in the order of their paths.
    pub fn contents(&self, holder: &PackageId) -> Result<Vec<Arc<Candidate>>> {
        let mut hits = View {
            scope: Scope::Everywhere,
            ..self.view.clone()
        }
        .copies([Scope::held_by(holder)])?;
        hits.sort_by_key(|hit| {
            if let Source::Packaged { row, .. } = hit.source {
                row
            } else {
                0
            }
        });
        hits.into_iter().map(|hit| self.candidate(hit)).collect()
    }

    /// What `Type/id` means in a resource: one of its package or of that package's dependencies, or else one of the base.
    pub fn by_id_near(
        &self,
        resource_type: &str,
        id: &str,
        referrer: &PackageContext,
    ) -> Result<Option<Arc<Candidate>>> {
        let near = View {
            scope: Scope::Packages(referrer.packages.as_slice().into()),
            ..self.view.clone()
        };
        match near.with_id(resource_type, id)?.into_iter().next() {
            Some(hit) => self.candidate(hit).map(Some),
            None => self.by_id(resource_type, id),
        }
    }

    /// Asks the uplinks for what a package depends on and is not here, and gives what is lacking still.
    /// Afterwards the resolver sees what came, and says whether anything did.
    pub fn fetch_dependencies(
        &mut self,
        requester: &Requester,
        holder: &PackageId,
    ) -> Result<(bool, Vec<Dependency>)> {
        let Some(root) = self.view.store.catalog.version(holder)? else {
            return Ok((false, Vec::new()));
        };
        let (mut held, mut lacking) = self
            .registry
            .held_closure(&requester.caller, root.clone())?;
        // A package base has fetched all that it will see.
        if matches!(self.view.scope, Scope::Packages(_)) {
            return Ok((false, lacking));
        }
        if self.runtime.block_on(self.registry.fetch_lacking(
            requester,
            lacking.clone(),
            PATIENCE_FOR_DEPENDENCIES,
        )) {
            (held, lacking) = self.registry.held_closure(&requester.caller, root)?;
        }
        let newest = held
            .iter()
            .map(|stored| stored.position)
            .max()
            .unwrap_or_default();
        let has_grown = newest > self.position;
        if has_grown {
            self.position = self.runtime.block_on(self.view.store.searchable(newest));
        }
        Ok((has_grown, lacking))
    }
}
