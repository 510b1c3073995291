//! The syndication service, which starts the followers. `page` and `bundles` add what it serves.

use std::sync::Arc;

use super::follow::{FeedHealth, Follower};
use crate::access::{Access, Caller};
use crate::config::Settings;
use crate::error::{ErrorContext, Result};
use crate::ids;
use crate::operations::Operations;
use crate::package::Sha256;
use crate::registry::FeedImporter;
use crate::repository::Repository;
use crate::store::{FeedEntry, FeedSubject, Store};
use crate::task::blocking;

/// Serves this registry's feeds, and follows the configured feeds of others.
pub struct Syndication {
    /// The id of our feed. It comes from a hash, so it does not give away the registry's own id.
    pub(super) feed_id: String,
    pub(super) store: Arc<Store>,
    pub(super) operations: Arc<Operations>,
    access: Arc<Access>,
    followers: Vec<Arc<Follower>>,
}

impl Syndication {
    /// Begins to follow the configured feeds, on the current runtime. Each is followed by one node
    /// at a time.
    pub fn start(
        settings: &Settings,
        store: Arc<Store>,
        access: Arc<Access>,
        importer: Arc<FeedImporter>,
        repository: Arc<Repository>,
        operations: Arc<Operations>,
    ) -> Result<Arc<Self>> {
        let id_hash = Sha256::of(store.id().as_bytes());
        let feed_id = format!("urn:uuid:{}", ids::uuid_of(&id_hash.to_string()));

        let mut followers = Vec::new();
        if !settings.offline {
            for feed in &settings.feeds {
                let follower =
                    Follower::new(feed, &feed_id, &store, importer.clone(), repository.clone())
                        .context(|| format!("feed {}", feed.name()))?;
                followers.push(Arc::new(follower));
            }
        }

        for follower in &followers {
            let lease_name = format!("the feed {}", follower.name());
            let follower = follower.clone();
            let follow = move || follower.clone().run();
            tokio::spawn(store.clone().run_on_one_node(lease_name, follow));
        }

        Ok(Arc::new(Self {
            feed_id,
            store,
            operations,
            access,
            followers,
        }))
    }

    /// The state of each feed that this registry follows.
    pub async fn followed_feeds(self: &Arc<Self>, caller: &Caller) -> Result<Vec<FeedHealth>> {
        self.access.check_admin_read(caller)?;
        let service = self.clone();
        blocking(move |may_block| {
            let followers = service.followers.iter();
            followers
                .map(|follower| follower.health(may_block))
                .collect()
        })
        .await
    }

    /// Whether the caller may see the package or the artifact that an entry is about.
    pub(super) fn is_visible(&self, caller: &Caller, entry: &FeedEntry) -> bool {
        match &entry.subject {
            FeedSubject::Package(package) => self.access.may_see(caller, Some(&package.id.name)),
            FeedSubject::Resource(_) => self.access.may_see(caller, None),
        }
    }
}
