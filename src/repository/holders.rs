//! Lists every copy of a canonical url, in any FHIR release, with the package that holds it.

use serde::Serialize;

use super::service::Repository;
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::fhir::{Canonical, Release};
use crate::package::{PackageId, Sha256};
use crate::store::{Hit, SearchScope};
use crate::task::blocking;

/// One copy of a canonical resource and where it is stored, as the API reports it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct CanonicalHolder {
    resource_type: String,
    url: Option<String>,
    version: Option<String>,
    status: Option<String>,
    /// The id that the resource has on the bases of `releases`.
    id: String,
    releases: Vec<Release>,
    /// `None` for a resource that was written over FHIR.
    package: Option<PackageId>,
    /// The hash of a packaged resource's bytes, by which identical copies can be recognised.
    sha256: Option<Sha256>,
    /// Whether the resource is among its package's examples.
    example: bool,
}

impl Repository {
    /// Returns the copies of a canonical that the caller may see, sorted by package and then id.
    pub async fn holders(
        &self,
        caller: &Caller,
        canonical: Canonical,
    ) -> Result<Vec<CanonicalHolder>> {
        self.store.wait_for_index(0).await;
        let view = self.view_of(caller, SearchScope::Everywhere);
        let mut copies = blocking(move |may_block| {
            let view = view.open(may_block);
            view.copies([TermCondition::has_canonical(&canonical)])
        })
        .await?;

        copies.sort_by(|a, b| a.holder().cmp(&b.holder()).then_with(|| a.id.cmp(&b.id)));
        Ok(copies.into_iter().map(CanonicalHolder::from).collect())
    }
}

impl From<Hit> for CanonicalHolder {
    fn from(hit: Hit) -> Self {
        let package = hit.holder().cloned();
        let sha256 = package.is_some().then_some(hit.identity);
        let example = hit.is_example();
        Self {
            resource_type: hit.head.resource_type,
            url: hit.head.url,
            version: hit.head.version,
            status: hit.head.status,
            id: hit.id,
            releases: hit.releases,
            package,
            sha256,
            example,
        }
    }
}
