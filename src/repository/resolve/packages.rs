//! What a resolver knows about packages: a package's context, guide, licence and contents, and how
//! the dependencies that are missing get fetched.

use std::sync::Arc;
use std::time::Duration;

use super::cache::AtPosition;
use super::candidate::Candidate;
use super::context::{PackageContext, PackageGuide};
use super::resolver::Resolver;
use crate::access::Caller;
use crate::error::{ErrorKind, Result};
use crate::fhir::search::TermCondition;
use crate::fhir::{License, VersionManifest};
use crate::package::{Dependency, PackageId};
use crate::registry::Requester;
use crate::store::{Hit, HitSource, SearchScope, StoredVersion, Tarball};

/// How long to wait for missing dependencies. It is long, since a result without them would be
/// incomplete.
const DEPENDENCY_TIMEOUT: Duration = Duration::from_secs(120);

/// What came of asking the uplinks for a package's dependencies.
#[derive(Default)]
pub struct FetchedDependencies {
    /// Whether the resolver sees packages that it did not see before. If so, the contexts that it
    /// gave earlier are out of date.
    pub has_new_packages: bool,
    /// The dependencies that are still not stored here.
    pub missing: Vec<Dependency>,
}

impl Resolver {
    /// Returns the context for references in the request itself. It is empty but on a package base.
    pub fn base_context(&self) -> Result<Arc<PackageContext>> {
        self.package_context(None, None)
    }

    /// Returns the context for references in a resource, given the package that holds it and the
    /// package that it says it belongs to.
    pub fn package_context(
        &self,
        holder: Option<&PackageId>,
        claimed: Option<&Dependency>,
    ) -> Result<Arc<PackageContext>> {
        let Some(root) = self.context_root(holder, claimed)? else {
            return Ok(Arc::default());
        };

        let cache = &self.services.cache.contexts;
        let key = AtPosition {
            position: self.position,
            key: root,
        };
        let root = &key.key;
        let unrestricted = match cache.get(&key) {
            Some(cached) => cached,
            None => {
                let context = self.build_context(&Caller::server(), root)?;
                cache.insert(key.clone(), context.clone());
                context
            }
        };

        // The cached context serves only a caller who may see every package in it.
        let mut packages = unrestricted.packages.iter();
        if packages.all(|id| self.view.may_see(Some(&id.name))) {
            return Ok(unrestricted);
        }
        self.build_context(&self.view.caller, root)
    }

    /// Chooses the package whose context a resource's references are resolved in. On a package
    /// base that is the base's own package, wherever the resource is from.
    fn context_root(
        &self,
        holder: Option<&PackageId>,
        claimed: Option<&Dependency>,
    ) -> Result<Option<PackageId>> {
        if let SearchScope::Packages(packages) = &self.view.scope {
            return Ok(packages.first().cloned());
        }

        let stored_packages = &self.services.registry.stored;
        if let Some(claimed) = claimed
            && self.view.may_see(Some(&claimed.name))
            && holder.is_none_or(|holder| holder.name != claimed.name)
            && let Some(stored) = stored_packages.best_match(self.may_block(), claimed)?
        {
            return Ok(Some(stored.id().clone()));
        }
        Ok(holder.cloned())
    }

    fn build_context(&self, caller: &Caller, root: &PackageId) -> Result<Arc<PackageContext>> {
        let Some(root) = self.stored_version(root)? else {
            return Ok(Arc::default());
        };
        let stored_packages = &self.services.registry.stored;
        let closure = stored_packages.closure(self.may_block(), caller, root)?;

        let mut context = PackageContext::default();
        for stored in &closure.versions {
            context.packages.push(stored.id().clone());
            if self.is_indexed(stored) {
                let guide = self.cached_guide(stored)?;
                context.guides.push(guide.manifest.clone());
            }
        }
        Ok(Arc::new(context))
    }

    fn stored_version(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        self.view.store.version(id)
    }

    /// Whether the index is known to have a package's resources. The catalog may be ahead of the
    /// index, and a guide that was looked for too early would be cached as missing.
    fn is_indexed(&self, stored: &StoredVersion) -> bool {
        stored.position <= self.position
    }

    fn cached_guide(&self, stored: &StoredVersion) -> Result<Arc<PackageGuide>> {
        let cache = &self.services.cache.guides;
        let tarball = stored.tarball.digests.sha256;
        if let Some(cached) = cache.get(&tarball) {
            return Ok(cached);
        }

        let guide = match self.find_guide(stored.id())? {
            Some(hit) => PackageGuide {
                manifest: self.manifest_of_guide(&hit)?,
                resource: Some(self.to_candidate(hit)?),
            },
            None => PackageGuide::default(),
        };
        let guide = Arc::new(guide);
        cache.insert(tarball, guide.clone());
        Ok(guide)
    }

    /// Finds a package's own guide: the one whose id is the package's name, or else the first that
    /// is not an example.
    fn find_guide(&self, package: &PackageId) -> Result<Option<Hit>> {
        let scope = SearchScope::Packages([package.clone()].into());
        let view = self.view.unrestricted(scope);
        let mut guides = view.copies([TermCondition::of_type("ImplementationGuide")])?;
        guides.retain(|guide| !guide.is_example());

        let own = guides
            .iter()
            .position(|guide| guide.head.id.as_deref() == Some(package.name.as_str()));
        Ok(guides.into_iter().nth(own.unwrap_or(0)))
    }

    /// Reads a guide's pins. A guide with invalid parameters pins nothing, and fails no request.
    fn manifest_of_guide(&self, guide: &Hit) -> Result<Arc<VersionManifest>> {
        let manifest = self
            .text(guide)
            .and_then(|text| self.read_manifest(guide, &text));
        match manifest {
            Ok(manifest) => Ok(Arc::new(manifest)),
            Err(error) if error.kind() == ErrorKind::Invalid => Ok(Arc::default()),
            Err(error) => Err(error),
        }
    }

    /// Returns a package's digests and `package.json`. Access is not checked, so `holder` must come
    /// from a copy that this resolver has found.
    pub fn tarball_of(&self, holder: &PackageId) -> Result<Option<Arc<Tarball>>> {
        Ok(self.stored_version(holder)?.map(|stored| stored.tarball))
    }

    /// Returns a package's own ImplementationGuide.
    pub fn guide_of(&self, holder: &PackageId) -> Result<Option<Arc<Candidate>>> {
        match self.stored_version(holder)? {
            Some(stored) if self.is_indexed(&stored) => {
                Ok(self.cached_guide(&stored)?.resource.clone())
            }
            _ => Ok(None),
        }
    }

    /// Returns a package's licence: that of its guide, or else that of its `package.json`.
    pub fn license_of(&self, holder: &PackageId) -> Result<License> {
        if let Some(guide) = self.guide_of(holder)? {
            let outline = self.outline(&guide)?;
            if !outline.license.is_unknown() {
                return Ok(outline.license.clone());
            }
        }
        if let Some(tarball) = self.tarball_of(holder)?
            && let Some(license) = tarball.manifest.members().get("license")
        {
            return Ok(License::of_npm(license));
        }
        Ok(License::default())
    }

    /// Returns all the resources of a package, examples too, in the order of their paths.
    pub fn resources_of(&self, holder: &PackageId) -> Result<Vec<Arc<Candidate>>> {
        let everywhere = self.view.with_scope(SearchScope::Everywhere);
        let mut hits = everywhere.copies([SearchScope::held_by(holder)])?;
        hits.sort_by_key(|hit| match hit.source {
            HitSource::Packaged { row, .. } => row,
            HitSource::Written { .. } => 0,
        });
        self.to_candidates(hits)
    }

    /// Finds what a reference `Type/id` means: a resource of the referrer's package or of that
    /// package's dependencies, or else one of the base.
    pub fn resolve_relative(
        &self,
        resource_type: &str,
        id: &str,
        referrer: &PackageContext,
    ) -> Result<Option<Arc<Candidate>>> {
        let scope = SearchScope::Packages(referrer.packages.as_slice().into());
        let view = self.view.with_scope(scope);
        match view.copies_with_id(resource_type, id)?.into_iter().next() {
            Some(hit) => Ok(Some(self.to_candidate(hit)?)),
            None => self.find_by_id(resource_type, id),
        }
    }

    /// Asks the uplinks for the dependencies of a package that are not stored here, and waits until
    /// this resolver sees the ones that came.
    pub fn fetch_missing_dependencies(
        &mut self,
        requester: &Requester,
        holder: &PackageId,
    ) -> Result<FetchedDependencies> {
        let Some(root) = self.stored_version(holder)? else {
            return Ok(FetchedDependencies::default());
        };
        let registry = &self.services.registry;
        let runtime = &self.services.runtime;
        let caller = &requester.caller;
        let mut closure = registry
            .stored
            .closure(self.may_block(), caller, root.clone())?;

        // A package base has already fetched all that it will see.
        if matches!(self.view.scope, SearchScope::Packages(_)) {
            return Ok(FetchedDependencies {
                has_new_packages: false,
                missing: closure.missing,
            });
        }

        let fetch = registry.dependencies.fetch_missing(
            requester,
            closure.missing.clone(),
            DEPENDENCY_TIMEOUT,
        );
        if runtime.block_on(fetch) {
            closure = registry.stored.closure(self.may_block(), caller, root)?;
        }

        let positions = closure.versions.iter().map(|stored| stored.position);
        let newest_position = positions.max().unwrap_or(0);
        let has_new_packages = newest_position > self.position;
        if has_new_packages {
            self.position = runtime.block_on(self.view.store.wait_for_index(newest_position));
        }
        Ok(FetchedDependencies {
            has_new_packages,
            missing: closure.missing,
        })
    }
}
