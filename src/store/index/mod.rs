//! Every resource, searchable. There is one document for each holder of a resource, so that
//! copies can be merged after the caller's access is known.

mod files;
mod matching;
mod order;
mod schema;
mod search;
mod snapshot;

use std::io;
use std::sync::Arc;

use arc_swap::ArcSwap;
pub(super) use files::IndexFiles;
pub use order::{Cursor, SortKey};
pub(super) use schema::{Fields, holder_term, written_term};
pub use schema::{Hit, Source};
pub use search::{Page, ResourceQuery, Scope};
use snapshot::Snapshot;
use tantivy::directory::error::{OpenReadError, OpenWriteError};
use tantivy::{IndexReader, TantivyError};

use crate::error::{Error, Result};

pub struct ResourceIndex {
    /// A new index is built while the old one is read, and then takes its place.
    shown: ArcSwap<Snapshot>,
    pub(super) fields: Fields,
}

impl ResourceIndex {
    pub(super) fn new(reader: &IndexReader) -> Self {
        Self {
            shown: ArcSwap::from_pointee(Snapshot::new(reader.searcher())),
            fields: Fields::define().1,
        }
    }

    pub(super) fn show(&self, reader: &IndexReader) -> Result<()> {
        reader.reload()?;
        self.shown.store(Snapshot::new(reader.searcher()).into());
        Ok(())
    }

    fn snapshot(&self) -> Arc<Snapshot> {
        self.shown.load_full()
    }
}

impl From<TantivyError> for Error {
    fn from(error: TantivyError) -> Self {
        match error {
            TantivyError::IoError(cause)
            | TantivyError::OpenReadError(OpenReadError::IoError {
                io_error: cause, ..
            })
            | TantivyError::OpenWriteError(OpenWriteError::IoError {
                io_error: cause, ..
            }) => io::Error::new(cause.kind(), cause.to_string()).into(),
            error => Self::internal(error),
        }
    }
}
