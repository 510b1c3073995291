//! The append-only list of every change, and what keeps its writers apart.

mod files;
pub mod line;
mod postgres;
mod segment;

use std::ops::RangeInclusive;
use std::time::Duration;

pub use files::FileJournal;
pub use postgres::PostgresJournal;

use super::record::Record;
use crate::error::Result;
use crate::package::Sha256;

/// Records as [`line`] writes them, in order.
pub type Lines = Box<dyn Iterator<Item = Result<Vec<u8>>> + Send>;

/// Every method may block.
pub trait Journal: Send + Sync {
    /// Tells this registry from every other.
    fn id(&self) -> &str;

    fn last_position(&self) -> Result<u64>;

    /// They can be read while more are appended. One that is missing is an error.
    fn lines(&self, positions: RangeInclusive<u64>) -> Lines;

    /// Waits to be the one writer.
    fn turn(&self) -> Result<Box<dyn Turn + '_>>;

    /// Keeps other nodes from planning FHIR writes, for as long as the result is held.
    fn planning_turn(&self) -> Result<Box<dyn Send>>;

    /// Takes or renews a lease, unless another holder has it.
    fn claim(&self, lease: &str, holder: &str, time: Duration) -> Result<bool>;

    fn release(&self, lease: &str, holder: &str) -> Result<()>;

    /// Whether anyone has a lease whose name begins so.
    fn is_claimed(&self, prefix: &str) -> Result<bool>;
}

/// While this is held, nobody else appends a record or begins to remove a blob.
pub trait Turn {
    fn last_position(&self) -> u64;

    /// Makes the line of the next position durable.
    fn append(self: Box<Self>, line: &[u8]) -> Result<()>;

    /// Has `remove` delete blobs, while no record can come to refer to them.
    fn remove(self: Box<Self>, blobs: &[Sha256], remove: &dyn Fn() -> Result<()>) -> Result<()>;

    fn is_being_removed(&mut self, blob: Sha256) -> Result<bool>;
}

impl dyn Journal {
    pub fn records(
        &self,
        positions: RangeInclusive<u64>,
    ) -> impl Iterator<Item = Result<Record>> + Send + use<> {
        self.lines(positions.clone())
            .zip(positions)
            .map(|(text, position)| line::decode(&text?, position))
    }
}

/// Opens a journal that has these bytes as its one segment, and gives the number of its records.
#[cfg(any(test, fuzzing))]
pub fn replay_segment(bytes: &[u8]) -> Result<u64> {
    let scratch = tempfile::tempdir()?;
    let folder = super::StorageFolder::new(scratch.path());
    drop(FileJournal::open(&folder)?);
    std::fs::write(segment::path_of(&folder.journal(), 1), bytes)?;
    let journal: std::sync::Arc<dyn Journal> = std::sync::Arc::new(FileJournal::open(&folder)?);
    super::holdings::Holdings::at(&journal, journal.last_position()?)
        .map(|holdings| holdings.position)
}
