//! The back end for blobs in a folder that several nodes mount, such as an NFS share.

use std::fs::{self, DirEntry, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::NamedTempFile;

use super::backend::{BlobStore, OWNER_FILE};
use super::errors::store_unavailable;
use super::folder::BlobFolder;
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;
use crate::store::folder::{create_folder_durably, sync_folder, write_private_file};

/// No node is still writing a file that is this old.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 3600);

pub struct SharedFolder {
    blobs: BlobFolder,
    /// Holds each blob while it is copied in. It is made only at the start, so nothing is written
    /// to the bare mount point of a share that has gone.
    incoming: PathBuf,
    owner_file: PathBuf,
}

impl SharedFolder {
    /// Makes the subfolders that are missing, and deletes the copies that were never finished.
    pub fn open(root: &Path) -> Result<Self> {
        let blobs = BlobFolder::create(root.join("blobs"))?;
        let incoming = root.join("incoming");
        create_folder_durably(&incoming)?;

        for entry in fs::read_dir(&incoming)?.flatten() {
            if age_of(&entry).is_some_and(|age| age > ABANDONED_AFTER) {
                fs::remove_file(entry.path()).ok();
            }
        }
        Ok(Self {
            blobs,
            incoming,
            owner_file: root.join(OWNER_FILE),
        })
    }

    fn copy_in(&self, name: Sha256, source: &Path) -> Result<()> {
        let mut copy = NamedTempFile::new_in(&self.incoming)?;
        io::copy(&mut File::open(source)?, copy.as_file_mut())?;
        copy.as_file().sync_all()?;
        self.blobs.persist(name, copy)?;

        // Another node may have made the blob's subfolder, and not synced it yet.
        sync_folder(self.blobs.root())?;
        Ok(())
    }
}

impl BlobStore for SharedFolder {
    fn put(&self, name: Sha256, file: &Path) -> Result<()> {
        self.copy_in(name, file).map_err(as_outage)
    }

    fn get(&self, name: Sha256, into: &mut dyn Write) -> Result<bool> {
        let Some(mut file) = self.blobs.open(name).map_err(as_outage)? else {
            return Ok(false);
        };
        io::copy(&mut file, into).map_err(|error| as_outage(error.into()))?;
        Ok(true)
    }

    fn has(&self, name: Sha256) -> Result<bool> {
        let file = self.blobs.open(name).map_err(as_outage)?;
        Ok(file.is_some())
    }

    fn remove(&self, name: Sha256) -> Result<()> {
        self.blobs.remove(name).map_err(as_outage)
    }

    fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        self.blobs.list().map_err(as_outage)
    }

    fn owner(&self) -> Result<Option<String>> {
        match fs::read_to_string(&self.owner_file) {
            Ok(id) => Ok(Some(id)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(store_unavailable(error)),
        }
    }

    fn set_owner(&self, id: &str) -> Result<()> {
        write_private_file(&self.owner_file, id.as_bytes()).map_err(store_unavailable)
    }
}

/// The time since a file was last written to, if that can be told.
fn age_of(entry: &DirEntry) -> Option<Duration> {
    let modified = entry.metadata().ok()?.modified().ok()?;
    modified.elapsed().ok()
}

/// An unexplained I/O error on a share most likely means that the share is down. An error that has
/// an explanation, such as a full disk, keeps it.
fn as_outage(error: Error) -> Error {
    if error.kind() == ErrorKind::Internal {
        store_unavailable(error)
    } else {
        error
    }
}
