//! What every back end of the journal provides. All of these methods may block, except `id`.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::line;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::record::Record;

/// Records as [`line::encode`] writes them, in order.
pub type JournalLines = Box<dyn Iterator<Item = Result<Vec<u8>>> + Send>;

pub trait Journal: Send + Sync {
    /// A random id that tells this registry from every other.
    fn id(&self) -> &str;

    /// The position of the last record, or 0 if there is none.
    fn last_position(&self) -> Result<u64>;

    /// The lines at these positions. They can be read while more are appended, and a missing one
    /// is an error.
    fn lines(&self, positions: RangeInclusive<u64>) -> JournalLines;

    /// Waits to be the only writer among all nodes.
    fn lock(&self) -> Result<Box<dyn AppendLock + '_>>;

    /// Keeps other nodes from planning FHIR writes, for as long as the result is held.
    fn lock_resource_writes(&self) -> Result<Box<dyn Send>>;

    /// Takes or renews a lease, unless another owner has it. Says whether `owner` has it now.
    fn claim_lease(&self, name: &str, owner: &str, duration: Duration) -> Result<bool>;

    /// Ends a lease, if `owner` has it.
    fn release_lease(&self, name: &str, owner: &str) -> Result<()>;

    /// Whether anyone has a lease whose name begins with `prefix`.
    fn has_lease(&self, prefix: &str) -> Result<bool>;
}

/// While this is held, nobody else appends a record or begins to remove a blob.
pub trait AppendLock {
    fn last_position(&self) -> u64;

    /// Makes `line` durable as the next record.
    fn append(self: Box<Self>, line: &[u8]) -> Result<()>;

    /// Runs `remove`, which deletes `blobs`, while no record can come to refer to them.
    fn remove_blobs(
        self: Box<Self>,
        blobs: &[Sha256],
        remove: &dyn Fn() -> Result<()>,
    ) -> Result<()>;

    /// Whether a deletion of this blob, begun under an earlier lock, may still be under way.
    fn is_being_removed(&mut self, blob: Sha256) -> Result<bool>;
}

impl dyn Journal {
    /// The records at these positions, decoded one at a time.
    pub fn records(
        &self,
        positions: RangeInclusive<u64>,
    ) -> impl Iterator<Item = Result<Record>> + Send + use<> {
        self.lines(positions.clone())
            .zip(positions)
            .map(|(text, position)| line::decode(&text?, position))
    }
}
