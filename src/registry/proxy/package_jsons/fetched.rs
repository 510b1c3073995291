//! Decides which `package.json` of a version can be trusted to name all of its dependencies.

use std::collections::HashMap;

use crate::package::{PackageId, PackageJson, Version};
use crate::registry::versions::{PackageSources, VersionSource};

/// The `package.json` files that were read from the tarballs of one name's unstored versions.
#[derive(Default)]
pub struct FetchedPackageJsons(pub(super) HashMap<Version, PackageJson>);

impl FetchedPackageJsons {
    /// A version's `package.json` with all of its dependencies, if any source has that.
    pub fn with_dependencies<'a>(
        &'a self,
        sources: &'a PackageSources,
        source: VersionSource<'a>,
    ) -> Option<&'a PackageJson> {
        let VersionSource::Offered(offer) = source else {
            return Some(source.package_json());
        };
        let version = &source.id().version;
        if let Some(fetched) = self.0.get(version) {
            return Some(fetched);
        }

        // Another uplink's listing counts only if it describes the same bytes.
        let (_, stating) = sources.offers_of(version).find(|(_, other)| {
            other.states_dependencies && other.digests.may_equal(&offer.digests)
        })?;
        Some(&stating.manifest)
    }

    /// The versions whose dependencies are unknown, the lowest first.
    pub fn incomplete_versions(&self, sources: &PackageSources) -> Vec<PackageId> {
        sources
            .best_sources()
            .into_values()
            .filter(|source| self.with_dependencies(sources, *source).is_none())
            .map(|source| source.id().clone())
            .collect()
    }
}
