//! Opens the journal and the blobs where the settings say, and brings all that is derived up to date with them.

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::addresses::Addresses;
use super::blobs::{BlobStore, Blobs, Bucket, SharedFolder};
use super::freshness::Freshness;
use super::indexer::{Indexer, Sources};
use super::journal::{FileJournal, Journal, PostgresJournal};
use super::postgres::Database;
use super::{Catalog, Packs, SoftState, StorageFolder, Store};
use crate::config::{BlobsUrl, DatabaseUrl, Settings};
use crate::error::{Context, Error, Result};
use crate::task::MayBlock;

/// What several nodes have in common.
pub(super) struct Shared {
    database: Arc<Database>,
    pub journal: Arc<PostgresJournal>,
    pub blobs: Box<dyn BlobStore>,
}

impl Shared {
    pub fn connect((database_url, blobs_url): (&DatabaseUrl, &BlobsUrl)) -> Result<Self> {
        let database = Database::open(database_url, Handle::current()).context(|| database_url)?;
        let blobs: Box<dyn BlobStore> = match blobs_url {
            BlobsUrl::Folder(path) => Box::new(SharedFolder::open(path).context(|| blobs_url)?),
            BlobsUrl::Bucket { name, prefix } => Box::new(
                Bucket::new(AmazonS3Builder::from_env(), name, prefix, Handle::current())
                    .context(|| blobs_url)?,
            ),
        };
        Ok(Self {
            journal: Arc::new(PostgresJournal::open(database.clone())?),
            database,
            blobs,
        })
    }

    /// With the wrong pair, a journal would lack its blobs, and `gc` would delete another registry's.
    fn check_they_belong_together(&self) -> Result<()> {
        let (last, id) = (self.journal.last_position()?, self.journal.id());
        match self.blobs.owner()? {
            Some(owner) if owner == id => Ok(()),
            None if last == 0 => self.blobs.set_owner(id),
            None => Err(Error::invalid(
                "it is empty, and the database is not; name the place where this registry's blobs are",
            )),
            Some(_) => Err(Error::invalid(
                "it belongs to a registry in another database; name that database, or an empty place",
            )),
        }
    }
}

impl Store {
    /// Takes the storage folder for this process, which holds it for as long as it holds the file.
    pub fn lock_folder(_: MayBlock, folder: &StorageFolder) -> Result<std::fs::File> {
        FileJournal::check_format(folder)?;
        folder.claim()
    }

    // RENAME: open
    /// Opens or creates a store, and starts its background work on the current runtime. This blocks.
    pub fn open_blocking(
        _: MayBlock,
        settings: &Settings,
        lock: std::fs::File,
    ) -> Result<Arc<Self>> {
        let folder = StorageFolder::new(&settings.storage);
        let (journal, blobs, database, freshness): (Arc<dyn Journal>, _, _, _) = match settings
            .shared()?
        {
            None => (
                Arc::new(FileJournal::open(&folder)?),
                Blobs::own(&folder)?,
                None,
                None,
            ),
            Some(_) if FileJournal::has_records(&folder) => {
                return Err(Error::invalid(format!(
                    "{} holds a single node's registry; move it to the database with `backup` and `restore`, and give this node an empty folder",
                    folder.path().display()
                )));
            }
            Some(urls) => {
                let shared = Shared::connect(urls)?;
                shared.check_they_belong_together().context(|| urls.1)?;
                let freshness =
                    Freshness::new(shared.journal.clone(), settings.cluster.max_staleness.0);
                let blobs = Blobs::shared(&folder, shared.blobs, settings.cluster.cache_size)?;
                (
                    shared.journal,
                    blobs,
                    Some(shared.database),
                    Some(freshness),
                )
            }
        };
        folder.empty_staging()?;
        let (blobs, catalog) = (Arc::new(blobs), Arc::new(Catalog::open(&folder, &journal)?));
        let packs = Arc::new(Packs::new(&folder, blobs.clone()));
        let sources = Sources {
            catalog: catalog.clone(),
            packs: packs.clone(),
            blobs: blobs.clone(),
        };
        let (index, indexer) = Indexer::start(folder.index(), journal.clone(), sources)?;
        let soft = SoftState::new(catalog.clone(), database.map(|database| database as _));
        let store = Arc::new(Self {
            old_fields: super::shims::OldFields::new(&blobs, &catalog, &index, &packs, &soft),
            addresses: Addresses::new(blobs.clone()),
            soft,
            blobs,
            catalog,
            index,
            packs,
            journal,
            writing: Mutex::default(),
            applying: Mutex::default(),
            indexer,
            promised: 0.into(),
            freshness,
            postponed: Mutex::default(),
            folder,
            _lock: lock,
        });
        tokio::spawn(store.clone().follow_journal());
        tokio::spawn(store.clone().keep_up());
        Ok(store)
    }
}
