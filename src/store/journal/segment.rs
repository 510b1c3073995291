//! One file of the journal. It is named after the position of its first record.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::line;
use crate::error::{Context, Error, Kind, Result};

pub struct SegmentReader {
    pub path: PathBuf,
    file: BufReader<File>,
    /// Where the next record begins, and the position that it must have.
    pub offset: u64,
    pub position: u64,
    /// The last record that was read or, after the end, the bytes of a torn one.
    pub line: Vec<u8>,
}

impl SegmentReader {
    pub fn open(folder: &Path, first: u64) -> Result<Self> {
        let path = path_of(folder, first);
        let file = File::open(&path)
            .context(|| format!("cannot read the journal segment {}", path.display()))?;
        Ok(Self {
            path,
            file: BufReader::with_capacity(64 * 1024, file),
            offset: 0,
            position: first,
            line: Vec::new(),
        })
    }

    /// Reads the next line, and says whether there was a whole one.
    pub fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        self.file.read_until(b'\n', &mut self.line)?;
        match line::position_of(&self.line) {
            Some(position) if position == self.position => {
                self.offset += self.line.len() as u64;
                self.position += 1;
                Ok(true)
            }
            None if line::may_be_torn(&self.line) && self.file.fill_buf()?.is_empty() => Ok(false),
            _ => Err(self.damage()),
        }
    }

    pub fn damage(&self) -> Error {
        let Self {
            position,
            offset,
            path,
            ..
        } = self;
        let fault = format!(
            "the journal is damaged at record {position}, byte {offset} of {}",
            path.display()
        );
        Error::new(
            Kind::Damaged,
            format!("{fault}; nothing was changed. Restore the journal from a backup"),
        )
    }
}

pub fn path_of(folder: &Path, first: u64) -> PathBuf {
    folder.join(format!("{first:020}.log"))
}

/// The first position of each, in order.
pub fn list(folder: &Path) -> Result<Vec<u64>> {
    let mut segments = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name();
        let first = name
            .to_str()
            .and_then(|name| name.strip_suffix(".log")?.parse::<u64>().ok());
        segments.extend(first.filter(|first| *first > 0));
    }
    segments.sort_unstable();
    Ok(segments)
}
