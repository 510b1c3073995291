//! Every resource, searchable. There is one document for each holder of a resource, so that
//! copies can be merged after the caller's access is known.

mod matching;
mod order;
mod schema;
mod search;

use std::path::Path;

pub use order::{Cursor, SortKey};
pub(super) use schema::{Fields, holder_term, written_term};
pub use schema::{Hit, Source};
pub use search::{Page, ResourceQuery, Scope};
use tantivy::directory::MmapDirectory;
use tantivy::{Index, IndexReader, ReloadPolicy, TantivyError};

use crate::error::{Error, Result};

pub struct ResourceIndex {
    pub(super) index: Index,
    pub(super) reader: IndexReader,
    pub(super) fields: Fields,
}

impl ResourceIndex {
    pub(super) fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        let (schema, fields) = Fields::define();
        let index = Index::open_or_create(MmapDirectory::open(folder).map_err(Error::internal)?, schema)?;
        index.tokenizers().register(schema::TOKENIZER, schema::Lines::default());
        let reader =
            index.reader_builder().reload_policy(ReloadPolicy::Manual).doc_store_cache_num_blocks(8).try_into()?;
        Ok(Self { index, reader, fields })
    }
}

impl From<TantivyError> for Error {
    fn from(error: TantivyError) -> Self {
        match error {
            TantivyError::IoError(cause) => std::io::Error::new(cause.kind(), cause.to_string()).into(),
            error => Self::internal(error),
        }
    }
}
