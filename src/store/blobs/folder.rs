//! Blobs as files: in the storage folder, or in one that several nodes share.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::{BlobStore, away};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;
use crate::store::folder::{
    create_folder_durably, list_sharded, parent_of, sharded, sync_folder, unless_missing,
    write_private_file,
};

/// No node is still writing a file that is this old.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 3600);
pub(super) const OWNER_FILE: &str = "registry-id";

#[derive(Clone)]
pub struct BlobFolder(PathBuf);

pub struct SharedFolder {
    root: PathBuf,
    blobs: BlobFolder,
}

impl BlobFolder {
    pub fn create(path: PathBuf) -> Result<Self> {
        create_folder_durably(&path)?;
        // A process that was killed may have made a subfolder, and not synced it.
        sync_folder(&path)?;
        Ok(Self(path))
    }

    pub(super) fn path_of(&self, name: Sha256) -> PathBuf {
        sharded(&self.0, name)
    }

    /// Gives a synced file its name, durably.
    pub fn adopt(&self, name: Sha256, file: NamedTempFile) -> Result<File> {
        let path = self.path_of(name);
        create_folder_durably(parent_of(&path))?;
        let file = file.persist(&path).map_err(|failed| failed.error)?;
        sync_folder(parent_of(&path))?;
        Ok(file)
    }

    pub(super) fn open(&self, name: Sha256) -> Result<Option<File>> {
        match File::open(self.path_of(name)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            opened => Ok(Some(opened?)),
        }
    }

    pub(super) fn remove(&self, name: Sha256) -> Result<()> {
        Ok(unless_missing(fs::remove_file(self.path_of(name)))?)
    }

    pub(super) fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        Ok(list_sharded(&self.0)?)
    }
}

impl SharedFolder {
    pub fn open(root: &Path) -> Result<Self> {
        let folder = Self {
            root: root.to_owned(),
            blobs: BlobFolder::create(root.join("blobs"))?,
        };
        create_folder_durably(&folder.incoming())?;
        for entry in fs::read_dir(folder.incoming())?.flatten() {
            if entry
                .metadata()
                .and_then(|about| about.modified())
                .is_ok_and(|time| time.elapsed().is_ok_and(|age| age > ABANDONED_AFTER))
            {
                fs::remove_file(entry.path()).ok();
            }
        }
        Ok(folder)
    }

    /// It is made only at the start, so nothing is written to the bare mount point of a share that has gone.
    fn incoming(&self) -> PathBuf {
        self.root.join("incoming")
    }
}

impl BlobStore for SharedFolder {
    fn put(&self, name: Sha256, file: &Path) -> Result<()> {
        let copy = || {
            let mut copy = NamedTempFile::new_in(self.incoming())?;
            io::copy(&mut File::open(file)?, copy.as_file_mut())?;
            copy.as_file().sync_all()?;
            self.blobs.adopt(name, copy)?;
            // Another node may have made the subfolder, and not synced it yet.
            Ok(sync_folder(&self.blobs.0)?)
        };
        copy().map_err(as_outage)
    }

    fn get(&self, name: Sha256, into: &mut dyn Write) -> Result<bool> {
        let Some(mut file) = self.blobs.open(name).map_err(as_outage)? else {
            return Ok(false);
        };
        io::copy(&mut file, into)
            .map(|_| true)
            .map_err(|error| as_outage(error.into()))
    }

    fn has(&self, name: Sha256) -> Result<bool> {
        self.blobs
            .open(name)
            .map(|file| file.is_some())
            .map_err(as_outage)
    }

    fn remove(&self, name: Sha256) -> Result<()> {
        self.blobs.remove(name).map_err(as_outage)
    }

    fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        self.blobs.list().map_err(as_outage)
    }

    fn owner(&self) -> Result<Option<String>> {
        match fs::read_to_string(self.root.join(OWNER_FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(away),
        }
    }

    fn set_owner(&self, id: &str) -> Result<()> {
        write_private_file(&self.root.join(OWNER_FILE), id.as_bytes()).map_err(away)
    }
}

fn as_outage(error: Error) -> Error {
    if error.kind() == Kind::Internal {
        away(error)
    } else {
        error
    }
}
