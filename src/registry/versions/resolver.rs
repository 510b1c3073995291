//! Gathers the sources of a name from the catalog and the uplinks, and resolves a version in them.

use std::sync::Arc;

use jiff::Timestamp;

use super::sources::PackageSources;
use crate::access::Access;
use crate::cache::Cache;
use crate::error::Result;
use crate::package::{Dependency, PackageId, PackageName};
use crate::registry::requester::Requester;
use crate::registry::uplinks::CurrentUplinks;
use crate::store::Store;
use crate::uplink::{ListingCache, ListingFreshness, NOT_FOUND_TTL, PackageListings};

const MAX_REMEMBERED_MISSES: u64 = 4096;

/// Turns a name and a version, tag or range into one version, here or on an uplink.
pub struct VersionResolver {
    store: Arc<Store>,
    access: Arc<Access>,
    uplinks: Arc<CurrentUplinks>,
    listings: Arc<ListingCache>,
    /// The versions that the uplinks were recently asked for and did not have.
    misses: Cache<Dependency, ()>,
}

/// The version that was chosen, and the sources that it was chosen from.
pub struct ResolvedVersion {
    pub id: PackageId,
    pub sources: PackageSources,
}

impl VersionResolver {
    pub fn new(
        store: Arc<Store>,
        access: Arc<Access>,
        uplinks: Arc<CurrentUplinks>,
        listings: Arc<ListingCache>,
    ) -> Self {
        let misses = Cache::builder(MAX_REMEMBERED_MISSES)
            .time_to_live(NOT_FOUND_TTL)
            .build();
        Self {
            store,
            access,
            uplinks,
            listings,
            misses,
        }
    }

    pub fn forget_misses(&self) {
        self.misses.invalidate_all();
    }

    /// What is stored under a name and what its uplinks list, which may be nothing.
    pub async fn sources(
        &self,
        requester: &Requester,
        name: &PackageName,
        freshness: ListingFreshness,
    ) -> Result<PackageSources> {
        self.access.check_read(&requester.caller, name)?;
        let via_chain = &requester.via_chain;
        let local = self.store.find_package(name).await?;
        let uplinks = self.uplinks.for_name(name, local.as_deref(), via_chain);
        let is_local_only = self.uplinks.is_local_only(name, local.as_deref());

        let is_proxied = !uplinks.is_empty();
        let offers = if is_proxied {
            // The box keeps this future small for the requests that ask no uplink.
            Box::pin(self.listings.get(&uplinks, name, via_chain, freshness)).await
        } else {
            PackageListings::default()
        };

        Ok(PackageSources {
            name: name.clone(),
            local,
            offers,
            is_proxied,
            is_local_only,
        })
    }

    /// The sources of a name, or an error if it has no version. A slow uplink is waited for only
    /// if nothing else has a version.
    pub async fn nonempty_sources(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<PackageSources> {
        let mut sources = self
            .sources(requester, name, ListingFreshness::SkipSlowUplinks)
            .await?;
        if sources.is_empty() && sources.failure().is_some() && !sources.is_unreachable() {
            sources = self
                .sources(requester, name, ListingFreshness::WaitForAllUplinks)
                .await?;
        }

        if sources.is_empty() {
            return Err(sources.missing_package_error());
        }
        Ok(sources)
    }

    /// Finds the version that is wanted. A cached listing that lacks it may be out of date, so the
    /// uplinks are asked again, unless they have recently been asked for the same version.
    pub async fn resolve(
        &self,
        requester: &Requester,
        wanted: &Dependency,
        freshness: ListingFreshness,
    ) -> Result<ResolvedVersion> {
        let began = Timestamp::now();
        let mut sources = self.sources(requester, &wanted.name, freshness).await?;
        let mut found = sources.choose(wanted);

        let should_ask_again = found.is_none()
            && sources.is_proxied
            && freshness == ListingFreshness::SkipSlowUplinks
            && !sources.is_unreachable();
        if should_ask_again {
            let is_known_miss = self.misses.contains_key(wanted);
            let freshness = if is_known_miss {
                ListingFreshness::WaitForAllUplinks
            } else {
                ListingFreshness::CheckedSince(began)
            };
            sources = self.sources(requester, &wanted.name, freshness).await?;
            found = sources.choose(wanted);

            if found.is_none() && sources.failure().is_none() && !is_known_miss {
                self.misses.insert(wanted.clone(), ());
            }
        }

        match found {
            Some(id) => Ok(ResolvedVersion { id, sources }),
            None => Err(sources.missing_version_error(wanted)),
        }
    }
}
