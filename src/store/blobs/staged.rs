//! Writes a new blob to a temporary file in the staging folder, and hashes it.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::error::Result;
use crate::package::{Digests, DigestsHasher};
use crate::task::MayBlock;

const WRITE_BUFFER_BYTES: usize = 128 * 1024;

/// A blob that is being written. Dropping it deletes its file.
pub struct StagedBlob {
    file: BufWriter<NamedTempFile>,
    /// `None` if the file is hashed only when it is sealed.
    hasher: Option<DigestsHasher>,
}

/// A complete blob that is synced to disk, and not yet stored under its name. Dropping it deletes
/// its file.
pub struct SealedBlob {
    pub(super) file: NamedTempFile,
    digests: Digests,
}

impl StagedBlob {
    pub(super) fn new(staging: &Path) -> Result<Self> {
        let file = NamedTempFile::new_in(staging)?;
        Ok(Self {
            file: BufWriter::with_capacity(WRITE_BUFFER_BYTES, file),
            hasher: Some(DigestsHasher::default()),
        })
    }

    /// Puts hashing off until the blob is sealed. A tarball is unpacked while it is sealed, so
    /// hashing then runs beside the unpacking and does not delay its start.
    pub fn hashed_when_sealed(self) -> Self {
        Self {
            hasher: None,
            ..self
        }
    }

    /// Opens another handle on the file, with a position of its own. It sees what has been flushed.
    pub fn reader(&self) -> Result<File> {
        Ok(self.file.get_ref().reopen()?)
    }

    /// Ends the writing, computes the digests and syncs the file.
    pub fn seal(self, _may_block: MayBlock) -> Result<SealedBlob> {
        self.hash_and_sync()
    }

    /// Seals the blob from inside the store, whose callers have already shown that they may block.
    pub(in crate::store) fn hash_and_sync(self) -> Result<SealedBlob> {
        let file = self
            .file
            .into_inner()
            .map_err(io::IntoInnerError::into_error)?;
        let digests = match self.hasher {
            Some(hasher) => hasher.finish(),
            None => Digests::of_reader(file.reopen()?)?,
        };
        file.as_file().sync_all()?;
        Ok(SealedBlob { file, digests })
    }
}

impl Write for StagedBlob {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        if let Some(hasher) = &mut self.hasher {
            hasher.update(&bytes[..written]);
        }
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl SealedBlob {
    pub fn digests(&self) -> &Digests {
        &self.digests
    }
}
