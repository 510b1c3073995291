//! The append-only list of every change. A record is one line: a CRC-32 in hex, a space, and JSON.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::folder::{StorageFolder, create_folder_durably, sync_folder, write_private_file};
use super::record::{Author, Change, Record};
use crate::error::{Context, Error, Kind, Result};

/// The version of the journal and of the blobs' layout.
const FORMAT: u32 = 1;

/// A start reads the whole of the last segment, so segments are kept small.
const SEGMENT_BYTES: u64 = 4 * 1024 * 1024;

/// Stands once in each record. Compact JSON has no space outside a string, and no bare quote inside one.
const RECORD_MARK: &[u8] = b" {\"format\":";

#[derive(Serialize, Deserialize)]
struct Identity {
    format: u32,
    id: String,
}

pub struct Journal {
    folder: PathBuf,
    id: String,
    /// The position of each segment's first record, in order.
    segments: Vec<u64>,
    tail: File,
    /// The bytes of the last segment that are whole, synced records.
    tail_length: u64,
    last_position: u64,
}

impl Journal {
    pub fn open(storage: &StorageFolder) -> Result<Self> {
        let folder = storage.journal();
        create_folder_durably(&folder)?;
        let mut segments = list_segments(&folder)?;
        let id = identify(storage, segments.is_empty())?;
        let first = segments.pop().unwrap_or(1);
        segments.push(first);
        let tail = open_segment(&folder, first)?;
        let mut journal = Self { folder, id, segments, tail, tail_length: 0, last_position: first - 1 };
        journal.find_end(first)?;
        Ok(journal)
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn last_position(&self) -> u64 {
        self.last_position
    }

    /// Appends a record and syncs it. After a failure the journal is as it was.
    pub fn append(&mut self, author: Author, change: Change) -> Result<Record> {
        let record =
            Record { format: FORMAT, position: self.last_position + 1, time: Timestamp::now(), author, change };
        let json = serde_json::to_string(&record).map_err(Error::internal)?;
        let line = format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()));
        self.drop_unsynced_bytes()?;
        if self.tail_length >= SEGMENT_BYTES {
            self.tail = open_segment(&self.folder, record.position)?;
            self.tail_length = 0;
            self.segments.push(record.position);
        }
        if let Err(error) =
            self.tail.write_all_at(line.as_bytes(), self.tail_length).and_then(|()| self.tail.sync_data())
        {
            // If this fails as well, the next append tries it again before it writes.
            self.drop_unsynced_bytes().ok();
            return Err(error.into());
        }
        self.tail_length += line.len() as u64;
        self.last_position = record.position;
        Ok(record)
    }

    fn drop_unsynced_bytes(&self) -> io::Result<()> {
        if self.tail.metadata()?.len() > self.tail_length {
            self.tail.set_len(self.tail_length)?;
            self.tail.sync_data()?;
        }
        Ok(())
    }

    /// The records that follow position `after` now, in order. They can be read while more are appended.
    pub fn records_after(&self, after: u64) -> impl Iterator<Item = Result<Record>> + use<> {
        let (folder, segments) = (self.folder.clone(), self.segments.clone());
        let mut reader: Option<SegmentReader> = None;
        (after.saturating_add(1)..=self.last_position).map(move |position| {
            let reader = match &mut reader {
                Some(reader) if segments.binary_search(&position).is_err() => reader,
                ended => {
                    let first = segments.iter().rfind(|first| **first <= position);
                    ended.insert(SegmentReader::open(&folder, first.copied().unwrap_or(1))?)
                }
            };
            loop {
                match reader.next()? {
                    Some(record) if record.position < position => {}
                    Some(record) if record.position == position => return Ok(record),
                    _ => return Err(reader.damage()),
                }
            }
        })
    }

    /// Reads the last segment, and drops a last record that a crash left half written.
    fn find_end(&mut self, first: u64) -> Result<()> {
        let mut reader = SegmentReader::open(&self.folder, first)?;
        while reader.next()?.is_some() {}
        (self.tail_length, self.last_position) = (reader.offset, reader.position - 1);
        if !reader.line.is_empty() {
            let aside = reader.path.with_extension(format!("torn-{}", reader.position));
            write_private_file(&aside, &reader.line)?;
            tracing::warn!(
                "dropped journal record {}, which is torn as a crash in mid-write leaves it; its bytes are in {}",
                reader.position,
                aside.display()
            );
            self.drop_unsynced_bytes()?;
        }
        // A record that reached only the page cache before a crash is about to be served.
        Ok(self.tail.sync_data()?)
    }
}

struct SegmentReader {
    path: PathBuf,
    file: BufReader<File>,
    /// Where the next record begins, and the position that it must have.
    offset: u64,
    position: u64,
    /// After the end, the bytes of a torn last record.
    line: Vec<u8>,
}

impl SegmentReader {
    fn open(folder: &Path, first: u64) -> Result<Self> {
        let path = segment_path(folder, first);
        let file = File::open(&path).context(|| format!("cannot read the journal segment {}", path.display()))?;
        Ok(Self { path, file: BufReader::new(file), offset: 0, position: first, line: Vec::new() })
    }

    fn next(&mut self) -> Result<Option<Record>> {
        self.line.clear();
        self.file.read_until(b'\n', &mut self.line)?;
        let Some(json) = checked_json(&self.line) else {
            let is_one_record = memchr::memmem::find_iter(&self.line, RECORD_MARK).count() <= 1;
            return if is_one_record && self.file.fill_buf()?.is_empty() { Ok(None) } else { Err(self.damage()) };
        };
        let record: Record = serde_json::from_slice(json).map_err(|error| {
            Error::invalid(format!(
                "journal record {} in {} was written by a newer fhir-registry ({error}); upgrade this one",
                self.position,
                self.path.display()
            ))
        })?;
        if record.position != self.position {
            return Err(self.damage());
        }
        self.offset += self.line.len() as u64;
        self.position += 1;
        Ok(Some(record))
    }

    fn damage(&self) -> Error {
        Error::new(
            Kind::Damaged,
            format!(
                "the journal is damaged at record {}, byte {} of {}; nothing was changed. Restore the journal from a backup",
                self.position,
                self.offset,
                self.path.display()
            ),
        )
    }
}

fn checked_json(line: &[u8]) -> Option<&[u8]> {
    let (checksum, json) = line.strip_suffix(b"\n")?.split_at_checked(9)?;
    (checksum == format!("{:08x} ", crc32fast::hash(json)).as_bytes()).then_some(json)
}

fn segment_path(folder: &Path, first: u64) -> PathBuf {
    folder.join(format!("{first:020}.log"))
}

fn open_segment(folder: &Path, first: u64) -> Result<File> {
    let file = File::options().create(true).truncate(false).write(true).open(segment_path(folder, first))?;
    sync_folder(folder)?;
    Ok(file)
}

fn list_segments(folder: &Path) -> Result<Vec<u64>> {
    let mut segments = Vec::new();
    for entry in fs::read_dir(folder)? {
        let name = entry?.file_name();
        let first = name.to_str().and_then(|name| name.strip_suffix(".log")?.parse::<u64>().ok());
        segments.extend(first.filter(|first| *first > 0));
    }
    segments.sort_unstable();
    Ok(segments)
}

/// The journal's id, which is made when the folder is new.
fn identify(storage: &StorageFolder, is_empty: bool) -> Result<String> {
    let path = storage.journal().join("identity.json");
    if is_empty && fs::read_dir(storage.blobs()).is_ok_and(|mut blobs| blobs.next().is_some()) {
        let folder = storage.path().display();
        return Err(Error::new(Kind::Damaged, format!("{folder} has blobs but no journal; restore it from a backup")));
    }
    if is_empty && !path.exists() {
        let identity = Identity { format: FORMAT, id: crate::random_hex::<16>()? };
        write_private_file(&path, &serde_json::to_vec(&identity).map_err(Error::internal)?)?;
    }
    let identity: Identity = fs::read(&path)
        .and_then(|bytes| Ok(serde_json::from_slice(&bytes)?))
        .context(|| format!("cannot read {}; restore it from a backup", path.display()))?;
    if identity.format > FORMAT {
        return Err(Error::invalid(format!(
            "{} has storage format {}, and this fhir-registry reads up to {FORMAT}; upgrade it",
            storage.path().display(),
            identity.format
        )));
    }
    Ok(identity.id)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::package::PackageId;

    fn change() -> Change {
        Change::Pinned(PackageId { name: "a.b".parse().unwrap(), version: "1.0.0".parse().unwrap() })
    }

    /// A journal of three records, and the bytes of its one segment.
    fn three_records() -> (tempfile::TempDir, PathBuf, Vec<u8>) {
        let folder = tempfile::tempdir().unwrap();
        let mut journal = Journal::open(&StorageFolder::new(folder.path())).unwrap();
        for _ in 0..3 {
            journal.append(Author::default(), change()).unwrap();
        }
        let segment = segment_path(&journal.folder, 1);
        let bytes = fs::read(&segment).unwrap();
        (folder, segment, bytes)
    }

    fn positions(journal: &Journal, after: u64) -> Result<Vec<u64>> {
        journal.records_after(after).map(|record| Ok(record?.position)).collect()
    }

    #[test]
    fn replay_crosses_segments_and_notices_a_missing_one() {
        let folder = tempfile::tempdir().unwrap();
        let storage = StorageFolder::new(folder.path());
        let mut journal = Journal::open(&storage).unwrap();
        for position in 1..=6 {
            journal.append(Author::default(), change()).unwrap();
            if position % 2 == 0 {
                File::create(segment_path(&journal.folder, position + 1)).unwrap();
                journal = Journal::open(&storage).unwrap();
            }
        }
        assert_eq!(positions(&journal, 1).unwrap(), [2, 3, 4, 5, 6]);

        fs::remove_file(segment_path(&journal.folder, 3)).unwrap();
        let journal = Journal::open(&storage).unwrap();
        assert_eq!(positions(&journal, 4).unwrap(), [5, 6]);
        assert!(positions(&journal, 0).unwrap_err().to_string().contains("damaged at record 3"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, ..crate::seeded_cases() })]

        #[test]
        fn a_journal_cut_anywhere_keeps_its_whole_records_and_goes_on(cut: prop::sample::Index) {
            let (folder, segment, bytes) = three_records();
            let kept = &bytes[..cut.index(bytes.len())];
            fs::write(segment, kept).unwrap();
            let mut journal = Journal::open(&StorageFolder::new(folder.path())).unwrap();
            journal.append(Author::default(), change()).unwrap();
            let whole = memchr::memchr_iter(b'\n', kept).count() as u64;
            prop_assert_eq!(positions(&journal, 0).unwrap(), Vec::from_iter(1..=whole + 1));
        }

        #[test]
        fn damage_before_the_last_record_stops_the_start(at: prop::sample::Index, at_line_end: bool) {
            let (folder, segment, mut bytes) = three_records();
            let second_end = memchr::memchr_iter(b'\n', &bytes).nth(1).unwrap();
            bytes[if at_line_end { second_end } else { at.index(second_end) }] ^= 1;
            fs::write(&segment, &bytes).unwrap();
            let error = Journal::open(&StorageFolder::new(folder.path())).err().unwrap();
            prop_assert_eq!(error.kind(), Kind::Damaged);
            prop_assert_eq!(fs::read(segment).unwrap(), bytes);
        }
    }
}
