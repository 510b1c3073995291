//! What a catalog consists of: its database, its checkpoint, and what it keeps in memory.

use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::{RwLock, RwLockReadGuard};

use super::database::{CatalogBatch, CatalogDatabase, encode};
use super::keys;
use crate::cache::Cache;
use crate::error::Result;
use crate::package::PackageName;
use crate::store::accounts::Accounts;
use crate::store::checkpoint::{Checkpoint, RecordStamp};
use crate::store::package::Package;
use crate::store::record::Record;
use crate::store::resources::{ResourceKey, StoredRevision};

pub struct Catalog {
    /// A rebuild replaces the database while readers go on.
    pub(super) database: ArcSwap<CatalogDatabase>,
    /// It is locked for writing while a record is applied, and for reading while a cache is
    /// filled, so that no cache ever takes in an outdated value.
    pub(super) checkpoint: RwLock<Checkpoint>,
    /// Recently read packages. `None` remembers that nothing is stored under a name.
    pub(super) packages: Cache<PackageName, Option<Arc<Package>>>,
    pub(super) accounts: RwLock<Accounts>,
    /// The last revisions of recently read resources.
    pub(super) last_revisions: Cache<ResourceKey, Arc<StoredRevision>>,
}

impl Catalog {
    /// Changes to accounts wait while the guard is held, so drop it soon.
    pub fn accounts(&self) -> RwLockReadGuard<'_, Accounts> {
        self.accounts.read()
    }

    /// The position of the last record that was applied.
    pub fn position(&self) -> u64 {
        self.last_applied().position
    }

    /// The last record that was applied.
    pub(in crate::store) fn last_applied(&self) -> RecordStamp {
        self.checkpoint.read().last_applied
    }

    /// The tree for this node's soft state, which shares the catalog's files.
    pub(in crate::store) fn soft_tree(&self) -> sled::Tree {
        self.database.load().soft.clone()
    }

    pub(super) fn database(&self) -> Arc<CatalogDatabase> {
        self.database.load_full()
    }

    /// Writes the last batch of a record, and moves the checkpoint to that record in the same step.
    pub(super) fn finish_record(
        &self,
        checkpoint: &mut Checkpoint,
        record: &Record,
        mut batch: CatalogBatch,
    ) -> Result<()> {
        let stamp = RecordStamp::of(record);
        batch.insert(keys::CHECKPOINT, encode(&checkpoint.advanced_to(stamp))?);
        self.database().apply(batch)?;
        checkpoint.last_applied = stamp;
        Ok(())
    }
}
