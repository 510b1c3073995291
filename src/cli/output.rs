//! A file that a command writes. It appears whole or not at all.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

pub struct OutputFile {
    aside: NamedTempFile,
    path: PathBuf,
}

impl OutputFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::with_mode(path, 0o666)
    }

    pub fn create_private(path: &Path) -> Result<Self> {
        Self::with_mode(path, 0o600)
    }

    fn with_mode(path: &Path, mode: u32) -> Result<Self> {
        // It would be replaced by the file, and a device must not be.
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(Error::invalid(format!(
                "{} is a folder or a device; name a file",
                path.display()
            )));
        }
        let aside = tempfile::Builder::new()
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(folder_of(path));
        let advice = "check that its folder exists, and that you may write there";
        let aside = aside.map_err(|error| {
            Error::invalid(format!(
                "cannot write {}: {}; {advice}",
                path.display(),
                error.kind()
            ))
        })?;
        Ok(Self {
            aside,
            path: path.to_owned(),
        })
    }

    /// Where it is until it is kept.
    pub fn path_aside(&self) -> &Path {
        self.aside.path()
    }

    pub fn keep(self) -> Result<()> {
        let synced = self.aside.as_file().sync_all();
        let kept = synced.and_then(|()| {
            self.aside
                .persist(&self.path)
                .map_err(|failed| failed.error)
        });
        kept.and_then(|_| std::fs::File::open(folder_of(&self.path))?.sync_all())
            .map_err(|error| cannot_write(&self.path, error))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.aside
            .write(bytes)
            .map_err(|error| cannot_write(&self.path, error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.aside.flush()
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    Error::from(error).about(format_args!("cannot write {}", path.display()))
}
