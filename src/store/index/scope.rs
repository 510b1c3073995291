//! The part of the index that a search looks at, and conditions on where a resource is.

use std::sync::Arc;

use super::hit::{Hit, HitSource};
use super::terms::{self, holder_term};
use crate::fhir::Release;
use crate::fhir::search::TermCondition;
use crate::package::{PackageId, PackageName};

/// The resources that a search looks at.
#[derive(Clone, Debug)]
pub enum SearchScope {
    /// The base of a FHIR release: its packaged and written resources, without examples.
    Release(Release),
    /// Only the resources that were written over FHIR on the base of a release.
    Written(Release),
    /// The base of a package: the first package with its examples, and the others without theirs.
    /// A package's rank is its index here, and a lower rank takes precedence.
    Packages(Arc<[PackageId]>),
    Everywhere,
}

impl SearchScope {
    /// Matches the examples of every package.
    pub fn is_example() -> TermCondition {
        TermCondition::equals(&[terms::EXAMPLE])
    }

    /// Matches the resources of one package version.
    pub fn held_by(id: &PackageId) -> TermCondition {
        TermCondition::Term(holder_term(id))
    }

    /// Matches the resources of every version of a package.
    pub fn held_by_any_version_of(name: &PackageName) -> TermCondition {
        TermCondition::starts_with(&[terms::HOLDER, &format!("{}|", name.key())])
    }

    /// Matches the resources that have this id in this scope. On the base of a package, the id that
    /// is made from a resource's digest works as well as the author's.
    pub fn has_id(&self, id: &str) -> TermCondition {
        let mut alternatives = Vec::new();
        if let Self::Packages(_) = self {
            alternatives.push(TermCondition::equals(&[terms::LOCAL_ID, id]));
        }
        alternatives.push(TermCondition::equals(&[terms::ID, id]));
        TermCondition::AnyOf(alternatives)
    }

    /// A copy's id in this scope, unless a package that takes precedence has the same id.
    pub fn id_of<'a>(&self, hit: &'a Hit) -> &'a str {
        match (self, &hit.source) {
            (Self::Packages(_), HitSource::Packaged { local_id, .. }) => local_id,
            _ => &hit.id,
        }
    }

    /// Whether a search in this scope could find the copy.
    pub fn contains(&self, hit: &Hit) -> bool {
        match self {
            Self::Release(release) => !hit.is_example() && hit.releases.contains(release),
            Self::Written(release) => hit.holder().is_none() && hit.releases.contains(release),
            Self::Packages(ids) => match ids.iter().position(|id| Some(id) == hit.holder()) {
                Some(0) => true,
                Some(_) => !hit.is_example(),
                None => false,
            },
            Self::Everywhere => true,
        }
    }

    /// Matches every resource in this scope.
    pub fn condition(&self) -> TermCondition {
        match self {
            Self::Release(release) => TermCondition::equals(&[terms::RELEASE, release.name()]),
            Self::Written(release) => TermCondition::equals(&[terms::WRITTEN, release.name()]),
            Self::Packages(ids) => {
                let Some((first, others)) = ids.split_first() else {
                    return TermCondition::AnyOf(Vec::new());
                };
                let in_others = TermCondition::AnyOf(others.iter().map(Self::held_by).collect());
                let is_no_example = TermCondition::Not(Box::new(Self::is_example()));
                TermCondition::AnyOf(vec![
                    Self::held_by(first),
                    TermCondition::AllOf(vec![in_others, is_no_example]),
                ])
            }
            Self::Everywhere => TermCondition::AllOf(Vec::new()),
        }
    }

    /// The rank of the package version with this key. Only the base of a package ranks them.
    pub(super) fn rank_of(&self, holder_key: &str) -> u32 {
        let Self::Packages(ids) = self else {
            return 0;
        };
        match ids.iter().position(|id| id.key() == holder_key) {
            Some(rank) => rank as u32,
            None => u32::MAX,
        }
    }
}
