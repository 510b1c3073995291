//! A blob on its way in.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::error::Result;
use crate::package::{Digests, Hasher};

/// A blob that is being written.
pub struct StagedBlob {
    file: BufWriter<NamedTempFile>,
    /// `None` if the file is hashed only when it is sealed.
    hasher: Option<Hasher>,
}

impl StagedBlob {
    pub(super) fn new(staging: &Path) -> Result<Self> {
        Ok(Self {
            file: BufWriter::with_capacity(128 * 1024, NamedTempFile::new_in(staging)?),
            hasher: Some(Hasher::default()),
        })
    }

    /// For a file that is unpacked while it is sealed, so that hashing does not hold that up.
    pub fn hashed_when_sealed(self) -> Self {
        Self {
            hasher: None,
            ..self
        }
    }

    /// Another handle on the file, with a position of its own. It sees what has been flushed.
    pub fn reader(&self) -> Result<File> {
        Ok(self.file.get_ref().reopen()?)
    }

    /// Ends the writing and syncs the file.
    pub fn seal(self) -> Result<SealedBlob> {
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
        self.hasher
            .iter_mut()
            .for_each(|hasher| hasher.update(&bytes[..written]));
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// A whole blob that is on disk and not yet under its name.
pub struct SealedBlob {
    pub(super) file: NamedTempFile,
    digests: Digests,
}

impl SealedBlob {
    pub fn digests(&self) -> &Digests {
        &self.digests
    }
}
