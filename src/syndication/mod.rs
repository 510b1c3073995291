//! Feeds: those that tell others what has come and gone here, and those of others that this registry follows.

mod atom;
mod bundles;
mod follow;
mod page;
mod rss;
mod xml;

use std::sync::Arc;

pub use follow::FeedHealth;
use follow::Follower;
#[cfg(any(test, fuzzing))]
pub use follow::reader::read as read_feed;
pub use page::{FeedRequest, Format};

use crate::access::{Access, Caller};
use crate::config::Settings;
use crate::error::{Context, Result};
use crate::operations::Operations;
use crate::package::Sha256;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::store::{News, Store, Subject};
use crate::task::blocking;

const ATOM_NAMESPACE: &str = "http://www.w3.org/2005/Atom";
const CRMI_NAMESPACE: &str = "http://hl7.org/fhir/uv/crmi/syndication";
const TARBALL_TYPE: &str = "application/fhir+gzip";
const BUNDLE_TYPE: &str = "application/fhir+json";

pub struct Syndication {
    /// Of the feed. It does not give away the registry's own id.
    id: String,
    store: Arc<Store>,
    access: Arc<Access>,
    operations: Arc<Operations>,
    followers: Vec<Arc<Follower>>,
}

impl Syndication {
    /// Begins to follow the configured feeds, on the current runtime.
    pub fn start(
        settings: &Settings,
        store: Arc<Store>,
        access: Arc<Access>,
        (registry, repository, operations): (Arc<Registry>, Arc<Repository>, Arc<Operations>),
    ) -> Result<Arc<Self>> {
        let id = format!(
            "urn:uuid:{}",
            crate::ids::uuid_of(&Sha256::of(store.id().as_bytes()).to_string())
        );
        let mut followers = Vec::new();
        for feed in settings.feeds.iter().filter(|_| !settings.offline) {
            let follower = Follower::new(feed, &id, &store, registry.clone(), repository.clone());
            followers.push(Arc::new(
                follower.context(|| format!("feed {}", feed.name()))?,
            ));
        }
        for follower in followers.clone() {
            let duty = format!("the feed {}", follower.name());
            tokio::spawn(
                store
                    .clone()
                    .on_one_node(duty, move || follower.clone().run()),
            );
        }
        Ok(Arc::new(Self {
            id,
            store,
            access,
            operations,
            followers,
        }))
    }

    pub async fn followed(self: &Arc<Self>, caller: &Caller) -> Result<Vec<FeedHealth>> {
        self.access.check_overseer(caller)?;
        let service = self.clone();
        blocking(move |_| {
            service
                .followers
                .iter()
                .map(|follower| follower.health())
                .collect()
        })
        .await
    }

    fn shows(&self, caller: &Caller, news: &News) -> bool {
        match &news.subject {
            Subject::Package(package) => self.access.may_see(caller, Some(&package.id.name)),
            Subject::Resource(_) => self.access.may_see(caller, None),
        }
    }
}
