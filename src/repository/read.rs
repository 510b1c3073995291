//! Reading by id: the current version, an earlier one, or the history.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use moka::sync::Cache;

use super::{Base, Repository, View};
use crate::access::Caller;
use crate::error::{Error, Kind, Result};
use crate::fhir::{Release, is_hashed_id};
use crate::package::{PackageName, Sha256};
use crate::registry::Requester;
use crate::store::{Hit, ResourceKey, Scope, StoredRevision};
use crate::task::blocking;
use crate::text::quote;

const CACHE_BYTES: u64 = 32 * 1024 * 1024;

/// One version of a resource.
#[derive(Clone)]
pub struct Resource {
    /// Empty for a deletion.
    pub text: Bytes,
    /// A written resource's number, or the start of a packaged one's hash.
    pub version_id: String,
    pub modified: Timestamp,
}

pub struct History {
    pub total: u64,
    /// Newest first. Each is read when it is taken, which may block.
    pub versions: Box<dyn Iterator<Item = Result<Resource>> + Send>,
    pub next: Option<u64>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Shelf {
    /// As the index was at this position.
    Release(Release, u64),
    /// A tarball never changes.
    Tarball(Sha256),
    Written(Release, u64),
}

/// A resource that was read before, with the packages that hold it and since when.
struct Kept {
    resource: Resource,
    holders: Vec<(PackageName, Timestamp)>,
}

pub(super) struct Served(Cache<(Shelf, String, String), Arc<Kept>>);

impl Served {
    pub fn new() -> Self {
        let weight = |_: &_, kept: &Arc<Kept>| {
            u32::try_from(512 + kept.resource.text.len() + 64 * kept.holders.len())
                .unwrap_or(u32::MAX)
        };
        // Entries of an earlier position are never asked for again, however popular they were.
        Self(
            Cache::builder()
                .max_capacity(CACHE_BYTES)
                .weigher(weight)
                .eviction_policy(moka::policy::EvictionPolicy::lru())
                .build(),
        )
    }
}

impl Repository {
    pub async fn read(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
    ) -> Result<Resource> {
        let found = match self
            .last_revision(&requester.caller, base, resource_type, id)
            .await?
        {
            Some(last) => Some(self.written(last).await?),
            None => self.packaged(requester, base, resource_type, id).await?,
        };
        found.ok_or_else(|| absent(base, resource_type, id))
    }

    pub async fn read_version(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
        version_id: &str,
    ) -> Result<Resource> {
        let no_such = || {
            Error::not_found(format!(
                "{resource_type}/{id} has no version {}; see its _history",
                quote(version_id)
            ))
        };
        let Some(last) = self
            .last_revision(&requester.caller, base, resource_type, id)
            .await?
        else {
            return Some(self.read(requester, base, resource_type, id).await?)
                .filter(|only| only.version_id == version_id)
                .ok_or_else(no_such);
        };
        let (catalog, number) = (
            self.store.catalog.clone(),
            version_id.parse().map_err(|_| no_such())?,
        );
        self.written(
            blocking(move |_| catalog.revision(&last.revision.key, number))
                .await?
                .ok_or_else(no_such)?,
        )
        .await
    }

    /// At most `count` versions, from the one below `before` down.
    pub async fn history(
        &self,
        requester: &Requester,
        base: &Base,
        (resource_type, id): (&str, &str),
        count: u64,
        before: Option<u64>,
    ) -> Result<History> {
        let Some(last) = self
            .last_revision(&requester.caller, base, resource_type, id)
            .await?
        else {
            let only = self.read(requester, base, resource_type, id).await?;
            return Ok(History {
                total: 1,
                versions: Box::new((count > 0).then_some(Ok(only)).into_iter()),
                next: None,
            });
        };
        let (store, total) = (self.store.clone(), last.revision.number);
        let end = before.unwrap_or(u64::MAX).min(total + 1);
        let start = end.saturating_sub(count).max(1);
        let version = move |number| {
            let stored = store
                .catalog
                .revision(&last.revision.key, number)?
                .ok_or_else(|| Error::internal("a history has a gap"))?;
            Ok(Resource {
                text: stored.text(&store.blobs)?,
                version_id: number.to_string(),
                modified: stored.time,
            })
        };
        Ok(History {
            total,
            versions: Box::new((start..end).rev().map(version)),
            next: Some(start).filter(|start| *start > 1 && count > 0),
        })
    }

    /// `None` unless the id is that of a resource which was written over FHIR, and may be seen.
    async fn last_revision(
        &self,
        caller: &Caller,
        base: &Base,
        resource_type: &str,
        id: &str,
    ) -> Result<Option<Arc<StoredRevision>>> {
        let (Base::Release(release), false) = (base, is_hashed_id(id)) else {
            return Ok(None);
        };
        if !self.access.may_see(caller, None) {
            return caller.name().map(|_| None);
        }
        self.store
            .catalog
            .find_resource(ResourceKey {
                release: *release,
                resource_type: resource_type.to_owned(),
                id: id.to_owned(),
            })
            .await
    }

    async fn written(&self, stored: Arc<StoredRevision>) -> Result<Resource> {
        let ResourceKey {
            release,
            resource_type,
            id,
        } = stored.revision.key.clone();
        if stored.is_deletion() {
            return Err(Error::new(
                Kind::Gone,
                format!(
                    "{} was deleted; its earlier versions are in its _history",
                    stored.revision.key
                ),
            ));
        }
        let number = stored.revision.number;
        let key = (Shelf::Written(release, number), resource_type, id);
        if let Some(kept) = self.served.0.get(&key) {
            return Ok(kept.resource.clone());
        }
        let (blobs, version_id, modified) =
            (self.store.blobs.clone(), number.to_string(), stored.time);
        // Copied, or it would keep all of its transaction's blob in memory.
        let resource = Resource {
            text: blocking(move |_| Ok(Bytes::copy_from_slice(&stored.text(&blobs)?))).await?,
            version_id,
            modified,
        };
        // Each write is read back, so a resource's old versions would fill the cache.
        self.served.0.invalidate(&(
            Shelf::Written(release, number.saturating_sub(1)),
            key.1.clone(),
            key.2.clone(),
        ));
        self.served.0.insert(
            key,
            Arc::new(Kept {
                resource: resource.clone(),
                holders: Vec::new(),
            }),
        );
        Ok(resource)
    }

    async fn packaged(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
    ) -> Result<Option<Resource>> {
        let (shelf, scope) = match base {
            Base::Release(_) if !is_hashed_id(id) => return Ok(None),
            Base::Release(release) => (
                Shelf::Release(*release, self.store.searchable(0).await),
                Scope::Release(*release),
            ),
            Base::Package(wanted) => {
                let own = self.registry.hold(requester, wanted).await?;
                self.store.searchable(own.position).await;
                (
                    Shelf::Tarball(own.tarball.digests.sha256),
                    Scope::Packages([own.id().clone()].into()),
                )
            }
        };
        let key = (shelf, resource_type.to_owned(), id.to_owned());
        let mut kept = self.served.0.get(&key);
        if kept.is_none() {
            // What is kept serves every caller, so it must know all the holders.
            kept = load(self.view_of(&Caller::server(), scope), resource_type, id).await?;
            kept.iter()
                .for_each(|kept| self.served.0.insert(key.clone(), kept.clone()));
        }
        if kept.is_none() && matches!(base, Base::Package(_)) {
            kept = load(
                Box::pin(self.view(requester, base)).await?,
                resource_type,
                id,
            )
            .await?;
        }
        Ok(kept.and_then(|kept| {
            let (_, modified) = kept
                .holders
                .iter()
                .find(|(name, _)| self.access.may_read(&requester.caller, name))?;
            Some(Resource {
                modified: *modified,
                ..kept.resource.clone()
            })
        }))
    }
}

async fn load(view: View, resource_type: &str, id: &str) -> Result<Option<Arc<Kept>>> {
    let (resource_type, id) = (resource_type.to_owned(), id.to_owned());
    blocking(move |_| {
        let copies = view.with_id(&resource_type, &id)?;
        let Some(first) = copies.first() else {
            return Ok(None);
        };
        let resource = Resource {
            text: view.store.text_of(first, &id)?,
            version_id: hex::encode(&first.identity.0[..10]),
            modified: first.stored,
        };
        let holder = |hit: &Hit| {
            Some((
                hit.holder()
                    .filter(|_| hit.identity == first.identity)?
                    .name
                    .clone(),
                hit.stored,
            ))
        };
        Ok(Some(Arc::new(Kept {
            resource,
            holders: copies.iter().filter_map(holder).collect(),
        })))
    })
    .await
}

fn absent(base: &Base, resource_type: &str, id: &str) -> Error {
    let advice = match base {
        Base::Release(_) => {
            "packaged resources have a hash in their id here, so search by url, or read the author's id under /fhir/packages/{name}/{version}"
        }
        Base::Package(_) => {
            "search for the type to see the ids of the package and its stored dependencies"
        }
    };
    Error::not_found(format!(
        "there is no {resource_type} with the id {}; {advice}",
        quote(id)
    ))
}
