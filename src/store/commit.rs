//! A write: its blob is made durable, then its record, and then the record is applied.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::blobs::SealedBlob;
use super::disused::DisusedBlob;
use super::handle::{BlockingStore, Store};
use super::journal::line;
use super::packs::StagedPack;
use super::record::{Change, Record, RecordAuthor, Tarball};
use super::view::CatalogView;
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;
use crate::task::blocking;

/// A tarball that is ready to be stored: synced, hashed and unpacked, but not yet in its place.
pub struct StagedTarball {
    pub tarball: SealedBlob,
    pub unpacked: StagedPack,
}

/// The staged files that a change refers to.
pub enum StagedFiles {
    None,
    Tarball(Box<StagedTarball>),
    Blob(SealedBlob),
}

/// Who makes a change. The default is the server itself.
#[derive(Clone, Default)]
pub struct Actor {
    pub user: Option<String>,
    /// The key of the token that was used.
    pub token: Option<String>,
    pub address: Option<IpAddr>,
}

/// While this is held, no other node plans a write of resources. In a cluster, dropping it waits
/// for the database, so it must not be dropped on an HTTP worker.
pub struct ResourceWriteLock {
    _held: Box<dyn Send>,
}

impl StagedTarball {
    fn facts(&self) -> Arc<Tarball> {
        self.unpacked.describe_tarball(self.tarball.digests())
    }
}

impl From<StagedTarball> for StagedFiles {
    fn from(staged: StagedTarball) -> Self {
        Self::Tarball(Box::new(staged))
    }
}

impl StagedFiles {
    fn blob(&self) -> Option<&SealedBlob> {
        match self {
            Self::None => None,
            Self::Tarball(staged) => Some(&staged.tarball),
            Self::Blob(blob) => Some(blob),
        }
    }
}

impl Store {
    /// Makes one change, and returns once it is durable and every read can see it.
    ///
    /// `decide` sees the catalog as it is just before the change, with no other writer in between.
    /// If it fails, nothing is stored. If it returns `None` there was nothing to do, and the result
    /// is false.
    pub async fn commit(
        self: &Arc<Self>,
        actor: Actor,
        files: StagedFiles,
        decide: impl FnOnce(&CatalogView) -> Result<Option<Change>> + Send + 'static,
    ) -> Result<bool> {
        let store = self.clone();
        let committing =
            blocking(move |may_block| store.blocking(may_block).commit(actor, files, decide));
        let Some(record) = committing.await? else {
            return Ok(false);
        };

        // Only a change to the index waits for it, so that revoking a token does not wait behind a
        // large package. If indexing fails the change is still stored, and must not seem refused.
        if !record.change.reindexed_versions().is_empty() {
            self.indexer.wait_for(record.position).await.ok();
        }
        Ok(true)
    }

    /// Keeps other nodes from writing resources while the result is held, and applies all that
    /// they have written.
    pub async fn lock_resource_writes(self: &Arc<Self>) -> Result<ResourceWriteLock> {
        let store = self.clone();
        blocking(move |may_block| store.blocking(may_block).take_resource_write_lock()).await
    }
}

impl BlockingStore {
    /// Like [`Store::commit`], but returns the record as soon as it is durable. Searches wait for
    /// the index in the caller's place, in [`Store::wait_for_index`].
    pub fn commit(
        &self,
        actor: Actor,
        files: StagedFiles,
        decide: impl FnOnce(&CatalogView) -> Result<Option<Change>>,
    ) -> Result<Option<Record>> {
        self.check_reachable()?;

        // Uploading to a shared blob store is slow, so it is done before other writers must wait.
        if let Some(blob) = files.blob() {
            self.folder.check_room()?;
            self.blobs.upload_early(blob)?;
        }
        let uploaded = match &files {
            StagedFiles::Tarball(staged) if self.is_shared() => Some(staged.facts()),
            _ => None,
        };

        let outcome = self.decide_and_append(actor, files, decide);

        let is_recorded = matches!(outcome, Ok(Some(_)));
        if !is_recorded && let Some(tarball) = uploaded {
            self.remove_or_postpone(DisusedBlob::Tarball(tarball));
        }
        outcome
    }

    fn decide_and_append(
        &self,
        actor: Actor,
        files: StagedFiles,
        decide: impl FnOnce(&CatalogView) -> Result<Option<Change>>,
    ) -> Result<Option<Record>> {
        let mut lock = self.lock_for_writing()?;
        let view = CatalogView {
            catalog: &self.catalog,
            may_block: self.may_block(),
        };
        let Some(change) = decide(&view)? else {
            self.replace_files_if_held(files)?;
            return Ok(None);
        };

        if let Some(blob) = files.blob()
            && lock.journal.is_being_removed(blob.digests().sha256)?
        {
            return Err(Error::try_again(
                "an earlier copy of these bytes is being deleted",
            ));
        }
        self.put_in_place(files)?;
        let address_blob = self.store_address(actor.address)?;

        let record = Record {
            position: lock.journal.last_position() + 1,
            time: Timestamp::now(),
            author: RecordAuthor {
                user: actor.user,
                token: actor.token,
                address: address_blob,
            },
            change,
        };
        lock.journal.append(&line::encode(&record)?)?;

        if let Some(address) = actor.address
            && let Some(blob) = address_blob
        {
            self.addresses.remember(address, blob);
        }
        self.apply_own_record(&record).map_err(|error| {
            Error::internal(error).about("a change is stored, and cannot be applied")
        })?;
        Ok(Some(record))
    }

    pub(super) fn take_resource_write_lock(&self) -> Result<ResourceWriteLock> {
        self.check_reachable()?;
        let held = self.journal.lock_resource_writes()?;
        self.catch_up_to(self.journal.last_position()?)?;
        Ok(ResourceWriteLock { _held: held })
    }

    /// Returns the blob that holds the address. While the blob store is away or full, the record
    /// goes without one, so that a token can still be revoked.
    fn store_address(&self, address: Option<IpAddr>) -> Result<Option<Sha256>> {
        let Some(address) = address else {
            return Ok(None);
        };
        match self.addresses.store(address) {
            Ok(blob) => Ok(Some(blob)),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::Unavailable(_) | ErrorKind::StorageFull
                ) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn put_in_place(&self, files: StagedFiles) -> Result<()> {
        match files {
            StagedFiles::None => Ok(()),
            StagedFiles::Blob(blob) => self.blobs.persist(blob),
            StagedFiles::Tarball(staged) => {
                let name = staged.tarball.digests().sha256;
                self.packs.persist(staged.unpacked, name)?;
                self.blobs.persist(staged.tarball)
            }
        }
    }

    /// Importing a tarball that is held already makes no record, but replaces its files. That is
    /// how an operator repairs them.
    fn replace_files_if_held(&self, files: StagedFiles) -> Result<()> {
        if let StagedFiles::Tarball(staged) = &files
            && self.holds_tarball(&staged.facts())?
        {
            self.put_in_place(files)?;
        }
        Ok(())
    }
}
