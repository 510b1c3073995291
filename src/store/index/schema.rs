use tantivy::TantivyDocument;
use tantivy::schema::{FAST, Field, STORED, STRING, Schema};

use super::Hit;
use crate::error::{Error, Result};
use crate::fhir::{Release, hashed_id};
use crate::store::Tarball;
use crate::store::packs::PackEntry;

/// The package's name as a column, for checking access without loading documents.
pub const PACKAGE_COLUMN: &str = "package";
pub const HOLDER_COLUMN: &str = "holder";
/// The first 128 bits of the resource's hash, for merging copies and for a stable order.
pub const CONTENT_COLUMNS: [&str; 2] = ["content_high", "content_low"];

#[derive(Clone, Copy)]
pub struct Fields {
    /// The package version that holds the resource.
    pub holder: Field,
    pub release: Field,
    pub resource_type: Field,
    pub hashed_id: Field,
    pub local_id: Field,
    pub url: Field,
    pub version: Field,
    pub hit: Field,
    package: Field,
    content: [Field; 2],
}

impl Fields {
    pub fn define() -> (Schema, Self) {
        let mut schema = Schema::builder();
        let fields = Self {
            holder: schema.add_text_field(HOLDER_COLUMN, STRING | FAST),
            release: schema.add_text_field("release", STRING),
            resource_type: schema.add_text_field("type", STRING),
            hashed_id: schema.add_text_field("hashed_id", STRING),
            local_id: schema.add_text_field("local_id", STRING),
            url: schema.add_text_field("url", STRING),
            version: schema.add_text_field("version", STRING),
            hit: schema.add_bytes_field("hit", STORED),
            package: schema.add_text_field(PACKAGE_COLUMN, FAST),
            content: CONTENT_COLUMNS.map(|name| schema.add_u64_field(name, FAST)),
        };
        (schema.build(), fields)
    }

    pub(in crate::store) fn document(
        &self,
        tarball: &Tarball,
        releases: &[Release],
        row: usize,
        entry: PackEntry,
    ) -> Result<TantivyDocument> {
        let head = entry.head;
        let hit = Hit {
            tarball: tarball.digests.sha256,
            row,
            hashed_id: hashed_id(head.id.as_deref(), &entry.content.0),
            keeps_author_id: head.id.as_ref() == Some(&entry.local_id),
            local_id: entry.local_id,
        };
        let mut document = TantivyDocument::new();
        document.add_text(self.holder, tarball.id().key());
        document.add_text(self.package, tarball.id().name.key());
        document.add_text(self.resource_type, head.resource_type);
        document.add_text(self.hashed_id, &hit.hashed_id);
        document.add_text(self.local_id, &hit.local_id);
        document.add_bytes(self.hit, &serde_json::to_vec(&hit).map_err(Error::internal)?);
        // Examples are read on their package's base alone.
        for release in releases.iter().filter(|_| !entry.is_example) {
            document.add_text(self.release, release.name());
        }
        for (field, value) in [(self.url, head.url), (self.version, head.version)] {
            value.into_iter().for_each(|value| document.add_text(field, value));
        }
        for (field, word) in self.content.into_iter().zip(entry.content.0.as_chunks().0) {
            document.add_u64(field, u64::from_be_bytes(*word));
        }
        Ok(document)
    }
}
