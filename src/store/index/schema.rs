use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tantivy::TantivyDocument;
use tantivy::schema::{
    FAST, Field, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions,
};
use tantivy::tokenizer::{Token, TokenStream, Tokenizer};

use super::Scope;
use crate::error::{Error, Result};
use crate::fhir::search::{Terms, term};
use crate::fhir::{Outline, Release, ResourceHead};
use crate::package::{PackageId, Sha256};
use crate::store::{Place, ResourceKey};

/// The package version as a column, for checking access without loading documents.
pub const HOLDER_COLUMN: &str = "holder";
/// 128 bits of [`Hit::identity`], for merging copies and for a stable order, and then its position.
pub const NUMBER_COLUMNS: [&str; 3] = ["identity_high", "identity_low", "position"];
pub const TOKENIZER: &str = "lines";

/// One copy of a resource: where it is, and what it is called.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hit {
    pub head: ResourceHead,
    /// On the bases of these releases, if it is no example.
    pub id: String,
    pub releases: Vec<Release>,
    /// What identical copies share: the hash of a packaged resource's bytes, or of a written one's key.
    pub identity: Sha256,
    pub stored: Timestamp,
    /// Of the record that stored it.
    pub position: u64,
    pub source: Source,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Source {
    Packaged {
        holder: PackageId,
        tarball: Sha256,
        row: usize,
        /// The id on the package's own base.
        local_id: String,
        is_example: bool,
    },
    Written {
        blob: Sha256,
        place: Place,
        number: u64,
    },
}

impl Hit {
    pub fn holder(&self) -> Option<&PackageId> {
        if let Source::Packaged { holder, .. } = &self.source {
            Some(holder)
        } else {
            None
        }
    }

    /// Whether it lies among its package's examples.
    pub fn is_example(&self) -> bool {
        matches!(
            self.source,
            Source::Packaged {
                is_example: true,
                ..
            }
        )
    }

    pub(super) fn short_identity(&self) -> [u64; 2] {
        std::array::from_fn(|word| u64::from_be_bytes(self.identity.0.as_chunks().0[word]))
    }
}

#[derive(Clone, Copy)]
pub struct Fields {
    pub terms: Field,
    pub hit: Field,
    pub outline: Field,
    holder: Field,
    numbers: [Field; 3],
}

/// The term that all resources of a package version have.
pub fn holder_term(id: &PackageId) -> String {
    term(&["_holder", &id.key()])
}

pub fn written_term(key: &ResourceKey) -> String {
    term(&["_key", key.release.name(), &key.to_string()])
}

impl Fields {
    pub fn define() -> (Schema, Self) {
        let mut schema = Schema::builder();
        let indexing = TextFieldIndexing::default()
            .set_tokenizer(TOKENIZER)
            .set_index_option(IndexRecordOption::Basic)
            .set_fieldnorms(false);
        let fields = Self {
            terms: schema.add_text_field(
                "terms",
                TextOptions::default().set_indexing_options(indexing),
            ),
            hit: schema.add_bytes_field("hit", STORED),
            outline: schema.add_bytes_field("outline", STORED),
            holder: schema.add_text_field(HOLDER_COLUMN, FAST),
            numbers: NUMBER_COLUMNS.map(|name| schema.add_u64_field(name, FAST)),
        };
        (schema.build(), fields)
    }

    /// Adds to a resource's own terms those that say where it is. [`Scope`] asks for them.
    pub(in crate::store) fn document(
        &self,
        hit: &Hit,
        outline: &Outline,
        mut terms: Terms,
    ) -> Result<TantivyDocument> {
        terms.add(&[Scope::ID, &hit.id]);
        terms.add_last_updated(hit.stored);
        match &hit.source {
            Source::Packaged {
                holder,
                local_id,
                is_example,
                ..
            } => {
                terms.add(&["_holder", &holder.key()]);
                terms.add(&[Scope::LOCAL_ID, local_id]);
                is_example.then(|| terms.add(&[Scope::EXAMPLE]));
                // Examples are read on their package's base alone.
                hit.releases
                    .iter()
                    .filter(|_| !is_example)
                    .for_each(|release| terms.add(&[Scope::RELEASE, release.name()]));
            }
            Source::Written { .. } => hit.releases.iter().for_each(|release| {
                terms.add(&[
                    "_key",
                    release.name(),
                    &format!("{}/{}", hit.head.resource_type, hit.id),
                ]);
                terms.add(&[Scope::WRITTEN, release.name()]);
                terms.add(&[Scope::RELEASE, release.name()]);
            }),
        }
        let mut document = TantivyDocument::new();
        document.add_text(self.terms, terms.0);
        document.add_text(
            self.holder,
            hit.holder().map(PackageId::key).unwrap_or_default(),
        );
        document.add_bytes(self.hit, &serde_json::to_vec(hit).map_err(Error::internal)?);
        document.add_bytes(
            self.outline,
            &serde_json::to_vec(outline).map_err(Error::internal)?,
        );
        self.numbers
            .into_iter()
            .zip(hit.short_identity().into_iter().chain([hit.position]))
            .for_each(|(field, number)| document.add_u64(field, number));
        Ok(document)
    }
}

/// Makes a term of each line.
#[derive(Clone, Default)]
pub struct Lines(Token);

pub struct LineStream<'a>(std::str::SplitTerminator<'a, char>, &'a mut Token);

impl Tokenizer for Lines {
    type TokenStream<'a> = LineStream<'a>;

    fn token_stream<'a>(&'a mut self, text: &'a str) -> LineStream<'a> {
        self.0.position = 0;
        LineStream(text.split_terminator('\n'), &mut self.0)
    }
}

impl TokenStream for LineStream<'_> {
    fn advance(&mut self) -> bool {
        self.0
            .next()
            .map(|line| line.clone_into(&mut self.1.text))
            .is_some()
    }

    fn token(&self) -> &Token {
        self.1
    }

    fn token_mut(&mut self) -> &mut Token {
        self.1
    }
}
