//! Reading a resource by its id: the current version, an earlier one, or the history.

use std::sync::Arc;

use bytes::Bytes;

use super::base::Base;
use super::read_cache::{CachedHolder, CachedResource, ReadKey, ReadSource};
use super::resource::Resource;
use super::service::Repository;
use super::view::{CallerView, PreparedView};
use crate::access::Caller;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::is_hashed_id;
use crate::registry::Requester;
use crate::store::{ResourceKey, SearchScope, Store, StoredRevision};
use crate::task::{MayBlock, blocking};
use crate::text::quote;

/// How many bytes of a packaged resource's hash make its `versionId`.
const VERSION_ID_BYTES: usize = 10;

/// Which page of a resource's history is wanted.
#[derive(Clone, Copy)]
pub struct HistoryRange {
    /// The most versions that the page may have.
    pub count: u64,
    /// The page has only versions with a lower number. Without it, the page starts at the newest.
    pub before: Option<u64>,
}

/// One page of a resource's history.
pub struct HistoryPage {
    /// The number of versions in the whole history.
    pub total: u64,
    /// The versions of this page, newest first.
    pub versions: Vec<HistoryVersion>,
    /// The value of [`HistoryRange::before`] for the next page, if there is one.
    pub next: Option<u64>,
}

/// One version in a history. Its text is not loaded until [`Self::read`] is called, so that a page
/// of large resources can be streamed.
pub enum HistoryVersion {
    /// The only version of a packaged resource.
    Packaged(Resource),
    Written {
        store: Arc<Store>,
        /// The resource's latest revision, which has its key.
        latest: Arc<StoredRevision>,
        number: u64,
    },
}

impl HistoryVersion {
    pub fn read(self, may_block: MayBlock) -> Result<Resource> {
        match self {
            Self::Packaged(resource) => Ok(resource),
            Self::Written {
                store,
                latest,
                number,
            } => {
                let store = store.blocking(may_block);
                let Some(stored) = store.revision(&latest.revision.key, number)? else {
                    return Err(Error::internal("a history has a gap"));
                };
                Ok(Resource {
                    text: store.revision_text(&stored)?,
                    version_id: number.to_string(),
                    modified: stored.time,
                })
            }
        }
    }
}

impl Repository {
    /// Reads the current version of a resource.
    pub async fn read(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
    ) -> Result<Resource> {
        let latest = self
            .latest_revision(&requester.caller, base, resource_type, id)
            .await?;
        if let Some(latest) = latest {
            return self.read_written(latest).await;
        }

        let packaged = self
            .read_packaged(requester, base, resource_type, id)
            .await?;
        packaged.ok_or_else(|| no_such_resource(base, resource_type, id))
    }

    /// Reads the version of a resource that has this `versionId`.
    pub async fn read_version(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
        version_id: &str,
    ) -> Result<Resource> {
        let latest = self
            .latest_revision(&requester.caller, base, resource_type, id)
            .await?;
        let Some(latest) = latest else {
            // A packaged resource has only one version.
            let packaged = self.read(requester, base, resource_type, id).await?;
            if packaged.version_id != version_id {
                return Err(no_such_version(resource_type, id, version_id));
            }
            return Ok(packaged);
        };

        let Ok(number) = version_id.parse() else {
            return Err(no_such_version(resource_type, id, version_id));
        };
        let store = self.store.clone();
        let stored = blocking(move |may_block| {
            store
                .blocking(may_block)
                .revision(&latest.revision.key, number)
        });
        match stored.await? {
            Some(stored) => self.read_written(stored).await,
            None => Err(no_such_version(resource_type, id, version_id)),
        }
    }

    /// Lists one page of the versions of a resource.
    pub async fn history_page(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
        range: HistoryRange,
    ) -> Result<HistoryPage> {
        let latest = self
            .latest_revision(&requester.caller, base, resource_type, id)
            .await?;
        let Some(latest) = latest else {
            let packaged = self.read(requester, base, resource_type, id).await?;
            let mut versions = Vec::new();
            if range.count > 0 {
                versions.push(HistoryVersion::Packaged(packaged));
            }
            return Ok(HistoryPage {
                total: 1,
                versions,
                next: None,
            });
        };

        // Versions are numbered from 1, with no gaps.
        let total = latest.revision.number;
        let end = range.before.unwrap_or(u64::MAX).min(total + 1);
        let start = end.saturating_sub(range.count).max(1);

        let mut versions = Vec::new();
        for number in (start..end).rev() {
            versions.push(HistoryVersion::Written {
                store: self.store.clone(),
                latest: latest.clone(),
                number,
            });
        }
        let has_next_page = start > 1 && range.count > 0;
        Ok(HistoryPage {
            total,
            versions,
            next: has_next_page.then_some(start),
        })
    }

    /// Returns the latest revision of a resource that was written over FHIR. It is `None` if there
    /// is no such resource, or if the caller may not see written resources.
    async fn latest_revision(
        &self,
        caller: &Caller,
        base: &Base,
        resource_type: &str,
        id: &str,
    ) -> Result<Option<Arc<StoredRevision>>> {
        let Base::Release(release) = base else {
            return Ok(None);
        };
        if is_hashed_id(id) {
            return Ok(None);
        }
        if !self.access.may_see(caller, None) {
            // An anonymous caller is asked to log in. For any other, the resource does not exist.
            caller.name()?;
            return Ok(None);
        }

        let key = ResourceKey {
            release: *release,
            resource_type: resource_type.to_owned(),
            id: id.to_owned(),
        };
        self.store.find_last_revision(key).await
    }

    async fn read_written(&self, stored: Arc<StoredRevision>) -> Result<Resource> {
        if stored.is_deletion() {
            let key = &stored.revision.key;
            return Err(Error::new(
                ErrorKind::Gone,
                format!("{key} was deleted; its earlier versions are in its _history"),
            ));
        }

        let number = stored.revision.number;
        let cache_key = written_key(&stored.revision.key, number);
        if let Some(cached) = self.read_cache.get(&cache_key) {
            return Ok(cached.resource.clone());
        }

        let previous_key = written_key(&stored.revision.key, number.saturating_sub(1));
        let modified = stored.time;
        let store = self.store.clone();
        let text = blocking(move |may_block| {
            let text = store.blocking(may_block).revision_text(&stored)?;
            // The text is copied, or it would keep the blob of its whole transaction in memory.
            Ok(Bytes::copy_from_slice(&text))
        })
        .await?;
        let resource = Resource {
            text,
            version_id: number.to_string(),
            modified,
        };

        // Each write is read back, so a resource's old versions would fill the cache.
        self.read_cache.remove(&previous_key);
        let cached = CachedResource {
            resource: resource.clone(),
            holders: Vec::new(),
        };
        self.read_cache.insert(cache_key, Arc::new(cached));
        Ok(resource)
    }

    async fn read_packaged(
        &self,
        requester: &Requester,
        base: &Base,
        resource_type: &str,
        id: &str,
    ) -> Result<Option<Resource>> {
        let source;
        let scope;
        match base {
            Base::Release(_) if !is_hashed_id(id) => return Ok(None),
            Base::Release(release) => {
                source = ReadSource::Release {
                    release: *release,
                    position: self.store.wait_for_index(0).await,
                };
                scope = SearchScope::Release(*release);
            }
            Base::Package(wanted) => {
                let package = self.registry.proxy.ensure_stored(requester, wanted).await?;
                self.store.wait_for_index(package.position).await;
                source = ReadSource::Tarball(package.tarball.digests.sha256);
                scope = SearchScope::Packages([package.id().clone()].into());
            }
        }

        let key = ReadKey {
            source,
            resource_type: resource_type.to_owned(),
            id: id.to_owned(),
        };
        let mut found = self.read_cache.get(&key);
        if found.is_none() {
            // A cache entry serves every caller, so it must list all the holders.
            let unrestricted = self.view_of(&Caller::server(), scope);
            found = load_packaged(unrestricted, resource_type, id).await?;
            if let Some(loaded) = &found {
                self.read_cache.insert(key, loaded.clone());
            }
        }
        if found.is_none() && matches!(base, Base::Package(_)) {
            // The package itself lacks the id, so its dependencies are searched too.
            let with_dependencies = Box::pin(self.prepare_view(requester, base)).await?;
            found = load_packaged(with_dependencies, resource_type, id).await?;
        }

        Ok(found.and_then(|found| self.as_seen_by(&requester.caller, &found)))
    }

    /// Returns a packaged resource with the date of the first of its holders that the caller may
    /// read, or `None` if the caller may read none of them.
    fn as_seen_by(&self, caller: &Caller, cached: &CachedResource) -> Option<Resource> {
        let holder = cached
            .holders
            .iter()
            .find(|holder| self.access.may_read(caller, &holder.name))?;
        Some(Resource {
            modified: holder.stored,
            ..cached.resource.clone()
        })
    }
}

fn written_key(key: &ResourceKey, number: u64) -> ReadKey {
    ReadKey {
        source: ReadSource::Written {
            release: key.release,
            number,
        },
        resource_type: key.resource_type.clone(),
        id: key.id.clone(),
    }
}

async fn load_packaged(
    view: PreparedView,
    resource_type: &str,
    id: &str,
) -> Result<Option<Arc<CachedResource>>> {
    let resource_type = resource_type.to_owned();
    let id = id.to_owned();
    blocking(move |may_block| read_with_holders(&view.open(may_block), &resource_type, &id)).await
}

/// Reads the packaged resource that an id means, and lists the packages with an identical copy.
fn read_with_holders(
    view: &CallerView,
    resource_type: &str,
    id: &str,
) -> Result<Option<Arc<CachedResource>>> {
    let copies = view.copies_with_id(resource_type, id)?;
    let Some(first) = copies.first() else {
        return Ok(None);
    };
    let resource = Resource {
        text: view.store.resource_text(first, id)?,
        version_id: hex::encode(&first.identity.0[..VERSION_ID_BYTES]),
        modified: first.stored_at,
    };

    let mut holders = Vec::new();
    for copy in &copies {
        if let Some(holder) = copy.holder()
            && copy.identity == first.identity
        {
            holders.push(CachedHolder {
                name: holder.name.clone(),
                stored: copy.stored_at,
            });
        }
    }
    Ok(Some(Arc::new(CachedResource { resource, holders })))
}

fn no_such_resource(base: &Base, resource_type: &str, id: &str) -> Error {
    let advice = match base {
        Base::Release(_) => {
            "packaged resources have a hash in their id here, so search by url, \
             or read the author's id under /fhir/packages/{name}/{version}"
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

fn no_such_version(resource_type: &str, id: &str, version_id: &str) -> Error {
    Error::not_found(format!(
        "{resource_type}/{id} has no version {}; see its _history",
        quote(version_id)
    ))
}
