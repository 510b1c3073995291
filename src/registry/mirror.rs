//! Copies packages from the uplinks: some with all that they depend on, or every one.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use futures_util::stream::{FuturesUnordered, StreamExt};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::download::finished;
use super::{MirrorProgress, Registry, Requester};
use crate::access::Caller;
use crate::config::MirrorSchedule;
use crate::error::{Error, Kind, Result};
use crate::fhir::ReleaseLabel;
use crate::package::{Dependency, NamePattern, PackageId, PackageName, Sha256};
use crate::store::{Catalog, Change, Files, StoredVersion, Tarball};
use crate::text::shorten;
use crate::uplink::Freshness;
use parking_lot::Mutex;

/// Few enough to be polite to a public registry.
const MAX_STEPS_AT_ONCE: usize = 4;
const MAX_WAITING_EVENTS: usize = 256;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct MirrorOrder {
    pub packages: Vec<Dependency>,
    /// Packages that tools load if they can. That no uplink has one is only worth a warning.
    pub optional: Vec<Dependency>,
    /// Every version that the uplinks list and the two filters let through.
    pub all: bool,
    #[serde(rename = "match")]
    pub patterns: Vec<NamePattern>,
    pub fhir_versions: Vec<ReleaseLabel>,
    /// Whether the copies may be evicted later, as those of an ordinary download may.
    pub evictable: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "camelCase")]
pub enum MirrorEvent {
    /// How many steps are done, and how many are known of so far.
    Progress {
        done: usize,
        total: usize,
    },
    Held {
        package: PackageId,
        sha256: Sha256,
        released: Timestamp,
        repacked: bool,
        fetched: bool,
    },
    Warning {
        message: String,
    },
    Failed {
        package: String,
        error: String,
    },
    Finished,
}

enum Step {
    Enumerate,
    List(PackageName),
    Copy {
        wanted: Dependency,
        is_optional: bool,
        with_dependencies: bool,
    },
}

#[derive(Default)]
struct Outcome {
    events: Vec<MirrorEvent>,
    next: Vec<Step>,
}

struct Copied {
    stored: StoredVersion,
    fetched: bool,
    /// Why an uplink could not say whether it has a better match.
    doubt: Option<Error>,
}

struct Run {
    registry: Arc<Registry>,
    requester: Requester,
    order: MirrorOrder,
    freshness: Freshness,
    progress: Arc<Mutex<MirrorProgress>>,
}

impl Registry {
    /// Begins to copy. It stops when the receiver is dropped, and what was copied by then stays.
    pub fn mirror(
        self: &Arc<Self>,
        requester: Requester,
        order: MirrorOrder,
    ) -> Result<mpsc::Receiver<MirrorEvent>> {
        if order.all || !order.evictable {
            self.access.check_admin(&requester.caller)?;
        }
        if order.all && self.uplinks().reachable_by(&requester.via_chain).is_empty() {
            return Err(Error::invalid(
                "the server has no uplink to copy from; start it with one, and without --offline",
            ));
        }
        let (sender, events) = mpsc::channel(MAX_WAITING_EVENTS);
        let freshness = if order.evictable {
            Freshness::Prompt
        } else {
            Freshness::Since(Timestamp::now())
        };
        let named = order
            .packages
            .iter()
            .map(ToString::to_string)
            .chain(order.all.then(|| "every package".to_owned()));
        let progress = self
            .activity
            .mirror_began(shorten(&Vec::from_iter(named).join(", "), 200).into_owned());
        let run = Run {
            registry: self.clone(),
            requester,
            order,
            freshness,
            progress: progress.clone(),
        };
        self.runtime.spawn(async move {
            run.drive(sender).await.ok();
            progress.lock().has_ended = true;
        });
        Ok(events)
    }

    pub(super) async fn mirror_on_schedule(self: Arc<Self>, schedule: MirrorSchedule) {
        let MirrorSchedule {
            interval,
            packages,
            all,
            patterns,
            fhir_versions,
        } = schedule;
        let order = MirrorOrder {
            packages,
            all,
            patterns,
            fhir_versions,
            ..MirrorOrder::default()
        };
        loop {
            self.mirror_into_log(Requester::server(), "the scheduled mirror", order.clone())
                .await;
            tokio::time::sleep(interval.0).await;
        }
    }

    /// So that the profiles and value sets which a new package refers to can be resolved.
    pub(super) fn fetch_dependencies_later(self: &Arc<Self>, published: &Tarball) {
        let has_uplinks = !self
            .uplinks()
            .reachable_by(&Requester::server().via_chain)
            .is_empty();
        if self.cache.fetch_dependencies && has_uplinks && published.is_fhir() {
            let packages = published.manifest.dependencies().collect();
            let order = MirrorOrder {
                packages,
                evictable: true,
                ..MirrorOrder::default()
            };
            let (registry, purpose) = (
                self.clone(),
                format!("fetching the dependencies of {}", published.id()),
            );
            self.runtime.spawn(async move {
                registry
                    .mirror_into_log(Requester::server(), &purpose, order)
                    .await
            });
        }
    }

    pub(super) async fn mirror_into_log(
        self: &Arc<Self>,
        requester: Requester,
        purpose: &str,
        order: MirrorOrder,
    ) {
        let mut events = match self.mirror(requester, order) {
            Ok(events) => events,
            Err(error) => return tracing::warn!("{purpose}: {error}"),
        };
        while let Some(event) = events.recv().await {
            if let MirrorEvent::Failed { error, .. } = event {
                tracing::warn!("{purpose}: {error}");
            }
        }
    }

    /// Keeps a cached version from ever being evicted.
    pub(super) async fn pin(&self, caller: &Caller, id: &PackageId) -> Result<()> {
        let id = id.clone();
        let decide = move |catalog: &Catalog| {
            Ok(catalog
                .version(&id)?
                .filter(|stored| !stored.is_pinned())
                .map(|stored| Change::Pinned(stored.id().clone())))
        };
        self.store
            .commit(caller.actor(), Files::None, decide)
            .await
            .map(drop)
    }
}

impl Run {
    /// Fails only when nobody is listening any more.
    async fn drive(
        self,
        events: mpsc::Sender<MirrorEvent>,
    ) -> Result<(), mpsc::error::SendError<MirrorEvent>> {
        let named = |wanted: &Dependency, is_optional| Step::Copy {
            wanted: wanted.clone(),
            is_optional,
            with_dependencies: true,
        };
        let mut queue: VecDeque<_> = self
            .order
            .packages
            .iter()
            .map(|wanted| named(wanted, false))
            .collect();
        queue.extend(self.order.optional.iter().map(|wanted| named(wanted, true)));
        queue.extend(self.order.all.then_some(Step::Enumerate));
        let (mut asked, mut held, mut done) = (HashSet::new(), HashSet::new(), 0);
        let mut running = FuturesUnordered::new();
        loop {
            while running.len() < MAX_STEPS_AT_ONCE
                && let Some(step) = queue.pop_front()
            {
                let is_repeat = match &step {
                    Step::Copy {
                        wanted,
                        with_dependencies: true,
                        ..
                    } => !asked.insert((wanted.name.clone(), wanted.selector.clone())),
                    _ => false,
                };
                running.extend((!is_repeat).then(|| self.take(step)));
            }
            let Some(outcome) = running.next().await else {
                return events.send(MirrorEvent::Finished).await;
            };
            // A name's versions come next, while its listing is in memory.
            outcome
                .next
                .into_iter()
                .rev()
                .for_each(|step| queue.push_front(step));
            for event in outcome.events {
                if let MirrorEvent::Failed { error, .. } = &event {
                    let mut progress = self.progress.lock();
                    (progress.failures, progress.last_failure) =
                        (progress.failures + 1, Some(error.clone()));
                }
                if !matches!(&event, MirrorEvent::Held { sha256, .. } if !held.insert(*sha256)) {
                    events.send(event).await?;
                }
            }
            done += 1;
            let total = done + running.len() + queue.len();
            self.progress.lock().advance(done, total);
            events.send(MirrorEvent::Progress { done, total }).await?;
        }
    }

    async fn take(&self, step: Step) -> Outcome {
        let only = |event| Outcome {
            events: vec![event],
            next: Vec::new(),
        };
        match step {
            Step::Enumerate => self.enumerate().await,
            Step::List(name) => self
                .list(&name)
                .await
                .unwrap_or_else(|error| only(failed(&name, &error))),
            Step::Copy {
                wanted,
                is_optional,
                with_dependencies,
            } => match self.copy(&wanted).await {
                Ok(Copied {
                    stored,
                    fetched,
                    doubt,
                }) => {
                    let dependencies = stored
                        .tarball
                        .manifest
                        .dependencies()
                        .filter(|_| with_dependencies);
                    let next = dependencies
                        .map(|wanted| Step::Copy {
                            wanted,
                            is_optional,
                            with_dependencies,
                        })
                        .collect();
                    let (package, sha256) = (stored.id().clone(), stored.tarball.digests.sha256);
                    let (released, repacked) = (stored.released(), stored.is_repacked());
                    let warning = doubt.map(|doubt| MirrorEvent::Warning {
                        message: format!("{package} may not be the newest {wanted}: {doubt}"),
                    });
                    Outcome {
                        events: warning
                            .into_iter()
                            .chain([MirrorEvent::Held {
                                package,
                                sha256,
                                released,
                                repacked,
                                fetched,
                            }])
                            .collect(),
                        next,
                    }
                }
                Err(error)
                    if error.kind() == Kind::NotFound
                        && (is_optional || wanted.selector.is_ci_build()) =>
                {
                    only(MirrorEvent::Warning {
                        message: error.to_string(),
                    })
                }
                Err(error) => only(failed(&wanted, &error)),
            },
        }
    }

    async fn enumerate(&self) -> Outcome {
        let (mut outcome, mut names) = (Outcome::default(), Vec::new());
        let uplinks = self.registry.uplinks();
        for uplink in uplinks.reachable_by(&self.requester.via_chain) {
            match uplink.names().await {
                Ok(listed) => names.extend(
                    listed
                        .into_iter()
                        .filter(|name| uplinks.covers(uplink, name)),
                ),
                Err(error) => outcome.events.push(failed(
                    &format_args!("the list of {}", uplink.name()),
                    &error,
                )),
            }
        }
        let patterns = &self.order.patterns;
        names.retain(|name| {
            patterns.is_empty() || patterns.iter().any(|pattern| pattern.matches(name))
        });
        self.registry.listings.learn_spellings(&names).await;
        names.sort();
        names.dedup();
        outcome
            .events
            .extend(names.is_empty().then(|| MirrorEvent::Warning {
                message: "the uplinks list no name that matches".into(),
            }));
        outcome.next = names.into_iter().map(Step::List).collect();
        outcome
    }

    async fn list(&self, name: &PackageName) -> Result<Outcome> {
        let sources = self
            .registry
            .sources(&self.requester, name, self.freshness)
            .await?;
        let releases = &self.order.fhir_versions;
        let wanted = sources.entries().into_iter().filter(|(version, entry)| {
            sources.offers_of(version).next().is_some()
                && (releases.is_empty()
                    || releases
                        .iter()
                        .any(|release| release.is_among(&entry.manifest().fhir_versions())))
        });
        let copy = |wanted| Step::Copy {
            wanted,
            is_optional: false,
            with_dependencies: false,
        };
        Ok(Outcome {
            next: wanted
                .map(|(_, entry)| copy(Dependency::from(&entry.manifest().id)))
                .collect(),
            events: sources
                .failure()
                .map(|error| failed(name, error))
                .into_iter()
                .collect(),
        })
    }

    async fn copy(&self, wanted: &Dependency) -> Result<Copied> {
        let (registry, pinned) = (&self.registry, !self.order.evictable);
        let is_final =
            |stored: &StoredVersion| stored.is_held() && !(pinned && stored.is_repacked());
        let (id, fetched, doubt) = match registry
            .stored_exactly(&self.requester, wanted)
            .await?
            .filter(is_final)
        {
            Some(stored) => (stored.id().clone(), false, None),
            None => {
                let (sources, id) = registry
                    .resolve(&self.requester, wanted, self.freshness)
                    .await?;
                let is_offered = sources.offers_of(&id.version).next().is_some();
                let stays =
                    |stored: &StoredVersion| is_final(stored) || (stored.is_held() && !is_offered);
                let must_fetch = !sources.stored_version(&id.version).is_some_and(stays);
                if must_fetch {
                    finished(registry.download(&sources, &id, &self.requester, pinned)).await?;
                }
                (
                    id,
                    must_fetch,
                    sources
                        .failure()
                        .filter(|_| wanted.selector.is_floating())
                        .cloned(),
                )
            }
        };
        let stored = registry
            .store
            .catalog
            .find(&id.name)
            .await?
            .and_then(|package| package.version(&id.version).cloned());
        let stored = stored.ok_or_else(|| {
            Error::not_found(format!("{id} was purged while it was copied; try again"))
        })?;
        if pinned && !stored.is_pinned() {
            registry.pin(&self.requester.caller, stored.id()).await?;
        }
        Ok(Copied {
            stored,
            fetched,
            doubt,
        })
    }
}

fn failed(package: &dyn std::fmt::Display, error: &Error) -> MirrorEvent {
    MirrorEvent::Failed {
        package: package.to_string(),
        error: error.to_string(),
    }
}
