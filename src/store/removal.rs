//! Deleting blobs safely. Whether one is needed is decided under the write lock, so that no record
//! can come to refer to it meanwhile. None is deleted while a backup runs.

use std::sync::Arc;

use super::disused::DisusedBlob;
use super::handle::{BlockingStore, Store};
use super::leases::BACKUP_LEASE_PREFIX;
use super::record::Tarball;
use crate::error::Result;
use crate::package::Sha256;
use crate::task::blocking;

/// What became of the blobs that were chosen for deletion.
pub(super) enum BlobRemoval {
    Removed(Vec<Sha256>),
    /// They stay for now, because a backup is running.
    Postponed,
}

impl Store {
    /// Deletes a tarball's blob and its pack, unless a stored version has that tarball.
    pub async fn discard_tarball(self: &Arc<Self>, tarball: Arc<Tarball>) {
        self.remove_disused(DisusedBlob::Tarball(tarball)).await;
    }

    /// Deletes the hash of a password that has been replaced, or whose user has been removed.
    pub async fn erase_password(self: &Arc<Self>, blob: Sha256) {
        self.remove_disused(DisusedBlob::Password(blob)).await;
    }

    async fn remove_disused(self: &Arc<Self>, disused: DisusedBlob) {
        let store = self.clone();
        let removing = blocking(move |may_block| {
            store.blocking(may_block).remove_or_postpone(disused);
            Ok(())
        });
        removing.await.ok();
    }
}

impl BlockingStore {
    /// What cannot be deleted now is tried again later. After a restart, it is left to `gc`.
    pub(super) fn remove_or_postpone(&self, disused: DisusedBlob) {
        let outcome = self.remove_blobs(|_| match &disused {
            DisusedBlob::Tarball(tarball) if self.holds_tarball(tarball)? => Ok(Vec::new()),
            DisusedBlob::Tarball(tarball) => Ok(vec![tarball.digests.sha256]),
            DisusedBlob::Password(blob) => Ok(vec![*blob]),
        });
        if !matches!(outcome, Ok(BlobRemoval::Removed(_))) {
            self.postponed_removals.lock().push(disused);
        }
    }

    /// Tries the postponed removals until one is postponed again, as the rest would then be too.
    pub(super) fn retry_postponed_removals(&self) {
        let mut untried = std::mem::take(&mut *self.postponed_removals.lock());
        while self.postponed_removals.lock().is_empty()
            && let Some(disused) = untried.pop()
        {
            self.remove_or_postpone(disused);
        }
        self.postponed_removals.lock().extend(untried);
    }

    /// Whether a stored version has this tarball. A tarball contains its own name and version, so
    /// only that one version can.
    pub(super) fn holds_tarball(&self, tarball: &Tarball) -> Result<bool> {
        let Some(stored) = self.catalog.version(tarball.id())? else {
            return Ok(false);
        };
        Ok(stored.is_held() && stored.tarball.digests.sha256 == tarball.digests.sha256)
    }

    /// Deletes the blobs that `choose` names, with their packs. `choose` runs under the write lock,
    /// and is given the journal's last position.
    pub(super) fn remove_blobs(
        &self,
        choose: impl FnOnce(u64) -> Result<Vec<Sha256>>,
    ) -> Result<BlobRemoval> {
        let lock = self.lock_for_writing()?;
        let blobs = choose(lock.journal.last_position())?;
        if blobs.is_empty() {
            return Ok(BlobRemoval::Removed(blobs));
        }
        if self.journal.has_lease(BACKUP_LEASE_PREFIX)? {
            return Ok(BlobRemoval::Postponed);
        }

        for blob in &blobs {
            self.packs.remove(*blob)?;
        }

        // A shared blob store is slow, and the journal protects these blobs from here on.
        drop(lock.local);
        lock.journal.remove_blobs(&blobs, &|| {
            for blob in &blobs {
                self.blobs.remove(*blob)?;
            }
            Ok(())
        })?;
        Ok(BlobRemoval::Removed(blobs))
    }
}
