//! Every package, account and written resource, derived from the journal and kept in sled.

mod building;
mod database;
mod news;
mod resources;

use std::sync::Arc;

use arc_swap::ArcSwap;
use database::{Batch, Database};
use moka::sync::Cache;
use parking_lot::{RwLock, RwLockReadGuard};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::accounts::Accounts;
use super::mark::{Mark, Point};
use super::package::{Package, StoredVersion};
use super::record::{AccountChange, Change, Record};
use super::resources::{ResourceKey, StoredRevision};
use crate::error::{Error, Result};
use crate::package::{PackageId, PackageName};
use crate::task::blocking;

/// Raise this when the keys, the values or the meaning of a record change: the catalog is then rebuilt.
const CODE_VERSION: u32 = 5;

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

pub struct Catalog {
    database: ArcSwap<Database>,
    /// Written while a record is applied, and read while a package is loaded, so that the cache never
    /// takes in a package that is out of date.
    mark: RwLock<Mark>,
    packages: Cache<PackageName, Option<Arc<Package>>>,
    accounts: RwLock<Accounts>,
    resources: Cache<ResourceKey, Arc<StoredRevision>>,
}

impl Catalog {
    fn database(&self) -> Arc<Database> {
        self.database.load_full()
    }

    /// Soft state shares the catalog's files.
    pub(super) fn soft_tree(&self) -> sled::Tree {
        self.database.load().soft.clone()
    }

    pub(super) fn apply(&self, record: &Record) -> Result<()> {
        match (&record.change, record.change.package()) {
            (Change::Account(change), _) => self.apply_to_accounts(record, change),
            (Change::ResourcesWritten(written), _) => self.apply_to_resources(record, written),
            (_, Some(name)) => self.apply_to_package(record, name),
            (_, None) => self.write(record, Batch::default(), || {}),
        }
    }

    fn apply_to_accounts(&self, record: &Record, change: &AccountChange) -> Result<()> {
        let (edits, mut batch) = (
            self.accounts().edits_for(change, record.time),
            Batch::default(),
        );
        for edit in &edits {
            let key = format!("{ACCOUNT_PREFIX}{}", edit.key());
            if edit.is_removal() {
                batch.remove(key)
            } else {
                batch.insert(key, encode(edit)?)
            }
        }
        self.write(record, batch, || {
            let mut accounts = self.accounts.write();
            edits.into_iter().for_each(|edit| accounts.apply(edit));
        })
    }

    fn apply_to_package(&self, record: &Record, name: &PackageName) -> Result<()> {
        let mut package = self
            .package(name)?
            .map(Arc::unwrap_or_clone)
            .unwrap_or_default();
        let (mut batch, mut herald) = (Batch::default(), self.herald(record)?);
        herald.tell_of_packages(&package, &mut batch)?;
        for version in package.apply(record) {
            let key = version_key(name, version.as_str());
            match package.versions.get(&version) {
                Some(stored) => batch.insert(key, encode(stored)?),
                None => batch.remove(key),
            }
        }
        batch.insert(head_key(name), encode(&package.head)?);
        self.write(record, batch, || {
            self.packages.insert(name.clone(), Some(Arc::new(package)))
        })
    }

    fn write(&self, record: &Record, batch: Batch, update_memory: impl FnOnce()) -> Result<()> {
        let mut mark = self.mark.write();
        self.advance(&mut mark, record, batch)
            .map(|()| update_memory())
    }

    fn advance(&self, mark: &mut Mark, record: &Record, mut batch: Batch) -> Result<()> {
        batch.insert(MARK_KEY, encode(&mark.at(Point::of(record)))?);
        self.database().apply(batch)?;
        mark.reached = Point::of(record);
        Ok(())
    }

    /// Holding this keeps changes of accounts waiting, so take what is needed and let go.
    pub fn accounts(&self) -> RwLockReadGuard<'_, Accounts> {
        self.accounts.read()
    }

    /// The position of the last record applied. It changes whenever anything in the catalog does.
    pub fn position(&self) -> u64 {
        self.reached().position
    }

    pub(super) fn reached(&self) -> Point {
        self.mark.read().reached
    }

    /// Like [`Self::package`], but safe on an HTTP worker: it leaves the thread only to read the disk.
    pub async fn find(self: &Arc<Self>, name: &PackageName) -> Result<Option<Arc<Package>>> {
        if let Some(cached) = self.packages.get(name) {
            return Ok(cached);
        }
        let (catalog, name) = (self.clone(), name.clone());
        blocking(move |_| catalog.package(&name)).await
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
        Ok(self
            .package(&id.name)?
            .and_then(|package| package.version(&id.version).cloned()))
    }

    /// Every package, in the order of their names. The cache is read but not filled.
    pub fn packages(&self) -> impl Iterator<Item = Result<(PackageName, Arc<Package>)>> {
        self.database().scan_prefix(HEAD_PREFIX).keys().map(|key| {
            let name: PackageName = String::from_utf8_lossy(&key?[HEAD_PREFIX.len()..]).parse()?;
            let package = match self.packages.get(&name).flatten() {
                Some(package) => package,
                None => Arc::new(self.load(&name)?.unwrap_or_default()),
            };
            Ok((name, package))
        })
    }

    fn load(&self, name: &PackageName) -> Result<Option<Package>> {
        let Some(head) = self.database().get(head_key(name))? else {
            return Ok(None);
        };
        let mut package = Package {
            head: decode(&head)?,
            ..Package::default()
        };
        for value in self.database().scan_prefix(version_key(name, "")).values() {
            let stored: StoredVersion = decode(&value?)?;
            package.versions.insert(stored.id().version.clone(), stored);
        }
        Ok(Some(package))
    }
}

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(Error::internal)
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    serde_json::from_slice(bytes).map_err(Error::internal)
}
