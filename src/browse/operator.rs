//! The state of the whole registry, for its administrators.

use std::sync::Arc;

use super::{Browse, Sources};
use crate::access::Caller;
use crate::error::Result;
use crate::registry::MirrorProgress;
use crate::syndication::FeedHealth;
use crate::task::blocking;
use crate::uplink::UplinkHealth;

pub struct Overview {
    pub uplinks: Vec<UplinkHealth>,
    pub feeds: Vec<FeedHealth>,
    pub mirrors: Vec<MirrorProgress>,
    /// The bytes in each part of the storage folder.
    pub disk: Vec<(&'static str, u64)>,
    /// How many versions are published and how many cached, and their bytes.
    pub tarballs: [(usize, u64); 2],
}

/// What the administrators' health page shows.
pub struct AdminOverview {
    pub uplinks: Vec<UplinkHealth>,
    pub feeds: Vec<FeedHealth>,
    pub mirrors: Vec<MirrorProgress>,
    /// The bytes in each part of the storage folder.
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
    pub async fn admin_overview(self: &Arc<Self>, caller: &Caller) -> Result<AdminOverview> {
        #[allow(deprecated)]
        let Overview {
            uplinks,
            feeds,
            mirrors,
            disk,
            tarballs,
        } = self.overview(caller).await?;
        let [published, cached] = tarballs.map(|(count, bytes)| TarballTotals { count, bytes });
        Ok(AdminOverview {
            uplinks,
            feeds,
            mirrors,
            disk,
            published,
            cached,
        })
    }

    #[deprecated(note = "use admin_overview")]
    pub async fn overview(self: &Arc<Self>, caller: &Caller) -> Result<Overview> {
        let Sources {
            registry,
            syndication,
            store,
            ..
        } = &self.sources;
        let (mirrors, feeds) = (
            registry.mirrors(caller)?,
            syndication.followed(caller).await?,
        );
        let (uplinks, store) = (registry.uplink_health(), store.clone());
        blocking(move |_| {
            let mut tarballs = [(0, 0); 2];
            for found in store.catalog.packages() {
                for stored in found?.1.versions.values().filter(|stored| stored.is_held()) {
                    let (count, bytes) = &mut tarballs[usize::from(!stored.is_published())];
                    (*count, *bytes) = (*count + 1, *bytes + stored.tarball.digests.size);
                }
            }
            Ok(Overview {
                uplinks,
                feeds,
                mirrors,
                disk: store.folder().sizes(),
                tarballs,
            })
        })
        .await
    }
}
