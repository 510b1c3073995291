//! Opening the catalog, and building it again from the journal: at the start, or while the old one is being read.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;

use super::database::Database;
use super::{ACCOUNT_PREFIX, CODE_VERSION, Catalog, MARK_KEY, decode};
use crate::error::{Error, Result};
use crate::package::PackageName;
use crate::store::accounts::Accounts;
use crate::store::folder::StorageFolder;
use crate::store::journal::Journal;
use crate::store::mark::Mark;
use crate::store::package::Package;
use crate::store::record::Record;
use crate::store::{is_passing, without_panic};
use crate::task::Pulse;

const MAX_REMEMBERED_RESOURCES: u64 = 4096;
const PACKAGE_CACHE_BYTES: u64 = 32 * 1024 * 1024;

impl Catalog {
    pub(in crate::store) fn open(
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
    ) -> Result<Self> {
        let last = journal.last_position()?;
        let resumed = without_panic(|| {
            let database = Database::open_latest(&folder.catalog())?;
            database.check_sum()?;
            Self::resume(database, journal, last)
        });
        let catalog = resumed.or_else(|error| {
            if is_passing(&error) {
                return Err(error);
            }
            tracing::warn!("rebuilding the catalog from the journal: {error}");
            Self::build(folder, journal, last)
        })?;
        catalog
            .database()
            .remove_other_generations(&folder.catalog());
        Ok(catalog)
    }

    /// On a full disk it is built in memory, so that reads go on.
    pub(in crate::store) fn build(
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
        last: u64,
    ) -> Result<Self> {
        let on_disk = folder
            .check_room()
            .and_then(|()| Self::resume(Database::create_next(&folder.catalog())?, journal, last));
        on_disk.or_else(|error| {
            let catalog = Self::resume(Database::temporary(None)?, journal, last)?;
            tracing::warn!("the catalog is kept in memory for now: {error}");
            Ok(catalog)
        })
    }

    fn resume(database: Database, journal: &Arc<dyn Journal>, last: u64) -> Result<Self> {
        let mark = match database.get(MARK_KEY)? {
            Some(mark) => decode(&mark)?,
            None => Mark::start_of(&**journal, CODE_VERSION),
        };
        mark.check(&**journal, CODE_VERSION)?;
        let weight = |_: &PackageName, package: &Option<Arc<Package>>| {
            package.as_ref().map_or(512, |package| {
                u32::try_from(package.weight()).unwrap_or(u32::MAX)
            })
        };
        let mut accounts = Accounts::default();
        for edit in database.scan_prefix(ACCOUNT_PREFIX).values() {
            accounts.apply(decode(&edit?)?);
        }
        let catalog = Self {
            database: Arc::new(database).into(),
            mark: mark.into(),
            packages: Cache::builder()
                .max_capacity(PACKAGE_CACHE_BYTES)
                .weigher(weight)
                .build(),
            accounts: accounts.into(),
            resources: Cache::new(MAX_REMEMBERED_RESOURCES),
        };
        catalog.catch_up(journal, last, |_| {}).map(|()| catalog)
    }

    pub(in crate::store) fn catch_up(
        &self,
        journal: &Arc<dyn Journal>,
        last: u64,
        mut applied: impl FnMut(&Record),
    ) -> Result<()> {
        let (first, mut pulse) = (self.position() + 1, Pulse::every(Duration::from_secs(2)));
        if first > last {
            return Ok(());
        }
        for record in journal.records(first..=last) {
            let record = record?;
            self.apply(&record)?;
            applied(&record);
            pulse.is_due().then(|| {
                tracing::info!(
                    "the catalog has applied {} of {last} records",
                    record.position
                )
            });
        }
        Ok(())
    }

    /// Takes over a catalog that has applied the same records. Soft state comes along as far as it can be read.
    pub(in crate::store) fn replace_with(&self, new: Self, folder: &StorageFolder) {
        let database = new.database();
        for (key, value) in self.database().soft.iter().map_while(Result::ok) {
            database.soft.insert(key, value).ok();
        }
        let mut mark = self.mark.write();
        self.database.store(database.clone());
        (*mark, *self.accounts.write()) = (new.mark.into_inner(), new.accounts.into_inner());
        self.packages.invalidate_all();
        self.resources.invalidate_all();
        drop(mark);
        database.remove_other_generations(&folder.catalog());
    }

    /// After one failed write, sled fails every later one, and then reads too.
    pub(in crate::store) fn flush(&self) -> Result<()> {
        Ok(self.database().flush().map(drop)?)
    }

    pub(in crate::store) fn is_in_memory(&self) -> bool {
        self.database().generation.is_none()
    }

    /// The position, and the sum over all entries. No record may be applied meanwhile.
    pub(in crate::store) fn checked_sum(&self) -> Result<(u64, u64)> {
        let database = self.database();
        without_panic(|| database.check_sum())?;
        Ok((self.position(), database.stated_sum()?))
    }

    /// Fails unless the journal, replayed up to the position, gives the sum.
    pub(in crate::store) fn check_against(
        folder: &StorageFolder,
        journal: &Arc<dyn Journal>,
        (position, sum): (u64, u64),
    ) -> Result<()> {
        let scratch = tempfile::tempdir_in(folder.staging())?;
        let replayed = Self::resume(
            Database::temporary(Some(scratch.path()))?,
            journal,
            position,
        )?;
        if replayed.database().stated_sum()? == sum {
            Ok(())
        } else {
            Err(Error::internal("it differs from the journal"))
        }
    }
}
