//! Every resource, searchable. There is one document for each holder of a resource, so that
//! copies can be merged after the caller's access is known.

mod matching;
mod order;
mod schema;
mod search;

use std::io;
use std::path::Path;

use arc_swap::ArcSwap;
pub use order::{Cursor, SortKey};
pub(super) use schema::{Fields, holder_term, written_term};
pub use schema::{Hit, Source};
pub use search::{Page, ResourceQuery, Scope};
use tantivy::directory::MmapDirectory;
use tantivy::directory::error::{OpenReadError, OpenWriteError};
use tantivy::{Index, IndexReader, ReloadPolicy, Searcher, TantivyError};

use crate::error::{Error, Result};

pub struct ResourceIndex {
    /// A new index is built while the old one is read, and then takes its place.
    reader: ArcSwap<IndexReader>,
    pub(super) fields: Fields,
}

pub(super) struct IndexFiles {
    pub index: Index,
    pub reader: IndexReader,
    directory: MmapDirectory,
}

impl IndexFiles {
    /// tantivy keeps the name of every file that it has ever mapped, until it is asked which are mapped now.
    pub fn forget_deleted(&self) {
        self.directory.get_cache_info();
    }
}

impl ResourceIndex {
    pub(super) fn new(reader: IndexReader) -> Self {
        Self { reader: ArcSwap::from_pointee(reader), fields: Fields::define().1 }
    }

    pub(super) fn open_files(folder: &Path) -> Result<IndexFiles> {
        std::fs::create_dir_all(folder)?;
        let directory = MmapDirectory::open(folder).map_err(Error::internal)?;
        let index = Index::open_or_create(directory.clone(), Fields::define().0)?;
        index.tokenizers().register(schema::TOKENIZER, schema::Lines::default());
        let reader =
            index.reader_builder().reload_policy(ReloadPolicy::Manual).doc_store_cache_num_blocks(8).try_into()?;
        Ok(IndexFiles { index, reader, directory })
    }

    pub(super) fn show(&self, reader: &IndexReader) -> Result<()> {
        reader.reload()?;
        self.reader.store(reader.clone().into());
        Ok(())
    }

    fn searcher(&self) -> Searcher {
        self.reader.load().searcher()
    }
}

impl From<TantivyError> for Error {
    fn from(error: TantivyError) -> Self {
        match error {
            TantivyError::IoError(cause)
            | TantivyError::OpenReadError(OpenReadError::IoError { io_error: cause, .. })
            | TantivyError::OpenWriteError(OpenWriteError::IoError { io_error: cause, .. }) => {
                io::Error::new(cause.kind(), cause.to_string()).into()
            }
            error => Self::internal(error),
        }
    }
}
