//! Loading tarballs that were carried here, and purging cached ones.

use std::sync::Arc;

use jiff::Timestamp;

use super::publish::{check_unused, has_fetched_versions};
use super::{Receipt, Registry, Upload};
use crate::access::Caller;
use crate::error::{Error, Kind, Result};
use crate::package::{ClaimedDigests, PackageId, Tag};
use crate::store::{Catalog, Change, Files, Provenance, Tarball};

/// What is known of a tarball that is imported.
#[derive(Debug, Default)]
pub struct Import {
    pub digests: ClaimedDigests,
    pub released: Option<Timestamp>,
    pub repacked: bool,
    /// Whether it was published on the registry that it comes from, and is to be published here.
    pub private: bool,
    pub tags: Vec<Tag>,
}

impl Registry {
    /// Importing what is here already succeeds, and only replaces its files, in case they are damaged.
    pub async fn import(
        self: &Arc<Self>,
        caller: &Caller,
        import: Import,
        body: Upload<'_>,
    ) -> Result<Receipt> {
        self.access.check_admin(caller)?;
        let _turn = self.begin_upload().await?;
        let incoming = self
            .prepare(self.receive(body, self.stage_upload().await?).await?)
            .await?;
        let tarball = incoming.unpacked.describe(incoming.tarball.digests());
        import.digests.check(&tarball.digests)?;
        let (registry, imported) = (self.clone(), tarball.clone());
        let decide = move |catalog: &Catalog| registry.decide_import(catalog, imported, import);
        let replaced = self.store.catalog.find(&tarball.id().name).await?;
        let stored = self
            .store
            .commit(caller.actor(), incoming.into(), decide)
            .await?;
        if stored {
            tracing::info!("imported {}", tarball.id());
            self.discard_replaced(
                replaced
                    .as_deref()
                    .and_then(|package| package.version(&tarball.id().version)),
            )
            .await;
            self.listings.learn_spellings_from(&tarball.manifest).await;
            self.usage.cache_grew();
        }
        self.pin(caller, tarball.id()).await?;
        Ok(Receipt::new(&tarball, stored))
    }

    fn decide_import(
        &self,
        catalog: &Catalog,
        tarball: Arc<Tarball>,
        import: Import,
    ) -> Result<Option<Change>> {
        let id = tarball.id();
        let local = catalog.package(&id.name)?;
        match local
            .as_deref()
            .and_then(|package| package.versions.get(&id.version))
        {
            Some(stored)
                if stored.tarball.digests == tarball.digests
                    && (!stored.is_held() || (import.private && !stored.is_published())) => {}
            Some(stored) if stored.tarball.digests == tarball.digests => return Ok(None),
            Some(stored) if stored.is_repacked() && !import.repacked => {}
            // Packing loose files again gives other bytes, and that is no sign of other content.
            Some(stored) if import.repacked && stored.is_held() => return Ok(None),
            Some(stored) => {
                let sha256 = stored.tarball.digests.sha256;
                let remedy = if stored.is_published() {
                    "raise the version"
                } else {
                    "to replace a cached copy, purge it first"
                };
                let fault = format!(
                    "{id} is here with other bytes (SHA-256 {sha256}), and the first bytes stay; {remedy}"
                );
                return Err(Error::new(Kind::Conflict, fault));
            }
            None => check_unused(&tarball, local.as_deref())?,
        }
        if import.private {
            if local
                .as_deref()
                .is_some_and(|local| !local.is_published() && has_fetched_versions(local))
            {
                self.check_not_covered(&id.name, "it is already proxied")?;
            }
            return Ok(Some(Change::Published {
                tarball,
                tags: import.tags,
            }));
        }
        if self.is_ours_alone(&id.name, local.as_deref()) {
            let fault = format!(
                "{} is published here, so it has no cached copies; publish {id} instead",
                id.name
            );
            return Err(Error::new(Kind::Conflict, fault));
        }
        let provenance = Provenance {
            released: import.released,
            pinned: true,
            repacked: import.repacked,
            ..Provenance::default()
        };
        Ok(Some(Change::Cached {
            tarball,
            provenance,
        }))
    }

    /// Forgets a cached version and its digest, so that the next request takes what the uplink has then.
    pub async fn purge(&self, caller: &Caller, asked: &PackageId) -> Result<PackageId> {
        self.access.check_admin(caller)?;
        let local = self.store.catalog.find(&asked.name).await?;
        let stored = local
            .as_deref()
            .and_then(|package| package.version(&asked.version));
        let stored = stored.ok_or_else(|| {
            Error::not_found(format!("{asked} is not cached here; check the version"))
        })?;
        let id = stored.id().clone();
        let purged = id.clone();
        let decide = move |catalog: &Catalog| match catalog.version(&purged)? {
            Some(stored) if stored.is_published() => Err(Error::new(
                Kind::Conflict,
                format!(
                    "{purged} was published here; only a cached copy can be purged, so use `npm unpublish`"
                ),
            )),
            stored => Ok(stored.map(|_| Change::Purged(purged))),
        };
        self.store
            .commit(caller.actor(), Files::None, decide)
            .await?;
        tracing::info!("purged {id}");
        self.discard_replaced(Some(stored)).await;
        self.listings
            .expire(&self.uplinks().covering(&id.name), &id.name)
            .await;
        self.forget_dependencies(&id).await;
        Ok(id)
    }
}
