//! The index as one commit left it. A search uses one snapshot from its start to its end.

use std::sync::OnceLock;

use serde::de::DeserializeOwned;
use tantivy::columnar::{Column, StrColumn};
use tantivy::schema::{Field, Value};
use tantivy::{DocAddress, DocId, Searcher, SegmentOrdinal, SegmentReader, TantivyDocument};

use super::hit::ShortIdentity;
use super::schema::{HOLDER_COLUMN, IDENTITY_HIGH_COLUMN, IDENTITY_LOW_COLUMN, POSITION_COLUMN};
use crate::error::{Error, Result};

pub struct IndexSnapshot {
    searcher: Searcher,
    /// The columns of each segment. Opening a column reads the header of each of its blocks, so
    /// that is done once, by the first search that needs it.
    columns: Vec<OnceLock<SegmentColumns>>,
}

/// One of the immutable parts that tantivy divides an index into.
pub struct IndexSegment<'a> {
    ordinal: SegmentOrdinal,
    pub reader: &'a SegmentReader,
    columns: &'a OnceLock<SegmentColumns>,
}

/// The values that can be read of a segment's documents without loading them.
pub struct SegmentColumns {
    holder: StrColumn,
    identity_high: Column<u64>,
    identity_low: Column<u64>,
    position: Column<u64>,
}

impl IndexSnapshot {
    pub fn new(searcher: Searcher) -> Self {
        let segments = searcher.segment_readers();
        let columns = segments.iter().map(|_| OnceLock::new()).collect();
        Self { searcher, columns }
    }

    pub fn segments(&self) -> impl Iterator<Item = IndexSegment<'_>> {
        let readers = self.searcher.segment_readers().iter();
        readers.enumerate().map(|(index, reader)| IndexSegment {
            ordinal: index as SegmentOrdinal,
            reader,
            columns: &self.columns[index],
        })
    }

    /// Loads a document, and parses the JSON in one of its stored fields.
    pub fn load<T: DeserializeOwned>(&self, address: DocAddress, field: Field) -> Result<T> {
        let document: TantivyDocument = self.searcher.doc(address)?;
        let json = document.get_first(field).and_then(|value| value.as_bytes());
        serde_json::from_slice(json.unwrap_or_default()).map_err(Error::internal)
    }
}

impl IndexSegment<'_> {
    /// The address in the whole snapshot of one of this segment's documents.
    pub fn address_of(&self, doc: DocId) -> DocAddress {
        DocAddress::new(self.ordinal, doc)
    }

    pub fn columns(&self) -> Result<&SegmentColumns> {
        if let Some(columns) = self.columns.get() {
            return Ok(columns);
        }

        let fields = self.reader.fast_fields();
        let Some(holder) = fields.str(HOLDER_COLUMN)? else {
            return Err(Error::internal("the index lacks a column"));
        };
        let opened = SegmentColumns {
            holder,
            identity_high: fields.u64(IDENTITY_HIGH_COLUMN)?,
            identity_low: fields.u64(IDENTITY_LOW_COLUMN)?,
            position: fields.u64(POSITION_COLUMN)?,
        };
        Ok(self.columns.get_or_init(|| opened))
    }
}

impl SegmentColumns {
    /// The number that stands for a document's holder within this segment. It is much cheaper to
    /// read than the holder's key.
    pub fn holder_ordinal(&self, doc: DocId) -> Option<u64> {
        self.holder.term_ords(doc).next()
    }

    /// The key of the package version with this ordinal. It is empty for written resources.
    pub fn holder_key(&self, ordinal: u64) -> Option<String> {
        let mut key = String::new();
        self.holder.ord_to_str(ordinal, &mut key).ok()?;
        Some(key)
    }

    pub fn identity(&self, doc: DocId) -> ShortIdentity {
        [
            self.identity_high.first(doc).unwrap_or_default(),
            self.identity_low.first(doc).unwrap_or_default(),
        ]
    }

    pub fn position(&self, doc: DocId) -> u64 {
        self.position.first(doc).unwrap_or_default()
    }
}
