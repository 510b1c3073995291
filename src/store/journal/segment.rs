//! A segment is one file of the journal. It is named after the position of its first record.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::line;
use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::store::folder::sync_folder;

/// Finding a record takes reading its segment, so segments are kept small.
const FULL_AT_BYTES: u64 = 4 * 1024 * 1024;
const READ_BUFFER_BYTES: usize = 64 * 1024;

/// Reads a segment line by line, and checks each line's checksum and position.
pub(super) struct SegmentReader {
    pub path: PathBuf,
    file: BufReader<File>,
    /// The byte at which the next record begins.
    pub offset: u64,
    /// The position that the next record must have.
    pub position: u64,
    /// The last record that was read or, after the end, the bytes of a torn one.
    pub line: Vec<u8>,
}

/// Appends to the last segment.
pub(super) struct SegmentWriter {
    file: File,
    /// How many bytes of the file are whole records.
    length: u64,
}

impl SegmentReader {
    pub fn open(folder: &Path, first: u64) -> Result<Self> {
        let path = path_of(folder, first);
        let file = File::open(&path)
            .context(|| format!("cannot read the journal segment {}", path.display()))?;
        Ok(Self {
            path,
            file: BufReader::with_capacity(READ_BUFFER_BYTES, file),
            offset: 0,
            position: first,
            line: Vec::new(),
        })
    }

    /// Reads the next line, and says whether there was a whole one.
    pub fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        self.file.read_until(b'\n', &mut self.line)?;

        let stated_position = line::position_of(&self.line);
        if stated_position == Some(self.position) {
            self.offset += self.line.len() as u64;
            self.position += 1;
            return Ok(true);
        }

        // A later format may state its position in another way, and is neither torn nor damaged.
        line::refuse_newer(&self.line, self.position)?;

        let is_end = stated_position.is_none()
            && line::may_be_torn(&self.line)
            && self.file.fill_buf()?.is_empty();
        if is_end {
            Ok(false)
        } else {
            Err(self.damage())
        }
    }

    /// The error for a journal whose next record is not where it should be.
    pub fn damage(&self) -> Error {
        let message = format!(
            "the journal is damaged at record {}, byte {} of {}; nothing was changed. \
             Restore the journal from a backup",
            self.position,
            self.offset,
            self.path.display()
        );
        Error::new(ErrorKind::Damaged, message)
    }
}

impl SegmentWriter {
    /// Begins the segment whose first record will have the position `first`.
    pub fn create(folder: &Path, first: u64) -> Result<Self> {
        Self::open(folder, first, 0)
    }

    /// Continues a segment whose first `length` bytes are whole records.
    pub fn open(folder: &Path, first: u64, length: u64) -> Result<Self> {
        let file = File::options()
            .create(true)
            .truncate(false)
            .write(true)
            .open(path_of(folder, first))?;
        sync_folder(folder)?;
        Ok(Self { file, length })
    }

    pub fn is_full(&self) -> bool {
        self.length >= FULL_AT_BYTES
    }

    /// Makes a line durable. After a failure the segment is as it was.
    pub fn append(&mut self, line: &[u8]) -> io::Result<()> {
        if let Err(error) = self.write_and_sync(line) {
            // If this fails as well, the next append tries it again before it writes.
            self.drop_partial_record().ok();
            return Err(error);
        }
        self.length += line.len() as u64;
        Ok(())
    }

    fn write_and_sync(&self, line: &[u8]) -> io::Result<()> {
        self.file.write_all_at(line, self.length)?;
        self.sync()
    }

    /// Adds a line to a new segment without syncing it, for writing many at once.
    pub fn append_unsynced(&mut self, line: &[u8]) -> io::Result<()> {
        self.file.write_all(line)?;
        self.length += line.len() as u64;
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    /// Cuts off whatever follows the last whole record.
    pub fn drop_partial_record(&self) -> io::Result<()> {
        if self.file.metadata()?.len() > self.length {
            self.file.set_len(self.length)?;
            self.sync()?;
        }
        Ok(())
    }
}

/// The file of the segment that begins at the position `first`.
pub fn path_of(folder: &Path, first: u64) -> PathBuf {
    folder.join(format!("{first:020}.log"))
}

/// The first position of each segment in the folder, in order.
pub(super) fn list(folder: &Path) -> Result<Vec<u64>> {
    let mut segments = Vec::new();
    for entry in fs::read_dir(folder)? {
        if let Some(name) = entry?.file_name().to_str()
            && let Some(stem) = name.strip_suffix(".log")
            && let Ok(first @ 1..) = stem.parse::<u64>()
        {
            segments.push(first);
        }
    }
    segments.sort_unstable();
    Ok(segments)
}
