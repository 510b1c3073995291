//! Storage. Blobs and the journal are the truth; the catalog, the index and the packs are derived
//! from them, and are rebuilt when they are missing, damaged or outdated.

mod accounts;
mod addresses;
mod backup;
mod blobs;
mod catalog;
mod commit;
mod content;
#[cfg(test)]
mod contracts;
mod folder;
mod freshness;
mod handle;
mod holdings;
mod index;
mod indexer;
mod inventory;
mod journal;
mod leases;
mod mark;
mod news;
mod opening;
mod package;
mod packs;
mod postgres;
mod reading;
mod record;
mod removal;
mod resources;
mod searching;
mod shims;
mod soft;
mod upkeep;
mod verify;
mod view;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use accounts::{Accounts, Holder, Token, User};
pub use backup::{BackupSummary, restore_backup, verify_backup};
pub use blobs::{Blob, Blobs, FileReader, SealedBlob, StagedBlob};
pub use catalog::Catalog;
pub use commit::{Actor, Files, Incoming, ResourceWriteLock};
pub use folder::{FolderSize, StorageFolder, write_private_file};
pub use handle::{BlockingStore, Store};
pub use holdings::Purpose;
pub use index::{Cursor, Hit, Page, ResourceIndex, ResourceQuery, Scope, SortKey, Source};
pub use inventory::InventoryItem;
#[cfg(any(test, fuzzing))]
pub use journal::replay_segment;
pub use news::{Deed, FeedScope, News, NewsOfPackage, NewsOfResource, Subject};
pub use package::{Package, StoredVersion};
pub use packs::{Pack, PackEntry, Packs, Unpacked};
pub use record::{AccountChange, Change, Provenance, Record, Relay, Tarball};
pub use removal::{Garbage, GcMode};
pub use resources::{Place, ResourceKey, ResourcesWritten, Revision, Standing, StoredRevision};
#[allow(deprecated)]
pub use shims::{Shelf, check_backup, restore};
pub use soft::{BlockingSoftState, SoftState, SoftTable};
pub use verify::{Finding, Part, Verification};
pub use view::CatalogView;

use crate::error::{Error, Kind, Result};

/// Is told how many steps of a long job are done, and how many there are. Its failure ends the job.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;

/// sled and tantivy may panic on damaged files.
fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::internal("its files are damaged")))
}

/// Whether a failure says nothing about the files that were being read.
fn is_passing(error: &Error) -> bool {
    matches!(error.kind(), Kind::Unavailable(_))
}
