//! Packs. A pack holds one tarball's resources, each compressed on its own, so that one can be read
//! without inflating the archive. A pack that is missing or damaged is made again from its tarball.

mod file;
mod filling;
mod ids;
mod layout;
mod staged;

use std::fs;
use std::io::{self, Read};
use std::sync::Arc;

use bytes::Bytes;
pub(super) use file::CODE_VERSION;
use file::PackFile;
use layout::{FIRST_RESOURCE_SLOT, README_SLOT, SKIPPED_SLOT, TABLE_SLOT};
pub use layout::{PackEntry, PackLocation};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
pub use staged::StagedPack;

use super::blobs::Blobs;
use super::folder::{StorageFolder, ignore_not_found, list_sharded, parent_of};
use crate::config::Limits;
use crate::error::Result;
use crate::package::Sha256;
use crate::package::contents::SkippedFile;

/// This node's packs, each named by its tarball's digest. Every method may block.
pub struct Packs {
    folder: StorageFolder,
    blobs: Arc<Blobs>,
    /// Many readers may find one pack missing at once, and only one of them should unpack it.
    rebuild_lock: Mutex<()>,
}

impl Packs {
    pub(super) fn new(folder: &StorageFolder, blobs: Arc<Blobs>) -> Self {
        Self {
            folder: folder.clone(),
            blobs,
            rebuild_lock: Mutex::new(()),
        }
    }

    /// Unpacks a tarball into a temporary pack.
    pub(super) fn stage(&self, tarball: impl Read, limits: &Limits) -> Result<StagedPack> {
        StagedPack::unpack(tarball, limits, &self.folder.staging())
    }

    /// Stores a staged pack. It is not synced, since it has checksums and can be made again.
    pub(super) fn persist(&self, staged: StagedPack, tarball: Sha256) -> Result<()> {
        let path = self.folder.pack(tarball);
        fs::create_dir_all(parent_of(&path))?;
        staged.file.persist(path).map_err(|failed| failed.error)?;
        Ok(())
    }

    /// It is no error if there is no such pack.
    pub(super) fn remove(&self, tarball: Sha256) -> Result<()> {
        Ok(ignore_not_found(fs::remove_file(
            self.folder.pack(tarball),
        ))?)
    }

    /// The tarball's digest and the pack's size, for every pack.
    pub(super) fn list(&self) -> Vec<(Sha256, u64)> {
        list_sharded(&self.folder.packs()).unwrap_or_default()
    }

    /// Checks every part of a pack against its checksum. `resource_count` includes the examples.
    pub(super) fn verify(&self, tarball: Sha256, resource_count: usize) -> io::Result<()> {
        let file = PackFile::open(&self.folder.pack(tarball))?;
        for slot in 0..FIRST_RESOURCE_SLOT + resource_count {
            file.read_compressed(&file.frame(slot)?)?;
        }
        Ok(())
    }

    /// Makes a pack again. No limits apply, since its tarball has been accepted before.
    pub(super) fn rebuild(&self, tarball: Sha256) -> Result<()> {
        let reader = self.blobs.open(tarball)?.into_reader(0);
        let staged = self.stage(reader, &Limits::NONE)?;
        self.persist(staged, tarball)
    }

    /// One row for each resource, in the order of their paths.
    pub fn table(&self, pack: &PackLocation) -> Result<Vec<PackEntry>> {
        self.read_json(pack, TABLE_SLOT)
    }

    /// The files that might have been resources, and could not be read as such.
    pub fn skipped(&self, tarball: Sha256) -> Result<Vec<SkippedFile>> {
        self.read_json(&PackLocation::Stored(tarball), SKIPPED_SLOT)
    }

    pub fn readme(&self, tarball: Sha256) -> Result<Option<String>> {
        self.read_json(&PackLocation::Stored(tarball), README_SLOT)
    }

    /// The JSON of the resource in a row of the table, with `id`, if given, in place of its own.
    pub fn resource(&self, pack: &PackLocation, row: usize, id: Option<&str>) -> Result<Bytes> {
        self.read(pack, |file| {
            let frame = file.frame(FIRST_RESOURCE_SLOT + row)?;
            let mut text = file.read_text(&frame)?;
            if let Some(id) = id {
                let span = frame.id_span;
                let old_id = span.start as usize..(span.start + span.length) as usize;
                text.splice(old_id, span.replacement(id).into_bytes());
            }
            Ok(text.into())
        })
    }

    fn read_json<T: DeserializeOwned>(&self, pack: &PackLocation, slot: usize) -> Result<T> {
        self.read(pack, |file| {
            let text = file.read_text(&file.frame(slot)?)?;
            Ok(serde_json::from_slice(&text)?)
        })
    }

    /// Opens a pack and reads from it. If either fails on a stored pack, the pack is rebuilt.
    fn read<T>(&self, pack: &PackLocation, read: impl Fn(PackFile) -> io::Result<T>) -> Result<T> {
        let tarball = match pack {
            PackLocation::Stored(tarball) => *tarball,
            PackLocation::Staged(path) => return Ok(read(PackFile::open(path)?)?),
        };
        let path = self.folder.pack(tarball);
        let try_read = || read(PackFile::open(&path)?);
        if let Ok(value) = try_read() {
            return Ok(value);
        }

        let _rebuild_lock = self.rebuild_lock.lock();
        // Another thread may have rebuilt the pack while this one waited for the lock.
        let cause = match try_read() {
            Ok(value) => return Ok(value),
            Err(cause) => cause,
        };
        // A missing pack is normal: a node has none for the tarballs that other nodes have stored.
        if cause.kind() != io::ErrorKind::NotFound {
            tracing::warn!("unpacking {tarball} again, since its pack cannot be read: {cause}");
        }
        self.rebuild(tarball)?;
        Ok(try_read()?)
    }
}
