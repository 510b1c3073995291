//! Reading and searching the resources that packages hold.

mod search;

use std::sync::Arc;

pub use search::Search;

use crate::access::Access;
use crate::error::{Error, Result};
use crate::fhir::{Release, is_resource_type};
use crate::package::Dependency;
use crate::registry::{Asker, Registry};
use crate::store::{Condition, Cursor, Hit, PackedResource, Page, ResourceQuery, Scope, Store};
use crate::task::blocking;
use crate::text::quote;

/// A FHIR base, as a request names it.
#[derive(Clone, Debug)]
pub enum Base {
    Release(Release),
    Package(Dependency),
}

pub struct Repository {
    store: Arc<Store>,
    access: Arc<Access>,
    registry: Arc<Registry>,
}

/// A resource that was found, and whose text has not been read yet.
pub struct Found {
    /// Its id on the base that was asked.
    pub id: String,
    keeps_author_id: bool,
    hit: Hit,
    store: Arc<Store>,
}

pub struct Matches {
    pub total: usize,
    pub found: Vec<Found>,
    pub next: Option<Cursor>,
}

impl Repository {
    pub fn new(store: Arc<Store>, access: Arc<Access>, registry: Arc<Registry>) -> Self {
        Self { store, access, registry }
    }

    pub async fn read(&self, asker: &Asker, base: &Base, resource_type: &str, id: &str) -> Result<PackedResource> {
        let query = ResourceQuery {
            resource_type: resource_type.to_owned(),
            conditions: vec![Condition::Id(id.to_owned())],
            count: 1,
            after: None,
        };
        let found = self.find(asker, base, query).await?.found.pop().ok_or_else(|| {
            let advice = match base {
                Base::Release(_) => {
                    "ids on this base end in a hash, so search by url, or read the author's id under \
                     /fhir/packages/{name}/{version}"
                }
                Base::Package(_) => "search for the type to see the package's ids",
            };
            Error::not_found(format!("there is no {resource_type} with the id {}; {advice}", quote(id)))
        })?;
        blocking(move || found.text()).await
    }

    pub async fn search(&self, asker: &Asker, base: &Base, search: &Search) -> Result<Matches> {
        self.find(asker, base, search.query.clone()).await
    }

    async fn find(&self, asker: &Asker, base: &Base, query: ResourceQuery) -> Result<Matches> {
        if !is_resource_type(&query.resource_type) {
            let written = quote(&query.resource_type);
            return Err(Error::not_found(format!(
                "{written} is not a resource type; write one like StructureDefinition"
            )));
        }
        let scope = match base {
            Base::Release(release) => Scope::Release(*release),
            Base::Package(wanted) => Scope::Package(self.registry.obtain(asker, wanted).await?.tarball.id().clone()),
        };
        let (store, access, caller) = (self.store.clone(), self.access.clone(), asker.caller.clone());
        blocking(move || {
            let Page { total, hits, next } =
                store.index.search(&scope, &query, |name| access.may_read(&caller, name))?;
            let found = hits.into_iter().map(|hit| {
                let (id, keeps_author_id) = match scope {
                    Scope::Release(_) => (hit.hashed_id.clone(), false),
                    Scope::Package(_) => (hit.local_id.clone(), hit.keeps_author_id),
                };
                Found { id, keeps_author_id, hit, store: store.clone() }
            });
            Ok(Matches { total, found: found.collect(), next })
        })
        .await
    }
}

impl Found {
    /// The resource as its author wrote it, but for its id. This reads the disk.
    pub fn text(&self) -> Result<PackedResource> {
        self.store.packs.resource(
            self.hit.tarball,
            self.hit.row,
            Some(self.id.as_str()).filter(|_| !self.keeps_author_id),
        )
    }
}
