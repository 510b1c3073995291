//! The journal of a single node, in its storage folder.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard, RwLock};
use serde::{Deserialize, Serialize};

use super::line::{self, FORMAT};
use super::segment::{self, SegmentReader};
use super::{Journal, Lines, Turn};
use crate::error::{Context, Error, Kind, Result};
use crate::package::Sha256;
use crate::store::folder::{StorageFolder, create_folder_durably, sync_folder, write_private_file};

/// Finding a record takes reading its segment, so segments are kept small.
const SEGMENT_BYTES: u64 = 4 * 1024 * 1024;
const IDENTITY_FILE: &str = "identity.json";

#[derive(Serialize, Deserialize)]
struct Identity {
    format: u32,
    /// A later format need not have it.
    #[serde(default)]
    id: String,
}

pub struct FileJournal {
    folder: PathBuf,
    id: String,
    /// The position of each segment's first record, in order.
    segments: RwLock<Vec<u64>>,
    last_position: AtomicU64,
    tail: Mutex<Tail>,
    /// Each one's holder and end.
    leases: Mutex<HashMap<String, (String, Instant)>>,
}

struct Tail {
    file: File,
    /// The bytes that are whole, synced records.
    length: u64,
}

struct FileTurn<'a> {
    journal: &'a FileJournal,
    tail: MutexGuard<'a, Tail>,
}

impl FileJournal {
    /// Refuses a folder of a later release. It changes nothing.
    pub fn check_format(storage: &StorageFolder) -> Result<()> {
        match read_identity(storage) {
            Ok(Identity { format, .. }) if format > FORMAT => Err(Error::invalid(format!(
                "{} has storage format {format}, which is newer than this fhir-registry's {FORMAT}; upgrade it",
                storage.path().display()
            ))),
            _ => Ok(()),
        }
    }

    pub fn has_records(storage: &StorageFolder) -> bool {
        segment::path_of(&storage.journal(), 1)
            .metadata()
            .is_ok_and(|first| first.len() > 0)
    }

    /// Checks every record against its checksum, and drops a last one that a crash left half written.
    pub fn open(storage: &StorageFolder) -> Result<Self> {
        let folder = storage.journal();
        create_folder_durably(&folder)?;
        let mut segments = segment::list(&folder)?;
        let id = identify(storage, segments.is_empty())?;
        if segments.is_empty() {
            Tail::open(&folder, 1)?;
            segments.push(1);
        }
        let end = find_end(&folder, &segments)?;
        let tail = Tail {
            length: end.offset,
            ..Tail::open(&folder, segments.last().copied().unwrap_or(1))?
        };
        if !end.line.is_empty() {
            let aside = end.path.with_extension(format!("torn-{}", end.position));
            write_private_file(&aside, &end.line)?;
            tracing::warn!(
                "dropped journal record {}, which is torn as a crash in mid-write leaves it; its bytes are in {}",
                end.position,
                aside.display()
            );
            tail.drop_unsynced_bytes()?;
        }
        // A record that reached only the page cache before a crash is about to be served.
        tail.file.sync_data()?;
        let (segments, last_position) = (segments.into(), AtomicU64::new(end.position - 1));
        Ok(Self {
            folder,
            id,
            segments,
            last_position,
            tail: tail.into(),
            leases: Mutex::default(),
        })
    }

    /// Writes a whole journal, which appears at once or not at all.
    pub fn restore(storage: &StorageFolder, id: &str, lines: Lines) -> Result<()> {
        let aside = storage.staging().join("journal");
        create_folder_durably(&aside)?;
        let mut tail = Tail::open(&aside, 1)?;
        for (position, line) in (1..).zip(lines) {
            if tail.length >= SEGMENT_BYTES {
                tail.file.sync_data()?;
                tail = Tail::open(&aside, position)?;
            }
            let line = line?;
            tail.file.write_all(&line)?;
            tail.length += line.len() as u64;
        }
        tail.file.sync_data()?;
        write_identity(&aside, id.to_owned())?;
        fs::rename(aside, storage.journal())?;
        Ok(sync_folder(storage.path())?)
    }
}

impl Journal for FileJournal {
    fn id(&self) -> &str {
        &self.id
    }

    fn last_position(&self) -> Result<u64> {
        Ok(self.last_position.load(Ordering::SeqCst))
    }

    fn lines(&self, positions: RangeInclusive<u64>) -> Lines {
        let (folder, segments) = (self.folder.clone(), self.segments.read().clone());
        let mut reader: Option<SegmentReader> = None;
        Box::new(positions.map(move |position| {
            let reader = match &mut reader {
                Some(reader) if segments.binary_search(&position).is_err() => reader,
                ended => {
                    let first = segments.iter().rfind(|first| **first <= position);
                    ended.insert(SegmentReader::open(&folder, first.copied().unwrap_or(1))?)
                }
            };
            while reader.position <= position {
                if !reader.advance()? {
                    return Err(reader.damage());
                }
            }
            Ok(std::mem::take(&mut reader.line))
        }))
    }

    fn turn(&self) -> Result<Box<dyn Turn + '_>> {
        Ok(Box::new(FileTurn {
            journal: self,
            tail: self.tail.lock(),
        }))
    }

    fn planning_turn(&self) -> Result<Box<dyn Send>> {
        Ok(Box::new(()))
    }

    fn claim(&self, lease: &str, holder: &str, time: Duration) -> Result<bool> {
        let (mut leases, now) = (self.leases.lock(), Instant::now());
        let is_free = leases
            .get(lease)
            .is_none_or(|(other, end)| other == holder || *end < now);
        if is_free {
            leases.insert(lease.to_owned(), (holder.to_owned(), now + time));
        }
        Ok(is_free)
    }

    fn release(&self, lease: &str, holder: &str) -> Result<()> {
        self.leases
            .lock()
            .retain(|name, (other, _)| name != lease || other != holder);
        Ok(())
    }

    fn is_claimed(&self, prefix: &str) -> Result<bool> {
        Ok(self
            .leases
            .lock()
            .iter()
            .any(|(name, (_, end))| name.starts_with(prefix) && *end >= Instant::now()))
    }
}

impl Turn for FileTurn<'_> {
    fn last_position(&self) -> u64 {
        self.journal.last_position.load(Ordering::SeqCst)
    }

    /// After a failure the journal is as it was.
    fn append(mut self: Box<Self>, line: &[u8]) -> Result<()> {
        let (journal, position, tail) = (self.journal, self.last_position() + 1, &mut *self.tail);
        tail.drop_unsynced_bytes()?;
        if tail.length >= SEGMENT_BYTES {
            *tail = Tail::open(&journal.folder, position)?;
            journal.segments.write().push(position);
        }
        if let Err(error) = tail
            .file
            .write_all_at(line, tail.length)
            .and_then(|()| tail.file.sync_data())
        {
            // If this fails as well, the next append tries it again before it writes.
            tail.drop_unsynced_bytes().ok();
            return Err(error.into());
        }
        tail.length += line.len() as u64;
        journal.last_position.store(position, Ordering::SeqCst);
        Ok(())
    }

    fn remove(self: Box<Self>, _: &[Sha256], remove: &dyn Fn() -> Result<()>) -> Result<()> {
        remove()
    }

    fn is_being_removed(&mut self, _: Sha256) -> Result<bool> {
        Ok(false)
    }
}

impl Tail {
    fn open(folder: &Path, first: u64) -> Result<Self> {
        let file = File::options()
            .create(true)
            .truncate(false)
            .write(true)
            .open(segment::path_of(folder, first))?;
        sync_folder(folder)?;
        Ok(Self { file, length: 0 })
    }

    fn drop_unsynced_bytes(&self) -> io::Result<()> {
        if self.file.metadata()?.len() > self.length {
            self.file.set_len(self.length)?;
            self.file.sync_data()?;
        }
        Ok(())
    }
}

/// Reads all segments, and gives the reader of the last one.
fn find_end(folder: &Path, segments: &[u64]) -> Result<SegmentReader> {
    let mut reader = SegmentReader::open(folder, 1).map_err(|error| {
        Error::new(
            Kind::Damaged,
            format!(
                "the journal is damaged at record 1: {error}. Restore the journal from a backup"
            ),
        )
    })?;
    for &first in segments.iter().skip(1) {
        while reader.advance()? {}
        if reader.position != first || !reader.line.is_empty() {
            return Err(reader.damage());
        }
        reader = SegmentReader::open(folder, first)?;
    }
    while reader.advance()? {
        // The latest records are those that a later release would have written.
        line::decode(&reader.line, reader.position - 1)?;
    }
    Ok(reader)
}

/// The journal's id, which is made when the folder is new.
fn identify(storage: &StorageFolder, is_empty: bool) -> Result<String> {
    if is_empty && fs::read_dir(storage.blobs()).is_ok_and(|mut blobs| blobs.next().is_some()) {
        let folder = storage.path().display();
        return Err(Error::new(
            Kind::Damaged,
            format!("{folder} has blobs but no journal; restore it from a backup"),
        ));
    }
    if is_empty && !storage.journal().join(IDENTITY_FILE).exists() {
        write_identity(&storage.journal(), crate::ids::random_hex::<16>()?)?;
    }
    read_identity(storage).map(|identity| identity.id)
}

fn read_identity(storage: &StorageFolder) -> Result<Identity> {
    let path = storage.journal().join(IDENTITY_FILE);
    fs::read(&path)
        .and_then(|bytes| Ok(serde_json::from_slice(&bytes)?))
        .context(|| format!("cannot read {}; restore it from a backup", path.display()))
}

fn write_identity(folder: &Path, id: String) -> Result<()> {
    let identity = serde_json::to_vec(&Identity { format: FORMAT, id }).map_err(Error::internal)?;
    Ok(write_private_file(&folder.join(IDENTITY_FILE), &identity)?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::store::contracts::{append_next, positions};

    /// A journal of three records, and the bytes of its one segment.
    fn three_records() -> (tempfile::TempDir, PathBuf, Vec<u8>) {
        let folder = tempfile::tempdir().unwrap();
        let journal = FileJournal::open(&StorageFolder::new(folder.path())).unwrap();
        (0..3).for_each(|_| append_next(&journal));
        let segment = segment::path_of(&journal.folder, 1);
        let bytes = fs::read(&segment).unwrap();
        (folder, segment, bytes)
    }

    #[test]
    fn replay_crosses_segments_and_a_missing_one_stops_the_start() {
        let folder = tempfile::tempdir().unwrap();
        let storage = StorageFolder::new(folder.path());
        let mut journal = FileJournal::open(&storage).unwrap();
        for position in 1..=6 {
            append_next(&journal);
            if position % 2 == 0 {
                File::create(segment::path_of(&journal.folder, position + 1)).unwrap();
                journal = FileJournal::open(&storage).unwrap();
            }
        }
        assert_eq!(positions(&journal, 2..=6).unwrap(), [2, 3, 4, 5, 6]);

        for lost in [3, 1] {
            fs::remove_file(segment::path_of(&journal.folder, lost)).unwrap();
            let error = FileJournal::open(&storage).err().unwrap();
            assert!(
                error
                    .to_string()
                    .contains(&format!("damaged at record {lost}")),
                "{error}"
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, ..crate::seeded_cases() })]

        #[test]
        fn a_journal_cut_anywhere_keeps_its_whole_records_and_goes_on(cut: prop::sample::Index) {
            let (folder, segment, bytes) = three_records();
            let kept = &bytes[..cut.index(bytes.len())];
            fs::write(segment, kept).unwrap();
            let journal = FileJournal::open(&StorageFolder::new(folder.path())).unwrap();
            append_next(&journal);
            let last = memchr::memchr_iter(b'\n', kept).count() as u64 + 1;
            prop_assert_eq!(journal.last_position().unwrap(), last);
            prop_assert_eq!(positions(&journal, 1..=last).unwrap(), Vec::from_iter(1..=last));
        }

        #[test]
        fn damage_before_the_last_record_stops_the_start(at: prop::sample::Index, at_line_end: bool) {
            let (folder, segment, mut bytes) = three_records();
            let second_end = memchr::memchr_iter(b'\n', &bytes).nth(1).unwrap();
            bytes[if at_line_end { second_end } else { at.index(second_end) }] ^= 1;
            fs::write(&segment, &bytes).unwrap();
            let error = FileJournal::open(&StorageFolder::new(folder.path())).err().unwrap();
            prop_assert_eq!(error.kind(), Kind::Damaged);
            prop_assert_eq!(fs::read(segment).unwrap(), bytes);
        }
    }
}
