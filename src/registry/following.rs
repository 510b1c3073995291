//! Packages that a feed brings and takes back. It can change nothing else.

use std::sync::Arc;

use jiff::Timestamp;

use super::Registry;
use super::publish::check_unused;
use super::upload::copy;
use crate::config::Limit;
use crate::error::{Error, Kind, Result};
use crate::package::PackageId;
use crate::store::{Actor, Catalog, Change, Files, Provenance, Relay, StoredVersion, Tarball};
use crate::uplink::Download;

impl Registry {
    pub async fn holds(&self, id: &PackageId) -> Result<bool> {
        let local = self.store.catalog.find(&id.name).await?;
        Ok(local.is_some_and(|local| {
            local
                .versions
                .get(&id.version)
                .is_some_and(StoredVersion::is_held)
        }))
    }

    /// Keeps the package for good, if it turns out to be one that is wanted. What is not the feed's to give is a conflict.
    pub async fn take_from_feed(
        self: &Arc<Self>,
        download: Download,
        relay: Relay,
        released: Option<Timestamp>,
        is_wanted: impl FnOnce(&PackageId) -> Result<bool>,
    ) -> Result<PackageId> {
        self.limits
            .check(Limit::Upload, download.length.unwrap_or_default())?;
        let incoming = self
            .prepare(
                copy(
                    download.chunks,
                    self.stage_upload().await?,
                    &self.limits,
                    |_| {},
                )
                .await?,
            )
            .await?;
        let tarball = incoming.unpacked.describe(incoming.tarball.digests());
        let (id, feed) = (tarball.id().clone(), relay.feed.clone());
        if !is_wanted(&id)? {
            return Ok(id);
        }
        let provenance = Provenance {
            released,
            pinned: true,
            relay: Some(relay),
            ..Provenance::default()
        };
        let (registry, offered) = (self.clone(), tarball.clone());
        let decide = move |catalog: &Catalog| {
            Ok(registry
                .lacks(catalog, &offered)?
                .then_some(Change::Cached {
                    tarball: offered,
                    provenance,
                }))
        };
        if self
            .store
            .commit(Actor::default(), incoming.into(), decide)
            .await?
        {
            tracing::info!("took {id} from the feed {feed}");
            self.listings.learn_spellings_from(&tarball.manifest).await;
        }
        Ok(id)
    }

    fn lacks(&self, catalog: &Catalog, tarball: &Tarball) -> Result<bool> {
        let (id, sha256) = (tarball.id(), tarball.digests.sha256);
        let Some(local) = catalog.package(&id.name)? else {
            return Ok(true);
        };
        let stored = local.versions.get(&id.version);
        let first_bytes = stored
            .map(|stored| &stored.tarball.digests.sha256)
            .or(local.head.retracted.get(&id.version));
        let fault = match first_bytes {
            Some(first) if *first != sha256 => {
                "other bytes have had its version here, and the first bytes stay"
            }
            _ if stored.is_some_and(StoredVersion::is_held) => return Ok(false),
            _ if local.tombstone(&id.version).is_some() => "it was unpublished here",
            _ if self.is_ours_alone(&id.name, Some(&local)) => "its name is published here",
            _ if stored.is_none() && check_unused(tarball, Some(&local)).is_err() => {
                "npm spells another version alike"
            }
            _ => return Ok(true),
        };
        Err(Error::new(
            Kind::Conflict,
            format!("{id} was left out, since {fault}"),
        ))
    }

    /// Does nothing unless this feed brought the version.
    pub async fn retract(&self, id: &PackageId, feed: &str) -> Result<()> {
        let before = self
            .store
            .catalog
            .find(&id.name)
            .await?
            .and_then(|local| local.versions.get(&id.version).cloned());
        let (store, gone, name) = (self.store.clone(), id.clone(), feed.to_owned());
        let decide = move |catalog: &Catalog| {
            let is_its_own = |stored: &StoredVersion| {
                *stored.id() == gone && stored.relay().is_some_and(|relay| relay.feed == name)
            };
            let inventory =
                || store.take_inventory(&gone.name, std::slice::from_ref(&gone.version));
            Ok(catalog
                .version(&gone)?
                .filter(is_its_own)
                .map(|_| Change::Retracted {
                    id: gone.clone(),
                    inventory: inventory(),
                }))
        };
        if self
            .store
            .commit(Actor::default(), Files::None, decide)
            .await?
        {
            tracing::info!("removed {id}, which the feed {feed} has unpublished");
            self.discard_replaced(before.as_ref()).await;
        }
        Ok(())
    }
}
