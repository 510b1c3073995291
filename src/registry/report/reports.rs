//! Gathers a report from the catalog, the packs and the uplinks' listings. It downloads no tarball.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};

use super::model::{DependencyReport, DependencyResolution, VersionReport, VersionSummary};
use super::warnings::version_warnings;
use crate::error::{Error, ErrorKind, Result};
use crate::package::contents::SkippedFile;
use crate::package::{ClaimedDigests, Dependency, PackageId, PackageName};
use crate::registry::checks::{ChangedResourceFinder, crmi_advice};
use crate::registry::download_counts::DownloadCounts;
use crate::registry::requester::Requester;
use crate::registry::stored::StoredPackages;
use crate::registry::versions::{ResolvedVersion, VersionResolver, VersionSource};
use crate::store::{PackLocation, Store, StoredVersion};
use crate::task::blocking;
use crate::uplink::ListingFreshness;

const MAX_LOOKUPS_AT_ONCE: usize = 8;

/// Describes the versions of a package.
pub struct VersionReports {
    pub(in crate::registry) store: Arc<Store>,
    pub(in crate::registry) stored: Arc<StoredPackages>,
    pub(in crate::registry) resolver: Arc<VersionResolver>,
    pub(in crate::registry) changed_resources: Arc<ChangedResourceFinder>,
    pub(in crate::registry) download_counts: Arc<DownloadCounts>,
}

/// The parts of a report that come from a version's pack.
#[derive(Default)]
struct PackRemarks {
    skipped: Vec<SkippedFile>,
    advice: Vec<String>,
}

impl VersionReports {
    /// Every version of a name, here or on an uplink, the highest first.
    pub async fn versions(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<Vec<VersionSummary>> {
        let sources = self
            .resolver
            .sources(requester, name, ListingFreshness::SkipSlowUplinks)
            .await?;
        let all_tags = sources.tags();

        let mut summaries = Vec::new();
        for (version, source) in sources.best_sources().into_iter().rev() {
            let tags = all_tags
                .iter()
                .filter(|(_, tagged)| *tagged == version)
                .map(|(tag, _)| tag.clone())
                .collect();
            let released = match source {
                VersionSource::Stored(stored) => Some(stored.released()),
                VersionSource::Offered(offer) => offer.released,
            };
            summaries.push(VersionSummary {
                id: source.id().clone(),
                tags,
                is_held: source.is_held(),
                is_deprecated: sources.deprecation(source).is_some(),
                released,
            });
        }
        Ok(summaries)
    }

    /// All that is known of a stored version.
    pub async fn report(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<VersionReport> {
        let stored = self.find_stored(requester, wanted).await?;
        let id = stored.id();
        let tarball = &stored.tarball;

        let (dependencies, sources) = tokio::join!(
            self.dependency_reports(requester, &stored),
            self.resolver
                .sources(requester, &id.name, ListingFreshness::SkipSlowUplinks)
        );
        let sources = sources?;

        let mut warnings = version_warnings(&stored, &sources, &dependencies);
        if stored.is_published() {
            let pack = PackLocation::Stored(tarball.digests.sha256);
            let changes =
                self.changed_resources
                    .find(&requester.caller, tarball, pack, stored.position);
            warnings.extend(changes.await?);
        }
        let PackRemarks { skipped, advice } = self.pack_remarks(&stored).await?;
        let downloads = self.count_downloads(id).await?;

        let origin = if stored.is_published() {
            "published"
        } else {
            "cached"
        };
        let deprecation = sources.deprecation(VersionSource::Stored(&stored));
        Ok(VersionReport {
            id: id.clone(),
            sha256: tarball.digests.sha256,
            digests: ClaimedDigests::from(&tarball.digests),
            size: tarball.digests.size,
            origin,
            uplink: stored
                .provenance()
                .and_then(|provenance| provenance.uplink.clone()),
            feed: stored.relay().map(|relay| relay.feed.clone()),
            stored: stored.stored_at,
            repacked: stored.is_repacked(),
            evicted: stored.evicted,
            deprecated: deprecation.map(str::to_owned),
            fhir_versions: tarball.manifest.fhir_versions(),
            resources: tarball.resources,
            examples: tarball.examples,
            downloads,
            dependencies,
            skipped,
            warnings,
            advice,
        })
    }

    async fn find_stored(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<StoredVersion> {
        if let Some(stored) = self.stored.find_exact(requester, wanted).await? {
            return Ok(stored);
        }
        let ResolvedVersion { id, sources } = self
            .resolver
            .resolve(requester, wanted, ListingFreshness::SkipSlowUplinks)
            .await?;
        match sources.stored_version(&id.version) {
            Some(stored) => Ok(stored.clone()),
            None => Err(Error::not_found(format!(
                "{id} is on an uplink and not stored here; download or mirror it first"
            ))),
        }
    }

    /// An evicted version has no pack, and so no remarks.
    async fn pack_remarks(&self, stored: &StoredVersion) -> Result<PackRemarks> {
        if !stored.is_held() {
            return Ok(PackRemarks::default());
        }
        let store = self.store.clone();
        let tarball = stored.tarball.clone();
        blocking(move |may_block| {
            let sha256 = tarball.digests.sha256;
            let store = store.blocking(may_block);
            let skipped = store.skipped_files(sha256)?;
            let resources = store.pack_table(&PackLocation::Stored(sha256))?;
            let advice = crmi_advice(&tarball.manifest, &resources);
            Ok(PackRemarks { skipped, advice })
        })
        .await
    }

    async fn count_downloads(&self, id: &PackageId) -> Result<u64> {
        let counts = self.download_counts.clone();
        let id = id.clone();
        blocking(move |may_block| Ok(counts.total(may_block, &id))).await
    }

    /// Resolves the direct dependencies of a version, several at a time, and keeps their order.
    async fn dependency_reports(
        &self,
        requester: &Requester,
        stored: &StoredVersion,
    ) -> Vec<DependencyReport> {
        stream::iter(stored.tarball.manifest.dependencies())
            .map(|dependency| self.dependency_report(requester, dependency))
            .buffered(MAX_LOOKUPS_AT_ONCE)
            .collect()
            .await
    }

    async fn dependency_report(
        &self,
        requester: &Requester,
        wanted: Dependency,
    ) -> DependencyReport {
        let resolution = match self.resolve_dependency(requester, &wanted).await {
            Ok(resolution) => resolution,
            Err(error) => DependencyResolution::Missing {
                reason: reason_for_missing(&wanted, &error),
            },
        };
        DependencyReport {
            wanted: wanted.selector.as_str().to_owned(),
            name: wanted.name,
            resolution,
        }
    }

    async fn resolve_dependency(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<DependencyResolution> {
        if let Some(stored) = self.stored.find_exact(requester, wanted).await?
            && stored.is_held()
        {
            return Ok(resolved_to(VersionSource::Stored(&stored)));
        }
        let ResolvedVersion { id, sources } = self
            .resolver
            .resolve(requester, wanted, ListingFreshness::SkipSlowUplinks)
            .await?;
        match sources.best_source(&id.version) {
            Some(source) => Ok(resolved_to(source)),
            None => Err(sources.missing_version_error(wanted)),
        }
    }
}

fn resolved_to(source: VersionSource<'_>) -> DependencyResolution {
    DependencyResolution::Resolved {
        version: source.id().version.clone(),
        stored: source.is_held(),
        fhir_versions: source.package_json().fhir_versions(),
    }
}

/// Says why a dependency is missing, in the same words for a private package and an absent one.
fn reason_for_missing(wanted: &Dependency, error: &Error) -> String {
    if matches!(error.kind(), ErrorKind::Uplink | ErrorKind::Unavailable(_)) {
        error.to_string()
    } else if wanted.selector.is_ci_build() {
        "it is a CI build, which no registry has".to_owned()
    } else {
        "no version that you may read matches".to_owned()
    }
}
