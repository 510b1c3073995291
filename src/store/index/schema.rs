//! The fields of the index's documents.
//!
//! Only one field is searched, and it holds plain terms, so the schema knows nothing of FHIR. The
//! columns hold what a search needs of every match, so that it loads only the documents of a page.

use tantivy::TantivyDocument;
use tantivy::schema::{
    FAST, Field, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions,
};

use super::hit::Hit;
use super::terms::add_copy_terms;
use super::tokenizer::TOKENIZER_NAME;
use crate::error::{Error, Result};
use crate::fhir::Outline;
use crate::fhir::search::SearchTerms;
use crate::package::PackageId;

/// Holds the key of the package version, by which access is checked. It is empty for a resource
/// that was written over FHIR.
pub const HOLDER_COLUMN: &str = "holder";
/// This column and the next hold the short identity, which merges copies and keeps order stable.
pub const IDENTITY_HIGH_COLUMN: &str = "identity_high";
pub const IDENTITY_LOW_COLUMN: &str = "identity_low";
/// Holds [`Hit::position`].
pub const POSITION_COLUMN: &str = "position";

/// tantivy's handles on the fields, which are the same for every index with this schema.
#[derive(Clone, Copy)]
pub struct IndexFields {
    /// The terms by which the document is found.
    pub terms: Field,
    /// The [`Hit`] as JSON.
    pub hit: Field,
    /// The resource's [`Outline`] as JSON.
    pub outline: Field,
    holder: Field,
    identity_high: Field,
    identity_low: Field,
    position: Field,
}

impl IndexFields {
    /// Builds the schema, and returns it with the handles on its fields.
    pub fn define() -> (Schema, Self) {
        let indexing = TextFieldIndexing::default()
            .set_tokenizer(TOKENIZER_NAME)
            .set_index_option(IndexRecordOption::Basic)
            .set_fieldnorms(false);
        let terms_options = TextOptions::default().set_indexing_options(indexing);

        let mut schema = Schema::builder();
        let fields = Self {
            terms: schema.add_text_field("terms", terms_options),
            hit: schema.add_bytes_field("hit", STORED),
            outline: schema.add_bytes_field("outline", STORED),
            holder: schema.add_text_field(HOLDER_COLUMN, FAST),
            identity_high: schema.add_u64_field(IDENTITY_HIGH_COLUMN, FAST),
            identity_low: schema.add_u64_field(IDENTITY_LOW_COLUMN, FAST),
            position: schema.add_u64_field(POSITION_COLUMN, FAST),
        };
        (schema.build(), fields)
    }

    /// The document for one copy of a resource. `terms` are those of its search parameters.
    pub fn document(
        &self,
        hit: &Hit,
        outline: &Outline,
        mut terms: SearchTerms,
    ) -> Result<TantivyDocument> {
        add_copy_terms(&mut terms, hit);
        let holder_key = hit.holder().map(PackageId::key).unwrap_or_default();
        let hit_json = serde_json::to_vec(hit).map_err(Error::internal)?;
        let outline_json = serde_json::to_vec(outline).map_err(Error::internal)?;
        let [identity_high, identity_low] = hit.short_identity();

        let mut document = TantivyDocument::new();
        document.add_text(self.terms, terms.0);
        document.add_text(self.holder, holder_key);
        document.add_bytes(self.hit, &hit_json);
        document.add_bytes(self.outline, &outline_json);
        document.add_u64(self.identity_high, identity_high);
        document.add_u64(self.identity_low, identity_low);
        document.add_u64(self.position, hit.position);
        Ok(document)
    }
}
