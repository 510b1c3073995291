//! Opens stored tarballs, and stores those that were downloaded from an uplink.

use std::sync::Arc;

use super::usage::CacheUsage;
use crate::access::Caller;
use crate::error::{Error, ErrorKind, Result};
use crate::registry::uplinks::CurrentUplinks;
use crate::store::{
    Blob, CatalogView, Change, Provenance, StagedTarball, Store, StoredVersion, Tarball,
};
use crate::task::blocking;
use crate::uplink::{ListingCache, ViaChain};

/// A stored tarball whose bytes are ready to be sent.
#[derive(Clone)]
pub struct OpenTarball {
    pub tarball: Arc<Tarball>,
    pub blob: Blob,
}

/// The store, seen as a cache of the uplinks' tarballs.
pub(super) struct TarballCache {
    pub store: Arc<Store>,
    pub uplinks: Arc<CurrentUplinks>,
    pub listings: Arc<ListingCache>,
    pub usage: Arc<CacheUsage>,
}

impl TarballCache {
    /// Opens a stored tarball. `None` means that it is evicted or damaged, and that an uplink may
    /// have it.
    pub async fn open(&self, stored: &StoredVersion) -> Result<Option<OpenTarball>> {
        if !stored.is_held() {
            return Ok(None);
        }

        let error = match self.store.open_blob(stored.tarball.digests.sha256).await {
            Ok(blob) => {
                let tarball = stored.tarball.clone();
                return Ok(Some(OpenTarball { tarball, blob }));
            }
            Err(error) if error.kind() == ErrorKind::Damaged => error,
            Err(error) => return Err(error),
        };

        let id = stored.id();
        if self.can_fetch_again(stored) {
            tracing::warn!("{id} will be fetched again: {error}");
            return Ok(None);
        }
        // The box keeps this future small for the tarballs that open.
        if Box::pin(self.was_just_removed(stored)).await? {
            return Err(Error::not_found(format!(
                "{id} has just been removed; ask again"
            )));
        }
        Err(error)
    }

    /// Stores a downloaded tarball, and returns once it is durable.
    pub async fn insert(
        &self,
        caller: &Caller,
        incoming: StagedTarball,
        tarball: Arc<Tarball>,
        provenance: Provenance,
    ) -> Result<()> {
        self.listings
            .record_dependency_spellings(&tarball.manifest)
            .await;

        let uplinks = self.uplinks.clone();
        let decide = move |catalog: &CatalogView<'_>| {
            decide_caching(catalog, &uplinks, tarball, provenance).map(Some)
        };
        // Clients are waiting for the last byte, and need not wait for the index too.
        let store = self.store.clone();
        let actor = caller.actor();
        blocking(move |may_block| {
            store
                .blocking(may_block)
                .commit(actor, incoming.into(), decide)
        })
        .await?;

        self.usage.notify_growth();
        Ok(())
    }

    /// Whether a version was removed between the look at the catalog and the look at its blob.
    async fn was_just_removed(&self, stored: &StoredVersion) -> Result<bool> {
        self.store.refresh().await.ok();
        let id = stored.id();
        let package = self.store.find_package(&id.name).await?;
        let current = package
            .as_deref()
            .and_then(|package| package.versions.get(&id.version));
        Ok(current.is_none_or(|current| !current.is_held() || current.position != stored.position))
    }

    fn can_fetch_again(&self, stored: &StoredVersion) -> bool {
        let uplinks = self.uplinks.get();
        !stored.is_published()
            && uplinks.may_forward(&ViaChain::default())
            && !uplinks.for_package(&stored.id().name).is_empty()
    }
}

/// The change that caches a tarball, unless the catalog has come to forbid it during the download.
fn decide_caching(
    catalog: &CatalogView<'_>,
    uplinks: &CurrentUplinks,
    tarball: Arc<Tarball>,
    mut provenance: Provenance,
) -> Result<Change> {
    let id = tarball.id();
    let local = catalog.package(&id.name)?;
    let local = local.as_deref();
    let stored = local.and_then(|package| package.versions.get(&id.version));

    if uplinks.is_local_only(&id.name, local)
        || stored.is_some_and(StoredVersion::is_published)
        || local.is_some_and(|package| package.tombstone(&id.version).is_some())
    {
        return Err(Error::new(
            ErrorKind::Conflict,
            "the name was published here meanwhile; ask again",
        ));
    }

    if let Some(stored) = stored {
        if !stored.is_repacked() && stored.tarball.digests != tarball.digests {
            return Err(Error::invalid(
                "its bytes are not those first stored for this version; to take them, purge it",
            ));
        }
        provenance.pinned |= stored.is_pinned();
    }
    Ok(Change::Cached {
        tarball,
        provenance,
    })
}
