//! The blobs that several nodes share, and this node's copies of those that it has used last.

use std::io::Seek;
use std::path::Path;

use parking_lot::{Mutex, MutexGuard};
use tempfile::NamedTempFile;

use super::backend::BlobStore;
use super::errors::{check_digest, missing_blob, store_unavailable};
use super::folder::BlobFolder;
use crate::cache::Cache;
use crate::config::ByteSize;
use crate::error::Result;
use crate::metrics;
use crate::package::Sha256;

/// What a file takes up on most disks, however small it is. Copies are counted in such blocks.
const BLOCK_BYTES: u64 = 4096;

pub struct SharedBlobs {
    pub store: Box<dyn BlobStore>,
    /// The size of each local copy. When an entry leaves this cache, its file is deleted.
    copies: Cache<Sha256, u64>,
    /// One lock for each first byte of a name, so that many readers of a blob download it once.
    download_locks: [Mutex<()>; 256],
}

impl SharedBlobs {
    /// Takes over the copies that are in `folder`, and deletes any beyond `cache_size`.
    pub fn new(
        store: Box<dyn BlobStore>,
        folder: BlobFolder,
        cache_size: ByteSize,
    ) -> Result<Self> {
        let existing = folder.list()?;
        let copies = Cache::builder(cache_size.0 / BLOCK_BYTES)
            .weigher(|_, size| blocks_for(*size))
            .evict_least_recently_used()
            .on_removal(move |name| {
                folder.remove(*name).ok();
            })
            .build();

        for (name, size) in existing {
            copies.insert(name, size);
        }
        copies.run_pending_tasks();
        Ok(Self {
            store,
            copies,
            download_locks: std::array::from_fn(|_| Mutex::new(())),
        })
    }

    /// Counts a new copy, and deletes the least recently used ones if there are too many.
    pub fn record_copy(&self, name: Sha256, size: u64) {
        self.copies.insert(name, size);
        self.copies.run_pending_tasks();
    }

    /// Marks a copy as recently used.
    pub fn record_use(&self, name: Sha256) {
        self.copies.get(&name);
        metrics::BLOBS_ON_DISK.record_hit();
    }

    pub fn lock_download(&self, name: Sha256) -> MutexGuard<'_, ()> {
        self.download_locks[usize::from(name.0[0])].lock()
    }

    /// Downloads a blob to a temporary file in `staging`, and checks it against its name.
    pub fn download(&self, name: Sha256, staging: &Path) -> Result<NamedTempFile> {
        metrics::BLOBS_ON_DISK.record_miss();
        let mut file = NamedTempFile::new_in(staging)?;
        if !self.store.get(name, &mut file)? {
            // A bucket or a share that has gone lacks every blob, and none of them is lost.
            if self.store.owner()?.is_none() {
                return Err(store_unavailable("it is empty, or not mounted"));
            }
            return Err(missing_blob(name));
        }

        file.rewind()?;
        check_digest(name, &file)?;
        Ok(file)
    }

    /// Deletes a blob from the shared store, and this node's copy of it.
    pub fn remove(&self, name: Sha256) -> Result<()> {
        self.copies.invalidate(&name);
        self.store.remove(name)
    }

    /// Deletes the local copies that are not needed.
    pub fn retain_copies(&self, is_needed: impl Fn(Sha256) -> bool) {
        for name in self.copies.keys() {
            if !is_needed(name) {
                self.copies.invalidate(&name);
            }
        }
    }
}

fn blocks_for(size: u64) -> u32 {
    let blocks = size.div_ceil(BLOCK_BYTES).max(1);
    u32::try_from(blocks).unwrap_or(u32::MAX)
}
