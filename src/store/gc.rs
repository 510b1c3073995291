//! Garbage collection: frees the blobs and packs that nothing refers to, while writes go on.

use serde::{Deserialize, Serialize};

use super::handle::BlockingStore;
use super::needed_blobs::NeededBlobs;
use super::progress::ProgressCallback;
use super::removal::BlobRemoval;
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;

/// Writes wait while a single node deletes one batch.
const BLOBS_PER_BATCH: usize = 64;
const GC_LEASE: &str = "gc";

/// Whether `gc` deletes what it finds.
#[derive(Clone, Copy, PartialEq)]
pub enum GcMode {
    Delete,
    /// It only reports what it would free.
    DryRun,
}

/// What `gc` has freed, or would free. The API sends it as JSON.
#[derive(Default, Serialize, Deserialize)]
pub struct Garbage {
    pub blobs: Vec<Sha256>,
    /// The number of packs.
    pub packs: usize,
    /// The size of those blobs and packs together.
    pub bytes: u64,
    /// The number of blobs that were left, because a backup is running.
    pub postponed: usize,
}

impl BlockingStore {
    /// Frees what nothing refers to. Only one collection runs at a time, among all nodes.
    pub fn collect_garbage(&self, mode: GcMode, progress: ProgressCallback<'_>) -> Result<Garbage> {
        let Some(lease) = self.try_lease(GC_LEASE)? else {
            return Err(Error::new(
                ErrorKind::Conflict,
                "gc is running already, here or on another node; wait for it to end",
            ));
        };
        let garbage = self.sweep(mode, progress);
        lease.release(self.may_block());
        garbage
    }

    fn sweep(&self, mode: GcMode, progress: ProgressCallback<'_>) -> Result<Garbage> {
        let mut candidates = self.blobs.list()?;
        // A blob that was listed before its record was written has it once the lock can be had.
        let last = self.lock_for_writing()?.journal.last_position();
        let mut needed = NeededBlobs::at(&self.journal, last)?;
        candidates.retain(|(name, _)| !needed.contains(*name));

        let mut garbage = self.sweep_derived_files(&mut needed, mode)?;
        for (number, batch) in candidates.chunks(BLOBS_PER_BATCH).enumerate() {
            progress((number * BLOBS_PER_BATCH) as u64, candidates.len() as u64)?;

            // Records that were appended since the listing may need some of them after all.
            let mut still_unneeded = |position| {
                needed.advance_to(&self.journal, position)?;
                let names = batch.iter().map(|(name, _)| *name);
                Ok(names.filter(|name| !needed.contains(*name)).collect())
            };
            let removal = match mode {
                GcMode::Delete => self.remove_blobs(still_unneeded)?,
                GcMode::DryRun => BlobRemoval::Removed(still_unneeded(last)?),
            };

            let BlobRemoval::Removed(freed) = removal else {
                garbage.postponed += batch.len();
                continue;
            };
            for (name, size) in batch {
                if freed.contains(name) {
                    garbage.bytes += size;
                }
            }
            garbage.blobs.extend(freed);
        }
        Ok(garbage)
    }

    /// Frees this node's unneeded packs, and its copies of unneeded shared blobs. Deleting one by
    /// mistake would cost only the time to make it again.
    pub(super) fn sweep_derived_files(
        &self,
        needed: &mut NeededBlobs,
        mode: GcMode,
    ) -> Result<Garbage> {
        let mut packs = self.packs.list();
        let _no_writes = self.write_lock.lock();
        needed.advance_to(&self.journal, self.position())?;
        packs.retain(|(tarball, _)| !needed.contains(*tarball));

        if mode == GcMode::Delete {
            for (tarball, _) in &packs {
                self.packs.remove(*tarball)?;
            }
            self.blobs.retain_copies(|name| needed.contains(name));
        }

        Ok(Garbage {
            packs: packs.len(),
            bytes: packs.iter().map(|(_, size)| size).sum(),
            ..Garbage::default()
        })
    }
}
