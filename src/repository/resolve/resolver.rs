//! The [`Resolver`] type, which finds the copies of a url in the index and has the rules of
//! `choice.rs` pick among them. Sibling files add its methods for manifests, packages and families.

use std::sync::Arc;

use tokio::runtime::Handle;

use super::cache::{AtPosition, ResolverCache};
use super::candidate::{Candidate, CandidateOrigin, is_under_canonical_base};
use super::choice::{self, Ranking};
use super::context::PackageContext;
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::fhir::{
    Canonical, Outline, Pins, PublicationStatus, Release, SharedJson, VersionConstraint,
};
use crate::registry::Registry;
use crate::repository::view::{CallerView, PreparedView};
use crate::store::{Hit, SearchScope};
use crate::task::MayBlock;

/// The parts of the server that every resolver works with.
#[derive(Clone)]
pub struct ResolverServices {
    pub registry: Arc<Registry>,
    pub cache: Arc<ResolverCache>,
    pub runtime: Handle,
}

/// All that a [`Resolver`] needs but the proof that it may block. Unlike a resolver, it can be
/// sent to another thread and kept across an `.await`.
#[derive(Clone)]
pub struct PreparedResolver {
    services: ResolverServices,
    view: PreparedView,
    position: u64,
    release: Release,
    pins: Vec<Arc<Pins>>,
    prefers_drafts: bool,
}

impl PreparedResolver {
    pub(in crate::repository) fn new(
        services: ResolverServices,
        view: PreparedView,
        position: u64,
        release: Release,
    ) -> Self {
        Self {
            services,
            view,
            position,
            release,
            pins: Vec::new(),
            prefers_drafts: false,
        }
    }

    /// Makes the resolver. This reads nothing, so it may be done for each item of a stream.
    pub fn open(self, may_block: MayBlock) -> Resolver {
        Resolver {
            services: self.services,
            view: self.view.open(may_block),
            position: self.position,
            release: self.release,
            pins: self.pins,
            prefers_drafts: self.prefers_drafts,
        }
    }
}

/// Resolves references for one caller on one base. It holds the proof that its thread may block,
/// so its methods can read the disk.
#[derive(Clone)]
pub struct Resolver {
    pub(super) services: ResolverServices,
    pub(super) view: CallerView,
    /// The position of the last record that the index is known to have.
    pub(super) position: u64,
    /// The FHIR release whose rules the base follows.
    pub release: Release,
    /// The request's pins. The first set that has a pin for a url decides its version.
    pub pins: Vec<Arc<Pins>>,
    /// Whether a draft is chosen before an active artifact when no version is asked for.
    pub prefers_drafts: bool,
}

impl Resolver {
    /// Returns the proof that this thread may block.
    pub fn may_block(&self) -> MayBlock {
        self.view.store.may_block()
    }

    /// Returns this resolver, pins included, in the form that may outlive the blocking work. A
    /// result that is read lazily keeps that, and opens it again each time that it is read.
    pub fn detach(&self) -> PreparedResolver {
        PreparedResolver {
            services: self.services.clone(),
            view: self.view.detach(),
            position: self.position,
            release: self.release,
            pins: self.pins.clone(),
            prefers_drafts: self.prefers_drafts,
        }
    }

    /// Returns a resolver with more pins, which apply only where this one's own do not.
    pub fn with_pins(&self, more: impl IntoIterator<Item = Arc<Pins>>) -> Self {
        let mut resolver = self.clone();
        resolver.pins.extend(more);
        resolver
    }

    /// Returns a resolver that sees every package of the release, even if this one is on the base
    /// of a single package.
    pub fn on_whole_release(&self) -> Self {
        let mut resolver = self.clone();
        resolver.view.scope = SearchScope::Release(self.release);
        resolver
    }

    /// Returns the version that a reference asks for once pins are applied. `referrer` is the
    /// context of the resource that has the reference.
    pub fn wanted_version(
        &self,
        reference: &Canonical,
        referrer: &PackageContext,
    ) -> VersionConstraint {
        choice::wanted_version(reference, &self.pins, referrer)
    }

    /// Finds the copy that a reference means. Given no type, an artifact of any type will do.
    /// It fails if a pin demands another version than the one that is found.
    pub fn resolve(
        &self,
        resource_type: Option<&str>,
        reference: &Canonical,
        referrer: &PackageContext,
    ) -> Result<Option<Arc<Candidate>>> {
        let url = &reference.url;
        let wanted = self.wanted_version(reference, referrer);
        let ranked =
            self.ranked_candidates(resource_type, url, wanted.version.as_deref(), referrer)?;

        let Some(best) = ranked.into_iter().next() else {
            return Ok(None);
        };
        wanted.check(url, best.hit.head.version.as_deref())?;
        Ok(Some(best))
    }

    /// Returns every copy that the caller sees with this url and, if one is given, this version or
    /// wildcard. The best comes first.
    pub fn ranked_candidates(
        &self,
        resource_type: Option<&str>,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Vec<Arc<Candidate>>> {
        let mut candidates = Vec::new();
        for candidate in self.unfiltered_candidates(url)?.iter() {
            let hit = &candidate.hit;
            if choice::fits(&hit.head, resource_type, version) && self.is_visible(hit) {
                candidates.push(candidate.clone());
            }
        }

        let ranking = self.ranking(referrer).for_version(version);
        ranking.sort(&mut candidates);
        Ok(candidates)
    }

    /// Sorts copies that were found by other means than their url, the best first.
    pub fn rank(&self, candidates: &mut [Arc<Candidate>], referrer: &PackageContext) {
        choice::sort_by_tie_break(candidates);
        self.ranking(referrer).sort(candidates);
    }

    /// Returns a condition that the identical copies of a resource meet, and few others.
    pub fn condition_for_copies_of(&self, candidate: &Candidate) -> TermCondition {
        self.view.scope.has_id(&candidate.hit.id)
    }

    /// Finds the resource that has this type and id on the base.
    pub fn find_by_id(&self, resource_type: &str, id: &str) -> Result<Option<Arc<Candidate>>> {
        let copies = self.view.copies_with_id(resource_type, id)?;
        match copies.into_iter().next() {
            Some(hit) => Ok(Some(self.to_candidate(hit)?)),
            None => Ok(None),
        }
    }

    /// Returns every copy of a resource type or, given a url, only those that depend on it.
    pub fn copies_of_type(
        &self,
        resource_type: &str,
        dependency: Option<&str>,
    ) -> Result<Vec<Hit>> {
        let mut conditions = Vec::new();
        if let Some(url) = dependency {
            conditions.push(TermCondition::depends_on(&Canonical::new(url, None)));
        }
        conditions.push(TermCondition::of_type(resource_type));
        self.view.copies(conditions)
    }

    /// Returns every copy that meets all of the conditions. There is no paging, so the conditions
    /// should be narrow.
    pub fn candidates_matching(
        &self,
        conditions: impl IntoIterator<Item = TermCondition>,
    ) -> Result<Vec<Arc<Candidate>>> {
        self.to_candidates(self.view.copies(conditions)?)
    }

    /// Returns the index's outline of a resource, which has its links without its text.
    pub fn outline(&self, candidate: &Candidate) -> Result<Arc<Outline>> {
        let outlines = &self.services.cache.outlines;
        outlines.try_get_with(candidate.content_key(), || {
            self.view.store.outline(&candidate.hit).map(Arc::new)
        })
    }

    /// Reads a resource's text, with the id that it has on this base.
    pub fn text_as_served(&self, hit: &Hit) -> Result<SharedJson> {
        let id = self.view.scope.id_of(hit);
        self.view.store.resource_text(hit, id).map(SharedJson)
    }

    /// Reads a resource's text, with the id that its author gave it.
    pub fn text(&self, hit: &Hit) -> Result<SharedJson> {
        let id = hit.head.id.as_deref().unwrap_or(&hit.id);
        self.view.store.resource_text(hit, id).map(SharedJson)
    }

    fn ranking<'a>(&self, referrer: &'a PackageContext) -> Ranking<'a> {
        let preferred_status = if self.prefers_drafts {
            PublicationStatus::Draft
        } else {
            PublicationStatus::Active
        };
        Ranking {
            release: self.release,
            preferred_status,
            referrer_packages: &referrer.packages,
        }
    }

    /// Whether a copy is on this base, and the caller may see it.
    fn is_visible(&self, hit: &Hit) -> bool {
        self.view.scope.contains(hit) && self.view.may_see(hit.holder().map(|id| &id.name))
    }

    /// Returns every stored copy of a url, before filtering by access or by base. They are in the
    /// order that breaks ties.
    fn unfiltered_candidates(&self, url: &str) -> Result<Arc<[Arc<Candidate>]>> {
        let cache = &self.services.cache.candidates;
        let key = AtPosition {
            position: self.position,
            key: url.to_owned(),
        };
        if let Some(cached) = cache.get(&key) {
            return Ok(cached);
        }

        let everything = self.view.unrestricted(SearchScope::Everywhere);
        let hits = everything.copies([TermCondition::has_canonical(&Canonical::new(url, None))])?;
        let mut candidates = self.to_candidates(hits)?;
        choice::sort_by_tie_break(&mut candidates);

        let candidates: Arc<[_]> = candidates.into();
        cache.insert(key, candidates.clone());
        Ok(candidates)
    }

    pub(super) fn to_candidates(&self, hits: Vec<Hit>) -> Result<Vec<Arc<Candidate>>> {
        hits.into_iter().map(|hit| self.to_candidate(hit)).collect()
    }

    /// Adds to a hit what the catalog says about the package that holds it.
    pub(super) fn to_candidate(&self, hit: Hit) -> Result<Arc<Candidate>> {
        let Some(holder) = hit.holder() else {
            return Ok(Arc::new(Candidate {
                hit,
                origin: CandidateOrigin::Written,
                is_authoritative: false,
            }));
        };

        let mut origin = CandidateOrigin::Cached;
        let mut is_authoritative = false;
        if let Some(package) = self.view.store.version(holder)? {
            if package.is_published() {
                origin = CandidateOrigin::Published;
            }
            if let Some(base) = package.tarball.manifest.text("canonical")
                && let Some(url) = &hit.head.url
            {
                is_authoritative = is_under_canonical_base(url, base);
            }
        }
        Ok(Arc::new(Candidate {
            hit,
            origin,
            is_authoritative,
        }))
    }
}
