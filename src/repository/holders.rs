//! Who holds a canonical url, in any release.

use serde::Serialize;

use super::Repository;
use crate::access::Caller;
use crate::error::Result;
use crate::fhir::search::Condition;
use crate::fhir::{Canonical, Release};
use crate::package::{PackageId, Sha256};
use crate::store::{Hit, Scope, Source};
use crate::task::blocking;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Holder {
    resource_type: String,
    url: Option<String>,
    version: Option<String>,
    status: Option<String>,
    /// On the bases of these releases.
    id: String,
    releases: Vec<Release>,
    /// `None` for a resource that was written over FHIR.
    package: Option<PackageId>,
    /// Of a packaged resource's bytes, so that identical copies can be told.
    sha256: Option<Sha256>,
    example: bool,
}

impl Repository {
    pub async fn holders(&self, caller: &Caller, canonical: Canonical) -> Result<Vec<Holder>> {
        self.store.searchable(0).await;
        let view = self.view_of(caller, Scope::Everywhere);
        let mut copies = blocking(move |_| view.copies([Condition::is_named(&canonical)])).await?;
        copies.sort_by(|a, b| (a.holder(), &a.id).cmp(&(b.holder(), &b.id)));
        Ok(copies.into_iter().map(Holder::from).collect())
    }
}

impl From<Hit> for Holder {
    fn from(hit: Hit) -> Self {
        let (package, example) = (
            hit.holder().cloned(),
            matches!(
                hit.source,
                Source::Packaged {
                    is_example: true,
                    ..
                }
            ),
        );
        let Hit {
            head,
            id,
            releases,
            identity,
            ..
        } = hit;
        let sha256 = package.is_some().then_some(identity);
        Self {
            resource_type: head.resource_type,
            url: head.url,
            version: head.version,
            status: head.status,
            id,
            releases,
            package,
            sha256,
            example,
        }
    }
}
