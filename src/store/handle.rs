//! The two handles on the storage: [`Store`] for async code, and [`BlockingStore`] for code that
//! may block. The other files of this folder add their methods.

use std::fs::File;
use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::addresses::Addresses;
use super::blobs::Blobs;
use super::catalog::Catalog;
use super::disused::DisusedBlob;
use super::folder::StorageFolder;
use super::freshness::JournalFreshness;
use super::index::ResourceIndex;
use super::indexer::Indexer;
use super::journal::Journal;
use super::packs::Packs;
use super::soft::{BlockingSoftState, SoftState};
use crate::error::{Error, Result};
use crate::task::MayBlock;

/// All that a registry stores. Each method is async, or at most waits for a lock while a record is
/// applied, so it can be called on an HTTP worker. [`Store::blocking`] gives those that may block.
pub struct Store {
    pub(super) journal: Arc<dyn Journal>,
    pub(super) blobs: Arc<Blobs>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) index: Arc<ResourceIndex>,
    pub(super) indexer: Indexer,
    pub(super) packs: Arc<Packs>,
    pub(super) addresses: Addresses,
    pub(super) soft: SoftState,
    /// A writer holds this from before it locks the journal until its record is applied.
    pub(super) write_lock: Mutex<()>,
    /// Held while records go to the catalog and the indexer, which must get each once and in order.
    pub(super) apply_lock: Mutex<()>,
    /// The position of the last record that changes the index. That record may have been
    /// acknowledged before it was indexed.
    pub(super) last_change_to_index: AtomicU64,
    /// It is `None` on a single node, where nobody else writes.
    pub(super) freshness: Option<JournalFreshness>,
    /// Once the node has met a record from a newer release, this is the error that says so.
    pub(super) halted: SetOnce<Error>,
    /// Blobs that could not be deleted at once, and are tried again.
    pub(super) postponed_removals: Mutex<Vec<DisusedBlob>>,
    pub(super) folder: StorageFolder,
    /// Keeps other processes out of the storage folder.
    pub(super) _folder_lock: File,
}

/// A [`Store`] on a thread that may block. It is cheap to make and to clone, and has the store's
/// own methods too.
#[derive(Clone)]
pub struct BlockingStore {
    store: Arc<Store>,
    may_block: MayBlock,
}

impl Store {
    /// The handle with the methods that read the disk or wait for the database.
    pub fn blocking(self: &Arc<Self>, may_block: MayBlock) -> BlockingStore {
        BlockingStore {
            store: self.clone(),
            may_block,
        }
    }

    /// The journal's id, which tells this registry from every other.
    pub fn id(&self) -> &str {
        self.journal.id()
    }

    /// Whether other nodes may be using the journal and the blobs.
    pub fn is_shared(&self) -> bool {
        self.freshness.is_some()
    }

    /// Whether a load balancer should send requests to this node.
    pub fn is_ready(&self) -> bool {
        self.halted.get().is_none() && !self.indexer.is_being_rebuilt()
    }

    /// Fails for good once this node has met a record from a newer release. It cannot know what
    /// that record changed, not even who may read what, so it must answer nothing until it is
    /// upgraded.
    pub fn check_not_halted(&self) -> Result<()> {
        match self.halted.get() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// The folder for temporary files. It is emptied at each start.
    pub fn staging_folder(&self) -> PathBuf {
        self.folder.staging()
    }

    /// The state that is not journalled. A service that needs nothing else may keep a clone.
    pub fn soft_state(&self) -> &SoftState {
        &self.soft
    }

    /// The catalog, for answering a request. A node that has halted answers none.
    pub(super) fn current_catalog(&self) -> Result<&Arc<Catalog>> {
        self.check_not_halted()?;
        Ok(&self.catalog)
    }

    /// The index, for answering a request. A node that has halted answers none.
    pub(super) fn current_index(&self) -> Result<&ResourceIndex> {
        self.check_not_halted()?;
        Ok(&self.index)
    }
}

impl BlockingStore {
    /// The proof that this thread may block, for passing on to other functions.
    pub fn may_block(&self) -> MayBlock {
        self.may_block
    }

    /// The state that is not journalled, with its methods that may block.
    pub fn soft_state(&self) -> BlockingSoftState<'_> {
        self.soft.blocking(self.may_block)
    }
}

impl Deref for BlockingStore {
    type Target = Arc<Store>;

    fn deref(&self) -> &Arc<Store> {
        &self.store
    }
}
