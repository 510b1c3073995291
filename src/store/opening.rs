//! Opens the journal and the blobs where the settings say, and brings all that is derived from
//! them up to date.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::addresses::Addresses;
use super::blobs::Blobs;
use super::catalog::Catalog;
use super::cluster::ClusterBackends;
use super::folder::StorageFolder;
use super::freshness::JournalFreshness;
use super::handle::Store;
use super::indexer::{IndexSources, Indexer};
use super::journal::{FileJournal, Journal, check_folder_format};
use super::packs::Packs;
use super::soft::{SoftBackend, SoftState};
use crate::config::{Settings, SharedStorage};
use crate::error::{Error, ErrorContext, Result};
use crate::task::MayBlock;

/// The parts of a store that differ between a single node and a node of a cluster.
struct StoreBackends {
    journal: Arc<dyn Journal>,
    blobs: Blobs,
    shared_soft_state: Option<Arc<dyn SoftBackend>>,
    freshness: Option<JournalFreshness>,
}

impl Store {
    /// Takes the storage folder for this process, for as long as the returned file is open.
    pub fn lock_folder(_may_block: MayBlock, folder: &StorageFolder) -> Result<File> {
        check_folder_format(folder)?;
        folder.lock()
    }

    /// Opens or creates a store, and starts its background work on the current runtime.
    /// `folder_lock` comes from [`Self::lock_folder`].
    pub fn open(_may_block: MayBlock, settings: &Settings, folder_lock: File) -> Result<Arc<Self>> {
        let folder = StorageFolder::new(&settings.storage);
        // Both refuse a journal with a newer release's record, before anything is changed.
        let backends = match settings.shared_storage()? {
            None => StoreBackends::of_single_node(&folder)?,
            Some(urls) => StoreBackends::of_cluster(&folder, &urls, settings)?,
        };
        folder.empty_staging()?;

        let journal = backends.journal;
        let blobs = Arc::new(backends.blobs);
        let catalog = Arc::new(Catalog::open(&folder, &journal)?);
        let packs = Arc::new(Packs::new(&folder, blobs.clone()));
        let sources = IndexSources {
            catalog: catalog.clone(),
            packs: packs.clone(),
            blobs: blobs.clone(),
        };
        let (index, indexer) = Indexer::start(folder.index(), journal.clone(), sources)?;
        let soft = SoftState::new(catalog.clone(), backends.shared_soft_state);

        let store = Arc::new(Self {
            addresses: Addresses::new(blobs.clone()),
            journal,
            blobs,
            catalog,
            index,
            indexer,
            packs,
            soft,
            write_lock: Mutex::default(),
            apply_lock: Mutex::default(),
            last_change_to_index: AtomicU64::new(0),
            freshness: backends.freshness,
            halted: SetOnce::new(),
            postponed_removals: Mutex::default(),
            folder,
            _folder_lock: folder_lock,
        });
        tokio::spawn(store.clone().follow_journal());
        tokio::spawn(store.clone().run_upkeep());
        Ok(store)
    }
}

impl StoreBackends {
    fn of_single_node(folder: &StorageFolder) -> Result<Self> {
        Ok(Self {
            journal: Arc::new(FileJournal::open(folder)?),
            blobs: Blobs::for_single_node(folder)?,
            shared_soft_state: None,
            freshness: None,
        })
    }

    fn of_cluster(
        folder: &StorageFolder,
        urls: &SharedStorage<'_>,
        settings: &Settings,
    ) -> Result<Self> {
        if FileJournal::has_records(folder) {
            return Err(Error::invalid(format!(
                "{} holds a single node's registry; move it to the database with `backup` and \
                 `restore`, and give this node an empty folder",
                folder.path().display()
            )));
        }

        let cluster = ClusterBackends::connect(urls)?;
        cluster.check_pairing().context(|| urls.blobs)?;
        cluster.journal.refuse_newer_records()?;

        let max_staleness = settings.cluster.max_staleness.0;
        let freshness = JournalFreshness::new(cluster.journal.clone(), max_staleness);
        Ok(Self {
            journal: cluster.journal,
            blobs: Blobs::for_cluster(folder, cluster.blobs, settings.cluster.cache_size)?,
            shared_soft_state: Some(cluster.database),
            freshness: Some(freshness),
        })
    }
}
