//! All that is known of one stored version.

use std::sync::Arc;

use futures_util::stream::{self, StreamExt};
use jiff::Timestamp;
use serde::Serialize;

use super::sources::{Entry, Sources};
use super::{Registry, Requester, consistency};
use crate::error::{Error, Kind, Result};
use crate::fhir::ReleaseLabel;
use crate::package::contents::Skipped;
use crate::package::{
    ClaimedDigests, Dependency, Manifest, PackageId, PackageName, Sha256, Tag, Version,
};
use crate::store::{Pack, StoredVersion};
use crate::task::blocking;
use crate::uplink::Freshness;

const MAX_LOOKUPS_AT_ONCE: usize = 8;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    #[serde(flatten)]
    pub digests: ClaimedDigests,
    pub size: u64,
    pub origin: &'static str,
    pub uplink: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed: Option<String>,
    pub stored: Timestamp,
    pub repacked: bool,
    pub evicted: bool,
    pub deprecated: Option<String>,
    pub fhir_versions: Vec<String>,
    pub resources: usize,
    pub examples: usize,
    pub downloads: u64,
    pub dependencies: Vec<DependencyReport>,
    pub skipped: Vec<Skipped>,
    pub warnings: Vec<String>,
    /// Departures from CRMI's advice, which real packages are full of.
    pub advice: Vec<String>,
}

#[derive(Serialize)]
pub struct DependencyReport {
    pub name: PackageName,
    pub wanted: String,
    #[serde(flatten)]
    pub resolution: Resolution,
}

#[derive(Serialize)]
#[serde(
    tag = "status",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
pub enum Resolution {
    Resolved {
        version: Version,
        stored: bool,
        fhir_versions: Vec<String>,
    },
    Missing {
        reason: String,
    },
}

/// One version of a name, here or on an uplink.
pub struct VersionRow {
    pub id: PackageId,
    pub tags: Vec<Tag>,
    pub is_held: bool,
    pub is_deprecated: bool,
    pub released: Option<Timestamp>,
}

impl Registry {
    /// The highest first.
    pub async fn versions(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<Vec<VersionRow>> {
        let sources = self.sources(requester, name, Freshness::Prompt).await?;
        let tags = sources.tags();
        let row = |(version, entry): (&Version, Entry<'_>)| VersionRow {
            id: entry.manifest().id.clone(),
            tags: tags
                .iter()
                .filter(|(_, tagged)| *tagged == version)
                .map(|(tag, _)| tag.clone())
                .collect(),
            is_held: matches!(entry, Entry::Stored(stored) if stored.is_held()),
            is_deprecated: sources.deprecation(entry).is_some(),
            released: match entry {
                Entry::Stored(stored) => Some(stored.released()),
                Entry::Offered(offer) => offer.released,
            },
        };
        Ok(sources.entries().into_iter().rev().map(row).collect())
    }

    /// This fetches no tarball.
    pub async fn report(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Report> {
        let stored = self.stored(requester, wanted).await?;
        let tarball = &stored.tarball;
        let lookups = tarball
            .manifest
            .dependencies()
            .map(|dependency| self.look_up(requester, dependency));
        let dependencies = stream::iter(lookups)
            .buffered(MAX_LOOKUPS_AT_ONCE)
            .collect::<Vec<_>>();
        let (dependencies, sources) = tokio::join!(
            dependencies,
            self.sources(requester, &stored.id().name, Freshness::Prompt)
        );
        let sources = sources?;

        let mut warnings = manifest_warnings(&tarball.manifest);
        if stored.is_repacked() {
            warnings.push(
                "it was repacked from loose files, so its digests are not the publisher's"
                    .to_owned(),
            );
        }
        warnings.extend(changes_upstream(&sources, &stored));
        warnings.extend(
            dependencies
                .iter()
                .filter_map(|dependency| other_release(&tarball.manifest, dependency)),
        );

        let (packs, sha256, is_held) = (
            self.store.packs.clone(),
            tarball.digests.sha256,
            stored.is_held(),
        );
        if stored.is_published() {
            warnings.extend(
                self.changed_resources(
                    &requester.caller,
                    tarball,
                    Pack::Of(sha256),
                    stored.position,
                )
                .await?,
            );
        }
        let described = tarball.clone();
        let inspect = move || {
            Ok((
                packs.skipped(sha256)?,
                consistency::advice(&described.manifest, &packs.table(&Pack::Of(sha256))?),
            ))
        };
        let (skipped, advice) = if is_held {
            blocking(move |_| inspect()).await?
        } else {
            Default::default()
        };
        let (registry, id) = (self.clone(), tarball.id().clone());
        let downloads = blocking(move |_| Ok(registry.downloads(&id))).await?;
        Ok(Report {
            id: tarball.id().clone(),
            sha256,
            digests: ClaimedDigests::from(&tarball.digests),
            size: tarball.digests.size,
            origin: if stored.is_published() {
                "published"
            } else {
                "cached"
            },
            uplink: stored
                .provenance()
                .and_then(|provenance| provenance.uplink.clone()),
            feed: stored.relay().map(|relay| relay.feed.clone()),
            stored: stored.stored,
            repacked: stored.is_repacked(),
            evicted: stored.evicted,
            deprecated: sources
                .deprecation(Entry::Stored(&stored))
                .map(str::to_owned),
            fhir_versions: tarball.manifest.fhir_versions(),
            resources: tarball.resources,
            examples: tarball.examples,
            downloads,
            dependencies,
            skipped,
            advice,
            warnings,
        })
    }

    async fn stored(&self, requester: &Requester, wanted: &Dependency) -> Result<StoredVersion> {
        if let Some(stored) = self.stored_exactly(requester, wanted).await? {
            return Ok(stored);
        }
        let (sources, id) = self.resolve(requester, wanted, Freshness::Prompt).await?;
        let not_stored = || {
            Error::not_found(format!(
                "{id} is on an uplink and not stored here; download or mirror it first"
            ))
        };
        sources
            .stored_version(&id.version)
            .cloned()
            .ok_or_else(not_stored)
    }

    async fn look_up(&self, requester: &Requester, dependency: Dependency) -> DependencyReport {
        let resolved = |manifest: &Manifest, stored| Resolution::Resolved {
            version: manifest.id.version.clone(),
            stored,
            fhir_versions: manifest.fhir_versions(),
        };
        let resolving = async {
            if let Some(stored) = self
                .stored_exactly(requester, &dependency)
                .await?
                .filter(StoredVersion::is_held)
            {
                return Ok(resolved(&stored.tarball.manifest, true));
            }
            let (sources, id) = self
                .resolve(requester, &dependency, Freshness::Prompt)
                .await?;
            let entry = sources
                .entry(&id.version)
                .ok_or_else(|| sources.absence(Some(&dependency)))?;
            Ok(resolved(
                entry.manifest(),
                matches!(entry, Entry::Stored(stored) if stored.is_held()),
            ))
        };
        let resolution = resolving
            .await
            .unwrap_or_else(|error: Error| Resolution::Missing {
                reason: match error.kind() {
                    Kind::Uplink | Kind::Unavailable(_) => error.to_string(),
                    _ if dependency.selector.is_ci_build() => {
                        "it is a CI build, which no registry has".to_owned()
                    }
                    _ => "no version that you may read matches".to_owned(),
                },
            });
        DependencyReport {
            wanted: dependency.selector.as_str().to_owned(),
            name: dependency.name,
            resolution,
        }
    }
}

fn changes_upstream(sources: &Sources, stored: &StoredVersion) -> Vec<String> {
    let offers = sources
        .offers_of(&stored.id().version)
        .filter(|_| !stored.is_published() && !stored.is_repacked());
    let differing = offers.filter_map(|(uplink, offer)| {
        let difference = offer.digests.check(&stored.tarball.digests).err()?;
        Some(format!(
            "the uplink {} shows other bytes than those kept here ({difference})",
            uplink.name()
        ))
    });
    differing.collect()
}

pub(super) fn manifest_warnings(manifest: &Manifest) -> Vec<String> {
    let note = "it is marked notForPublication: a local or CI build, which may differ from a release of this version";
    manifest
        .is_not_for_publication()
        .then(|| note.to_owned())
        .into_iter()
        .collect()
}

fn other_release(manifest: &Manifest, dependency: &DependencyReport) -> Option<String> {
    let Resolution::Resolved {
        version,
        fhir_versions: theirs,
        ..
    } = &dependency.resolution
    else {
        return None;
    };
    let labels = |versions: &[String]| {
        versions
            .iter()
            .filter_map(|version| ReleaseLabel::of(version))
            .collect::<Vec<_>>()
    };
    let (ours, theirs) = (labels(&manifest.fhir_versions()), labels(theirs));
    let (our_first, their_first) = (ours.first()?, theirs.first()?);
    theirs.iter().all(|release| !ours.contains(release)).then(|| {
        format!(
            "its dependency {}@{version} is built for another FHIR release: {their_first}, and not {our_first}",
            dependency.name
        )
    })
}
