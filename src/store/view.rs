//! What the closure of a commit may read in order to decide on its change.

use std::sync::Arc;

use parking_lot::RwLockReadGuard;

use super::accounts::Accounts;
use super::catalog::Catalog;
use super::package::{Package, StoredVersion};
use crate::error::Result;
use crate::package::{PackageId, PackageName};
use crate::task::MayBlock;

/// A read-only view of the catalog as it is just before a change. No other writer, on any node,
/// can change it while the view exists.
pub struct CatalogView<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) may_block: MayBlock,
}

impl CatalogView<'_> {
    /// All that is stored under a name.
    pub fn package(&self, name: &PackageName) -> Result<Option<Arc<Package>>> {
        self.catalog.package(name)
    }

    /// One version of a package, which may have been evicted.
    pub fn version(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        self.catalog.version(id)
    }

    /// All users and tokens.
    pub fn accounts(&self) -> RwLockReadGuard<'_, Accounts> {
        self.catalog.accounts()
    }

    /// The position of the journal's last record.
    pub fn position(&self) -> u64 {
        self.catalog.position()
    }

    /// The position of the last record that wrote resources, or 0.
    pub fn last_resource_write(&self) -> Result<u64> {
        self.catalog.last_resource_write()
    }

    /// The proof that the closure runs on a thread that may block.
    pub fn may_block(&self) -> MayBlock {
        self.may_block
    }
}
