//! What surrounds a resource: its package, that package's dependencies, and the pins of their guides.

use std::sync::Arc;

use super::Resolver;
use crate::access::Caller;
use crate::error::{Kind, Result};
use crate::fhir::search::Condition;
use crate::fhir::{Manifest, Members, Raw};
use crate::package::{Dependency, PackageId, Selector};
use crate::store::{Scope, Source, StoredVersion};

#[derive(Default)]
pub struct Surroundings {
    /// The nearest first.
    pub(super) packages: Vec<PackageId>,
    /// A guide overrides its dependencies' guides, which come after it.
    pub guides: Vec<Arc<Manifest>>,
}

impl Surroundings {
    /// The package that a resource says it belongs to.
    pub fn claimed_by(resource: &Members<'_>) -> Option<Dependency> {
        let extensions = resource.get("extension").map(Raw::items).unwrap_or_default();
        let is_source =
            |extension: &Members<'_>| extension.text("url").is_some_and(|url| url.ends_with("/package-source"));
        let from_source = extensions.into_iter().map(Raw::members).find(is_source).and_then(|source| {
            Some((source.extension("packageId")?.text()?.into_owned(), source.extension("version").and_then(Raw::text)))
        });
        let (name, version) = from_source.or_else(|| {
            let scope = resource.extension("/cqf-scope")?.text()?;
            Some(match scope.rsplit_once(['@', '#', '|']).filter(|(name, _)| !name.is_empty()) {
                Some((name, version)) => (name.to_owned(), Some(version.to_owned().into())),
                None => (scope.into_owned(), None),
            })
        })?;
        Some(Dependency::new(name.trim().parse().ok()?, Selector::new(version.as_deref().unwrap_or("latest"))))
    }
}

impl Resolver {
    /// Of the request itself. Only a package base has any.
    pub fn base_surroundings(&self) -> Result<Arc<Surroundings>> {
        self.surroundings(None, None)
    }

    /// On a package base these are the base's own, wherever the resource is from.
    pub fn surroundings(&self, holder: Option<&PackageId>, claimed: Option<&Dependency>) -> Result<Arc<Surroundings>> {
        let root = match (&self.view.scope, claimed) {
            (Scope::Packages(ids), _) => ids.first().cloned(),
            (_, Some(claimed))
                if self.view.sees(Some(&claimed.name)) && holder.is_none_or(|id| id.name != claimed.name) =>
            {
                self.registry.held_match(claimed)?.map(|stored| stored.id().clone()).or_else(|| holder.cloned())
            }
            _ => holder.cloned(),
        };
        let Some(root) = root else { return Ok(Arc::default()) };
        let key = (self.position, root);
        let whole = match self.memory.surroundings.get(&key) {
            Some(known) => known,
            None => self
                .survey(&Caller::server(), &key.1)
                .inspect(|whole| self.memory.surroundings.insert(key.clone(), whole.clone()))?,
        };
        match whole.packages.iter().all(|id| self.view.sees(Some(&id.name))) {
            true => Ok(whole),
            false => self.survey(&self.view.caller, &key.1),
        }
    }

    fn survey(&self, caller: &Caller, root: &PackageId) -> Result<Arc<Surroundings>> {
        let Some(root) = self.view.store.catalog.version(root)? else { return Ok(Arc::default()) };
        let (held, _) = self.registry.held_closure(caller, root)?;
        // The catalog may be ahead of the index, where a guide is looked for.
        let guides = held.iter().filter(|stored| stored.position <= self.position).map(|stored| self.guide_of(stored));
        let guides = guides.collect::<Result<_>>()?;
        Ok(Arc::new(Surroundings { packages: held.iter().map(|stored| stored.id().clone()).collect(), guides }))
    }

    /// Empty for a package that has none, or whose parameters cannot be read.
    fn guide_of(&self, stored: &StoredVersion) -> Result<Arc<Manifest>> {
        let tarball = stored.tarball.digests.sha256;
        if let Some(known) = self.memory.guides.get(&tarball) {
            return Ok(known);
        }
        let view = self.unrestricted(Scope::Packages([stored.id().clone()].into()));
        let mut guides = view.copies([Condition::of_type("ImplementationGuide")])?;
        guides.retain(|hit| !matches!(hit.source, Source::Packaged { is_example: true, .. }));
        guides.sort_by_key(|hit| hit.head.id.as_deref() != Some(stored.id().name.as_str()));
        let guide = match guides.first().map(|hit| self.read_manifest(hit, &self.text(hit)?)) {
            Some(Ok(guide)) => Arc::new(guide),
            Some(Err(error)) if error.kind() != Kind::Invalid => return Err(error),
            _ => Arc::default(),
        };
        self.memory.guides.insert(tarball, guide.clone());
        Ok(guide)
    }
}
