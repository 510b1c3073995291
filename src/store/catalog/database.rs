//! sled, with a sum over all its entries. sled can drop a damaged stretch of its file without a word, and a catalog
//! that lacked a record would let a version be published twice, or a revoked token work.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Deref;
use std::path::Path;

use crate::error::{Error, Result};
use crate::store::folder::recreate_folder;

/// sled counts pages at their size on disk, and they take several times that. What is read often is cached above it.
const CACHE_BYTES: u64 = 1024 * 1024;
const SUM_KEY: &str = "sum";

pub struct Database {
    db: sled::Db,
    pub soft: sled::Tree,
    /// The number of its subfolder, since a new one is built while the old one is read. `None` if it is temporary.
    pub generation: Option<u64>,
}

/// Changes that are made together. `None` removes a key.
#[derive(Default)]
pub struct Batch(BTreeMap<String, Option<Vec<u8>>>);

impl Batch {
    pub fn insert(&mut self, key: impl Into<String>, value: impl Into<Vec<u8>>) {
        self.0.insert(key.into(), Some(value.into()));
    }

    pub fn remove(&mut self, key: String) {
        self.0.insert(key, None);
    }
}

impl Database {
    pub fn open_latest(folder: &Path) -> Result<Self> {
        let generation = latest_generation(folder);
        Self::open(
            sled::Config::new().path(folder.join(generation.to_string())),
            Some(generation),
        )
    }

    pub fn create_next(folder: &Path) -> Result<Self> {
        if !folder.is_dir() {
            recreate_folder(folder)?;
        }
        let generation = latest_generation(folder) + 1;
        Self::open(
            sled::Config::new().path(folder.join(generation.to_string())),
            Some(generation),
        )
    }

    /// It is deleted when it is dropped. Given no folder, it is in shared memory.
    pub fn temporary(folder: Option<&Path>) -> Result<Self> {
        Self::open(
            folder
                .into_iter()
                .fold(sled::Config::new().temporary(true), |config, folder| {
                    config.path(folder)
                }),
            None,
        )
    }

    fn open(config: sled::Config, generation: Option<u64>) -> Result<Self> {
        let db = config.cache_capacity(CACHE_BYTES).open()?;
        Ok(Self {
            soft: db.open_tree("soft")?,
            db,
            generation,
        })
    }

    /// A failure only wastes space.
    pub fn remove_other_generations(&self, folder: &Path) {
        let own = self
            .generation
            .map(|generation| folder.join(generation.to_string()));
        for other in fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| Some(path) != own.as_ref())
        {
            fs::remove_dir_all(&other)
                .or_else(|_| fs::remove_file(&other))
                .ok();
        }
    }

    /// There must be only one caller at a time.
    pub fn apply(&self, batch: Batch) -> Result<()> {
        let (mut sum, mut changes) = (self.stated_sum()?, sled::Batch::default());
        for (key, value) in batch.0 {
            let weigh =
                |value: Option<&[u8]>| value.map_or(0, |value| checksum(key.as_bytes(), value));
            sum = sum
                .wrapping_sub(weigh(self.db.get(&key)?.as_deref()))
                .wrapping_add(weigh(value.as_deref()));
            match value {
                Some(value) => changes.insert(key.as_bytes(), value),
                None => changes.remove(key.as_bytes()),
            }
        }
        changes.insert(SUM_KEY, &sum.to_le_bytes());
        Ok(self.db.apply_batch(changes)?)
    }

    pub fn stated_sum(&self) -> Result<u64> {
        Ok(self
            .db
            .get(SUM_KEY)?
            .and_then(|sum| sum.as_ref().try_into().ok())
            .map_or(0, u64::from_le_bytes))
    }

    /// Reads every entry. Nothing may be applied meanwhile.
    pub fn check_sum(&self) -> Result<()> {
        let mut sum = 0_u64;
        for entry in self.db.iter() {
            let (key, value) = entry?;
            sum = sum.wrapping_add(if key == SUM_KEY {
                0
            } else {
                checksum(&key, &value)
            });
        }
        if sum == self.stated_sum()? {
            Ok(())
        } else {
            Err(Error::internal("it fails its checksum"))
        }
    }
}

impl Deref for Database {
    type Target = sled::Tree;

    fn deref(&self) -> &sled::Tree {
        &self.db
    }
}

fn checksum(key: &[u8], value: &[u8]) -> u64 {
    let mut hasher = crc32fast::Hasher::new();
    [key, value].iter().for_each(|part| hasher.update(part));
    hasher.finalize().into()
}

fn latest_generation(folder: &Path) -> u64 {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| entry.file_name().to_str()?.parse::<u32>().ok())
        .max()
        .map_or(1, u64::from)
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            error => Self::internal(error),
        }
    }
}
