//! Blobs: immutable files, each named by its SHA-256.
//!
//! A single node keeps them in its storage folder. Several nodes share a [`BlobStore`], and each
//! keeps local copies of those that it has used last. Either way, a blob is checked against its
//! name before it is served.

mod backend;
mod bucket;
mod errors;
mod folder;
mod reader;
mod shared;
mod shared_folder;
mod staged;

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use backend::BlobStore;
pub use bucket::S3Bucket;
use bytes::Bytes;
use errors::{check_digest, missing_blob};
pub use folder::BlobFolder;
pub use reader::{Blob, FileReader};
use shared::SharedBlobs;
pub use shared_folder::SharedFolder;
pub use staged::{SealedBlob, StagedBlob};
use tempfile::NamedTempFile;

use super::folder::StorageFolder;
use crate::cache::Cache;
use crate::config::ByteSize;
use crate::error::Result;
use crate::metrics;
use crate::package::Sha256;

/// Blobs up to this size are served from memory.
const MAX_SMALL_BLOB_BYTES: u64 = 1024 * 1024;
const SMALL_BLOB_CACHE_BYTES: u64 = 32 * 1024 * 1024;
/// A small blob leaves memory after this long without use, so that memory follows current demand.
const SMALL_BLOB_IDLE_TIME: Duration = Duration::from_secs(60);
const VERIFIED_CACHE_BYTES: u64 = 4 * 1024 * 1024;
/// An estimate of the memory that an entry of either cache takes, apart from a blob's bytes.
const ENTRY_OVERHEAD_BYTES: u32 = 256;

/// One node's access to the blobs. Apart from [`Blobs::in_memory`], its methods may block.
pub struct Blobs {
    /// A single node's blobs, or a node's copies of the shared ones.
    local: BlobFolder,
    /// `None` on a single node.
    shared: Option<SharedBlobs>,
    /// The folder for temporary files.
    staging: PathBuf,
    small_blobs: Cache<Sha256, Bytes>,
    /// The state in which each large blob's file was last found to match its name. While the file
    /// stays in that state, it is not hashed again.
    verified: Cache<Sha256, BlobFileState>,
}

/// The facts about a file that change whenever it is written to or replaced.
#[derive(Clone, Copy, PartialEq)]
struct BlobFileState {
    inode: u64,
    size: u64,
    ctime_seconds: i64,
    ctime_nanoseconds: i64,
}

impl BlobFileState {
    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            inode: metadata.ino(),
            size: metadata.len(),
            ctime_seconds: metadata.ctime(),
            ctime_nanoseconds: metadata.ctime_nsec(),
        })
    }
}

impl Blobs {
    pub(super) fn for_single_node(folder: &StorageFolder) -> Result<Self> {
        let local = BlobFolder::create(folder.blobs())?;
        Ok(Self::new(folder, local, None))
    }

    /// The blobs in `store`, of which this node keeps copies up to `cache_size`.
    pub(super) fn for_cluster(
        folder: &StorageFolder,
        store: Box<dyn BlobStore>,
        cache_size: ByteSize,
    ) -> Result<Self> {
        let copies = BlobFolder::create(folder.copies())?;
        let shared = SharedBlobs::new(store, copies.clone(), cache_size)?;
        Ok(Self::new(folder, copies, Some(shared)))
    }

    fn new(folder: &StorageFolder, local: BlobFolder, shared: Option<SharedBlobs>) -> Self {
        let small_blobs = Cache::builder(SMALL_BLOB_CACHE_BYTES)
            .weigher(|_, bytes: &Bytes| bytes.len() as u32 + ENTRY_OVERHEAD_BYTES)
            .time_to_idle(SMALL_BLOB_IDLE_TIME)
            .build();
        let verified = Cache::builder(VERIFIED_CACHE_BYTES)
            .weigher(|_, _| ENTRY_OVERHEAD_BYTES)
            .build();
        Self {
            local,
            shared,
            staging: folder.staging(),
            small_blobs,
            verified,
        }
    }

    /// Begins a blob. Dropping it at any point before it is persisted leaves nothing behind.
    pub fn stage(&self) -> Result<StagedBlob> {
        StagedBlob::new(&self.staging)
    }

    /// Stages and seals a blob with these bytes.
    pub fn stage_bytes(&self, bytes: &[u8]) -> Result<SealedBlob> {
        let mut staged = self.stage()?;
        staged.write_all(bytes)?;
        staged.hash_and_sync()
    }

    /// Uploads a blob to the shared store, if there is one. That is the slow part of persisting it,
    /// so a commit does it before it takes the write lock.
    pub(super) fn upload_early(&self, blob: &SealedBlob) -> Result<()> {
        if let Some(shared) = &self.shared {
            shared.store.put(blob.digests().sha256, blob.file.path())?;
        }
        Ok(())
    }

    /// Makes a blob durable under its name.
    pub(super) fn persist(&self, blob: SealedBlob) -> Result<()> {
        let name = blob.digests().sha256;
        // A blob that was uploaded early may have been collected as garbage since.
        if let Some(shared) = &self.shared
            && !shared.store.has(name)?
        {
            shared.store.put(name, blob.file.path())?;
        }
        self.persist_locally(name, blob.file)?;
        Ok(())
    }

    /// Moves a file that is known to match `name` into the local folder.
    fn persist_locally(&self, name: Sha256, file: NamedTempFile) -> Result<File> {
        let file = self.local.persist(name, file)?;
        let state = BlobFileState::of(&file)?;
        if state.size > MAX_SMALL_BLOB_BYTES {
            self.verified.insert(name, state);
        }
        if let Some(shared) = &self.shared {
            shared.record_copy(name, state.size);
        }
        Ok(file)
    }

    /// Deletes a blob, from the shared store too. It is no error if there is none.
    pub(super) fn remove(&self, name: Sha256) -> Result<()> {
        self.small_blobs.invalidate(&name);
        if let Some(shared) = &self.shared {
            shared.remove(name)?;
        }
        self.local.remove(name)
    }

    /// The name and the size of every blob.
    pub(super) fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        match &self.shared {
            Some(shared) => shared.store.list(),
            None => self.local.list(),
        }
    }

    /// Deletes this node's copies of the shared blobs that are not needed.
    pub(super) fn retain_copies(&self, is_needed: impl Fn(Sha256) -> bool) {
        if let Some(shared) = &self.shared {
            shared.retain_copies(is_needed);
        }
    }

    /// Frees the memory of blobs that are not in use. A cache that nobody calls evicts nothing.
    pub(super) fn evict_idle(&self) {
        self.small_blobs.run_pending_tasks();
    }

    /// The blob, if it can be had without touching the disk.
    pub fn in_memory(&self, name: Sha256) -> Option<Bytes> {
        let bytes = self.small_blobs.get(&name)?;
        metrics::BLOBS_IN_MEMORY.record_hit();
        Some(bytes)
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

    /// `length` bytes of a blob, from the offset `start`. They must lie within the blob.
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

    /// Opens a blob. It is checked against its name on first use, and after its file has changed.
    pub fn open(&self, name: Sha256) -> Result<Blob> {
        if let Some(bytes) = self.in_memory(name) {
            return Ok(Blob::InMemory(bytes));
        }
        metrics::BLOBS_IN_MEMORY.record_miss();
        match &self.shared {
            Some(shared) => self.open_shared(shared, name),
            None => self.open_local(name),
        }
    }

    /// Opens this node's copy of a shared blob. A copy that is missing or damaged is downloaded.
    fn open_shared(&self, shared: &SharedBlobs, name: Sha256) -> Result<Blob> {
        if let Ok(blob) = self.open_local(name) {
            shared.record_use(name);
            return Ok(blob);
        }

        let _download_lock = shared.lock_download(name);
        // Another thread may have downloaded it while this one waited for the lock.
        if let Ok(blob) = self.open_local(name) {
            shared.record_use(name);
            return Ok(blob);
        }

        let downloaded = shared.download(name, &self.staging)?;
        let file = self.persist_locally(name, downloaded)?;
        Ok(Blob::OnDisk(Arc::new(file)))
    }

    fn open_local(&self, name: Sha256) -> Result<Blob> {
        let mut file = self.local.open(name)?.ok_or_else(|| missing_blob(name))?;
        let state = BlobFileState::of(&file)?;

        if state.size <= MAX_SMALL_BLOB_BYTES {
            let mut bytes = Vec::with_capacity(state.size as usize);
            file.read_to_end(&mut bytes)?;
            check_digest(name, &bytes[..])?;
            return Ok(Blob::InMemory(
                self.small_blobs.get_with(name, || bytes.into()),
            ));
        }

        if self.verified.get(&name) != Some(state) {
            check_digest(name, &file)?;
            self.verified.insert(name, state);
        }
        Ok(Blob::OnDisk(Arc::new(file)))
    }

    /// Reads a blob where it is durably kept, bypassing every cache, and checks it against its
    /// name. Returns the blob and its size.
    pub(super) fn open_uncached(&self, name: Sha256) -> Result<(Blob, u64)> {
        let checked = match &self.shared {
            Some(shared) => shared
                .download(name, &self.staging)
                .map(NamedTempFile::into_file),
            None => match self.local.open(name)? {
                Some(file) => check_digest(name, &file).and(Ok(file)),
                None => Err(missing_blob(name)),
            },
        };
        // The caches must not go on hiding a blob that is missing or damaged.
        if checked.is_err() {
            self.small_blobs.invalidate(&name);
            self.verified.invalidate(&name);
        }

        let file = checked?;
        let size = file.metadata()?.len();
        Ok((Blob::OnDisk(Arc::new(file)), size))
    }

    /// Replaces a damaged shared blob with this node's copy. Returns whether there was a good copy.
    pub(super) fn repair_from_copy(&self, name: Sha256) -> Result<bool> {
        let Some(shared) = &self.shared else {
            return Ok(false);
        };
        if self.open_local(name).is_err() {
            shared.retain_copies(|other| other != name);
            return Ok(false);
        }
        shared.store.put(name, &self.local.path_of(name))?;
        Ok(true)
    }
}
