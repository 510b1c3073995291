//! An open blob, and the readers that stream it.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;

use crate::error::{Error, ErrorKind};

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

/// Fails once its file is written to, so that a response with bytes that were never checked is cut
/// short and does not look complete.
struct UnmodifiedFileReader {
    reader: FileReader,
    /// The file's modification time at the first read.
    first_modified: Option<SystemTime>,
}

impl Blob {
    /// Reads the blob from the offset `start` to its end.
    pub fn into_reader(self, start: u64) -> Box<dyn Read + Send> {
        match self {
            Self::InMemory(bytes) => {
                let start = bytes.len().min(start as usize);
                Box::new(io::Cursor::new(bytes.slice(start..)))
            }
            Self::OnDisk(file) => Box::new(UnmodifiedFileReader {
                reader: FileReader::new(file, start),
                first_modified: None,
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
        let count = self.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Read for UnmodifiedFileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;

        let modified = self.reader.file.metadata()?.modified()?;
        let first_modified = *self.first_modified.get_or_insert(modified);
        if modified != first_modified {
            let message = "a blob was changed while it was read; run `fhir-registry verify`";
            return Err(Error::new(ErrorKind::Damaged, message).into());
        }
        Ok(count)
    }
}
