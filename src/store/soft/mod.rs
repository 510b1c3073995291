//! State that is not journalled. Losing it costs a refetch or a retry.

mod shelves;

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
pub(super) use shelves::Shelves;

use crate::error::{Error, Result};
use crate::task::blocking;

const VALUES_PER_PAGE: usize = 256;

/// A kind of soft state.
#[derive(Clone, Copy, Debug)]
pub enum Shelf {
    /// What each uplink lists under a name.
    Listings,
    /// Manifests that were read from tarballs which are not stored.
    Manifests,
    /// How a name is written by those who depend on it.
    Spellings,
    /// When each cached tarball was last delivered.
    LastUse,
    /// How far each feed has been followed.
    Following,
    /// How often each version has been delivered.
    Downloads,
    /// The logins of npm that a user has approved in a browser.
    Logins,
    /// The cache ids of terminology clients, and the resources under them.
    CacheIds,
    CachedResources,
}

/// Its methods may block, unless they are `async`.
#[derive(Clone)]
pub struct SoftState {
    own: Arc<dyn Shelves>,
    shared: Arc<dyn Shelves>,
}

impl SoftState {
    pub(super) fn new(own: Arc<dyn Shelves>, shared: Option<Arc<dyn Shelves>>) -> Self {
        Self {
            shared: shared.unwrap_or_else(|| own.clone()),
            own,
        }
    }

    /// What is known of the uplinks stays on each node, where it is at hand in any outage.
    fn place(&self, shelf: Shelf, key: &str) -> (&Arc<dyn Shelves>, Vec<u8>) {
        let is_own = matches!(shelf, Shelf::Listings | Shelf::Manifests | Shelf::Spellings);
        (
            if is_own { &self.own } else { &self.shared },
            format!("{shelf:?}/{key}").into_bytes(),
        )
    }

    /// A value that this code cannot read, such as one from another release, counts as absent.
    pub fn get<T: DeserializeOwned>(&self, shelf: Shelf, key: &str) -> Result<Option<T>> {
        let (shelves, key) = self.place(shelf, key);
        Ok(shelves.get(&key)?.and_then(|packed| unpack(&packed)))
    }

    /// The values whose keys begin so, in the order of their keys. It ends at the first failure.
    pub fn all<T: DeserializeOwned>(
        &self,
        shelf: Shelf,
        prefix: &str,
    ) -> impl Iterator<Item = Result<T>> + use<T> {
        let (shelves, first) = self.place(shelf, prefix);
        // No UTF-8 text has this byte.
        let (shelves, end, mut from) =
            (shelves.clone(), [&first[..], &[0xff]].concat(), Some(first));
        let pages = std::iter::from_fn(move || {
            let page = shelves.range(&from.take()?, &end, VALUES_PER_PAGE);
            from = page
                .as_ref()
                .ok()
                .and_then(|page| page.get(VALUES_PER_PAGE - 1))
                .map(|(last, _)| [&last[..], &[0]].concat());
            Some(page.map_or_else(
                |error| vec![Err(error)],
                |page| {
                    page.iter()
                        .filter_map(|(_, packed)| unpack(packed).map(Ok))
                        .collect()
                },
            ))
        });
        pages.flatten()
    }

    pub fn put(&self, shelf: Shelf, key: &str, value: &impl Serialize) -> Result<()> {
        let (shelves, key) = self.place(shelf, key);
        shelves.put(&key, &pack(value)?)
    }

    /// Of callers that race for a value, one gets it.
    pub fn take<T: DeserializeOwned>(&self, shelf: Shelf, key: &str) -> Result<Option<T>> {
        let (shelves, key) = self.place(shelf, key);
        Ok(shelves.take(&key)?.and_then(|packed| unpack(&packed)))
    }

    /// Changes a value, and loses no change that another makes at the same time.
    pub fn update<T: Serialize + DeserializeOwned>(
        &self,
        shelf: Shelf,
        key: &str,
        change: impl Fn(Option<T>) -> Result<T>,
    ) -> Result<T> {
        let (shelves, key) = self.place(shelf, key);
        loop {
            let old = shelves.get(&key)?;
            let new = change(old.as_deref().and_then(unpack))?;
            if shelves.swap(&key, old.as_deref(), &pack(&new)?)? {
                return Ok(new);
            }
        }
    }

    /// For a cache: a failure is a miss.
    pub async fn load<T: DeserializeOwned + Send + 'static>(
        &self,
        shelf: Shelf,
        key: &str,
    ) -> Option<T> {
        let (soft, key) = (self.clone(), key.to_owned());
        blocking(move |_| soft.get(shelf, &key)).await.ok()?
    }

    /// For a cache: a failure is logged and passed over.
    pub async fn save(&self, shelf: Shelf, key: &str, value: impl Serialize + Send + 'static) {
        let (soft, key) = (self.clone(), key.to_owned());
        if let Err(error) = blocking(move |_| soft.put(shelf, &key, &value)).await {
            tracing::warn!("cannot save soft state ({shelf:?}): {error}");
        }
    }

    pub async fn forget(&self, shelf: Shelf, key: &str) {
        let (shelves, key) = self.place(shelf, key);
        let shelves = shelves.clone();
        if let Err(error) = blocking(move |_| shelves.take(&key)).await {
            tracing::warn!("cannot remove soft state ({shelf:?}): {error}");
        }
    }
}

fn pack(value: &impl Serialize) -> Result<Vec<u8>> {
    Ok(zstd::bulk::compress(
        &serde_json::to_vec(value).map_err(Error::internal)?,
        1,
    )?)
}

fn unpack<T: DeserializeOwned>(packed: &[u8]) -> Option<T> {
    serde_json::from_slice(&zstd::decode_all(packed).ok()?).ok()
}
