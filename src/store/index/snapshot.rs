//! The index as one commit left it.

use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use tantivy::columnar::{Column, StrColumn};
use tantivy::schema::{Field, Value};
use tantivy::{DocAddress, Searcher, SegmentOrdinal, SegmentReader, TantivyDocument};

use super::schema::{HOLDER_COLUMN, NUMBER_COLUMNS};
use crate::error::{Error, Result};

pub struct Snapshot {
    searcher: Searcher,
    /// Opening a column reads the header of each of its blocks, so it is done once, by the first search that needs it.
    columns: Vec<OnceLock<Columns>>,
}

pub struct Segment<'a> {
    pub ordinal: SegmentOrdinal,
    pub reader: &'a SegmentReader,
    columns: &'a OnceLock<Columns>,
}

pub struct Columns {
    pub holders: StrColumn,
    pub numbers: [Column<u64>; 3],
}

impl Snapshot {
    pub fn new(searcher: Searcher) -> Self {
        Self {
            columns: searcher
                .segment_readers()
                .iter()
                .map(|_| OnceLock::new())
                .collect(),
            searcher,
        }
    }

    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> {
        let numbered = (0..).zip(self.searcher.segment_readers());
        numbered
            .zip(&self.columns)
            .map(|((ordinal, reader), columns)| Segment {
                ordinal,
                reader,
                columns,
            })
    }

    pub fn stored<T: DeserializeOwned>(&self, address: DocAddress, field: Field) -> Result<T> {
        let document: TantivyDocument = self.searcher.doc(address)?;
        let bytes = document
            .get_first(field)
            .and_then(|value| value.as_bytes())
            .unwrap_or_default();
        serde_json::from_slice(bytes).map_err(Error::internal)
    }
}

impl Segment<'_> {
    pub fn columns(&self) -> Result<&Columns> {
        if let Some(columns) = self.columns.get() {
            return Ok(columns);
        }
        let (fields, [high, low, position]) = (self.reader.fast_fields(), NUMBER_COLUMNS);
        let holders = fields
            .str(HOLDER_COLUMN)?
            .ok_or_else(|| Error::internal("the index lacks a column"))?;
        let numbers = [fields.u64(high)?, fields.u64(low)?, fields.u64(position)?];
        Ok(self.columns.get_or_init(|| Columns { holders, numbers }))
    }
}
