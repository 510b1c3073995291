//! Immutable files, each named by its SHA-256.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Arc;

use bytes::Bytes;
use moka::sync::Cache;
use tempfile::NamedTempFile;

use super::folder::{StorageFolder, create_folder_durably, parent_of, sync_folder, unless_missing};
use crate::error::{Error, Kind, Result};
use crate::package::{Digests, Hasher, Sha256};

/// Blobs up to this size are served from memory.
const MAX_HOT_BLOB_BYTES: u64 = 1024 * 1024;
const HOT_CACHE_BYTES: u64 = 32 * 1024 * 1024;
const CHECKED_CACHE_BYTES: u64 = 4 * 1024 * 1024;

pub struct Blobs {
    folder: StorageFolder,
    hot: Cache<Sha256, Bytes>,
    /// The state in which each large blob's file was last found to match its name.
    checked: Cache<Sha256, FileState>,
}

/// A blob that matches its name. It can be read to its end even if it is removed meanwhile.
#[derive(Clone)]
pub enum Blob {
    InMemory(Bytes),
    OnDisk(Arc<File>),
}

#[derive(Clone, Copy, PartialEq)]
struct FileState {
    inode: u64,
    size: u64,
    changed: (i64, i64),
}

impl FileState {
    fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self { inode: metadata.ino(), size: metadata.len(), changed: (metadata.ctime(), metadata.ctime_nsec()) })
    }
}

impl Blobs {
    pub(super) fn new(folder: &StorageFolder) -> Self {
        let weight = |_: &Sha256, bytes: &Bytes| bytes.len() as u32 + 256;
        Self {
            folder: folder.clone(),
            hot: Cache::builder().max_capacity(HOT_CACHE_BYTES).weigher(weight).build(),
            checked: Cache::builder().max_capacity(CHECKED_CACHE_BYTES).weigher(|_, _| 256).build(),
        }
    }

    /// Begins a blob. Dropping it at any point before it is kept leaves nothing behind.
    pub fn stage(&self) -> Result<StagedBlob> {
        let file = NamedTempFile::new_in(self.folder.staging())?;
        Ok(StagedBlob { file: BufWriter::with_capacity(128 * 1024, file), hasher: Hasher::default() })
    }

    pub fn stage_whole(&self, bytes: &[u8]) -> Result<SealedBlob> {
        let mut staged = self.stage()?;
        staged.write_all(bytes)?;
        staged.seal()
    }

    pub(super) fn keep(&self, blob: SealedBlob) -> Result<()> {
        let name = blob.digests.sha256;
        let path = self.folder.blob(name);
        create_folder_durably(parent_of(&path))?;
        let file = blob.file.persist(&path).map_err(|failed| failed.error)?;
        sync_folder(parent_of(&path))?;
        self.checked.insert(name, FileState::of(&file)?);
        Ok(())
    }

    pub fn remove(&self, name: Sha256) -> Result<()> {
        self.hot.invalidate(&name);
        Ok(unless_missing(fs::remove_file(self.folder.blob(name)))?)
    }

    /// The blob, if it can be had without touching the disk.
    pub fn in_memory(&self, name: Sha256) -> Option<Bytes> {
        self.hot.get(&name)
    }

    /// All of a blob's bytes.
    pub fn read(&self, name: Sha256) -> Result<Bytes> {
        match self.in_memory(name).map_or_else(|| self.open(name), |bytes| Ok(Blob::InMemory(bytes)))? {
            Blob::InMemory(bytes) => Ok(bytes),
            on_disk => {
                let mut bytes = Vec::new();
                on_disk.into_reader().read_to_end(&mut bytes)?;
                Ok(bytes.into())
            }
        }
    }

    pub fn read_part(&self, name: Sha256, start: u64, length: u64) -> Result<Bytes> {
        match self.in_memory(name).map_or_else(|| self.open(name), |bytes| Ok(Blob::InMemory(bytes)))? {
            Blob::InMemory(bytes) => Ok(bytes.slice(start as usize..(start + length) as usize)),
            Blob::OnDisk(file) => {
                let mut part = vec![0; length as usize];
                file.read_exact_at(&mut part, start)?;
                Ok(part.into())
            }
        }
    }

    /// Opens a blob. It is checked against its name on first use, and whenever its file has changed.
    pub fn open(&self, name: Sha256) -> Result<Blob> {
        let path = self.folder.blob(name);
        let damaged = |how| Error::new(Kind::Damaged, format!("the blob {name} {how}; restore it from a backup"));
        let mut file = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(damaged("is missing")),
            opened => opened?,
        };
        let state = FileState::of(&file)?;
        if state.size <= MAX_HOT_BLOB_BYTES {
            let mut bytes = Vec::with_capacity(state.size as usize);
            file.read_to_end(&mut bytes)?;
            if Sha256::of(&bytes) != name {
                return Err(damaged("is damaged"));
            }
            return Ok(Blob::InMemory(self.hot.get_with(name, || bytes.into())));
        }
        if self.checked.get(&name) != Some(state) {
            if Sha256::of_reader(&file)? != name {
                return Err(damaged("is damaged"));
            }
            self.checked.insert(name, state);
        }
        Ok(Blob::OnDisk(Arc::new(file)))
    }
}

impl Blob {
    pub fn into_reader(self) -> Box<dyn Read + Send> {
        match self {
            Self::InMemory(bytes) => Box::new(io::Cursor::new(bytes)),
            Self::OnDisk(file) => Box::new(FileReader::new(file, 0)),
        }
    }
}

/// Reads a file that others are reading too, from a position of its own.
pub struct FileReader {
    file: Arc<File>,
    position: u64,
}

impl FileReader {
    pub fn new(file: Arc<File>, position: u64) -> Self {
        Self { file, position }
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(buffer, self.position)?;
        self.position += read as u64;
        Ok(read)
    }
}

/// A blob that is being written.
pub struct StagedBlob {
    file: BufWriter<NamedTempFile>,
    hasher: Hasher,
}

impl StagedBlob {
    /// Another handle on the file, with a position of its own. It sees what has been flushed.
    pub fn reader(&self) -> Result<File> {
        Ok(self.file.get_ref().reopen()?)
    }

    /// Ends the writing and syncs the file.
    pub fn seal(self) -> Result<SealedBlob> {
        let file = self.file.into_inner().map_err(io::IntoInnerError::into_error)?;
        file.as_file().sync_all()?;
        Ok(SealedBlob { file, digests: self.hasher.finish() })
    }
}

impl Write for StagedBlob {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// A whole blob that is on disk and not yet under its name.
pub struct SealedBlob {
    file: NamedTempFile,
    digests: Digests,
}

impl SealedBlob {
    pub fn digests(&self) -> &Digests {
        &self.digests
    }
}
