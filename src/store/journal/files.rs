//! The journal of a single node, in segments in its storage folder.

use std::fs;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard, RwLock};

use super::backend::{AppendLock, Journal, JournalLines};
use super::local_leases::LocalLeases;
use super::segment::{self, SegmentReader, SegmentWriter};
use super::{identity, line};
use crate::error::{Error, ErrorKind, Result};
use crate::package::Sha256;
use crate::store::folder::{StorageFolder, create_folder_durably, sync_folder, write_private_file};

pub struct FileJournal {
    folder: PathBuf,
    id: String,
    /// The position of each segment's first record, in order.
    segments: RwLock<Vec<u64>>,
    last_position: AtomicU64,
    /// Whoever has locked this is the journal's one writer.
    writer: Mutex<SegmentWriter>,
    leases: LocalLeases,
}

struct FileAppendLock<'a> {
    journal: &'a FileJournal,
    writer: MutexGuard<'a, SegmentWriter>,
}

impl FileJournal {
    /// Whether the folder holds a single node's journal that has been written to.
    pub fn has_records(storage: &StorageFolder) -> bool {
        segment::path_of(&storage.journal(), 1)
            .metadata()
            .is_ok_and(|first| first.len() > 0)
    }

    /// Opens or creates the journal. It checks every record against its checksum, and drops a last
    /// one that a crash left half written. If a record is damaged, or comes from a newer release,
    /// it fails and changes nothing.
    pub fn open(storage: &StorageFolder) -> Result<Self> {
        let folder = storage.journal();
        create_folder_durably(&folder)?;

        let mut segments = segment::list(&folder)?;
        if segments.is_empty() {
            identity::create_if_missing(storage)?;
        }
        let id = identity::read(storage)?.id;
        if segments.is_empty() {
            SegmentWriter::create(&folder, 1)?;
            segments.push(1);
        }

        let end = read_to_end(&folder, &segments)?;
        let last_segment = segments.last().copied().unwrap_or(1);
        let writer = SegmentWriter::open(&folder, last_segment, end.offset)?;
        if !end.line.is_empty() {
            save_torn_record(&end)?;
            writer.drop_partial_record()?;
        }
        // A record that reached only the page cache before a crash is about to be served.
        writer.sync()?;

        Ok(Self {
            folder,
            id,
            segments: RwLock::new(segments),
            last_position: AtomicU64::new(end.position - 1),
            writer: Mutex::new(writer),
            leases: LocalLeases::default(),
        })
    }

    /// Writes a whole journal, which appears at once or not at all.
    pub fn restore(storage: &StorageFolder, id: &str, lines: JournalLines) -> Result<()> {
        let staged = storage.staging().join("journal");
        create_folder_durably(&staged)?;

        let mut writer = SegmentWriter::create(&staged, 1)?;
        for (position, line) in (1..).zip(lines) {
            if writer.is_full() {
                writer.sync()?;
                writer = SegmentWriter::create(&staged, position)?;
            }
            writer.append_unsynced(&line?)?;
        }
        writer.sync()?;
        identity::write(&staged, id.to_owned())?;

        fs::rename(staged, storage.journal())?;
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

    fn lines(&self, positions: RangeInclusive<u64>) -> JournalLines {
        let folder = self.folder.clone();
        let segments = self.segments.read().clone();
        let mut current: Option<SegmentReader> = None;

        Box::new(positions.map(move |position| {
            let begins_a_segment = segments.binary_search(&position).is_ok();
            let reader = match &mut current {
                Some(reader) if !begins_a_segment => reader,
                slot => {
                    let first = segments.iter().rfind(|first| **first <= position);
                    slot.insert(SegmentReader::open(&folder, first.copied().unwrap_or(1))?)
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

    fn lock(&self) -> Result<Box<dyn AppendLock + '_>> {
        Ok(Box::new(FileAppendLock {
            journal: self,
            writer: self.writer.lock(),
        }))
    }

    /// There is no other node to keep out.
    fn lock_resource_writes(&self) -> Result<Box<dyn Send>> {
        Ok(Box::new(()))
    }

    fn claim_lease(&self, name: &str, owner: &str, duration: Duration) -> Result<bool> {
        Ok(self.leases.claim(name, owner, duration))
    }

    fn release_lease(&self, name: &str, owner: &str) -> Result<()> {
        self.leases.release(name, owner);
        Ok(())
    }

    fn has_lease(&self, prefix: &str) -> Result<bool> {
        Ok(self.leases.has_any(prefix))
    }
}

impl AppendLock for FileAppendLock<'_> {
    fn last_position(&self) -> u64 {
        self.journal.last_position.load(Ordering::SeqCst)
    }

    /// After a failure the journal is as it was.
    fn append(mut self: Box<Self>, line: &[u8]) -> Result<()> {
        let position = self.last_position() + 1;

        self.writer.drop_partial_record()?;
        if self.writer.is_full() {
            *self.writer = SegmentWriter::create(&self.journal.folder, position)?;
            self.journal.segments.write().push(position);
        }
        self.writer.append(line)?;

        self.journal.last_position.store(position, Ordering::SeqCst);
        Ok(())
    }

    fn remove_blobs(self: Box<Self>, _: &[Sha256], remove: &dyn Fn() -> Result<()>) -> Result<()> {
        remove()
    }

    /// A removal holds the lock until it has ended, so none can be under way.
    fn is_being_removed(&mut self, _: Sha256) -> Result<bool> {
        Ok(false)
    }
}

/// Checks all segments, and returns the reader of the last one, at its end.
fn read_to_end(folder: &Path, segments: &[u64]) -> Result<SegmentReader> {
    let mut reader = SegmentReader::open(folder, 1).map_err(|error| {
        let message = format!(
            "the journal is damaged at record 1: {error}. Restore the journal from a backup"
        );
        Error::new(ErrorKind::Damaged, message)
    })?;

    // A newer record may be anywhere, even before the position that the catalog has reached.
    // Decoding them all would slow the start, so a look at their formats and kinds has to do.
    for &next_first in segments.iter().skip(1) {
        while reader.advance()? {
            if !line::looks_readable(&reader.line) {
                line::refuse_newer(&reader.line, reader.position - 1)?;
            }
        }
        if reader.position != next_first || !reader.line.is_empty() {
            return Err(reader.damage());
        }
        reader = SegmentReader::open(folder, next_first)?;
    }

    // The last segment is small enough to decode, and the likeliest to come from a newer release.
    while reader.advance()? {
        line::decode(&reader.line, reader.position - 1)?;
    }
    Ok(reader)
}

/// Keeps the bytes of a torn record in a file beside its segment, for the operator.
fn save_torn_record(end: &SegmentReader) -> Result<()> {
    let path = end.path.with_extension(format!("torn-{}", end.position));
    write_private_file(&path, &end.line)?;
    tracing::warn!(
        "dropped journal record {}, which is torn as a crash in mid-write leaves it; \
         its bytes are in {}",
        end.position,
        path.display()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::fs::File;

    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;
    use crate::store::journal::testing::{append_next, append_unknown_kind, positions};
    use crate::store::wire::is_newer_record;

    /// A storage folder whose journal has three records.
    struct ThreeRecords {
        _scratch: tempfile::TempDir,
        storage: StorageFolder,
        /// The journal's one segment, and its bytes.
        segment: PathBuf,
        bytes: Vec<u8>,
    }

    fn three_records() -> ThreeRecords {
        let scratch = tempfile::tempdir().unwrap();
        let storage = StorageFolder::new(scratch.path());
        let journal = FileJournal::open(&storage).unwrap();
        for _ in 0..3 {
            append_next(&journal);
        }

        let segment = segment::path_of(&journal.folder, 1);
        ThreeRecords {
            _scratch: scratch,
            storage,
            bytes: fs::read(&segment).unwrap(),
            segment,
        }
    }

    fn journal_files(storage: &StorageFolder) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(storage.journal()).unwrap() {
            let path = entry.unwrap().path();
            files.insert(path.clone(), fs::read(path).unwrap());
        }
        files
    }

    #[track_caller]
    fn assert_record_4_is_refused_as_newer(storage: &StorageFolder) {
        let before = journal_files(storage);

        let error = FileJournal::open(storage).err().unwrap();

        assert!(is_newer_record(&error), "{error}");
        assert!(
            error.to_string().starts_with("journal record 4 "),
            "{error}"
        );
        assert_eq!(journal_files(storage), before);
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
            let message = FileJournal::open(&storage).err().unwrap().to_string();
            let expected = format!("damaged at record {lost}");
            assert!(message.contains(&expected), "{message}");
        }
    }

    #[test]
    fn a_newer_record_stops_the_start_wherever_it_is() {
        for format in [1, 2] {
            let stored = three_records();
            let journal = FileJournal::open(&stored.storage).unwrap();

            append_unknown_kind(&journal, format);
            assert_record_4_is_refused_as_newer(&stored.storage);

            append_next(&journal);
            assert_record_4_is_refused_as_newer(&stored.storage);

            // Now it is in a segment before the last, and that one ends in a torn record.
            fs::write(segment::path_of(&journal.folder, 6), "0123").unwrap();
            assert_record_4_is_refused_as_newer(&stored.storage);
        }
    }

    #[test]
    fn a_last_record_in_an_unknown_layout_is_not_taken_for_a_torn_one() {
        let mut stored = three_records();
        let newer = line::with_checksum(r#"{"format":2,"sequence":4}"#);
        stored.bytes.extend(newer);
        fs::write(&stored.segment, &stored.bytes).unwrap();

        assert_record_4_is_refused_as_newer(&stored.storage);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40, ..crate::seeded_cases() })]

        #[test]
        fn a_journal_cut_anywhere_keeps_its_whole_records_and_goes_on(cut: Index) {
            let stored = three_records();
            let kept = &stored.bytes[..cut.index(stored.bytes.len())];
            fs::write(&stored.segment, kept).unwrap();

            let journal = FileJournal::open(&stored.storage).unwrap();
            append_next(&journal);

            let last = memchr::memchr_iter(b'\n', kept).count() as u64 + 1;
            let expected: Vec<u64> = (1..=last).collect();
            prop_assert_eq!(journal.last_position().unwrap(), last);
            prop_assert_eq!(positions(&journal, 1..=last).unwrap(), expected);
        }

        #[test]
        fn damage_before_the_last_record_stops_the_start(
            at in any::<Index>(),
            at_line_end in any::<bool>(),
        ) {
            let mut stored = three_records();
            let second_end = memchr::memchr_iter(b'\n', &stored.bytes).nth(1).unwrap();
            let damaged_byte = if at_line_end { second_end } else { at.index(second_end) };
            stored.bytes[damaged_byte] ^= 1;
            fs::write(&stored.segment, &stored.bytes).unwrap();

            let error = FileJournal::open(&stored.storage).err().unwrap();

            prop_assert_eq!(error.kind(), ErrorKind::Damaged);
            prop_assert_eq!(fs::read(&stored.segment).unwrap(), stored.bytes);
        }
    }
}
