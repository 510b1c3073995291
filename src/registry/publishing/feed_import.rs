//! Stores the packages that a followed feed announces, and removes those that it unpublishes.

use std::slice;
use std::sync::Arc;

use jiff::Timestamp;

use super::rules::check_version_is_free;
use super::upload::UploadReceiver;
use crate::error::{Error, ErrorKind, Result};
use crate::package::PackageId;
use crate::registry::uplinks::CurrentUplinks;
use crate::store::{
    Actor, CatalogView, Change, Provenance, Relay, StagedFiles, StagedTarball, Store,
    StoredVersion, Tarball,
};
use crate::uplink::{ListingCache, UplinkDownload};

/// All that a feed may do to packages: add versions, and remove the ones that it added.
pub struct FeedImporter {
    pub(in crate::registry) store: Arc<Store>,
    pub(in crate::registry) uplinks: Arc<CurrentUplinks>,
    pub(in crate::registry) listings: Arc<ListingCache>,
    pub(in crate::registry) uploads: Arc<UploadReceiver>,
}

/// A feed's package that has been downloaded and unpacked, but not stored.
pub struct FeedTarball {
    incoming: StagedTarball,
    tarball: Arc<Tarball>,
}

impl FeedTarball {
    /// The name and version in the tarball's `package.json`.
    pub fn id(&self) -> &PackageId {
        self.tarball.id()
    }
}

impl FeedImporter {
    /// Whether the tarball of exactly this version is here.
    pub async fn has_tarball(&self, id: &PackageId) -> Result<bool> {
        let stored = self.find(id).await?;
        Ok(stored.is_some_and(|stored| stored.is_held()))
    }

    /// Receives and unpacks a download. Nothing is stored yet, so that the follower can look at
    /// what the tarball really is.
    pub async fn receive(&self, download: UplinkDownload) -> Result<FeedTarball> {
        self.uploads.check_length(download.length)?;
        let staged = self.uploads.create_blob().await?;
        let staged = self.uploads.copy(download.chunks, staged).await?;
        let incoming = self.uploads.unpack(staged).await?;
        let tarball = incoming
            .unpacked
            .describe_tarball(incoming.tarball.digests());
        Ok(FeedTarball { incoming, tarball })
    }

    /// Stores and pins a package. A version that the feed may not supply is a conflict.
    pub async fn import(
        &self,
        received: FeedTarball,
        relay: Relay,
        released: Option<Timestamp>,
    ) -> Result<()> {
        let FeedTarball { incoming, tarball } = received;
        let feed = relay.feed.clone();
        let provenance = Provenance {
            released,
            pinned: true,
            relay: Some(relay),
            ..Provenance::default()
        };
        let uplinks = self.uplinks.clone();
        let offered = tarball.clone();
        let decide = move |catalog: &CatalogView<'_>| {
            if !should_store(catalog, &uplinks, &offered)? {
                return Ok(None);
            }
            Ok(Some(Change::Cached {
                tarball: offered,
                provenance,
            }))
        };

        let was_stored = self
            .store
            .commit(Actor::default(), incoming.into(), decide)
            .await?;
        if was_stored {
            tracing::info!("took {} from the feed {feed}", tarball.id());
            self.listings
                .record_dependency_spellings(&tarball.manifest)
                .await;
        }
        Ok(())
    }

    /// Removes a version, but only if it came from this feed.
    pub async fn retract(&self, id: &PackageId, feed: &str) -> Result<()> {
        let before = self.find(id).await?;

        let store = self.store.clone();
        let retracted = id.clone();
        let feed_name = feed.to_owned();
        let decide = move |catalog: &CatalogView<'_>| {
            let id = retracted;
            let Some(stored) = catalog.version(&id)? else {
                return Ok(None);
            };
            let is_from_feed = stored.relay().is_some_and(|relay| relay.feed == feed_name);
            if *stored.id() != id || !is_from_feed {
                return Ok(None);
            }
            let inventory = store
                .blocking(catalog.may_block())
                .write_inventory(&id.name, slice::from_ref(&id.version));
            Ok(Some(Change::Retracted { id, inventory }))
        };

        let was_removed = self
            .store
            .commit(Actor::default(), StagedFiles::None, decide)
            .await?;
        if was_removed {
            tracing::info!("removed {id}, which the feed {feed} has unpublished");
            if let Some(removed) = before {
                self.store.discard_tarball(removed.tarball).await;
            }
        }
        Ok(())
    }

    async fn find(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        let local = self.store.find_package(&id.name).await?;
        Ok(local.and_then(|package| package.versions.get(&id.version).cloned()))
    }
}

/// Whether a feed's tarball is still missing here. One that must not be stored is a conflict.
fn should_store(
    catalog: &CatalogView<'_>,
    uplinks: &CurrentUplinks,
    tarball: &Tarball,
) -> Result<bool> {
    let id = tarball.id();
    let Some(local) = catalog.package(&id.name)? else {
        return Ok(true);
    };
    let stored = local.versions.get(&id.version);

    let first_digest = match stored {
        Some(stored) => Some(&stored.tarball.digests.sha256),
        None => local.head.retracted.get(&id.version),
    };
    if first_digest.is_some_and(|first| *first != tarball.digests.sha256) {
        let reason = "other bytes have had its version here, and the first bytes stay";
        return Err(left_out_error(id, reason));
    }

    if stored.is_some_and(StoredVersion::is_held) {
        return Ok(false);
    }
    if local.tombstone(&id.version).is_some() {
        return Err(left_out_error(id, "it was unpublished here"));
    }
    if uplinks.is_local_only(&id.name, Some(&local)) {
        return Err(left_out_error(id, "its name is published here"));
    }
    if stored.is_none() && check_version_is_free(tarball, Some(&local)).is_err() {
        return Err(left_out_error(id, "npm spells another version alike"));
    }
    Ok(true)
}

fn left_out_error(id: &PackageId, reason: &str) -> Error {
    Error::new(
        ErrorKind::Conflict,
        format!("{id} was left out, since {reason}"),
    )
}
