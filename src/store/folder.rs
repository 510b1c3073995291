//! The storage folder: every path in it, and the durable file operations that its parts share.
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

use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::package::Sha256;

/// New content may not use the last of the disk. That is kept for the catalog and the index, and
/// for changes that free space.
const RESERVE_BYTES: u64 = 4 * 1024 * 1024;

const SUBFOLDERS: [&str; 7] = [
    "blobs", "journal", "catalog", "index", "packs", "copies", "staging",
];

/// The path of a storage folder, which need not exist yet.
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

    /// Whether a server has ever been started on this folder.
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
        sharded_path(&self.packs(), tarball)
    }

    fn lock_file(&self) -> PathBuf {
        self.0.join("lock")
    }

    /// The size of each subfolder that exists.
    pub(super) fn disk_usage(&self) -> Vec<FolderSize> {
        let mut sizes = Vec::new();
        for name in SUBFOLDERS {
            let path = self.0.join(name);
            if path.exists() {
                let bytes = size_of_folder(&path);
                sizes.push(FolderSize { name, bytes });
            }
        }
        sizes
    }

    pub(super) fn free_bytes(&self) -> Result<u64> {
        let disk = rustix::fs::statvfs(&self.0).map_err(io::Error::from)?;
        // Some file systems state no size at all.
        if disk.f_blocks == 0 {
            return Ok(u64::MAX);
        }
        Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
    }

    /// Fails if the disk has only its reserve left.
    pub fn check_room(&self) -> Result<()> {
        if self.free_bytes()? < RESERVE_BYTES {
            return Err(Error::disk_full());
        }
        Ok(())
    }

    /// Creates the folder if need be, and takes it for this process until the returned file is
    /// closed. The system releases the lock however the process ends.
    pub(super) fn lock(&self) -> Result<File> {
        create_folder_durably(&self.0).map_err(|error| self.unusable(&error))?;
        let file = File::options()
            .create(true)
            .append(true)
            .open(self.lock_file())
            .map_err(|error| self.unusable(&error))?;

        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => {
                let message = format!(
                    "the storage folder {} is in use by another fhir-registry process, which holds \
                     its lock; stop that one, or name another folder with --storage",
                    self.0.display()
                );
                Err(Error::new(ErrorKind::Conflict, message))
            }
            Err(TryLockError::Error(error)) => Err(self.unusable(&error)),
        }
    }

    fn unusable(&self, error: &io::Error) -> Error {
        Error::invalid(format!(
            "cannot use the storage folder {}: {error}; name another with --storage",
            self.0.display()
        ))
    }

    /// Removes what a failed restore has put in a folder that was empty before.
    pub(super) fn undo_restore(&self) {
        for subfolder in [self.journal(), self.blobs(), self.staging()] {
            fs::remove_dir_all(subfolder).ok();
        }
        fs::remove_file(self.lock_file()).ok();
    }

    pub(super) fn empty_staging(&self) -> Result<()> {
        recreate_folder(&self.staging())
            .context(|| format!("cannot prepare the storage folder {}", self.0.display()))
    }
}

/// The bytes in all files below a folder. Files come and go meanwhile, so failures are skipped.
fn size_of_folder(folder: &Path) -> u64 {
    let Ok(entries) = fs::read_dir(folder) else {
        return 0;
    };

    let mut bytes = 0;
    for entry in entries.flatten() {
        match entry.metadata() {
            Ok(metadata) if metadata.is_dir() => bytes += size_of_folder(&entry.path()),
            Ok(metadata) => bytes += metadata.len(),
            Err(_) => {}
        }
    }
    bytes
}

/// Where the file with this digest as its name belongs: in a subfolder named by its first two
/// digits, so that no folder grows too large.
pub(super) fn sharded_path(folder: &Path, name: Sha256) -> PathBuf {
    let name = name.to_string();
    folder.join(&name[..2]).join(name)
}

/// The name and size of each file that lies at its [`sharded_path`]. Any other file is not ours.
pub(super) fn list_sharded(folder: &Path) -> io::Result<Vec<(Sha256, u64)>> {
    let mut found = Vec::new();
    for shard in fs::read_dir(folder)? {
        let shard = shard?.path();
        if !shard.is_dir() {
            continue;
        }

        for entry in fs::read_dir(shard)? {
            let entry = entry?;
            if let Some(name) = entry.file_name().to_str().and_then(Sha256::from_hex)
                && sharded_path(folder, name) == entry.path()
                && let Ok(metadata) = entry.metadata()
            {
                found.push((name, metadata.len()));
            }
        }
    }
    Ok(found)
}

/// The folder that a path is in, which for a bare file name is `.`.
pub(super) fn parent_of(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

/// Makes a new or renamed entry of `folder` survive a power cut.
pub(super) fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// Creates a folder and any missing parents, so that they survive a power cut.
pub(super) fn create_folder_durably(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    create_folder_durably(parent_of(folder))?;
    fs::create_dir_all(folder)?;

    let synced = sync_folder(parent_of(folder));
    if synced.is_err() {
        // If the folder stayed, the next call would assume that it had been synced.
        fs::remove_dir(folder).ok();
    }
    synced
}

/// Puts an empty folder in place of whatever is at this path.
pub(super) fn recreate_folder(folder: &Path) -> io::Result<()> {
    let removal = if folder.is_dir() {
        fs::remove_dir_all(folder)
    } else {
        fs::remove_file(folder)
    };
    ignore_not_found(removal)?;
    fs::create_dir_all(folder)
}

/// Counts the removal of something that does not exist as a success.
pub(super) fn ignore_not_found(removal: io::Result<()>) -> io::Result<()> {
    match removal {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

/// Writes a small file that only its owner may read, whole or not at all.
pub fn write_private_file(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(parent_of(path))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder(parent_of(path))
}
