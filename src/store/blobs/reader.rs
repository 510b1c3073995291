//! A blob on its way out.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;

use crate::error::{Error, Kind};

/// A blob that matches its name. It can be read to its end even if it is removed meanwhile.
#[derive(Clone)]
pub enum Blob {
    InMemory(Bytes),
    OnDisk(Arc<File>),
}

/// Reads a file that others are reading too, from a position of its own.
pub struct FileReader {
    file: Arc<File>,
    position: u64,
}

/// Fails once its file is written to, so that bytes which were never checked do not end as a whole response.
struct UnchangedReader {
    reader: FileReader,
    modified: Option<SystemTime>,
}

impl Blob {
    pub fn into_reader(self, start: u64) -> Box<dyn Read + Send> {
        match self {
            Self::InMemory(bytes) => Box::new(io::Cursor::new(
                bytes.slice(bytes.len().min(start as usize)..),
            )),
            Self::OnDisk(file) => Box::new(UnchangedReader {
                reader: FileReader::new(file, start),
                modified: None,
            }),
        }
    }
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

impl Read for UnchangedReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.reader.read(buffer)?;
        let modified = self.reader.file.metadata()?.modified()?;
        if *self.modified.get_or_insert(modified) != modified {
            return Err(Error::new(
                Kind::Damaged,
                "a blob was changed while it was read; run `fhir-registry verify`",
            )
            .into());
        }
        Ok(read)
    }
}
