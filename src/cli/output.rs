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
        let folder = path.parent().unwrap_or(Path::new("."));
        let aside = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder);
        Ok(Self { aside: aside.map_err(|error| cannot_write(path, error))?, path: path.to_owned() })
    }

    pub fn keep(self) -> Result<()> {
        let synced = self.aside.as_file().sync_all();
        let kept = synced.and_then(|()| self.aside.persist(&self.path).map_err(|failed| failed.error));
        kept.map(drop).map_err(|error| cannot_write(&self.path, error))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.aside.write(bytes).map_err(|error| cannot_write(&self.path, error).into())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.aside.flush()
    }
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    Error::from(error).about(format_args!("cannot write {}", path.display()))
}
