//! The state of the whole registry, for its administrators.

use std::sync::Arc;

use super::service::Browse;
use crate::access::Caller;
use crate::error::Result;
use crate::registry::MirrorProgress;
use crate::syndication::FeedHealth;
use crate::task::blocking;
use crate::uplink::UplinkHealth;

/// What the administrators' health page shows.
pub struct AdminOverview {
    pub uplinks: Vec<UplinkHealth>,
    pub feeds: Vec<FeedHealth>,
    pub mirrors: Vec<MirrorProgress>,
    /// The name and the size in bytes of each part of the storage folder.
    pub disk: Vec<(&'static str, u64)>,
    pub published: TarballTotals,
    pub cached: TarballTotals,
}

/// The number and the total size of some stored tarballs.
#[derive(Clone, Copy, Default)]
pub struct TarballTotals {
    pub count: usize,
    pub bytes: u64,
}

impl Browse {
    /// Fails unless the caller is an administrator.
    pub async fn admin_overview(self: &Arc<Self>, caller: &Caller) -> Result<AdminOverview> {
        let services = &self.services;
        // These two calls check the caller's rights, so they come first.
        let mirrors = services.registry.mirror.recent_runs(caller)?;
        let feeds = services.syndication.followed_feeds(caller).await?;
        let uplinks = services.registry.uplinks.health();

        let store = services.store.clone();
        blocking(move |may_block| {
            let store = store.blocking(may_block);
            let mut published = TarballTotals::default();
            let mut cached = TarballTotals::default();
            for entry in store.packages() {
                let (_, package) = entry?;
                for stored in package.versions.values().filter(|stored| stored.is_held()) {
                    let totals = if stored.is_published() {
                        &mut published
                    } else {
                        &mut cached
                    };
                    totals.count += 1;
                    totals.bytes += stored.tarball.digests.size;
                }
            }

            let folders = store.disk_usage();
            Ok(AdminOverview {
                uplinks,
                feeds,
                mirrors,
                disk: folders
                    .iter()
                    .map(|folder| (folder.name, folder.bytes))
                    .collect(),
                published,
                cached,
            })
        })
        .await
    }
}
