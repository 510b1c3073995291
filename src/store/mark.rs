use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::journal::Journal;
use super::record::Record;
use crate::error::{Error, Result};

/// How far a derived store has followed which journal, and which code built it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Mark {
    code_version: u32,
    pub journal: String,
    pub reached: Point,
}

/// A record. Its time tells it from one that took its position after the journal was restored.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) struct Point {
    pub position: u64,
    time: Timestamp,
}

impl Point {
    pub fn of(record: &Record) -> Self {
        Self {
            position: record.position,
            time: record.time,
        }
    }
}

impl Mark {
    pub fn start_of(journal: &dyn Journal, code_version: u32) -> Self {
        Self {
            code_version,
            journal: journal.id().to_owned(),
            reached: Point::default(),
        }
    }

    pub fn at(&self, reached: Point) -> Self {
        Self {
            reached,
            ..self.clone()
        }
    }

    /// Fails unless a store with this mark can go on following `journal`.
    pub fn check(&self, journal: &(dyn Journal + 'static), code_version: u32) -> Result<()> {
        let (position, last) = (self.reached.position, journal.last_position()?);
        let is_known = || {
            Ok::<_, Error>(
                journal
                    .records(position..=position)
                    .next()
                    .transpose()?
                    .is_some_and(|record| Point::of(&record) == self.reached),
            )
        };
        if self.code_version != code_version {
            Err(Error::internal("another version of fhir-registry built it"))
        } else if self.journal == journal.id() && position > last {
            Err(Error::internal(format!(
                "it had record {position}, and the journal ends at {last}: unless an older journal was restored, the end is lost"
            )))
        } else if self.journal != journal.id() || (position > 0 && !is_known()?) {
            Err(Error::internal("it does not match the journal"))
        } else {
            Ok(())
        }
    }
}
