//! Soft state: what is kept without being journalled. Losing it costs a refetch or a retry.
//!
//! A value is stored as JSON, compressed with zstd.

mod backend;
mod table;

use std::sync::Arc;

pub(super) use backend::SoftBackend;
use serde::Serialize;
use serde::de::DeserializeOwned;
pub use table::SoftTable;

use crate::error::{Error, Result};
use crate::task::{MayBlock, blocking};

const VALUES_PER_PAGE: usize = 256;
const COMPRESSION_LEVEL: i32 = 1;
/// No UTF-8 text has this byte, so a prefix followed by it sorts after every key with that prefix.
const ABOVE_ALL_TEXT: u8 = 0xff;

/// A handle on soft state for async code, which treats it as a cache and passes over failures.
/// [`SoftState::blocking`] gives the methods that report them.
#[derive(Clone)]
pub struct SoftState {
    per_node: Arc<dyn SoftBackend>,
    /// On a single node, this is the same as `per_node`.
    shared: Arc<dyn SoftBackend>,
}

/// [`SoftState`] on a thread that may block.
#[derive(Clone, Copy)]
pub struct BlockingSoftState<'a> {
    soft: &'a SoftState,
    _may_block: MayBlock,
}

impl SoftState {
    pub(super) fn new(
        per_node: Arc<dyn SoftBackend>,
        shared: Option<Arc<dyn SoftBackend>>,
    ) -> Self {
        let shared = shared.unwrap_or_else(|| per_node.clone());
        Self { per_node, shared }
    }

    pub fn blocking(&self, may_block: MayBlock) -> BlockingSoftState<'_> {
        BlockingSoftState {
            soft: self,
            _may_block: may_block,
        }
    }

    /// Reads a value. A failure counts as a miss.
    pub async fn load<T: DeserializeOwned + Send + 'static>(
        &self,
        table: SoftTable,
        key: &str,
    ) -> Option<T> {
        let soft = self.clone();
        let key = key.to_owned();
        let loaded = blocking(move |may_block| soft.blocking(may_block).get(table, &key)).await;
        loaded.ok()?
    }

    /// Writes a value. A failure is only logged.
    pub async fn save(&self, table: SoftTable, key: &str, value: impl Serialize + Send + 'static) {
        let soft = self.clone();
        let key = key.to_owned();
        let saving = blocking(move |may_block| soft.blocking(may_block).put(table, &key, &value));
        if let Err(error) = saving.await {
            tracing::warn!("cannot save soft state ({}): {error}", table.stored_name());
        }
    }

    /// Removes a value. A failure is only logged.
    pub async fn forget(&self, table: SoftTable, key: &str) {
        let backend = self.backend_of(table).clone();
        let key = table.stored_key(key);
        if let Err(error) = blocking(move |_| backend.take(&key)).await {
            let name = table.stored_name();
            tracing::warn!("cannot remove soft state ({name}): {error}");
        }
    }

    fn backend_of(&self, table: SoftTable) -> &Arc<dyn SoftBackend> {
        if table.is_per_node() {
            &self.per_node
        } else {
            &self.shared
        }
    }
}

impl BlockingSoftState<'_> {
    /// A value that this release cannot read, such as one from another release, counts as absent.
    pub fn get<T: DeserializeOwned>(&self, table: SoftTable, key: &str) -> Result<Option<T>> {
        let stored = self.soft.backend_of(table).get(&table.stored_key(key))?;
        Ok(stored.as_deref().and_then(decode))
    }

    /// The values whose keys begin with `prefix`, in the order of their keys. They are read a page
    /// at a time, and end at the first failure.
    pub fn all<T: DeserializeOwned>(
        &self,
        table: SoftTable,
        prefix: &str,
    ) -> impl Iterator<Item = Result<T>> + use<T> {
        self.all_from(table, prefix, prefix)
    }

    /// Like [`Self::all`], but without the values whose keys come before `first_key`.
    pub fn all_from<T: DeserializeOwned>(
        &self,
        table: SoftTable,
        prefix: &str,
        first_key: &str,
    ) -> impl Iterator<Item = Result<T>> + use<T> {
        let backend = self.soft.backend_of(table).clone();
        let mut end = table.stored_key(prefix);
        end.push(ABOVE_ALL_TEXT);

        let mut next_key = Some(table.stored_key(first_key));
        let pages = std::iter::from_fn(move || {
            let page = match backend.range(&next_key.take()?, &end, VALUES_PER_PAGE) {
                Ok(page) => page,
                Err(error) => return Some(vec![Err(error)]),
            };
            if let Some(last) = page.get(VALUES_PER_PAGE - 1) {
                // The lowest key after another is that key with a zero byte added.
                next_key = Some([&last.key[..], &[0]].concat());
            }
            let values = page.iter().filter_map(|entry| decode(&entry.value));
            Some(values.map(Ok).collect())
        });
        pages.flatten()
    }

    pub fn put(&self, table: SoftTable, key: &str, value: &impl Serialize) -> Result<()> {
        let backend = self.soft.backend_of(table);
        backend.put(&table.stored_key(key), &encode(value)?)
    }

    /// Removes a value and returns it. Of callers that race for a value, only one gets it.
    pub fn take<T: DeserializeOwned>(&self, table: SoftTable, key: &str) -> Result<Option<T>> {
        let stored = self.soft.backend_of(table).take(&table.stored_key(key))?;
        Ok(stored.as_deref().and_then(decode))
    }

    /// Changes a value and returns the new one. If another caller changes it at the same time,
    /// `change` runs again, so that neither change is lost.
    pub fn update<T: Serialize + DeserializeOwned>(
        &self,
        table: SoftTable,
        key: &str,
        change: impl Fn(Option<T>) -> Result<T>,
    ) -> Result<T> {
        let backend = self.soft.backend_of(table);
        let key = table.stored_key(key);
        loop {
            let old = backend.get(&key)?;
            let new = change(old.as_deref().and_then(decode))?;
            if backend.compare_and_swap(&key, old.as_deref(), &encode(&new)?)? {
                return Ok(new);
            }
        }
    }
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let json = serde_json::to_vec(value).map_err(Error::internal)?;
    Ok(zstd::bulk::compress(&json, COMPRESSION_LEVEL)?)
}

fn decode<T: DeserializeOwned>(stored: &[u8]) -> Option<T> {
    let json = zstd::decode_all(stored).ok()?;
    serde_json::from_slice(&json).ok()
}
