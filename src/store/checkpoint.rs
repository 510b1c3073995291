//! How the catalog and the index remember where they are in the journal, so that each can go on
//! from there after a restart, or know that it has to be rebuilt.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::journal::Journal;
use super::record::Record;
use crate::error::{Error, Result};

/// How far the catalog or the index has followed which journal, and which code built it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Checkpoint {
    code_version: u32,
    #[serde(rename = "journal")]
    pub journal_id: String,
    /// The last record that was applied.
    #[serde(rename = "reached")]
    pub last_applied: RecordStamp,
}

/// Identifies a record. Its time tells it from another that took the same position after an older
/// journal was restored.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) struct RecordStamp {
    pub position: u64,
    time: Timestamp,
}

impl RecordStamp {
    pub fn of(record: &Record) -> Self {
        Self {
            position: record.position,
            time: record.time,
        }
    }
}

impl Checkpoint {
    /// The checkpoint before the journal's first record.
    pub fn start_of(journal: &dyn Journal, code_version: u32) -> Self {
        Self {
            code_version,
            journal_id: journal.id().to_owned(),
            last_applied: RecordStamp::default(),
        }
    }

    /// The same checkpoint, moved to another record.
    pub fn advanced_to(&self, reached: RecordStamp) -> Self {
        Self {
            last_applied: reached,
            ..self.clone()
        }
    }

    /// Fails unless code of this version can go on following `journal` from here.
    pub fn check(&self, journal: &(dyn Journal + 'static), code_version: u32) -> Result<()> {
        let position = self.last_applied.position;
        let last = journal.last_position()?;
        let is_same_journal = self.journal_id == journal.id();

        if self.code_version != code_version {
            return Err(Error::internal("another version of fhir-registry built it"));
        }
        if is_same_journal && position > last {
            return Err(Error::internal(format!(
                "it had record {position}, and the journal ends at {last}: \
                 unless an older journal was restored, the end is lost"
            )));
        }
        if !is_same_journal || !self.has_its_record_in(journal)? {
            return Err(Error::internal("it does not match the journal"));
        }
        Ok(())
    }

    /// Whether the record at the checkpoint's position is still the one that was applied.
    fn has_its_record_in(&self, journal: &(dyn Journal + 'static)) -> Result<bool> {
        let position = self.last_applied.position;
        if position == 0 {
            return Ok(true);
        }
        let record = journal.records(position..=position).next().transpose()?;
        Ok(record.is_some_and(|record| RecordStamp::of(&record) == self.last_applied))
    }
}
