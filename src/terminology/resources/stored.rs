//! What the terminology rules need to know of stored resources.
//!
//! The rules see the repository only through this trait, so they can run without one.

use std::sync::Arc;

use crate::error::Result;
use crate::fhir::{Canonical, PublicationStatus, SharedJson, VersionConstraint};
use crate::package::{Dependency, PackageId};
use crate::repository::{Candidate, PackageContext, Resolver};

/// The stored resources that one caller may see, and the pins that apply to the request.
///
/// `referrer` is always the package context of the resource that has the reference.
pub trait StoredResources {
    /// The version that a reference means once pins are applied.
    fn apply_pins(&self, reference: &Canonical, referrer: &PackageContext) -> VersionConstraint;

    /// The status that is chosen first among the versions of a resource: active, or draft.
    fn preferred_status(&self) -> PublicationStatus;

    /// Every copy with this url and, if one is given, this version. The best comes first.
    fn find_copies(
        &self,
        resource_type: &str,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Vec<Arc<Candidate>>>;

    fn read_json(&self, copy: &Candidate) -> Result<SharedJson>;

    /// The package context of a resource that is in the package `holder`, or claims a package.
    fn find_package_context(
        &self,
        holder: Option<&PackageId>,
        claimed: Option<&Dependency>,
    ) -> Result<Arc<PackageContext>>;
}

impl StoredResources for Resolver {
    fn apply_pins(&self, reference: &Canonical, referrer: &PackageContext) -> VersionConstraint {
        self.wanted_version(reference, referrer)
    }

    fn preferred_status(&self) -> PublicationStatus {
        if self.prefers_drafts {
            PublicationStatus::Draft
        } else {
            PublicationStatus::Active
        }
    }

    fn find_copies(
        &self,
        resource_type: &str,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Vec<Arc<Candidate>>> {
        self.ranked_candidates(Some(resource_type), url, version, referrer)
    }

    fn read_json(&self, copy: &Candidate) -> Result<SharedJson> {
        self.text(&copy.hit)
    }

    fn find_package_context(
        &self,
        holder: Option<&PackageId>,
        claimed: Option<&Dependency>,
    ) -> Result<Arc<PackageContext>> {
        self.package_context(holder, claimed)
    }
}
