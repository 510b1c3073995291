//! sled, with a checksum over all its entries.
//!
//! sled can drop a damaged stretch of its file without reporting it. A catalog that lacked a
//! record would let a version be published twice, or a revoked token work, so the loss must show.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Deref;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::store::folder::recreate_folder;

/// sled counts pages at their size on disk, and in memory they take several times that. The catalog
/// has caches of its own for what is read often.
const CACHE_BYTES: u64 = 1024 * 1024;
/// Holds the sum of the checksums of all other entries.
const SUM_KEY: &str = "sum";

/// It dereferences to the tree that holds the catalog's entries.
pub struct CatalogDatabase {
    db: sled::Db,
    /// The tree for soft state, which the sum does not cover.
    pub soft: sled::Tree,
    /// The number of its subfolder: a new database is built while the old one is read. It is
    /// `None` for a temporary database.
    pub generation: Option<u64>,
}

/// Changes that are made together. `None` removes a key.
#[derive(Default)]
pub struct CatalogBatch(BTreeMap<String, Option<Vec<u8>>>);

impl CatalogBatch {
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<Vec<u8>>) {
        self.0.insert(key.into(), Some(value.into()));
    }

    pub fn remove(&mut self, key: String) {
        self.0.insert(key, None);
    }
}

impl CatalogDatabase {
    /// Opens the newest generation in the folder, or creates the first.
    pub fn open_latest(folder: &Path) -> Result<Self> {
        Self::open_generation(folder, latest_generation(folder))
    }

    /// Creates an empty generation after the newest.
    pub fn create_next(folder: &Path) -> Result<Self> {
        if !folder.is_dir() {
            recreate_folder(folder)?;
        }
        Self::open_generation(folder, latest_generation(folder) + 1)
    }

    /// Creates a database in shared memory, which is deleted when it is dropped.
    pub fn in_memory() -> Result<Self> {
        Self::open(sled::Config::new().temporary(true), None)
    }

    /// Creates a database in this folder, which is deleted when it is dropped.
    pub fn temporary_in(folder: &Path) -> Result<Self> {
        Self::open(sled::Config::new().temporary(true).path(folder), None)
    }

    fn open_generation(folder: &Path, generation: u64) -> Result<Self> {
        let path = folder.join(generation.to_string());
        Self::open(sled::Config::new().path(path), Some(generation))
    }

    fn open(config: sled::Config, generation: Option<u64>) -> Result<Self> {
        let db = config.cache_capacity(CACHE_BYTES).open()?;
        Ok(Self {
            soft: db.open_tree("soft")?,
            db,
            generation,
        })
    }

    /// Deletes all else in the catalog's folder. Failures are ignored, as they only waste space.
    pub fn remove_other_generations(&self, folder: &Path) {
        let Ok(entries) = fs::read_dir(folder) else {
            return;
        };
        let own_path = self
            .generation
            .map(|generation| folder.join(generation.to_string()));

        for entry in entries.flatten() {
            let path = entry.path();
            if Some(&path) != own_path.as_ref() && fs::remove_dir_all(&path).is_err() {
                fs::remove_file(&path).ok();
            }
        }
    }

    /// The decoded value under a key.
    pub fn read<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        match self.db.get(key)? {
            Some(value) => Ok(Some(decode(&value)?)),
            None => Ok(None),
        }
    }

    /// Makes the changes and updates the sum, atomically. Only one caller may do so at a time.
    pub fn apply(&self, batch: CatalogBatch) -> Result<()> {
        let mut sum = self.stored_sum()?;
        let mut changes = sled::Batch::default();

        for (key, value) in batch.0 {
            let key = key.as_bytes();
            if let Some(old) = self.db.get(key)? {
                sum = sum.wrapping_sub(checksum(key, &old));
            }
            match value {
                Some(value) => {
                    sum = sum.wrapping_add(checksum(key, &value));
                    changes.insert(key, value);
                }
                None => changes.remove(key),
            }
        }

        changes.insert(SUM_KEY, &sum.to_le_bytes());
        Ok(self.db.apply_batch(changes)?)
    }

    /// What the checksums of all entries should add up to.
    pub fn stored_sum(&self) -> Result<u64> {
        let Some(bytes) = self.db.get(SUM_KEY)? else {
            return Ok(0);
        };
        Ok(bytes.as_ref().try_into().map_or(0, u64::from_le_bytes))
    }

    /// Reads every entry, and fails unless they give the stored sum. Nothing may be applied
    /// meanwhile.
    pub fn check_sum(&self) -> Result<()> {
        let mut sum = 0_u64;
        for entry in self.db.iter() {
            let (key, value) = entry?;
            if key != SUM_KEY {
                sum = sum.wrapping_add(checksum(&key, &value));
            }
        }

        if sum != self.stored_sum()? {
            return Err(Error::internal("it fails its checksum"));
        }
        Ok(())
    }
}

impl Deref for CatalogDatabase {
    type Target = sled::Tree;

    fn deref(&self) -> &sled::Tree {
        &self.db
    }
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            error => Self::internal(error),
        }
    }
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(Error::internal)
}

fn checksum(key: &[u8], value: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(value);
    hasher.finalize().into()
}

/// The highest number among the folder's subfolders, or 1 if it has none.
fn latest_generation(folder: &Path) -> u64 {
    let Ok(entries) = fs::read_dir(folder) else {
        return 1;
    };
    entries
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok())
        .max()
        .map_or(1, u64::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sum_follows_every_change_and_shows_a_lost_entry() {
        let scratch = tempfile::tempdir().unwrap();
        let database = CatalogDatabase::open_latest(scratch.path()).unwrap();

        let mut first = CatalogBatch::default();
        first.insert("kept", "1");
        first.insert("removed", "2");
        database.apply(first).unwrap();
        let mut second = CatalogBatch::default();
        second.insert("kept", "3");
        second.remove("removed".to_owned());
        database.apply(second).unwrap();
        assert!(database.check_sum().is_ok());

        database.db.remove("kept").unwrap();
        assert!(database.check_sum().is_err());
    }
}
