//! Finds versions and dependency closures among the stored packages. It never asks an uplink.

use std::collections::HashSet;
use std::sync::Arc;

use super::requester::Requester;
use crate::access::{Access, Caller};
use crate::error::Result;
use crate::package::{Dependency, DistTag, PackageId, Version};
use crate::store::{CatalogView, Change, Package, StagedFiles, Store, StoredVersion};
use crate::task::MayBlock;

/// The versions in the catalog, whether they were published here or cached.
pub struct StoredPackages {
    store: Arc<Store>,
    access: Arc<Access>,
}

/// A version and all that it depends on, as far as the tarballs are stored here.
pub struct StoredClosure {
    /// The root, and then its dependencies, the nearest first.
    pub versions: Vec<StoredVersion>,
    /// The dependencies that no stored tarball satisfies. CI builds are left out.
    pub missing: Vec<Dependency>,
}

impl StoredPackages {
    pub(super) fn new(store: Arc<Store>, access: Arc<Access>) -> Self {
        Self { store, access }
    }

    /// The stored version that `wanted` names outright, even if it has been evicted. A tag or a
    /// range finds nothing.
    pub async fn find_exact(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Option<StoredVersion>> {
        self.access.check_read(&requester.caller, &wanted.name)?;
        let Ok(version) = wanted.selector.as_str().parse() else {
            return Ok(None);
        };
        let package = self.store.find_package(&wanted.name).await?;
        Ok(package.and_then(|package| package.versions.get(&version).cloned()))
    }

    /// The stored version that best satisfies `wanted`, whoever may read it. An exact version is
    /// found even if it has been evicted, but a range considers only tarballs that are here.
    pub fn best_match(
        &self,
        may_block: MayBlock,
        wanted: &Dependency,
    ) -> Result<Option<StoredVersion>> {
        let Some(package) = self.store.blocking(may_block).package(&wanted.name)? else {
            return Ok(None);
        };

        let mut tags = package.head.tags.clone();
        if let Some(latest) = Version::latest(held_versions(&package)) {
            tags.entry(DistTag::latest())
                .or_insert_with(|| latest.clone());
        }

        let selector = &wanted.selector;
        let version = selector
            .find_exact(package.versions.keys())
            .or_else(|| selector.find_floating(held_versions(&package), &tags));
        Ok(version.and_then(|version| package.versions.get(version).cloned()))
    }

    /// Walks the dependencies of `root` that the caller may read, breadth first.
    pub fn closure(
        &self,
        may_block: MayBlock,
        caller: &Caller,
        root: StoredVersion,
    ) -> Result<StoredClosure> {
        let mut seen = HashSet::from([root.id().clone()]);
        let mut versions = vec![root];
        let mut missing = Vec::new();

        let mut next = 0;
        while let Some(dependent) = versions.get(next) {
            let tarball = dependent.tarball.clone();
            next += 1;

            for wanted in tarball.manifest.dependencies() {
                if !self.access.may_read(caller, &wanted.name) {
                    continue;
                }
                let found = self.best_match(may_block, &wanted)?;
                if let Some(stored) = found.filter(StoredVersion::is_held) {
                    if seen.insert(stored.id().clone()) {
                        versions.push(stored);
                    }
                } else if !wanted.selector.is_ci_build() {
                    missing.push(wanted);
                }
            }
        }
        Ok(StoredClosure { versions, missing })
    }

    /// Keeps a cached version from ever being evicted.
    pub(super) async fn pin(&self, caller: &Caller, id: &PackageId) -> Result<()> {
        let id = id.clone();
        let decide = move |catalog: &CatalogView<'_>| match catalog.version(&id)? {
            Some(stored) if !stored.is_pinned() => Ok(Some(Change::Pinned(stored.id().clone()))),
            _ => Ok(None),
        };
        self.store
            .commit(caller.actor(), StagedFiles::None, decide)
            .await?;
        Ok(())
    }
}

/// The `_rev` of a package document, which npm must send back with an edit.
pub fn document_revision(package: &Package) -> String {
    format!("{}-0", package.head.revision)
}

/// The versions of a package whose tarballs are here.
fn held_versions(package: &Package) -> impl Iterator<Item = &Version> {
    package
        .versions
        .iter()
        .filter(|(_, stored)| stored.is_held())
        .map(|(version, _)| version)
}
