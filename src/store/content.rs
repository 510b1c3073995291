//! Reading blobs and packs, and staging new ones for a commit.

use std::io::Read;

use bytes::Bytes;

use super::blobs::{Blob, SealedBlob, StagedBlob};
use super::handle::{BlockingStore, Store};
use super::packs::{PackEntry, PackLocation, StagedPack};
use crate::config::Limits;
use crate::error::Result;
use crate::package::Sha256;
use crate::package::contents::SkippedFile;
use crate::task::blocking;

impl Store {
    /// Opens a blob, and checks it against its name. It changes threads only if the blob is not
    /// in memory.
    pub async fn open_blob(&self, name: Sha256) -> Result<Blob> {
        if let Some(bytes) = self.blobs.in_memory(name) {
            return Ok(Blob::InMemory(bytes));
        }
        let blobs = self.blobs.clone();
        blocking(move |_| blobs.open(name)).await
    }
}

impl BlockingStore {
    /// All of a blob's bytes.
    pub fn read_blob(&self, name: Sha256) -> Result<Bytes> {
        self.blobs.read(name)
    }

    /// Begins a blob. If it is dropped before it is committed, it leaves nothing behind.
    pub fn stage_blob(&self) -> Result<StagedBlob> {
        self.blobs.stage()
    }

    /// Stages and syncs a blob with these bytes, which is then ready to be committed.
    pub fn stage_bytes(&self, bytes: &[u8]) -> Result<SealedBlob> {
        self.blobs.stage_bytes(bytes)
    }

    /// Fails if the disk is too full to take more content.
    pub fn check_room(&self) -> Result<()> {
        self.folder.check_room()
    }

    /// Unpacks a tarball into a staged pack. Many of these may run at once.
    pub fn unpack(&self, tarball: impl Read, limits: &Limits) -> Result<StagedPack> {
        self.packs.stage(tarball, limits)
    }

    /// One row for each resource in a pack, in the order of their paths.
    pub fn pack_table(&self, pack: &PackLocation) -> Result<Vec<PackEntry>> {
        self.packs.table(pack)
    }

    /// The JSON of the resource in a row of the pack's table, with `id` in place of its own id if
    /// one is given.
    pub fn pack_resource(
        &self,
        pack: &PackLocation,
        row: usize,
        id: Option<&str>,
    ) -> Result<Bytes> {
        self.packs.resource(pack, row, id)
    }

    /// The files of a stored tarball that could not be read as resources, each with the reason.
    pub fn skipped_files(&self, tarball: Sha256) -> Result<Vec<SkippedFile>> {
        self.packs.skipped(tarball)
    }

    /// The README in a stored tarball.
    pub fn readme(&self, tarball: Sha256) -> Result<Option<String>> {
        self.packs.readme(tarball)
    }
}
