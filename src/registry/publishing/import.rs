//! What an administrator does to the cache by hand: importing tarballs, and purging them.

use std::sync::Arc;

use jiff::Timestamp;

use super::receipt::PublishReceipt;
use super::rules::{check_hides_no_uplink, check_version_is_free, has_proxied_versions};
use super::upload::{Upload, UploadReceiver};
use crate::access::{Access, Caller};
use crate::error::{Error, ErrorKind, Result};
use crate::package::{ClaimedDigests, DistTag, PackageId};
use crate::registry::proxy::{CacheUsage, PackageJsonFetcher};
use crate::registry::stored::StoredPackages;
use crate::registry::uplinks::CurrentUplinks;
use crate::store::{CatalogView, Change, Provenance, StagedFiles, Store, StoredVersion, Tarball};
use crate::uplink::ListingCache;

/// Imports tarballs that were carried here from elsewhere, and purges cached ones.
pub struct Importer {
    pub(in crate::registry) store: Arc<Store>,
    pub(in crate::registry) access: Arc<Access>,
    pub(in crate::registry) uplinks: Arc<CurrentUplinks>,
    pub(in crate::registry) listings: Arc<ListingCache>,
    pub(in crate::registry) stored: Arc<StoredPackages>,
    pub(in crate::registry) uploads: Arc<UploadReceiver>,
    pub(in crate::registry) usage: Arc<CacheUsage>,
    pub(in crate::registry) package_jsons: Arc<PackageJsonFetcher>,
}

/// What is known of a tarball that is imported.
#[derive(Debug, Default)]
pub struct ImportMetadata {
    pub digests: ClaimedDigests,
    pub released: Option<Timestamp>,
    /// Whether it was packed from loose files, so that its bytes are not the publisher's.
    pub repacked: bool,
    /// Whether it was published on the registry that it comes from, and is to be published here.
    pub private: bool,
    pub tags: Vec<DistTag>,
}

impl Importer {
    /// Stores and pins a tarball. Importing what is here already succeeds, and only replaces its
    /// files, in case they are damaged.
    pub async fn import(
        &self,
        caller: &Caller,
        metadata: ImportMetadata,
        body: Upload<'_>,
    ) -> Result<PublishReceipt> {
        self.access.check_admin_write(caller)?;
        let _permit = self.uploads.enter_queue().await?;

        let staged = self.uploads.create_blob().await?;
        let staged = self.uploads.receive(body, staged).await?;
        let incoming = self.uploads.unpack(staged).await?;
        let tarball = incoming
            .unpacked
            .describe_tarball(incoming.tarball.digests());
        metadata.digests.check(&tarball.digests)?;

        let id = tarball.id();
        let before = self.store.find_package(&id.name).await?;
        let uplinks = self.uplinks.clone();
        let imported = tarball.clone();
        let decide =
            move |catalog: &CatalogView<'_>| decide_import(catalog, &uplinks, imported, metadata);
        let was_stored = self
            .store
            .commit(caller.actor(), incoming.into(), decide)
            .await?;

        if was_stored {
            tracing::info!("imported {id}");
            let replaced = before
                .as_deref()
                .and_then(|package| package.version(&id.version));
            if let Some(replaced) = replaced {
                self.store.discard_tarball(replaced.tarball.clone()).await;
            }
            self.listings
                .record_dependency_spellings(&tarball.manifest)
                .await;
            self.usage.notify_growth();
        }
        self.stored.pin(caller, id).await?;

        if was_stored {
            Ok(PublishReceipt::stored_now(&tarball))
        } else {
            Ok(PublishReceipt::already_stored(&tarball))
        }
    }

    /// Forgets a cached version and its digest, so that the next request takes whatever the uplink
    /// has then. Returns the version as it was stored.
    pub async fn purge(&self, caller: &Caller, asked: &PackageId) -> Result<PackageId> {
        self.access.check_admin_write(caller)?;
        let local = self.store.find_package(&asked.name).await?;
        let Some(stored) = local
            .as_deref()
            .and_then(|local| local.version(&asked.version))
        else {
            return Err(Error::not_found(format!(
                "{asked} is not cached here; check the version"
            )));
        };

        let id = stored.id().clone();
        let purged = id.clone();
        let decide = move |catalog: &CatalogView<'_>| decide_purge(catalog, purged);
        self.store
            .commit(caller.actor(), StagedFiles::None, decide)
            .await?;
        tracing::info!("purged {id}");

        self.store.discard_tarball(stored.tarball.clone()).await;
        let uplinks = self.uplinks.get().for_package(&id.name);
        self.listings.expire(&uplinks, &id.name).await;
        self.package_jsons.forget(&id).await;
        Ok(id)
    }
}

fn decide_import(
    catalog: &CatalogView<'_>,
    uplinks: &CurrentUplinks,
    tarball: Arc<Tarball>,
    metadata: ImportMetadata,
) -> Result<Option<Change>> {
    let id = tarball.id();
    let local = catalog.package(&id.name)?;
    let local = local.as_deref();

    if let Some(stored) = local.and_then(|package| package.versions.get(&id.version)) {
        if !should_replace(stored, &tarball, &metadata)? {
            return Ok(None);
        }
    } else {
        check_version_is_free(&tarball, local)?;
    }

    if metadata.private {
        if local.is_some_and(|local| !local.is_published() && has_proxied_versions(local)) {
            check_hides_no_uplink(&uplinks.get(), &id.name, "it is already proxied")?;
        }
        let tags = metadata.tags;
        return Ok(Some(Change::Published { tarball, tags }));
    }

    if uplinks.is_local_only(&id.name, local) {
        let message = format!(
            "{} is published here, so it has no cached copies; publish {id} instead",
            id.name
        );
        return Err(Error::new(ErrorKind::Conflict, message));
    }
    let provenance = Provenance {
        released: metadata.released,
        pinned: true,
        repacked: metadata.repacked,
        ..Provenance::default()
    };
    Ok(Some(Change::Cached {
        tarball,
        provenance,
    }))
}

/// Whether an import replaces the stored copy of its version. Other bytes are a conflict, unless
/// one of the two was repacked.
fn should_replace(
    stored: &StoredVersion,
    tarball: &Tarball,
    metadata: &ImportMetadata,
) -> Result<bool> {
    if stored.tarball.digests == tarball.digests {
        let becomes_published = metadata.private && !stored.is_published();
        return Ok(!stored.is_held() || becomes_published);
    }
    // The publisher's bytes replace a repacked copy.
    if stored.is_repacked() && !metadata.repacked {
        return Ok(true);
    }
    // Packing loose files again gives other bytes, and that is no sign of other content.
    if metadata.repacked && stored.is_held() {
        return Ok(false);
    }

    let remedy = if stored.is_published() {
        "raise the version"
    } else {
        "to replace a cached copy, purge it first"
    };
    let message = format!(
        "{} is here with other bytes (SHA-256 {}), and the first bytes stay; {remedy}",
        tarball.id(),
        stored.tarball.digests.sha256
    );
    Err(Error::new(ErrorKind::Conflict, message))
}

fn decide_purge(catalog: &CatalogView<'_>, id: PackageId) -> Result<Option<Change>> {
    let Some(stored) = catalog.version(&id)? else {
        return Ok(None);
    };
    if stored.is_published() {
        let message = format!(
            "{id} was published here; only a cached copy can be purged, so use `npm unpublish`"
        );
        return Err(Error::new(ErrorKind::Conflict, message));
    }
    Ok(Some(Change::Purged(id)))
}
