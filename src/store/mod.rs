//! Storage. Blobs and the journal are the truth; the catalog, the index and the packs are derived
//! from them, and are rebuilt when they are missing, damaged or outdated.

mod accounts;
mod addresses;
mod backup;
mod blobs;
mod catalog;
mod commit;
#[cfg(test)]
mod contracts;
mod folder;
mod freshness;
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
mod record;
mod removal;
mod resources;
mod soft;
mod upkeep;
mod verify;

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use accounts::{Accounts, Holder, Token, User};
use addresses::Addresses;
pub use backup::{BackupSummary, check_backup, restore};
pub use blobs::{Blob, Blobs, FileReader, SealedBlob, StagedBlob};
pub use catalog::Catalog;
pub use commit::{Actor, Files, Incoming};
pub use folder::{StorageFolder, write_private_file};
use freshness::Freshness;
pub use holdings::Purpose;
pub use index::{Cursor, Hit, Page, ResourceIndex, ResourceQuery, Scope, SortKey, Source};
use indexer::Indexer;
use journal::Journal;
#[cfg(any(test, fuzzing))]
pub use journal::replay_segment;
pub use news::{Deed, News, NewsOfPackage, NewsOfResource, Subject};
pub use package::{Package, StoredVersion};
pub use packs::{Pack, PackEntry, Packs, Unpacked};
use parking_lot::Mutex;
pub use record::{AccountChange, Change, Provenance, Record, Relay, Tarball};
pub use removal::Garbage;
pub use resources::{Place, ResourceKey, ResourcesWritten, Revision, Standing, StoredRevision};
pub use soft::{Shelf, SoftState};
pub use verify::{Finding, Part};

use crate::config::Limits;
use crate::error::{Error, Kind, Result};
use crate::fhir::{Members, Outline};

/// Is told how many steps of a long job are done, and how many there are. Its failure ends the job.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;

pub struct Store {
    pub addresses: Addresses,
    pub blobs: Arc<Blobs>,
    pub catalog: Arc<Catalog>,
    pub index: Arc<ResourceIndex>,
    pub packs: Arc<Packs>,
    pub soft: SoftState,
    journal: Arc<dyn Journal>,
    /// Held from before the journal's turn until the record is applied.
    writing: Mutex<()>,
    /// Held while records go to the catalog and the indexer, which must get each once and in order.
    applying: Mutex<()>,
    indexer: Indexer,
    /// The last record that changes the index. It may have been acknowledged before it was indexed.
    promised: AtomicU64,
    /// `None` on a single node, where nobody else writes.
    freshness: Option<Freshness>,
    postponed: Mutex<Vec<removal::Disused>>,
    folder: StorageFolder,
    _lock: std::fs::File,
}

impl Store {
    /// The journal's id, which tells this registry from every other.
    pub fn id(&self) -> &str {
        self.journal.id()
    }

    pub fn folder(&self) -> &StorageFolder {
        &self.folder
    }

    /// Whether other nodes may be using the journal and the blobs.
    pub fn is_shared(&self) -> bool {
        self.freshness.is_some()
    }

    pub fn is_ready(&self) -> bool {
        !self.indexer.is_being_rebuilt()
    }

    /// Unpacks a tarball into a staged pack. Many of these may run at once.
    pub fn unpack(&self, tarball: impl Read, limits: &Limits) -> Result<Unpacked> {
        self.packs.stage(tarball, limits)
    }

    /// Waits until the index has every change that was acknowledged, and all up to `at_least`. If it cannot be
    /// written, reads go on with what it has. The number that this gives changes whenever the index may have.
    pub async fn searchable(&self, at_least: u64) -> u64 {
        self.wholly_searchable(at_least)
            .await
            .unwrap_or_else(|_| self.indexer.searchable())
    }

    /// Like [`Self::searchable`], for a write, which must not be decided on an index that is behind.
    pub async fn wholly_searchable(&self, at_least: u64) -> Result<u64> {
        self.indexer
            .wait_for(self.promised.load(Ordering::SeqCst).max(at_least))
            .await
    }

    /// The JSON of a resource that the index found, with `id` as its id. This reads the disk.
    pub fn text_of(&self, hit: &Hit, id: &str) -> Result<bytes::Bytes> {
        match &hit.source {
            Source::Packaged {
                holder,
                tarball,
                row,
                ..
            } => {
                let other_id = Some(id).filter(|id| hit.head.id.as_deref() != Some(id));
                self.packs
                    .resource(&Pack::Of(*tarball), *row, other_id)
                    .map_err(|error| match self.has_removed(hit) {
                        true => {
                            Error::try_again(format_args!("{holder} was removed while it was read"))
                        }
                        false => error,
                    })
            }
            Source::Written { blob, place, .. } => {
                self.blobs.read_part(*blob, place.start, place.length)
            }
        }
    }

    /// Whether a resource's package has been unpublished or evicted since the index found it. This may block.
    pub fn has_removed(&self, hit: &Hit) -> bool {
        let is_gone = |id| {
            self.catalog
                .version(id)
                .is_ok_and(|stored| stored.is_none_or(|stored| !stored.is_held()))
        };
        hit.holder().is_some_and(is_gone)
    }

    /// What tracing needs of a resource that the index found. This reads the disk.
    pub fn outline_of(&self, hit: &Hit) -> Result<Outline> {
        self.index.outline(hit)?.map(Ok).unwrap_or_else(|| {
            let text = self.text_of(hit, &hit.id)?;
            Ok(Outline::of(
                &hit.head.resource_type,
                &Members::parse(&String::from_utf8_lossy(&text))?,
            ))
        })
    }

    /// Every change after a position that the catalog has applied, in order. This may block.
    pub fn records_after(&self, position: u64) -> impl Iterator<Item = Result<Record>> + use<> {
        self.journal
            .records(position.saturating_add(1)..=self.catalog.position())
    }

    /// Finishes background work. Skipping this loses nothing, but makes the next start slower.
    pub fn close(&self) {
        self.indexer.stop();
        self.catalog.flush().ok();
    }
}

/// sled and tantivy may panic on damaged files.
fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::internal("its files are damaged")))
}

/// Whether a failure says nothing about the files that were being read.
fn is_passing(error: &Error) -> bool {
    matches!(error.kind(), Kind::Unavailable(_))
}
