//! Replays arbitrary bytes as a journal, for the fuzzer.

use std::sync::Arc;

use super::folder::StorageFolder;
use super::journal::{FileJournal, Journal, segment};
use super::needed_blobs::NeededBlobs;
use crate::error::Result;

/// Opens a journal that has these bytes as its one segment, and returns the number of its records.
pub fn replay_segment(bytes: &[u8]) -> Result<u64> {
    let scratch = tempfile::tempdir()?;
    let folder = StorageFolder::new(scratch.path());
    // Opening an empty folder gives it an identity.
    FileJournal::open(&folder)?;
    std::fs::write(segment::path_of(&folder.journal(), 1), bytes)?;

    let journal: Arc<dyn Journal> = Arc::new(FileJournal::open(&folder)?);
    let replayed = NeededBlobs::at(&journal, journal.last_position()?)?;
    Ok(replayed.position)
}
