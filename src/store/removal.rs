//! Deleting blobs. Whether one is needed is decided in the writer's turn, so no record can come to refer to it
//! meanwhile. None is deleted while a backup runs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::holdings::Holdings;
use super::{Progress, Store, Tarball, backup};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;

/// Writes wait while a single node deletes these.
const BLOBS_PER_TURN: usize = 64;

pub(super) enum Disused {
    Tarball(Arc<Tarball>),
    /// It is salted, so no later record can name it.
    Password(Sha256),
}

/// What `gc` has freed, or would free.
#[derive(Default, Serialize, Deserialize)]
pub struct Garbage {
    pub blobs: Vec<Sha256>,
    pub packs: usize,
    pub bytes: u64,
    /// Blobs that were left, because a backup is running.
    pub postponed: usize,
}

impl Store {
    /// Deletes the files of a tarball, unless it is held.
    pub async fn discard(self: &Arc<Self>, tarball: Arc<Tarball>) {
        self.remove_off_thread(Disused::Tarball(tarball)).await;
    }

    pub async fn erase_password(self: &Arc<Self>, blob: Sha256) {
        self.remove_off_thread(Disused::Password(blob)).await;
    }

    async fn remove_off_thread(self: &Arc<Self>, disused: Disused) {
        let store = self.clone();
        tokio::task::spawn_blocking(move || store.remove(disused))
            .await
            .ok();
    }

    /// What cannot be deleted now is tried again later. After a restart, it is left to `gc`.
    pub(super) fn remove(&self, disused: Disused) {
        let unless_needed = |_| {
            Ok(match &disused {
                Disused::Tarball(tarball) if self.holds(tarball)? => Vec::new(),
                Disused::Tarball(tarball) => vec![tarball.digests.sha256],
                Disused::Password(blob) => vec![*blob],
            })
        };
        if !matches!(self.remove_in_turn(unless_needed), Ok(Some(_))) {
            self.postponed.lock().push(disused);
        }
    }

    /// A tarball holds its own name and version, so no other version can be using it.
    pub(super) fn holds(&self, tarball: &Tarball) -> Result<bool> {
        let stored = self.catalog.version(tarball.id())?;
        Ok(stored.is_some_and(|stored| {
            stored.is_held() && stored.tarball.digests.sha256 == tarball.digests.sha256
        }))
    }

    /// `choose` is given the last position. The result is what it chose, or `None` if a backup is running.
    fn remove_in_turn(
        &self,
        choose: impl FnOnce(u64) -> Result<Vec<Sha256>>,
    ) -> Result<Option<Vec<Sha256>>> {
        let (writing, turn) = self.turn()?;
        let blobs = choose(turn.last_position())?;
        if blobs.is_empty() {
            return Ok(Some(blobs));
        }
        if self.journal.is_claimed(backup::LEASE_PREFIX)? {
            return Ok(None);
        }
        blobs.iter().try_for_each(|blob| self.packs.remove(*blob))?;
        drop(writing);
        turn.remove(&blobs, &|| {
            blobs.iter().try_for_each(|blob| self.blobs.remove(*blob))
        })?;
        Ok(Some(blobs))
    }
}

/// Whether `gc` deletes what it finds.
#[derive(Clone, Copy, PartialEq)]
pub enum GcMode {
    Delete,
    /// It only reports what it would free.
    DryRun,
}

impl super::BlockingStore {
    /// Frees what nothing refers to. This blocks.
    pub fn collect_garbage(&self, mode: GcMode, progress: Progress<'_>) -> Result<Garbage> {
        let is_dry_run = mode == GcMode::DryRun;
        let busy = || {
            Error::new(
                Kind::Conflict,
                "gc is running already, here or on another node; wait for it to end",
            )
        };
        let lease = self.lease("gc")?.ok_or_else(busy)?;
        let garbage = self.sweep(is_dry_run, progress);
        lease.release();
        garbage
    }

    fn sweep(&self, is_dry_run: bool, progress: Progress<'_>) -> Result<Garbage> {
        let mut unneeded = self.blobs.list()?;
        // A blob that is listed and not yet recorded has its record by the next turn.
        let last = self.turn()?.1.last_position();
        let mut holdings = Holdings::at(&self.journal, last)?;
        unneeded.retain(|(name, _)| !holdings.needs(*name));
        let mut garbage = self.sweep_own_disk(&mut holdings, is_dry_run)?;
        for (done, some) in (0..)
            .step_by(BLOBS_PER_TURN)
            .zip(unneeded.chunks(BLOBS_PER_TURN))
        {
            progress(done, unneeded.len() as u64)?;
            let mut still_unneeded = |last| {
                holdings.advance(&self.journal, last)?;
                Ok(some
                    .iter()
                    .map(|(name, _)| *name)
                    .filter(|name| !holdings.needs(*name))
                    .collect())
            };
            match if is_dry_run {
                Some(still_unneeded(last)?)
            } else {
                self.remove_in_turn(still_unneeded)?
            } {
                Some(freed) => {
                    garbage.bytes += some
                        .iter()
                        .filter(|(name, _)| freed.contains(name))
                        .map(|(_, size)| size)
                        .sum::<u64>();
                    garbage.blobs.extend(freed);
                }
                None => garbage.postponed += some.len(),
            }
        }
        Ok(garbage)
    }
}

impl Store {
    /// Packs, and a node's copies of blobs. Deleting one by mistake would cost only the time to make it again.
    pub(super) fn sweep_own_disk(
        &self,
        holdings: &mut Holdings,
        is_dry_run: bool,
    ) -> Result<Garbage> {
        let mut packs = self.packs.list();
        let _writing = self.writing.lock();
        holdings.advance(&self.journal, self.catalog.position())?;
        packs.retain(|(tarball, _)| !holdings.needs(*tarball));
        if !is_dry_run {
            packs
                .iter()
                .try_for_each(|(tarball, _)| self.packs.remove(*tarball))?;
            self.blobs.drop_copies_unless(|name| holdings.needs(name));
        }
        Ok(Garbage {
            packs: packs.len(),
            bytes: packs.iter().map(|(_, size)| size).sum(),
            ..Garbage::default()
        })
    }
}
