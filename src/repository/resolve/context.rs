//! The context in which a resource's references are resolved: its package, that package's
//! dependencies, and the pins of their implementation guides.

use std::sync::Arc;

use super::candidate::Candidate;
use crate::fhir::{PackageClaim, VersionManifest};
use crate::package::{Dependency, PackageId, VersionSelector};

/// A package and its stored dependencies. It is empty for a resource that belongs to no package.
#[derive(Default)]
pub struct PackageContext {
    /// The package itself, and then its dependencies, the nearest first.
    pub(super) packages: Vec<PackageId>,
    /// The version manifests of those packages' guides, in the same order, so that a guide
    /// overrides those of its dependencies.
    pub guides: Vec<Arc<VersionManifest>>,
}

/// A package's own ImplementationGuide.
#[derive(Default)]
pub(super) struct PackageGuide {
    /// `None` if the package has no guide.
    pub resource: Option<Arc<Candidate>>,
    /// The guide's pins. It is empty if there is no guide, or if its parameters cannot be read.
    pub manifest: Arc<VersionManifest>,
}

impl PackageContext {
    /// Parses the package that a resource says it belongs to. An invalid name gives `None`, and a
    /// missing version means the latest.
    pub fn parse_claim(claim: &PackageClaim) -> Option<Dependency> {
        let name = claim.name.trim().parse().ok()?;
        let selector = VersionSelector::new(claim.version.as_deref().unwrap_or("latest"));
        Some(Dependency::new(name, selector))
    }

    /// Returns the package that this is the context of.
    pub fn root_package(&self) -> Option<&PackageId> {
        self.packages.first()
    }

    /// Whether a copy is in the package or in one of its dependencies.
    pub fn contains(&self, candidate: &Candidate) -> bool {
        let holder = candidate.hit.holder();
        holder.is_some_and(|holder| self.packages.contains(holder))
    }
}
