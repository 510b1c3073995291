//! A folder of blobs, with one subfolder for each first byte of a name.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::Result;
use crate::package::Sha256;
use crate::store::folder::{
    create_folder_durably, ignore_not_found, list_sharded, parent_of, sharded_path, sync_folder,
};

/// Stores and opens the files. It does not check them against their names.
#[derive(Clone)]
pub struct BlobFolder {
    root: PathBuf,
}

impl BlobFolder {
    /// Opens the folder, and makes it if it is missing.
    pub fn create(root: PathBuf) -> Result<Self> {
        create_folder_durably(&root)?;
        // A process that was killed may have made a subfolder, and not synced it.
        sync_folder(&root)?;
        Ok(Self { root })
    }

    /// Durably renames a file to be the blob `name`. The file's content must be synced already.
    pub fn persist(&self, name: Sha256, file: NamedTempFile) -> Result<File> {
        let path = self.path_of(name);
        let subfolder = parent_of(&path);
        create_folder_durably(subfolder)?;
        let file = file.persist(&path).map_err(|failed| failed.error)?;
        sync_folder(subfolder)?;
        Ok(file)
    }

    pub(super) fn root(&self) -> &Path {
        &self.root
    }

    pub(super) fn path_of(&self, name: Sha256) -> PathBuf {
        sharded_path(&self.root, name)
    }

    /// Gives `None` if there is no such blob.
    pub(super) fn open(&self, name: Sha256) -> Result<Option<File>> {
        match File::open(self.path_of(name)) {
            Ok(file) => Ok(Some(file)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// It is no error if there is no such blob.
    pub(super) fn remove(&self, name: Sha256) -> Result<()> {
        Ok(ignore_not_found(fs::remove_file(self.path_of(name)))?)
    }

    /// The name and the size of every blob.
    pub(super) fn list(&self) -> Result<Vec<(Sha256, u64)>> {
        Ok(list_sharded(&self.root)?)
    }
}
