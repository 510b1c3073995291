//! Helpers for the unit tests that fill a journal.

use std::ops::RangeInclusive;

use super::backend::Journal;
use super::line;
use crate::error::Result;
use crate::package::PackageId;
use crate::store::record::{Change, Record, RecordAuthor};

/// Appends an ordinary record.
pub fn append_next(journal: &dyn Journal) {
    let lock = journal.lock().unwrap();
    let record = Record {
        position: lock.last_position() + 1,
        time: jiff::Timestamp::now(),
        author: RecordAuthor::default(),
        change: Change::Pinned(PackageId {
            name: "a.b".parse().unwrap(),
            version: "1.0.0".parse().unwrap(),
        }),
    };
    lock.append(&line::encode(&record).unwrap()).unwrap();
}

/// Appends a record of the kind `signed`, which this release does not know.
pub fn append_unknown_kind(journal: &dyn Journal, format: u32) {
    let lock = journal.lock().unwrap();
    let record = serde_json::json!({
        "format": format,
        "position": lock.last_position() + 1,
        "time": "2026-01-31T12:00:00Z",
        "change": { "signed": {} },
    });
    lock.append(&line::with_checksum(&record.to_string()))
        .unwrap();
}

/// The positions that the records in a range state.
pub fn positions(
    journal: &(dyn Journal + 'static),
    range: RangeInclusive<u64>,
) -> Result<Vec<u64>> {
    journal
        .records(range)
        .map(|record| Ok(record?.position))
        .collect()
}
