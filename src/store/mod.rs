//! Storage. Blobs and the journal are the truth; the catalog, the index and the packs are derived
//! from them, and are rebuilt when they are missing, damaged or outdated.

mod accounts;
mod addresses;
mod blobs;
mod catalog;
mod folder;
mod index;
mod indexer;
mod inventory;
mod journal;
mod news;
mod package;
mod packs;
mod record;
mod resources;
mod soft;

use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub use accounts::{Accounts, Holder, Token, User};
use addresses::Addresses;
pub use blobs::{Blob, Blobs, FileReader, SealedBlob, StagedBlob};
pub use catalog::Catalog;
pub use folder::{StorageFolder, write_private_file};
pub use index::{Cursor, Hit, Page, ResourceIndex, ResourceQuery, Scope, SortKey, Source};
use indexer::Indexer;
use journal::Journal;
pub use news::{Deed, News, NewsOfPackage, NewsOfResource, Subject};
pub use package::{Package, StoredVersion};
pub use packs::{Pack, PackEntry, Packs, Unpacked};
use parking_lot::Mutex;
use record::Author;
pub use record::{AccountChange, Change, Provenance, Record, Relay, Tarball};
pub use resources::{Place, ResourceKey, ResourcesWritten, Revision, Standing, StoredRevision};
pub use soft::{Shelf, SoftState};

use crate::config::Limits;
use crate::error::{Context, Result};
use crate::fhir::{Members, Outline};
use crate::package::PackageId;
use crate::task::blocking;

pub struct Store {
    pub addresses: Addresses,
    pub blobs: Arc<Blobs>,
    pub catalog: Arc<Catalog>,
    pub index: Arc<ResourceIndex>,
    pub packs: Arc<Packs>,
    pub soft: SoftState,
    /// Holding this lock is what it means to be the one writer.
    journal: Mutex<Journal>,
    id: String,
    indexer: Indexer,
    /// The last change that was acknowledged before it was indexed.
    promised: AtomicU64,
    folder: StorageFolder,
    _lock: std::fs::File,
}

/// A tarball that is ready to be stored: synced, hashed and unpacked, but not yet in its place.
pub struct Incoming {
    pub tarball: SealedBlob,
    pub unpacked: Unpacked,
}

/// The staged files that a change refers to.
pub enum Files {
    None,
    Tarball(Box<Incoming>),
    Blob(SealedBlob),
}

/// Who makes a change. The default is the server itself.
#[derive(Clone, Default)]
pub struct Actor {
    pub user: Option<String>,
    pub token: Option<String>,
    pub address: Option<IpAddr>,
}

impl From<Incoming> for Files {
    fn from(incoming: Incoming) -> Self {
        Self::Tarball(Box::new(incoming))
    }
}

impl Store {
    /// Opens or creates a store, and brings everything derived up to date with the journal.
    pub fn open(path: &Path) -> Result<Self> {
        let folder = StorageFolder::new(path);
        let lock = folder.claim()?;
        let journal = Journal::open(&folder)?;
        folder.prepare().context(|| format!("cannot prepare the storage folder {}", path.display()))?;
        let blobs = Arc::new(Blobs::new(&folder));
        let packs = Arc::new(Packs::new(&folder, blobs.clone()));
        let (catalog, soft) = Catalog::open(&folder, &journal, &blobs)?;
        let catalog = Arc::new(catalog);
        let (index, indexer) = Indexer::start(&folder, &journal, catalog.clone(), packs.clone(), blobs.clone())?;
        let id = journal.id().to_owned();
        Ok(Self {
            addresses: Addresses::new(blobs.clone()),
            blobs,
            catalog,
            index,
            packs,
            soft,
            journal: Mutex::new(journal),
            id,
            indexer,
            promised: AtomicU64::new(0),
            folder,
            _lock: lock,
        })
    }

    /// The journal's id, which tells this registry from every other.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn folder(&self) -> &StorageFolder {
        &self.folder
    }

    /// Unpacks a tarball into a staged pack. Many of these may run at once.
    pub fn unpack(&self, tarball: impl Read, limits: &Limits) -> Result<Unpacked> {
        self.packs.stage(tarball, limits)
    }

    /// Makes one change, and returns once it is durable and every read can see it.
    ///
    /// `decide` sees the catalog as it is just before the change, with no other writer in between.
    /// If it refuses, nothing is stored. If it returns `None`, there was nothing to do.
    pub async fn commit(
        self: &Arc<Self>,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&Catalog) -> Result<Option<Change>> + Send + 'static,
    ) -> Result<bool> {
        let store = self.clone();
        let Some(record) = blocking(move || store.append(actor, files, decide)).await? else { return Ok(false) };
        // A revoked token must not wait behind the indexing of a large package.
        if !record.change.reindexed().is_empty() {
            self.indexer.wait_for(record.position).await?;
        }
        Ok(true)
    }

    /// Like [`Self::commit`], but returns once the change is durable, with its position. Reads of the index
    /// wait for it in the caller's place, in [`Self::searchable`]. This may block.
    pub fn commit_now(
        &self,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&Catalog) -> Result<Option<Change>>,
    ) -> Result<Option<u64>> {
        let position = self.append(actor, files, decide)?.map(|record| record.position);
        Ok(position.inspect(|position| _ = self.promised.fetch_max(*position, Ordering::SeqCst)))
    }

    /// Waits until the index has every change that was acknowledged, and all up to `at_least`. The number
    /// that it returns changes whenever the index may have.
    pub async fn searchable(&self, at_least: u64) -> Result<u64> {
        let (needed, reached) = (self.promised.load(Ordering::SeqCst).max(at_least), self.indexer.searchable());
        if reached >= needed {
            return Ok(reached);
        }
        self.indexer.wait_for(needed).await.map(|()| needed)
    }

    /// The JSON of a resource that the index found, with `id` as its id. This reads the disk.
    pub fn text_of(&self, hit: &Hit, id: &str) -> Result<bytes::Bytes> {
        match &hit.source {
            Source::Packaged { tarball, row, .. } => {
                self.packs.resource(&Pack::Of(*tarball), *row, Some(id).filter(|id| hit.head.id.as_deref() != Some(id)))
            }
            Source::Written { blob, place, .. } => self.blobs.read_part(*blob, place.start, place.length),
        }
    }

    /// What tracing needs of a resource that the index found. This reads the disk.
    pub fn outline_of(&self, hit: &Hit) -> Result<Outline> {
        self.index.outline(hit)?.map(Ok).unwrap_or_else(|| {
            let text = self.text_of(hit, &hit.id)?;
            Ok(Outline::of(&hit.head.resource_type, &Members::parse(&String::from_utf8_lossy(&text))?))
        })
    }

    fn append(
        &self,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&Catalog) -> Result<Option<Change>>,
    ) -> Result<Option<Record>> {
        let mut journal = self.journal.lock();
        // The catalog is behind only if applying an earlier record failed.
        self.catalog.catch_up(&journal, |record| self.indexer.submit(record))?;
        let Some(change) = decide(&self.catalog)? else { return Ok(None) };
        self.put_in_place(files)?;
        let address = actor.address.map(|address| self.addresses.keep(address)).transpose()?;
        let record = journal.append(Author { user: actor.user, token: actor.token, address }, change)?;
        self.catalog.apply(&record)?;
        self.indexer.submit(&record);
        Ok(Some(record))
    }

    fn put_in_place(&self, files: Files) -> Result<()> {
        match files {
            Files::None => Ok(()),
            Files::Blob(blob) => self.blobs.keep(blob),
            Files::Tarball(incoming) => {
                self.packs.keep(incoming.unpacked, incoming.tarball.digests().sha256)?;
                self.blobs.keep(incoming.tarball)
            }
        }
    }

    /// The bytes in each part of the storage folder. This reads the disk.
    pub fn disk_use(&self) -> Vec<(&'static str, u64)> {
        self.folder.sizes()
    }

    /// Every change after a position, in order. This reads the disk.
    pub fn records_after(&self, position: u64) -> impl Iterator<Item = Result<Record>> + use<> {
        self.journal.lock().records_after(position)
    }

    /// Deletes the files of a tarball, unless the catalog says that it is held. A tarball holds its
    /// own name and version, so no other version can be using it.
    pub async fn discard(self: &Arc<Self>, tarball: Arc<Tarball>) -> Result<()> {
        let store = self.clone();
        blocking(move || {
            let _no_writer = store.journal.lock();
            let sha256 = tarball.digests.sha256;
            if store.held(tarball.id())?.is_none_or(|held| held.tarball.digests.sha256 != sha256) {
                store.packs.remove(sha256)?;
                store.blobs.remove(sha256)?;
            }
            Ok(())
        })
        .await
    }

    fn held(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        Ok(self.catalog.version(id)?.filter(StoredVersion::is_held))
    }

    /// Finishes background work. Skipping this loses nothing, but makes the next start slower.
    pub fn close(&self) -> Result<()> {
        self.indexer.stop();
        self.catalog.flush()
    }
}
