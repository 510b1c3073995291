//! Every package, account and written resource, derived from the journal and kept in sled.

mod news;
mod resources;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use moka::sync::Cache;
use parking_lot::{RwLock, RwLockReadGuard};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::accounts::Accounts;
use super::blobs::Blobs;
use super::folder::{StorageFolder, recreate_folder};
use super::journal::Journal;
use super::package::{Package, StoredVersion};
use super::record::{AccountChange, Change, Record};
use super::resources::{ResourceKey, StoredRevision};
use super::soft::SoftState;
use crate::error::{Error, Result};
use crate::package::{PackageId, PackageName};
use crate::task::blocking;

/// Raise this when the keys, the values or the meaning of a record change: the catalog is then rebuilt.
const CODE_VERSION: u32 = 4;

const SLED_CACHE_BYTES: u64 = 4 * 1024 * 1024;
const MAX_REMEMBERED_RESOURCES: u64 = 4096;
const PACKAGE_CACHE_BYTES: u64 = 32 * 1024 * 1024;

// All keys share one tree, so that a record and the mark that it was applied are one atomic batch.
const MARK_KEY: &str = "mark";
const HEAD_PREFIX: &str = "head/";
const ACCOUNT_PREFIX: &str = "account/";

fn head_key(name: &PackageName) -> String {
    format!("{HEAD_PREFIX}{}", name.key())
}

fn version_key(name: &PackageName, version: &str) -> String {
    format!("version/{}|{version}", name.key())
}

/// How far a derived store has followed which journal, and which code built it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Mark {
    code_version: u32,
    journal: String,
    pub position: u64,
}

impl Mark {
    pub fn start_of(journal: &Journal, code_version: u32) -> Self {
        Self { code_version, journal: journal.id().to_owned(), position: 0 }
    }

    pub fn at(&self, position: u64) -> Self {
        Self { position, ..self.clone() }
    }

    /// Fails unless a store with this mark can go on following `journal`.
    pub fn check(&self, journal: &Journal, code_version: u32) -> Result<()> {
        if self.code_version != code_version {
            Err(Error::internal("another version of fhir-registry built it"))
        } else if self.journal != journal.id() || self.position > journal.last_position() {
            Err(Error::internal("it does not match the journal"))
        } else {
            Ok(())
        }
    }
}

pub struct Catalog {
    db: sled::Db,
    /// Read only for early records, which lack what the feed needs.
    blobs: Arc<Blobs>,
    /// Written while a record is applied, and read while a package is loaded, so that the cache never
    /// takes in a package that is out of date.
    mark: RwLock<Mark>,
    packages: Cache<PackageName, Option<Arc<Package>>>,
    accounts: RwLock<Accounts>,
    resources: Cache<ResourceKey, Arc<StoredRevision>>,
}

impl Catalog {
    pub(super) fn open(folder: &StorageFolder, journal: &Journal, blobs: &Arc<Blobs>) -> Result<(Self, SoftState)> {
        // sled may panic on damaged files.
        let resumed = catch_unwind(AssertUnwindSafe(|| Self::resume(folder, journal, blobs)));
        resumed.unwrap_or_else(|_| Err(Error::internal("its files are damaged"))).or_else(|error| {
            tracing::warn!("rebuilding the catalog from the journal: {error}");
            recreate_folder(&folder.catalog())?;
            Self::resume(folder, journal, blobs)
        })
    }

    fn resume(folder: &StorageFolder, journal: &Journal, blobs: &Arc<Blobs>) -> Result<(Self, SoftState)> {
        let db = sled::Config::new().path(folder.catalog()).cache_capacity(SLED_CACHE_BYTES).open()?;
        let mark = match db.get(MARK_KEY)? {
            Some(mark) => decode(&mark)?,
            None => Mark::start_of(journal, CODE_VERSION),
        };
        mark.check(journal, CODE_VERSION)?;
        let weight = |_: &PackageName, package: &Option<Arc<Package>>| {
            package.as_ref().map_or(512, |package| u32::try_from(package.weight()).unwrap_or(u32::MAX))
        };
        let packages = Cache::builder().max_capacity(PACKAGE_CACHE_BYTES).weigher(weight).build();
        let soft = SoftState::new(db.open_tree("soft")?);
        let mut accounts = Accounts::default();
        for edit in db.scan_prefix(ACCOUNT_PREFIX).values() {
            accounts.apply(decode(&edit?)?);
        }
        let catalog = Self {
            db,
            blobs: blobs.clone(),
            mark: RwLock::new(mark),
            packages,
            accounts: RwLock::new(accounts),
            resources: Cache::new(MAX_REMEMBERED_RESOURCES),
        };
        catalog.catch_up(journal, |_| {})?;
        Ok((catalog, soft))
    }

    pub(super) fn catch_up(&self, journal: &Journal, mut applied: impl FnMut(&Record)) -> Result<()> {
        for record in journal.records_after(self.position()) {
            let record = record?;
            self.apply(&record)?;
            applied(&record);
        }
        Ok(())
    }

    pub(super) fn apply(&self, record: &Record) -> Result<()> {
        match (&record.change, record.change.package()) {
            (Change::Account(change), _) => self.apply_to_accounts(record, change),
            (Change::ResourcesWritten(written), _) => self.apply_to_resources(record, written),
            (_, Some(name)) => self.apply_to_package(record, name),
            (_, None) => self.write(record, sled::Batch::default(), || {}),
        }
    }

    fn apply_to_accounts(&self, record: &Record, change: &AccountChange) -> Result<()> {
        let (edits, mut batch) = (self.accounts().edits_for(change, record.time), sled::Batch::default());
        for edit in &edits {
            let key = format!("{ACCOUNT_PREFIX}{}", edit.key()).into_bytes();
            if edit.is_removal() { batch.remove(key) } else { batch.insert(key, encode(edit)?) }
        }
        self.write(record, batch, || {
            let mut accounts = self.accounts.write();
            edits.into_iter().for_each(|edit| accounts.apply(edit));
        })
    }

    fn apply_to_package(&self, record: &Record, name: &PackageName) -> Result<()> {
        let mut package = self.package(name)?.map(Arc::unwrap_or_clone).unwrap_or_default();
        let (mut batch, mut herald) = (sled::Batch::default(), self.herald(record)?);
        herald.tell_of_packages(&package, &mut batch)?;
        for version in package.apply(record) {
            let key = version_key(name, version.as_str());
            match package.versions.get(&version) {
                Some(stored) => batch.insert(key.as_bytes(), encode(stored)?),
                None => batch.remove(key.as_bytes()),
            }
        }
        batch.insert(head_key(name).as_bytes(), encode(&package.head)?);
        self.write(record, batch, || self.packages.insert(name.clone(), Some(Arc::new(package))))
    }

    fn write(&self, record: &Record, batch: sled::Batch, update_memory: impl FnOnce()) -> Result<()> {
        let mut mark = self.mark.write();
        self.advance(&mut mark, record, batch).map(|()| update_memory())
    }

    fn advance(&self, mark: &mut Mark, record: &Record, mut batch: sled::Batch) -> Result<()> {
        batch.insert(MARK_KEY, encode(&mark.at(record.position))?);
        self.db.apply_batch(batch)?;
        mark.position = record.position;
        Ok(())
    }

    /// Holding this keeps changes of accounts waiting, so take what is needed and let go.
    pub fn accounts(&self) -> RwLockReadGuard<'_, Accounts> {
        self.accounts.read()
    }

    /// The position of the last record applied. It changes whenever anything in the catalog does.
    pub fn position(&self) -> u64 {
        self.mark.read().position
    }

    /// Like [`Self::package`], but safe on an HTTP worker: it leaves the thread only to read the disk.
    pub async fn find(self: &Arc<Self>, name: &PackageName) -> Result<Option<Arc<Package>>> {
        if let Some(cached) = self.packages.get(name) {
            return Ok(cached);
        }
        let (catalog, name) = (self.clone(), name.clone());
        blocking(move || catalog.package(&name)).await
    }

    pub fn package(&self, name: &PackageName) -> Result<Option<Arc<Package>>> {
        if let Some(cached) = self.packages.get(name) {
            return Ok(cached);
        }
        let _unchanging = self.mark.read();
        let package = self.load(name)?.map(Arc::new);
        self.packages.insert(name.clone(), package.clone());
        Ok(package)
    }

    pub fn version(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        Ok(self.package(&id.name)?.and_then(|package| package.version(&id.version).cloned()))
    }

    /// Every package, in the order of their names. The cache is read but not filled.
    pub fn packages(&self) -> impl Iterator<Item = Result<(PackageName, Arc<Package>)>> {
        self.db.scan_prefix(HEAD_PREFIX).keys().map(|key| {
            let name: PackageName = String::from_utf8_lossy(&key?[HEAD_PREFIX.len()..]).parse()?;
            let package = match self.packages.get(&name).flatten() {
                Some(package) => package,
                None => Arc::new(self.load(&name)?.unwrap_or_default()),
            };
            Ok((name, package))
        })
    }

    fn load(&self, name: &PackageName) -> Result<Option<Package>> {
        let Some(head) = self.db.get(head_key(name))? else { return Ok(None) };
        let mut package = Package { head: decode(&head)?, ..Package::default() };
        for value in self.db.scan_prefix(version_key(name, "")).values() {
            let stored: StoredVersion = decode(&value?)?;
            package.versions.insert(stored.id().version.clone(), stored);
        }
        Ok(Some(package))
    }

    pub(super) fn flush(&self) -> Result<()> {
        self.db.flush()?;
        Ok(())
    }
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(Error::internal)
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            error => Self::internal(error),
        }
    }
}
