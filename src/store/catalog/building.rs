//! Opening the catalog, checking it, and building it again from the journal: at the start, or
//! while the old one is being read.

use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::RwLock;

use super::database::{CatalogDatabase, decode};
use super::keys::{self, CODE_VERSION};
use super::state::Catalog;
use crate::cache::Cache;
use crate::error::{Error, Result};
use crate::package::PackageName;
use crate::store::accounts::Accounts;
use crate::store::checkpoint::Checkpoint;
use crate::store::failure::{catch_panic, is_unavailable};
use crate::store::folder::StorageFolder;
use crate::store::journal::Journal;
use crate::store::package::{EMPTY_PACKAGE_BYTES, Package};
use crate::store::wire::is_newer_record;

const MAX_CACHED_REVISIONS: u64 = 4096;
const PACKAGE_CACHE_BYTES: u64 = 32 * 1024 * 1024;

/// What the checksums of a catalog's entries added up to at some position.
pub struct CatalogChecksum {
    position: u64,
    sum: u64,
}

impl Catalog {
    /// Opens the catalog and brings it up to date. A damaged or outdated one is rebuilt.
    pub(in crate::store) fn open(
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
    ) -> Result<Self> {
        let last = journal.last_position()?;
        let resumed = catch_panic(|| {
            let database = CatalogDatabase::open_latest(&folder.catalog())?;
            database.check_sum()?;
            Self::resume(database, journal, last)
        });

        let catalog = match resumed {
            Ok(catalog) => catalog,
            Err(error) if is_unavailable(&error) => return Err(error),
            Err(error) => {
                tracing::warn!("rebuilding the catalog from the journal: {error}");
                Self::build(folder, journal, last)?
            }
        };
        let database = catalog.database();
        database.remove_other_generations(&folder.catalog());
        Ok(catalog)
    }

    /// Builds a new catalog from the records up to `last`. If the disk cannot take it, it is built
    /// in memory, so that reads go on.
    pub(in crate::store) fn build(
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
        last: u64,
    ) -> Result<Self> {
        match Self::build_on_disk(folder, journal, last) {
            Ok(catalog) => Ok(catalog),
            Err(error) if is_newer_record(&error) => Err(error),
            Err(error) => {
                let catalog = Self::resume(CatalogDatabase::in_memory()?, journal, last)?;
                tracing::warn!("the catalog is kept in memory for now: {error}");
                Ok(catalog)
            }
        }
    }

    fn build_on_disk(
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
        last: u64,
    ) -> Result<Self> {
        folder.check_room()?;
        let database = CatalogDatabase::create_next(&folder.catalog())?;
        Self::resume(database, journal, last)
    }

    /// Goes on from the database's checkpoint, or from the start if it is empty, up to `last`.
    fn resume(database: CatalogDatabase, journal: &Arc<dyn Journal>, last: u64) -> Result<Self> {
        let checkpoint = match database.read(keys::CHECKPOINT)? {
            Some(checkpoint) => checkpoint,
            None => Checkpoint::start_of(&**journal, CODE_VERSION),
        };
        checkpoint.check(&**journal, CODE_VERSION)?;

        let mut accounts = Accounts::default();
        for edit in database.scan_prefix(keys::ACCOUNT_PREFIX).values() {
            accounts.apply(decode(&edit?)?);
        }

        let catalog = Self {
            database: ArcSwap::from_pointee(database),
            checkpoint: RwLock::new(checkpoint),
            packages: Cache::builder(PACKAGE_CACHE_BYTES)
                .weigher(cached_package_weight)
                .build(),
            accounts: RwLock::new(accounts),
            last_revisions: Cache::builder(MAX_CACHED_REVISIONS).build(),
        };
        catalog.catch_up(journal, last, |_| {})?;
        Ok(catalog)
    }

    /// Takes over the contents of a catalog that has applied the same records. Soft state is
    /// carried over as far as it can be read.
    pub(in crate::store) fn replace_with(&self, new: Self, folder: &StorageFolder) {
        let database = new.database();
        for (key, value) in self.database().soft.iter().map_while(Result::ok) {
            database.soft.insert(key, value).ok();
        }

        let mut checkpoint = self.checkpoint.write();
        self.database.store(database.clone());
        *checkpoint = new.checkpoint.into_inner();
        *self.accounts.write() = new.accounts.into_inner();
        self.packages.invalidate_all();
        self.last_revisions.invalidate_all();
        drop(checkpoint);

        database.remove_other_generations(&folder.catalog());
    }

    /// Writes what sled has buffered. If this fails, the catalog must be rebuilt: after one failed
    /// write, sled fails every later one, and then reads too.
    pub(in crate::store) fn flush(&self) -> Result<()> {
        self.database().flush()?;
        Ok(())
    }

    pub(in crate::store) fn is_in_memory(&self) -> bool {
        self.database().generation.is_none()
    }

    /// Checks all entries against their sum, and returns it. No record may be applied meanwhile.
    pub(in crate::store) fn verified_checksum(&self) -> Result<CatalogChecksum> {
        let database = self.database();
        catch_panic(|| database.check_sum())?;
        Ok(CatalogChecksum {
            position: self.position(),
            sum: database.stored_sum()?,
        })
    }
}

impl CatalogChecksum {
    /// Fails unless a scratch catalog, built from the journal up to the same position, has the
    /// same sum.
    pub fn compare_with_replay(
        &self,
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
    ) -> Result<()> {
        let scratch = tempfile::tempdir_in(folder.staging())?;
        let database = CatalogDatabase::temporary_in(scratch.path())?;
        let replayed = Catalog::resume(database, journal, self.position)?;

        if replayed.database().stored_sum()? != self.sum {
            return Err(Error::internal("it differs from the journal"));
        }
        Ok(())
    }
}

fn cached_package_weight(_: &PackageName, package: &Option<Arc<Package>>) -> u32 {
    let bytes = match package {
        Some(package) => package.weight(),
        None => EMPTY_PACKAGE_BYTES,
    };
    u32::try_from(bytes).unwrap_or(u32::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::journal::FileJournal;
    use crate::store::journal::testing::{append_next, append_unknown_kind};

    #[test]
    fn a_newer_record_is_neither_skipped_nor_a_reason_to_rebuild() {
        let scratch = tempfile::tempdir().unwrap();
        let folder = StorageFolder::new(scratch.path());
        let journal: Arc<dyn Journal> = Arc::new(FileJournal::open(&folder).unwrap());
        append_next(&*journal);
        append_unknown_kind(&*journal, 2);
        append_next(&*journal);

        let error = Catalog::open(&folder, &journal).err().unwrap();

        assert!(is_newer_record(&error), "{error}");
        let generations = std::fs::read_dir(folder.catalog()).unwrap();
        assert_eq!(generations.count(), 1);
    }
}
