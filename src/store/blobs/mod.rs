//! Immutable files, each named by its SHA-256.

mod bucket;
mod folder;
mod reader;
mod shared;
mod staged;

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub use bucket::Bucket;
use bytes::Bytes;
pub use folder::{BlobFolder, SharedFolder};
use moka::sync::Cache;
pub use reader::{Blob, FileReader};
use shared::SharedBlobs;
pub use staged::{SealedBlob, StagedBlob};
use tempfile::NamedTempFile;

use super::folder::StorageFolder;
use crate::config::ByteSize;
use crate::error::{Error, Kind, Result};
use crate::metrics;
use crate::package::Sha256;

/// Blobs up to this size are served from memory.
const MAX_HOT_BLOB_BYTES: u64 = 1024 * 1024;
const HOT_CACHE_BYTES: u64 = 32 * 1024 * 1024;
/// So that memory follows what is asked for now, and not all that ever was.
const COLD_AFTER: Duration = Duration::from_secs(60);
const CHECKED_CACHE_BYTES: u64 = 4 * 1024 * 1024;

/// Where several nodes keep their blobs. Every method may block.
pub trait BlobStore: Send + Sync {
    /// Makes the file's bytes durable under the name, in place of any that were there.
    fn put(&self, name: Sha256, file: &Path) -> Result<()>;

    /// Says whether there is such a blob.
    fn get(&self, name: Sha256, into: &mut dyn Write) -> Result<bool>;

    fn has(&self, name: Sha256) -> Result<bool>;

    /// That there is none is no fault.
    fn remove(&self, name: Sha256) -> Result<()>;

    /// Every name with its size, in no order.
    fn list(&self) -> Result<Vec<(Sha256, u64)>>;

    /// The id of the registry whose blobs these are.
    fn owner(&self) -> Result<Option<String>>;

    fn set_owner(&self, id: &str) -> Result<()>;
}

pub struct Blobs {
    /// A single node's blobs, or a node's copies of the shared ones.
    local: BlobFolder,
    shared: Option<SharedBlobs>,
    staging: PathBuf,
    hot: Cache<Sha256, Bytes>,
    /// The state in which each large blob's file was last found to match its name.
    checked: Cache<Sha256, FileState>,
}

#[derive(Clone, Copy, PartialEq)]
struct FileState {
    inode: u64,
    size: u64,
    changed: (i64, i64),
}

impl FileState {
    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            inode: metadata.ino(),
            size: metadata.len(),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    }
}

impl Blobs {
    pub(super) fn own(folder: &StorageFolder) -> Result<Self> {
        Ok(Self::new(folder, BlobFolder::create(folder.blobs())?, None))
    }

    pub(super) fn shared(
        folder: &StorageFolder,
        store: Box<dyn BlobStore>,
        room: ByteSize,
    ) -> Result<Self> {
        let copies = BlobFolder::create(folder.copies())?;
        let shared = SharedBlobs::new(store, copies.clone(), room)?;
        Ok(Self::new(folder, copies, Some(shared)))
    }

    fn new(folder: &StorageFolder, local: BlobFolder, shared: Option<SharedBlobs>) -> Self {
        let weight = |_: &Sha256, bytes: &Bytes| bytes.len() as u32 + 256;
        Self {
            local,
            shared,
            staging: folder.staging(),
            hot: Cache::builder()
                .max_capacity(HOT_CACHE_BYTES)
                .weigher(weight)
                .time_to_idle(COLD_AFTER)
                .build(),
            checked: Cache::builder()
                .max_capacity(CHECKED_CACHE_BYTES)
                .weigher(|_, _| 256)
                .build(),
        }
    }

    /// Begins a blob. Dropping it at any point before it is kept leaves nothing behind.
    pub fn stage(&self) -> Result<StagedBlob> {
        StagedBlob::new(&self.staging)
    }

    pub fn stage_whole(&self, bytes: &[u8]) -> Result<SealedBlob> {
        let mut staged = self.stage()?;
        staged.write_all(bytes)?;
        staged.hash_and_sync()
    }

    /// The slow part of [`Self::keep`], for before the writer's turn.
    pub(super) fn send_ahead(&self, blob: &SealedBlob) -> Result<()> {
        self.shared
            .iter()
            .try_for_each(|shared| shared.store.put(blob.digests().sha256, blob.file.path()))
    }

    /// Makes a blob durable under its name. What was sent ahead may have been collected since.
    pub(super) fn keep(&self, blob: SealedBlob) -> Result<()> {
        let name = blob.digests().sha256;
        if let Some(shared) = &self.shared
            && !shared.store.has(name)?
        {
            shared.store.put(name, blob.file.path())?;
        }
        self.adopt(name, blob.file).map(drop)
    }

    fn adopt(&self, name: Sha256, file: NamedTempFile) -> Result<File> {
        let file = self.local.adopt(name, file)?;
        let state = FileState::of(&file)?;
        if state.size > MAX_HOT_BLOB_BYTES {
            self.checked.insert(name, state);
        }
        self.shared
            .iter()
            .for_each(|shared| shared.note_copy(name, state.size));
        Ok(file)
    }

    pub(super) fn remove(&self, name: Sha256) -> Result<()> {
        self.hot.invalidate(&name);
        self.shared
            .iter()
            .try_for_each(|shared| shared.remove(name))?;
        self.local.remove(name)
    }

    /// Every name with its size.
    pub(super) fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        self.shared
            .as_ref()
            .map_or_else(|| self.local.list(), |shared| shared.store.list())
    }

    pub(super) fn drop_copies_unless(&self, is_needed: impl Fn(Sha256) -> bool) {
        self.shared
            .iter()
            .for_each(|shared| shared.drop_copies_unless(&is_needed));
    }

    /// A cache that nobody uses evicts nothing by itself.
    pub(super) fn free_cold(&self) {
        self.hot.run_pending_tasks();
    }

    /// The blob, if it can be had without touching the disk.
    pub fn in_memory(&self, name: Sha256) -> Option<Bytes> {
        self.hot
            .get(&name)
            .inspect(|_| metrics::BLOBS_IN_MEMORY.count(true))
    }

    /// All of a blob's bytes.
    pub fn read(&self, name: Sha256) -> Result<Bytes> {
        match self.open(name)? {
            Blob::InMemory(bytes) => Ok(bytes),
            on_disk => {
                let mut bytes = Vec::new();
                on_disk.into_reader(0).read_to_end(&mut bytes)?;
                Ok(bytes.into())
            }
        }
    }

    pub fn read_part(&self, name: Sha256, start: u64, length: u64) -> Result<Bytes> {
        match self.open(name)? {
            Blob::InMemory(bytes) => Ok(bytes.slice(start as usize..(start + length) as usize)),
            Blob::OnDisk(file) => {
                let mut part = vec![0; length as usize];
                file.read_exact_at(&mut part, start)?;
                Ok(part.into())
            }
        }
    }

    /// Opens a blob. It is checked against its name on first use, and whenever its file has changed.
    pub fn open(&self, name: Sha256) -> Result<Blob> {
        if let Some(bytes) = self.in_memory(name) {
            return Ok(Blob::InMemory(bytes));
        }
        metrics::BLOBS_IN_MEMORY.count(false);
        let Some(shared) = &self.shared else {
            return self.open_local(name);
        };
        let copy = || self.open_local(name).inspect(|_| shared.note_use(name));
        copy().or_else(|_| {
            let _alone = shared.turn_to_fetch(name);
            copy().or_else(|_| {
                Ok(Blob::OnDisk(
                    self.adopt(name, shared.fetch(name, &self.staging)?)?.into(),
                ))
            })
        })
    }

    fn open_local(&self, name: Sha256) -> Result<Blob> {
        let mut file = self.local.open(name)?.ok_or_else(|| missing(name))?;
        let state = FileState::of(&file)?;
        if state.size <= MAX_HOT_BLOB_BYTES {
            let mut bytes = Vec::with_capacity(state.size as usize);
            file.read_to_end(&mut bytes)?;
            check(name, &bytes[..])?;
            return Ok(Blob::InMemory(self.hot.get_with(name, || bytes.into())));
        }
        if self.checked.get(&name) != Some(state) {
            check(name, &file)?;
            self.checked.insert(name, state);
        }
        Ok(Blob::OnDisk(Arc::new(file)))
    }

    /// Reads a blob where it is kept, past every cache, and checks it. Gives it with its size.
    pub(super) fn inspect(&self, name: Sha256) -> Result<(Blob, u64)> {
        let file = match &self.shared {
            Some(shared) => shared
                .fetch(name, &self.staging)
                .map(NamedTempFile::into_file),
            None => self
                .local
                .open(name)?
                .ok_or_else(|| missing(name))
                .and_then(|file| check(name, &file).map(|()| file)),
        };
        let file = file.inspect_err(|_| {
            self.hot.invalidate(&name);
            self.checked.invalidate(&name);
        })?;
        let size = file.metadata()?.len();
        Ok((Blob::OnDisk(file.into()), size))
    }

    /// Puts this node's copy in place of a shared blob that is damaged. Says whether there was a good one.
    pub(super) fn mend_from_copy(&self, name: Sha256) -> Result<bool> {
        let Some(shared) = &self.shared else {
            return Ok(false);
        };
        if self.open_local(name).is_err() {
            shared.drop_copies_unless(&|other| other != name);
            return Ok(false);
        }
        shared
            .store
            .put(name, &self.local.path_of(name))
            .map(|()| true)
    }
}

fn check(name: Sha256, content: impl Read) -> Result<()> {
    if Sha256::of_reader(content)? == name {
        Ok(())
    } else {
        Err(damage(name, "is damaged"))
    }
}

fn missing(name: Sha256) -> Error {
    damage(name, "is missing")
}

fn damage(name: Sha256, how: &str) -> Error {
    Error::new(
        Kind::Damaged,
        format!("the blob {name} {how}; restore it from a backup"),
    )
}

fn away(cause: impl std::fmt::Display) -> Error {
    Error::try_again("the blob store is not available").because(cause)
}
