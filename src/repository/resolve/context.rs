//! The context in which a resource's references are resolved: its package, that package's
//! dependencies, and the pins of their implementation guides.

use std::sync::Arc;

use super::candidate::Candidate;
use crate::fhir::{Manifest, PackageClaim};
use crate::package::{Dependency, PackageId, Selector};

/// A package and its stored dependencies. It is empty for a resource that belongs to no package.
#[derive(Default)]
pub struct PackageContext {
    /// The package itself, and then its dependencies, the nearest first.
    pub(super) packages: Vec<PackageId>,
    /// The version manifests of those packages' guides, in the same order, so that a guide
    /// overrides those of its dependencies.
    pub guides: Vec<Arc<Manifest>>,
}

/// A package's own ImplementationGuide.
#[derive(Default)]
pub(super) struct PackageGuide {
    /// `None` if the package has no guide.
    pub resource: Option<Arc<Candidate>>,
    /// The guide's pins. It is empty if there is no guide, or if its parameters cannot be read.
    pub manifest: Arc<Manifest>,
}

impl PackageContext {
    /// Parses the package that a resource says it belongs to. An invalid name gives `None`, and a
    /// missing version means the latest.
    pub fn parse_claim(claim: &PackageClaim) -> Option<Dependency> {
        let name = claim.name.trim().parse().ok()?;
        let selector = Selector::new(claim.version.as_deref().unwrap_or("latest"));
        Some(Dependency::new(name, selector))
    }

    // RENAME: root_package
    /// Returns the package that this is the context of.
    pub fn package(&self) -> Option<&PackageId> {
        self.packages.first()
    }

    // RENAME: contains
    /// Whether a copy is in the package or in one of its dependencies.
    pub fn holds(&self, candidate: &Candidate) -> bool {
        let holder = candidate.hit.holder();
        holder.is_some_and(|holder| self.packages.contains(holder))
    }
}
