//! The storage folder. Every path in it is built here.
//!
//! ```text
//! journal/identity.json       format version and journal id     the truth
//! journal/<position>.log      records, in segments              the truth
//! blobs/<ab>/<sha256>         tarballs, byte for byte           the truth
//! admin-token                 made at first start
//! catalog/                    sled: packages and soft state     derived
//! index/                      tantivy: every resource           derived
//! packs/<ab>/<sha256>         one tarball's resources           derived
//! copies/<ab>/<sha256>        of the shared blobs, on a node    derived
//! staging/                    writes under way; emptied at start
//! lock, server-url            the running server's
//! ```

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Kind, Result};
use crate::package::Sha256;

const RESERVE_BYTES: u64 = 4 * 1024 * 1024;

#[derive(Clone, Debug)]
pub struct StorageFolder(PathBuf);

/// How much one subfolder of the storage folder holds.
#[derive(Clone, Copy)]
pub struct FolderSize {
    pub name: &'static str,
    pub bytes: u64,
}

impl StorageFolder {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn admin_token(&self) -> PathBuf {
        self.0.join("admin-token")
    }

    /// Where the running server notes its address, for commands on the same machine.
    pub fn server_url(&self) -> PathBuf {
        self.0.join("server-url")
    }

    pub fn has_been_used(&self) -> bool {
        self.journal().exists() || self.catalog().exists()
    }

    pub fn staging(&self) -> PathBuf {
        self.0.join("staging")
    }

    pub(super) fn journal(&self) -> PathBuf {
        self.0.join("journal")
    }

    pub(super) fn catalog(&self) -> PathBuf {
        self.0.join("catalog")
    }

    pub(super) fn index(&self) -> PathBuf {
        self.0.join("index")
    }

    pub(super) fn blobs(&self) -> PathBuf {
        self.0.join("blobs")
    }

    pub(super) fn copies(&self) -> PathBuf {
        self.0.join("copies")
    }

    pub(super) fn packs(&self) -> PathBuf {
        self.0.join("packs")
    }

    pub(super) fn pack(&self, tarball: Sha256) -> PathBuf {
        sharded(&self.packs(), tarball)
    }

    /// The bytes in each part that there is. This reads the disk.
    pub(super) fn disk_usage(&self) -> Vec<FolderSize> {
        let parts = [
            "blobs", "journal", "catalog", "index", "packs", "copies", "staging",
        ]
        .into_iter();
        parts
            .filter(|part| self.0.join(part).exists())
            .map(|part| FolderSize {
                name: part,
                bytes: size_of_folder(&self.0.join(part)),
            })
            .collect()
    }

    pub fn free_bytes(&self) -> Result<u64> {
        let disk = rustix::fs::statvfs(&self.0).map_err(io::Error::from)?;
        // Some file systems state no size at all.
        Ok(if disk.f_blocks == 0 {
            u64::MAX
        } else {
            disk.f_bavail.saturating_mul(disk.f_frsize)
        })
    }

    /// Fails where there is only the reserve left. That is for the indexes, and for changes that free space.
    pub fn check_room(&self) -> Result<()> {
        if self.free_bytes()? < RESERVE_BYTES {
            Err(Error::disk_full())
        } else {
            Ok(())
        }
    }

    /// Takes the folder for this process. The system lets go of the lock however the process ends.
    pub(super) fn claim(&self) -> Result<File> {
        let path = self.0.display();
        let unusable = |error| {
            Error::invalid(format!(
                "cannot use the storage folder {path}: {error}; name another with --storage"
            ))
        };
        create_folder_durably(&self.0).map_err(unusable)?;
        let lock = File::options()
            .create(true)
            .append(true)
            .open(self.0.join("lock"))
            .map_err(unusable)?;
        match lock.try_lock() {
            Ok(()) => Ok(lock),
            Err(TryLockError::WouldBlock) => Err(Error::new(
                Kind::Conflict,
                format!(
                    "the storage folder {path} is in use by another fhir-registry process, which holds its lock; \
                     stop that one, or name another folder with --storage"
                ),
            )),
            Err(TryLockError::Error(error)) => Err(unusable(error)),
        }
    }

    /// Removes what a restore that failed has put in an empty folder.
    pub(super) fn undo_restore(&self) {
        [self.journal(), self.blobs(), self.staging()]
            .iter()
            .for_each(|part| _ = fs::remove_dir_all(part));
        fs::remove_file(self.0.join("lock")).ok();
    }

    pub(super) fn empty_staging(&self) -> Result<()> {
        recreate_folder(&self.staging())
            .context(|| format!("cannot prepare the storage folder {}", self.0.display()))
    }
}

/// Files may come and go meanwhile.
fn size_of_folder(folder: &Path) -> u64 {
    let size = |entry: fs::DirEntry| {
        entry.metadata().map(|about| {
            if about.is_dir() {
                size_of_folder(&entry.path())
            } else {
                about.len()
            }
        })
    };
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .flat_map(size)
        .sum()
}

pub(super) fn sharded(folder: &Path, name: Sha256) -> PathBuf {
    let name = name.to_string();
    folder.join(&name[..2]).join(name)
}

/// The names and sizes of the files that lie where [`sharded`] puts them. Any other file is not ours.
pub(super) fn list_sharded(folder: &Path) -> io::Result<Vec<(Sha256, u64)>> {
    let mut found = Vec::new();
    for shard in fs::read_dir(folder)? {
        for entry in Some(shard?.path())
            .filter(|shard| shard.is_dir())
            .map(fs::read_dir)
            .transpose()?
            .into_iter()
            .flatten()
        {
            let entry = entry?;
            let name = entry
                .file_name()
                .to_str()
                .and_then(Sha256::from_hex)
                .filter(|name| sharded(folder, *name) == entry.path());
            found.extend(name.zip(entry.metadata().ok().map(|about| about.len())));
        }
    }
    Ok(found)
}

pub(super) fn parent_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Makes a new or renamed entry of `folder` survive a power cut.
pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

pub(super) fn create_folder_durably(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    create_folder_durably(parent_of(folder))?;
    fs::create_dir_all(folder)?;
    // If it stayed, the next call would take it for synced.
    sync_folder(parent_of(folder)).inspect_err(|_| _ = fs::remove_dir(folder))
}

pub(super) fn recreate_folder(folder: &Path) -> io::Result<()> {
    unless_missing(if folder.is_dir() {
        fs::remove_dir_all(folder)
    } else {
        fs::remove_file(folder)
    })?;
    fs::create_dir_all(folder)
}

pub(super) fn unless_missing(removal: io::Result<()>) -> io::Result<()> {
    removal.or_else(|error| {
        if error.kind() == io::ErrorKind::NotFound {
            Ok(())
        } else {
            Err(error)
        }
    })
}

/// Writes a small file that only its owner may read, whole or not at all.
pub fn write_private_file(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(parent_of(path))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder(parent_of(path))
}
