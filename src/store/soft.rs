//! State that is not journalled. Losing it costs a refetch, so a failure here is logged and passed over.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::task::blocking;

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
}

#[derive(Clone)]
pub struct SoftState(sled::Tree);

impl SoftState {
    pub(super) fn new(tree: sled::Tree) -> Self {
        Self(tree)
    }

    /// A value that this code cannot read, such as one from another release, counts as absent.
    pub fn get<T: DeserializeOwned>(&self, shelf: Shelf, key: &str) -> Option<T> {
        unpack(&self.0.get(full_key(shelf, key)).ok()??)
    }

    /// The values whose keys begin so, in the order of their keys.
    pub fn all<T: DeserializeOwned>(&self, shelf: Shelf, prefix: &str) -> impl Iterator<Item = T> + use<T> {
        self.0.scan_prefix(full_key(shelf, prefix)).values().filter_map(|packed| unpack(&packed.ok()?))
    }

    /// Of callers that race for a value, one gets it.
    pub fn take<T: DeserializeOwned>(&self, shelf: Shelf, key: &str) -> Option<T> {
        unpack(&self.0.remove(full_key(shelf, key)).ok()??)
    }

    pub fn put(&self, shelf: Shelf, key: &str, value: &impl Serialize) {
        let write = || -> Result<_> {
            let packed = zstd::bulk::compress(&serde_json::to_vec(value).map_err(Error::internal)?, 1)?;
            Ok(self.0.insert(full_key(shelf, key), packed)?)
        };
        if let Err(error) = write() {
            tracing::warn!("cannot save soft state ({shelf:?}): {error}");
        }
    }

    /// [`Self::get`], off the calling thread.
    pub async fn load<T: DeserializeOwned + Send + 'static>(&self, shelf: Shelf, key: &str) -> Option<T> {
        let (soft, key) = (self.clone(), key.to_owned());
        blocking(move || Ok(soft.get(shelf, &key))).await.ok()?
    }

    /// [`Self::put`], off the calling thread.
    pub async fn save(&self, shelf: Shelf, key: &str, value: impl Serialize + Send + 'static) {
        let (soft, key) = (self.clone(), key.to_owned());
        tokio::task::spawn_blocking(move || soft.put(shelf, &key, &value)).await.ok();
    }

    pub async fn forget(&self, shelf: Shelf, key: &str) {
        let (tree, key) = (self.0.clone(), full_key(shelf, key));
        if let Err(error) = blocking(move || Ok(tree.remove(key)?)).await {
            tracing::warn!("cannot remove soft state ({shelf:?}): {error}");
        }
    }
}

fn full_key(shelf: Shelf, key: &str) -> String {
    format!("{shelf:?}/{key}")
}

fn unpack<T: DeserializeOwned>(packed: &[u8]) -> Option<T> {
    serde_json::from_slice(&zstd::decode_all(packed).ok()?).ok()
}
