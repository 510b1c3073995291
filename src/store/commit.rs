//! A write: the blob is made durable, then the record, and then the record is applied.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use jiff::Timestamp;
use parking_lot::MutexGuard;

use super::journal::{Turn, line};
use super::record::Author;
use super::removal::Disused;
use super::{BlockingStore, CatalogView, Change, Record, SealedBlob, Store, Unpacked};
use crate::error::{Error, Kind, Result};
use crate::task::blocking;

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

impl Files {
    fn blob(&self) -> Option<&SealedBlob> {
        match self {
            Self::None => None,
            Self::Tarball(incoming) => Some(&incoming.tarball),
            Self::Blob(blob) => Some(blob),
        }
    }
}

impl Store {
    // RENAME: commit
    /// Makes one change, and returns once it is durable and every read can see it.
    ///
    /// `decide` sees the catalog as it is just before the change, with no other writer in between.
    /// If it refuses, nothing is stored. If it returns `None`, there was nothing to do.
    pub async fn commit_change(
        self: &Arc<Self>,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&CatalogView) -> Result<Option<Change>> + Send + 'static,
    ) -> Result<bool> {
        let store = self.clone();
        let Some(record) =
            blocking(move |may_block| store.blocking(may_block).commit(actor, files, decide))
                .await?
        else {
            return Ok(false);
        };
        // A revoked token must not wait behind the indexing of a large package. If that fails, the change is
        // stored all the same, and so must not be reported as refused.
        if !record.change.reindexed().is_empty() {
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

/// While this is held, no other node plans a write of resources.
pub struct ResourceWriteLock {
    _held: Box<dyn Send>,
}

impl BlockingStore {
    /// Like [`Self::commit`], but returns once the change is durable. Reads of the index wait for it in the
    /// caller's place, in [`Self::searchable`]. This may block.
    pub fn commit(
        &self,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&CatalogView) -> Result<Option<Change>>,
    ) -> Result<Option<Record>> {
        self.check_reachable()?;
        if let Some(blob) = files.blob() {
            self.folder.check_room()?;
            self.blobs.send_ahead(blob)?;
        }
        let sent = match &files {
            Files::Tarball(incoming) if self.is_shared() => {
                Some(incoming.unpacked.describe(incoming.tarball.digests()))
            }
            _ => None,
        };
        let outcome = self.append(actor, files, decide);
        if let Some(tarball) = sent.filter(|_| !matches!(outcome, Ok(Some(_)))) {
            self.remove(Disused::Tarball(tarball));
        }
        outcome
    }

    fn append(
        &self,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&CatalogView) -> Result<Option<Change>>,
    ) -> Result<Option<Record>> {
        let (_writing, mut turn) = self.turn()?;
        let Some(change) = decide(&CatalogView {
            catalog: &self.catalog,
            may_block: self.may_block(),
        })?
        else {
            return self.mend_with(files).map(|()| None);
        };
        if let Some(blob) = files.blob()
            && turn.is_being_removed(blob.digests().sha256)?
        {
            return Err(Error::try_again(
                "an earlier copy of these bytes is being deleted",
            ));
        }
        self.put_in_place(files)?;
        let address = self.keep_address(actor.address)?;
        let author = Author {
            user: actor.user,
            token: actor.token,
            address,
        };
        let record = Record {
            format: line::FORMAT,
            position: turn.last_position() + 1,
            time: Timestamp::now(),
            author,
            change,
        };
        turn.append(&line::encode(&record)?)?;
        actor
            .address
            .zip(address)
            .into_iter()
            .for_each(|(address, blob)| self.addresses.remember(address, blob));
        self.apply(&record).map_err(|error| {
            Error::internal(error).about("a change is stored, and cannot be applied")
        })?;
        Ok(Some(record))
    }
}

impl Store {
    /// Waits to be the one writer among all nodes, with a catalog that has every record.
    pub(super) fn turn(&self) -> Result<(MutexGuard<'_, ()>, Box<dyn Turn + '_>)> {
        let writing = self.writing.lock();
        self.check_reachable()?;
        let turn = self.journal.turn()?;
        self.catch_up_to(turn.last_position())?;
        Ok((writing, turn))
    }

    /// Keeps other nodes from writing resources while the result is held, and learns of all that they have written.
    /// This may block.
    pub(super) fn take_resource_write_lock(&self) -> Result<ResourceWriteLock> {
        self.check_reachable()?;
        let turn = self.journal.planning_turn()?;
        self.catch_up_to(self.journal.last_position()?)
            .map(|()| ResourceWriteLock { _held: turn })
    }

    pub(super) fn catch_up_to(&self, position: u64) -> Result<()> {
        let _applying = self.applying.lock();
        self.catalog.catch_up(&self.journal, position, |record| {
            self.hand_to_indexer(record)
        })
    }

    fn apply(&self, record: &Record) -> Result<()> {
        let applying = self.applying.lock();
        // A request may have had it fetched from the database already.
        if self.catalog.position() >= record.position {
            return Ok(());
        }
        match self.catalog.apply(record) {
            Ok(()) => self.hand_to_indexer(record),
            Err(error) => {
                drop(applying);
                self.renew_catalog(&error)?;
                self.catch_up_to(record.position)?;
            }
        }
        Ok(())
    }

    fn hand_to_indexer(&self, record: &Record) {
        if self.indexer.submit(record) {
            self.promised.fetch_max(record.position, Ordering::SeqCst);
        }
    }

    /// A token must be revocable while the blob store is away, though its record then lacks the address.
    fn keep_address(&self, address: Option<IpAddr>) -> Result<Option<crate::package::Sha256>> {
        match address
            .map(|address| self.addresses.keep(address))
            .transpose()
        {
            Err(error) if matches!(error.kind(), Kind::Unavailable(_) | Kind::StorageFull) => {
                Ok(None)
            }
            kept => kept,
        }
    }

    fn put_in_place(&self, files: Files) -> Result<()> {
        match files {
            Files::None => Ok(()),
            Files::Blob(blob) => self.blobs.keep(blob),
            Files::Tarball(incoming) => {
                self.packs
                    .keep(incoming.unpacked, incoming.tarball.digests().sha256)?;
                self.blobs.keep(incoming.tarball)
            }
        }
    }

    /// Importing a tarball that is held already replaces its files, which may be damaged.
    fn mend_with(&self, files: Files) -> Result<()> {
        match &files {
            Files::Tarball(incoming)
                if self.holds(&incoming.unpacked.describe(incoming.tarball.digests()))? =>
            {
                self.put_in_place(files)
            }
            _ => Ok(()),
        }
    }
}
