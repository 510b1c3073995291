//! The one resolver, which turns a canonical reference into a resource. The version is chosen by a force pin,
//! the reference itself, other pins, the referring package with its dependencies, and last by being the latest.

mod family;
mod manifests;
mod packages;

use std::cmp::Reverse;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use packages::Guide;
pub use packages::PackageContext;
use tokio::runtime::Handle;

use super::{Base, Repository, View};
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::search::Condition;
use crate::fhir::{
    Canonical, Json, Manifest, Nature, Outline, Pins, Release, Wanted, is_wildcard,
    sort_latest_first, version_matches,
};
use crate::package::{PackageId, Sha256};
use crate::registry::{Registry, Requester};
use crate::store::{Hit, Scope};

/// For each kind of thing that is remembered. A manifest with 20,000 dependencies fits.
const CACHE_BYTES: u64 = 32 * 1024 * 1024;

/// One copy of a resource that a reference may mean.
pub struct Candidate {
    pub hit: Hit,
    origin: Origin,
    /// Whether the url lies under its package's canonical base.
    is_at_home: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    Written,
    Published,
    Cached,
}

/// What is remembered between requests. It is the same for every caller, and is filtered afterwards.
/// A number in a key is the position of the index, so a change leaves the earlier entries unused.
pub(super) struct Memory {
    latest_position: AtomicU64,
    candidates: Cache<(u64, String), Arc<[Arc<Candidate>]>>,
    package_context: Cache<(u64, PackageId), Arc<PackageContext>>,
    outlines: Cache<(Sha256, u64), Arc<Outline>>,
    guides: Cache<Sha256, Arc<Guide>>,
    manifests: Cache<(Sha256, u64), Arc<Manifest>>,
}

/// Resolves for one caller on one base. Its methods may read the disk.
#[derive(Clone)]
pub struct Resolver {
    view: View,
    registry: Arc<Registry>,
    memory: Arc<Memory>,
    runtime: Handle,
    position: u64,
    pub release: Release,
    /// The first that has a pin for a url decides.
    pub pins: Vec<Arc<Pins>>,
    pub prefers_drafts: bool,
}

fn cache<K, V>(weight: fn(&K, &V) -> usize) -> Cache<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    let weigher =
        move |key: &K, value: &V| u32::try_from(256 + weight(key, value)).unwrap_or(u32::MAX);
    Cache::builder()
        .max_capacity(CACHE_BYTES)
        .weigher(weigher)
        .eviction_policy(EvictionPolicy::lru())
        .build()
}

impl Memory {
    pub fn new() -> Self {
        Self {
            latest_position: AtomicU64::new(0),
            candidates: cache(|(_, url), found| url.len() + 1024 * found.len()),
            package_context: cache(|_, found| 128 * found.packages.len()),
            outlines: cache(|_, outline| outline.weight()),
            guides: cache(|_, guide| 1024 + guide.manifest.weight()),
            manifests: cache(|_, manifest| manifest.weight()),
        }
    }

    /// Frees the entries of earlier positions, which would otherwise fill the caches of a registry that is written to.
    fn move_to(&self, position: u64) {
        if self.latest_position.fetch_max(position, Ordering::Relaxed) < position {
            self.candidates.invalidate_all();
            self.package_context.invalidate_all();
        }
    }
}

impl Repository {
    pub async fn resolver(&self, requester: &Requester, base: &Base) -> Result<Resolver> {
        let release = self.release_of(requester, base).await?;
        let view = self.view(requester, base).await?;
        let position = self.store.searchable(0).await;
        self.resolved.move_to(position);
        Ok(Resolver {
            release,
            view,
            position,
            registry: self.registry.clone(),
            memory: self.resolved.clone(),
            runtime: self.runtime.clone(),
            pins: Vec::new(),
            prefers_drafts: false,
        })
    }
}

impl Candidate {
    /// What tells these bytes from all others.
    pub fn content_key(&self) -> (Sha256, u64) {
        (
            self.hit.identity,
            if self.origin == Origin::Written {
                self.hit.position
            } else {
                0
            },
        )
    }

    /// Whether it was written over FHIR, and so can change.
    pub fn is_written(&self) -> bool {
        self.origin == Origin::Written
    }

    fn is_core_of(&self, release: Release) -> bool {
        let is_core = |id: &PackageId| {
            id.name
                .as_str()
                .strip_prefix("hl7.fhir.")
                .and_then(|rest| rest.strip_suffix(".core"))
                == Some(release.name())
        };
        self.is_at_home && self.hit.holder().is_some_and(is_core)
    }
}

impl Resolver {
    /// With pins that come after its own.
    pub fn with_pins(&self, more: impl IntoIterator<Item = Arc<Pins>>) -> Self {
        Self {
            pins: self.pins.iter().cloned().chain(more).collect(),
            ..self.clone()
        }
    }

    /// On the base of its release, if it is on that of a package.
    pub fn on_whole_release(&self) -> Self {
        Self {
            view: View {
                scope: Scope::Release(self.release),
                ..self.view.clone()
            },
            ..self.clone()
        }
    }

    /// `referrer` is what surrounds the resource that has the reference.
    pub fn wanted(&self, reference: &Canonical, referrer: &PackageContext) -> Wanted {
        let mut sources = self
            .pins
            .iter()
            .chain(referrer.guides.iter().map(|guide| &guide.pins));
        let unpinned = || Wanted {
            version: reference.version.clone(),
            ..Wanted::default()
        };
        sources
            .find_map(|pins| pins.apply(reference))
            .unwrap_or_else(unpinned)
    }

    /// Given no type, a resource of any type will do.
    pub fn resolve(
        &self,
        resource_type: Option<&str>,
        reference: &Canonical,
        referrer: &PackageContext,
    ) -> Result<Option<Arc<Candidate>>> {
        let wanted = self.wanted(reference, referrer);
        let best = self
            .ranked(
                resource_type,
                &reference.url,
                wanted.version.as_deref(),
                referrer,
            )?
            .into_iter()
            .next();
        best.iter()
            .try_for_each(|best| wanted.check(&reference.url, best.hit.head.version.as_deref()))?;
        Ok(best)
    }

    /// Every copy with this url and, if one is given, this version or wildcard. The best comes first.
    pub fn ranked(
        &self,
        resource_type: Option<&str>,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Vec<Arc<Candidate>>> {
        let is_meant = |Candidate { hit, .. }: &Candidate| {
            resource_type.map_or(
                Nature::of(&hit.head.resource_type) != Nature::Other,
                |name| hit.head.resource_type == name,
            ) && version.is_none_or(|version| version_matches(version, hit.head.version.as_deref()))
                && self.view.scope.holds(hit)
                && self.view.sees(hit.holder().map(|id| &id.name))
        };
        let mut found: Vec<_> = self
            .candidates(url)?
            .iter()
            .filter(|found| is_meant(found))
            .cloned()
            .collect();
        let nowhere = PackageContext::default();
        self.order(
            &mut found,
            if version.is_some_and(is_wildcard) {
                &nowhere
            } else {
                referrer
            },
        );
        Ok(found)
    }

    /// Puts copies that were found by other means in the order of [`Self::ranked`].
    pub fn rank(&self, found: &mut [Arc<Candidate>], referrer: &PackageContext) {
        order_equals(found);
        self.order(found, referrer);
    }

    fn order(&self, found: &mut [Arc<Candidate>], referrer: &PackageContext) {
        if found.len() > 1 {
            sort_latest_first(found, self.prefers_drafts, |found| &found.hit.head);
            found.sort_by_cached_key(|found| {
                let distance = referrer
                    .packages
                    .iter()
                    .position(|id| Some(id) == found.hit.holder());
                // A core package has old copies of what HL7's terminology package is the home of.
                let nearness = distance.map(|distance| (distance > 0, !found.is_at_home, distance));
                (
                    distance.is_none(),
                    nearness,
                    found.origin == Origin::Cached,
                    !found.is_core_of(self.release),
                )
            });
        }
    }

    /// A condition that the identical copies of a resource meet, and few others.
    pub fn is_copy_of(&self, found: &Candidate) -> Condition {
        self.view.scope.has_id(&found.hit.id)
    }

    pub fn by_id(&self, resource_type: &str, id: &str) -> Result<Option<Arc<Candidate>>> {
        self.view
            .with_id(resource_type, id)?
            .into_iter()
            .next()
            .map(|hit| self.candidate(hit))
            .transpose()
    }

    /// Every copy of a type, or every one that names `dependency`.
    pub fn all(&self, resource_type: &str, dependency: Option<&str>) -> Result<Vec<Hit>> {
        let names = dependency.map(|url| Condition::depends_on(&Canonical::new(url, None)));
        self.view
            .copies(names.into_iter().chain([Condition::of_type(resource_type)]))
    }

    /// Every copy that meets a narrow condition.
    pub fn matching(
        &self,
        conditions: impl IntoIterator<Item = Condition>,
    ) -> Result<Vec<Arc<Candidate>>> {
        self.view
            .copies(conditions)?
            .into_iter()
            .map(|hit| self.candidate(hit))
            .collect()
    }

    pub fn outline(&self, found: &Candidate) -> Result<Arc<Outline>> {
        let read = || self.view.store.outline_of(&found.hit).map(Arc::new);
        self.memory
            .outlines
            .try_get_with(found.content_key(), read)
            .map_err(Arc::unwrap_or_clone)
    }

    /// With the id that it has on this base.
    pub fn text_as_served(&self, hit: &Hit) -> Result<Json> {
        self.view
            .store
            .text_of(hit, self.view.scope.id_of(hit))
            .map(Json)
    }

    /// With its author's id.
    pub fn text(&self, hit: &Hit) -> Result<Json> {
        self.view
            .store
            .text_of(hit, hit.head.id.as_deref().unwrap_or(&hit.id))
            .map(Json)
    }

    /// Whoever holds them.
    fn candidates(&self, url: &str) -> Result<Arc<[Arc<Candidate>]>> {
        let key = (self.position, url.to_owned());
        if let Some(known) = self.memory.candidates.get(&key) {
            return Ok(known);
        }
        let hits = self
            .unrestricted(Scope::Everywhere)
            .copies([Condition::is_named(&Canonical::new(url, None))])?;
        let mut found = hits
            .into_iter()
            .map(|hit| self.candidate(hit))
            .collect::<Result<Vec<_>>>()?;
        order_equals(&mut found);
        let found: Arc<[_]> = found.into();
        self.memory.candidates.insert(key, found.clone());
        Ok(found)
    }

    fn candidate(&self, hit: Hit) -> Result<Arc<Candidate>> {
        let Some(holder) = hit.holder() else {
            return Ok(Arc::new(Candidate {
                hit,
                origin: Origin::Written,
                is_at_home: false,
            }));
        };
        let stored = self.view.store.catalog.version(holder)?;
        let base = stored
            .as_ref()
            .and_then(|stored| stored.tarball.manifest.text("canonical"));
        let below_base = base.and_then(|base| {
            hit.head
                .url
                .as_deref()?
                .strip_prefix(base.trim_end_matches('/'))
        });
        let is_at_home = below_base.is_some_and(|rest| rest.starts_with('/'));
        let origin = if stored.is_some_and(|stored| stored.is_published()) {
            Origin::Published
        } else {
            Origin::Cached
        };
        Ok(Arc::new(Candidate {
            hit,
            origin,
            is_at_home,
        }))
    }

    fn unrestricted(&self, scope: Scope) -> View {
        View {
            caller: Caller::server(),
            scope,
            ..self.view.clone()
        }
    }
}

/// The order that breaks a tie between equal versions.
fn order_equals(found: &mut [Arc<Candidate>]) {
    found.sort_by_cached_key(|found| {
        let package_version = found.hit.holder().map(|id| id.version.clone());
        (
            found.origin,
            !found.is_at_home,
            Reverse(package_version),
            found.hit.identity.0,
        )
    });
}
