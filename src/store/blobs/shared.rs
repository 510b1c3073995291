//! The blobs that nodes share, and this node's copies of those that it has used last.

use std::io::Seek;
use std::path::Path;

use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::{Mutex, MutexGuard};
use tempfile::NamedTempFile;

use super::{BlobFolder, BlobStore, away, check, missing};
use crate::config::ByteSize;
use crate::error::Result;
use crate::metrics;
use crate::package::Sha256;

/// What a file takes up on most disks, however small it is.
const BLOCK_BYTES: u64 = 4096;

pub struct SharedBlobs {
    pub store: Box<dyn BlobStore>,
    /// The size of each copy. Its file goes when it leaves this.
    copies: Cache<Sha256, u64>,
    /// By the first byte of a name, so that many readers of one blob fetch it once.
    fetching: [Mutex<()>; 256],
}

impl SharedBlobs {
    pub fn new(store: Box<dyn BlobStore>, folder: BlobFolder, room: ByteSize) -> Result<Self> {
        let found = folder.list()?;
        let copies = Cache::builder()
            .max_capacity(room.0 / BLOCK_BYTES)
            .weigher(|_, size: &u64| {
                u32::try_from(size.div_ceil(BLOCK_BYTES).max(1)).unwrap_or(u32::MAX)
            })
            .eviction_policy(EvictionPolicy::lru())
            .eviction_listener(move |name: std::sync::Arc<Sha256>, _, cause| {
                if cause != RemovalCause::Replaced {
                    folder.remove(*name).ok();
                }
            })
            .build();
        found
            .into_iter()
            .for_each(|(name, size)| copies.insert(name, size));
        copies.run_pending_tasks();
        Ok(Self {
            store,
            copies,
            fetching: std::array::from_fn(|_| Mutex::new(())),
        })
    }

    pub fn note_copy(&self, name: Sha256, size: u64) {
        self.copies.insert(name, size);
        self.copies.run_pending_tasks();
    }

    pub fn note_use(&self, name: Sha256) {
        self.copies.get(&name);
        metrics::BLOBS_ON_DISK.count(true);
    }

    pub fn turn_to_fetch(&self, name: Sha256) -> MutexGuard<'_, ()> {
        self.fetching[usize::from(name.0[0])].lock()
    }

    /// A file that matches the name.
    pub fn fetch(&self, name: Sha256, staging: &Path) -> Result<NamedTempFile> {
        metrics::BLOBS_ON_DISK.count(false);
        let mut file = NamedTempFile::new_in(staging)?;
        if !self.store.get(name, &mut file)? {
            // A bucket or a share that has gone lacks every blob, and none of them is lost.
            return Err(self
                .store
                .owner()?
                .map_or_else(|| away("it is empty, or not mounted"), |_| missing(name)));
        }
        file.rewind()?;
        check(name, &file).map(|()| file)
    }

    pub fn remove(&self, name: Sha256) -> Result<()> {
        self.copies.invalidate(&name);
        self.store.remove(name)
    }

    pub fn drop_copies_unless(&self, is_needed: &dyn Fn(Sha256) -> bool) {
        self.copies
            .iter()
            .filter(|(name, _)| !is_needed(**name))
            .for_each(|(name, _)| self.copies.invalidate(&*name));
    }
}
