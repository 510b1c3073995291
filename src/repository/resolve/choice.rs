//! The rules of version choice: which version a reference asks for, which copies fit it, and in
//! what order those are preferred. Nothing here reads the store.

use std::cmp::Reverse;
use std::sync::Arc;

use super::candidate::{Candidate, CandidateOrigin};
use super::context::PackageContext;
use crate::fhir::{
    Canonical, Pins, PublicationStatus, Release, ResourceCategory, ResourceHead, VersionConstraint,
    is_wildcard, sort_latest_first, version_matches,
};
use crate::package::{PackageId, Version};

/// Returns the version that a reference asks for once pins are applied. The request's pins are
/// tried before those of the referrer's guides, and the first that applies decides.
pub fn wanted_version(
    reference: &Canonical,
    request_pins: &[Arc<Pins>],
    referrer: &PackageContext,
) -> VersionConstraint {
    let guide_pins = referrer.guides.iter().map(|guide| &guide.pins);
    for pins in request_pins.iter().chain(guide_pins) {
        if let Some(wanted) = pins.apply(reference) {
            return wanted;
        }
    }
    VersionConstraint {
        version: reference.version.clone(),
        ..VersionConstraint::default()
    }
}

/// Whether a resource has the type and the version that are asked for. Given no type, any artifact
/// will do, but not a resource such as a Device whose `url` is not a canonical.
pub fn fits(head: &ResourceHead, resource_type: Option<&str>, version: Option<&str>) -> bool {
    let has_type = match resource_type {
        Some(resource_type) => head.resource_type == resource_type,
        None => ResourceCategory::of(&head.resource_type) != ResourceCategory::Other,
    };
    has_type && version.is_none_or(|version| version_matches(version, head.version.as_deref()))
}

/// Sorts copies into the order that breaks a tie between equal versions. [`Ranking::sort`] is
/// stable, so this order must be applied before it.
pub fn sort_by_tie_break(candidates: &mut [Arc<Candidate>]) {
    candidates.sort_by_cached_key(|candidate| TieBreak {
        origin: candidate.origin,
        is_borrowed: !candidate.is_authoritative,
        package_version: Reverse(candidate.hit.holder().map(|id| id.version.clone())),
        content_hash: candidate.hit.identity.0,
    });
}

/// The sort key of [`sort_by_tie_break`]. Fields are compared from the top, and the lowest wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct TieBreak {
    origin: CandidateOrigin,
    is_borrowed: bool,
    package_version: Reverse<Option<Version>>,
    /// This makes the choice the same on every node, whatever order the index gives.
    content_hash: [u8; 32],
}

/// What the order of a reference's candidates depends on, besides the candidates themselves.
#[derive(Clone, Copy)]
pub struct Ranking<'a> {
    /// The release of the base, whose core package is preferred to other cached packages.
    pub release: Release,
    /// The status that beats the others, whatever their versions: active, or draft on request.
    pub preferred_status: PublicationStatus,
    /// The package of the resource that has the reference, and then its dependencies.
    pub referrer_packages: &'a [PackageId],
}

/// The sort key of [`Ranking::sort`]. Fields are compared from the top, and the lowest wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CandidateRank {
    nearness: Nearness,
    is_from_uplink: bool,
    is_outside_core: bool,
}

/// How near a copy is to the resource that refers to it, the nearest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Nearness {
    SamePackage {
        is_borrowed: bool,
    },
    /// A url's publisher beats a nearer dependency that has borrowed it, because a core package
    /// has old copies of resources that HL7's terminology package publishes.
    Dependency {
        is_borrowed: bool,
        distance: usize,
    },
    Unrelated,
}

impl Ranking<'_> {
    /// Adapts the ranking to the version that is asked for. A wildcard such as `1.x` asks for the
    /// latest that matches, so the referrer's packages get no preference.
    pub fn for_version(self, version: Option<&str>) -> Self {
        if version.is_some_and(is_wildcard) {
            return Self {
                referrer_packages: &[],
                ..self
            };
        }
        self
    }

    /// Puts the best copy first. Where a copy is counts most, and then its status and version.
    pub fn sort(&self, candidates: &mut [Arc<Candidate>]) {
        if candidates.len() <= 1 {
            return;
        }
        sort_latest_first(candidates, self.preferred_status, |candidate| {
            &candidate.hit.head
        });
        candidates.sort_by_cached_key(|candidate| CandidateRank {
            nearness: self.nearness(candidate),
            is_from_uplink: candidate.origin == CandidateOrigin::Cached,
            is_outside_core: !candidate.is_core_of(self.release),
        });
    }

    fn nearness(&self, candidate: &Candidate) -> Nearness {
        let holder = candidate.hit.holder();
        let distance = self
            .referrer_packages
            .iter()
            .position(|id| Some(id) == holder);
        let is_borrowed = !candidate.is_authoritative;
        match distance {
            Some(0) => Nearness::SamePackage { is_borrowed },
            Some(distance) => Nearness::Dependency {
                is_borrowed,
                distance,
            },
            None => Nearness::Unrelated,
        }
    }
}

/// Chooses which of the ranked copies of a component an owner means: the one that is at the same
/// point of its life. Where several are equally like the owner, the first is chosen.
pub fn choose_component(owner: &Candidate, ranked: Vec<Arc<Candidate>>) -> Option<Arc<Candidate>> {
    let owner = &owner.hit;
    ranked.into_iter().min_by_key(|component| {
        let component = &component.hit;
        DifferenceFromOwner {
            in_holder: component.holder() != owner.holder(),
            in_status: component.head.status() != owner.head.status(),
            in_version: component.head.version != owner.head.version,
        }
    })
}

/// The sort key of [`choose_component`]. Fields are compared from the top, and the lowest wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct DifferenceFromOwner {
    in_holder: bool,
    in_status: bool,
    in_version: bool,
}

#[cfg(test)]
mod tests;
