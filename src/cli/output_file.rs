//! A file that a command writes. It appears whole or not at all.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// Written under a temporary name, and renamed by [`Self::persist`]. Dropping it deletes it.
pub struct OutputFile {
    temporary: NamedTempFile,
    path: PathBuf,
}

impl OutputFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::with_mode(path, 0o666)
    }

    /// Creates a file that only its owner can read.
    pub fn create_private(path: &Path) -> Result<Self> {
        Self::with_mode(path, 0o600)
    }

    fn with_mode(path: &Path, mode: u32) -> Result<Self> {
        // The final rename would replace a device, such as /dev/null, with a regular file.
        if path.metadata().is_ok_and(|existing| !existing.is_file()) {
            return Err(Error::invalid(format!(
                "{} is a folder or a device; name a file",
                path.display()
            )));
        }
        let created = tempfile::Builder::new()
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(folder_of(path));
        match created {
            Ok(temporary) => Ok(Self {
                temporary,
                path: path.to_owned(),
            }),
            Err(error) => Err(Error::invalid(format!(
                "cannot write {}: {}; check that its folder exists, and that you may write there",
                path.display(),
                error.kind()
            ))),
        }
    }

    /// Where the file is until [`Self::persist`] renames it.
    pub fn temporary_path(&self) -> &Path {
        self.temporary.path()
    }

    /// Gives the file its final name, in a way that survives a crash.
    pub fn persist(self) -> Result<()> {
        sync_and_rename(self.temporary, &self.path).map_err(|error| cannot_write(&self.path, error))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.temporary
            .write(bytes)
            .map_err(|error| cannot_write(&self.path, error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.temporary.flush()
    }
}

fn sync_and_rename(temporary: NamedTempFile, path: &Path) -> io::Result<()> {
    temporary.as_file().sync_all()?;
    temporary.persist(path).map_err(|failed| failed.error)?;
    File::open(folder_of(path))?.sync_all()
}

fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    Error::from(error).about(format_args!("cannot write {}", path.display()))
}
