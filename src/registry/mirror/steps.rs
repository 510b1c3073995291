//! The steps of a mirror run: listing names, listing versions, and copying one version.

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::Timestamp;

use super::order::{MirrorEvent, MirrorOrder};
use crate::error::{Error, ErrorKind, Result};
use crate::package::{Dependency, PackageId, PackageJson, PackageName};
use crate::registry::proxy::{CacheRetention, Downloader};
use crate::registry::requester::Requester;
use crate::registry::stored::StoredPackages;
use crate::registry::uplinks::CurrentUplinks;
use crate::registry::versions::VersionResolver;
use crate::store::{Store, StoredVersion};
use crate::uplink::{ListingCache, ListingFreshness};

/// The parts of the registry with which every mirror run finds and copies packages.
pub struct MirrorServices {
    pub store: Arc<Store>,
    pub uplinks: Arc<CurrentUplinks>,
    pub listings: Arc<ListingCache>,
    pub stored: Arc<StoredPackages>,
    pub resolver: Arc<VersionResolver>,
    pub downloader: Arc<Downloader>,
}

/// One unit of a run's work.
pub(super) enum MirrorStep {
    /// Ask every uplink for its names.
    ListNames,
    /// Ask the uplinks for the versions of one name.
    ListVersions(PackageName),
    /// Copy one version, without its dependencies.
    CopyVersion(Dependency),
    /// Copy one version, and then its dependencies.
    CopyClosure(Dependency, IfMissing),
}

/// What a run reports if no uplink has a package.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfMissing {
    Fail,
    Warn,
}

/// What a step has to report, and the steps that follow from it.
#[derive(Default)]
pub(super) struct MirrorStepOutcome {
    pub events: Vec<MirrorEvent>,
    pub next_steps: Vec<MirrorStep>,
}

/// Takes the steps of one run.
pub(super) struct MirrorStepRunner {
    services: Arc<MirrorServices>,
    requester: Requester,
    order: MirrorOrder,
    freshness: ListingFreshness,
    retention: CacheRetention,
}

/// A version whose tarball a run has found here or downloaded.
struct CopiedVersion {
    stored: StoredVersion,
    was_downloaded: bool,
    /// Why an uplink could not say whether it has a better match for a tag or a range.
    listing_error: Option<Error>,
}

impl MirrorStepRunner {
    pub fn new(services: Arc<MirrorServices>, requester: Requester, order: MirrorOrder) -> Self {
        let mut freshness = ListingFreshness::SkipSlowUplinks;
        let mut retention = CacheRetention::Evictable;
        // Copies that stay for good are chosen from listings that are no older than the run.
        if !order.evictable {
            freshness = ListingFreshness::CheckedSince(Timestamp::now());
            retention = CacheRetention::Pinned;
        }
        Self {
            services,
            requester,
            order,
            freshness,
            retention,
        }
    }

    /// The steps that the order asks for outright.
    pub fn first_steps(&self) -> VecDeque<MirrorStep> {
        let mut steps = VecDeque::new();
        for wanted in &self.order.packages {
            steps.push_back(MirrorStep::CopyClosure(wanted.clone(), IfMissing::Fail));
        }
        for wanted in &self.order.optional {
            steps.push_back(MirrorStep::CopyClosure(wanted.clone(), IfMissing::Warn));
        }
        if self.order.all {
            steps.push_back(MirrorStep::ListNames);
        }
        steps
    }

    /// Takes one step. A failure becomes an event, and does not end the run.
    pub async fn run(&self, step: MirrorStep) -> MirrorStepOutcome {
        match step {
            MirrorStep::ListNames => self.list_names().await,
            MirrorStep::ListVersions(name) => match self.list_versions(&name).await {
                Ok(outcome) => outcome,
                Err(error) => MirrorStepOutcome::of(MirrorEvent::failed(&name, &error)),
            },
            MirrorStep::CopyVersion(wanted) => match self.copy(&wanted).await {
                Ok(copied) => copied.outcome(&wanted),
                Err(error) => failed_copy(&wanted, IfMissing::Fail, &error),
            },
            MirrorStep::CopyClosure(wanted, if_missing) => match self.copy(&wanted).await {
                Ok(copied) => {
                    let mut outcome = copied.outcome(&wanted);
                    for dependency in copied.stored.tarball.manifest.dependencies() {
                        outcome
                            .next_steps
                            .push(MirrorStep::CopyClosure(dependency, if_missing));
                    }
                    outcome
                }
                Err(error) => failed_copy(&wanted, if_missing, &error),
            },
        }
    }

    async fn list_names(&self) -> MirrorStepOutcome {
        let mut events = Vec::new();
        let mut names = Vec::new();

        let uplinks = self.services.uplinks.get();
        for uplink in uplinks.reachable_by(&self.requester.via_chain) {
            match uplink.all_package_names().await {
                Ok(listed) => {
                    names.extend(
                        listed
                            .into_iter()
                            .filter(|name| uplinks.may_proxy(uplink, name)),
                    );
                }
                Err(error) => {
                    let subject = format!("the list of {}", uplink.name());
                    events.push(MirrorEvent::failed(subject, &error));
                }
            }
        }

        names.retain(|name| self.order.matches_name(name));
        self.services.listings.record_spellings(&names).await;
        names.sort();
        names.dedup();
        if names.is_empty() {
            events.push(MirrorEvent::Warning {
                message: "the uplinks list no name that matches".into(),
            });
        }

        MirrorStepOutcome {
            events,
            next_steps: names.into_iter().map(MirrorStep::ListVersions).collect(),
        }
    }

    async fn list_versions(&self, name: &PackageName) -> Result<MirrorStepOutcome> {
        let resolver = &self.services.resolver;
        let sources = resolver
            .sources(&self.requester, name, self.freshness)
            .await?;

        let mut outcome = MirrorStepOutcome::default();
        for (version, source) in sources.best_sources() {
            if sources.is_offered(version) && self.matches_release(source.package_json()) {
                let wanted = Dependency::from(source.id());
                outcome.next_steps.push(MirrorStep::CopyVersion(wanted));
            }
        }
        if let Some(error) = sources.failure() {
            outcome.events.push(MirrorEvent::failed(name, error));
        }
        Ok(outcome)
    }

    fn matches_release(&self, package_json: &PackageJson) -> bool {
        let releases = &self.order.fhir_versions;
        if releases.is_empty() {
            return true;
        }
        let stated = package_json.fhir_versions();
        releases.iter().any(|release| release.is_among(&stated))
    }

    /// Makes sure that the wanted version is stored, and pinned if the order asks for that.
    async fn copy(&self, wanted: &Dependency) -> Result<CopiedVersion> {
        let services = &self.services;
        let requester = &self.requester;

        if let Some(stored) = services.stored.find_exact(requester, wanted).await?
            && self.is_good_enough(&stored)
        {
            return Ok(CopiedVersion {
                stored: self.reload_and_pin(stored.id()).await?,
                was_downloaded: false,
                listing_error: None,
            });
        }

        let version = services
            .resolver
            .resolve(requester, wanted, self.freshness)
            .await?;
        let sources = &version.sources;
        let must_download = match sources.stored_version(&version.id.version) {
            Some(stored) if self.is_good_enough(stored) => false,
            // A repacked copy stays if no uplink offers the original.
            Some(stored) if stored.is_held() => sources.is_offered(&version.id.version),
            _ => true,
        };
        if must_download {
            services
                .downloader
                .download(requester, &version, self.retention)
                .await?;
        }

        let listing_error = if wanted.selector.is_floating() {
            sources.failure().cloned()
        } else {
            None
        };
        Ok(CopiedVersion {
            stored: self.reload_and_pin(&version.id).await?,
            was_downloaded: must_download,
            listing_error,
        })
    }

    /// Whether a stored version needs no download. A run that pins wants the publisher's bytes in
    /// place of a repacked copy.
    fn is_good_enough(&self, stored: &StoredVersion) -> bool {
        stored.is_held() && !(self.retention == CacheRetention::Pinned && stored.is_repacked())
    }

    /// Reads a version from the catalog again, and pins it if the order asks for that.
    async fn reload_and_pin(&self, id: &PackageId) -> Result<StoredVersion> {
        let package = self.services.store.find_package(&id.name).await?;
        let Some(stored) = package.and_then(|package| package.version(&id.version).cloned()) else {
            return Err(Error::not_found(format!(
                "{id} was purged while it was copied; try again"
            )));
        };
        if self.retention == CacheRetention::Pinned && !stored.is_pinned() {
            self.services
                .stored
                .pin(&self.requester.caller, stored.id())
                .await?;
        }
        Ok(stored)
    }
}

impl MirrorStepOutcome {
    fn of(event: MirrorEvent) -> Self {
        Self {
            events: vec![event],
            next_steps: Vec::new(),
        }
    }
}

impl CopiedVersion {
    fn outcome(&self, wanted: &Dependency) -> MirrorStepOutcome {
        let id = self.stored.id();
        let mut outcome = MirrorStepOutcome::default();
        if let Some(error) = &self.listing_error {
            outcome.events.push(MirrorEvent::Warning {
                message: format!("{id} may not be the newest {wanted}: {error}"),
            });
        }
        outcome.events.push(MirrorEvent::Held {
            package: id.clone(),
            sha256: self.stored.tarball.digests.sha256,
            released: self.stored.released(),
            repacked: self.stored.is_repacked(),
            fetched: self.was_downloaded,
        });
        outcome
    }
}

/// Reports a copy that failed. A missing CI build is only a warning, since no registry has those.
fn failed_copy(wanted: &Dependency, if_missing: IfMissing, error: &Error) -> MirrorStepOutcome {
    let may_be_missing = if_missing == IfMissing::Warn || wanted.selector.is_ci_build();
    if may_be_missing && error.kind() == ErrorKind::NotFound {
        let message = error.to_string();
        return MirrorStepOutcome::of(MirrorEvent::Warning { message });
    }
    MirrorStepOutcome::of(MirrorEvent::failed(wanted, error))
}
