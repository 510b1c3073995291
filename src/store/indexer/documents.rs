//! Turns what the catalog says of a package version, or of a written resource, into the index's
//! documents.

use std::fmt;
use std::sync::Arc;

use tantivy::{IndexWriter, TantivyDocument, Term};

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::search::SearchTerms;
use crate::fhir::{Outline, RawObject, Release, ScannedResource, hashed_id};
use crate::package::{PackageId, Sha256};
use crate::store::blobs::Blobs;
use crate::store::catalog::Catalog;
use crate::store::index::{Hit, HitSource, IndexFields, holder_term, resource_key_term};
use crate::store::package::StoredVersion;
use crate::store::packs::{PackEntry, PackLocation, Packs};
use crate::store::record::{Change, Record};
use crate::store::resources::ResourceKey;
use crate::task::map_in_parallel;

/// How many of a pack's resources are parsed in parallel. That is enough to keep the threads busy,
/// and few enough that the index's writer works beside them.
const ROWS_PER_BATCH: usize = 128;

/// Something whose documents are replaced all at once.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum IndexedItem {
    PackageVersion(PackageId),
    WrittenResource(ResourceKey),
}

impl IndexedItem {
    /// The items whose documents a record may have changed.
    pub fn changed_by(record: &Record) -> Vec<Self> {
        if let Change::ResourcesWritten(written) = &record.change {
            let keys = written
                .revisions
                .iter()
                .map(|revision| revision.key.clone());
            return keys.map(Self::WrittenResource).collect();
        }
        let ids = record.change.reindexed_versions();
        ids.into_iter().map(Self::PackageVersion).collect()
    }

    /// The term that this item's documents have, and no others.
    fn term(&self) -> String {
        match self {
            Self::PackageVersion(id) => holder_term(id),
            Self::WrittenResource(key) => resource_key_term(key),
        }
    }
}

impl fmt::Display for IndexedItem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PackageVersion(id) => id.fmt(f),
            Self::WrittenResource(key) => key.fmt(f),
        }
    }
}

/// The parts of the store that documents are made from.
pub struct IndexSources {
    pub catalog: Arc<Catalog>,
    pub packs: Arc<Packs>,
    pub blobs: Arc<Blobs>,
}

impl IndexSources {
    /// Makes an item's documents agree with what the catalog says at this moment. It does not look
    /// at any record, so doing it twice is harmless.
    pub fn reindex(
        &self,
        writer: &IndexWriter,
        fields: IndexFields,
        item: &IndexedItem,
    ) -> Result<()> {
        writer.delete_term(Term::from_field_text(fields.terms, &item.term()));
        let added = match item {
            IndexedItem::PackageVersion(id) => self.add_package_version(writer, fields, id),
            IndexedItem::WrittenResource(key) => self.add_written_resource(writer, fields, key),
        };

        match added {
            // One lost blob must not keep all else from being served.
            Err(error) if error.kind() == ErrorKind::Damaged => {
                tracing::error!("{item} is left out of the index: {error}");
                Ok(())
            }
            result => result,
        }
    }

    /// Adds a document for each resource of a package version, if its tarball is stored.
    fn add_package_version(
        &self,
        writer: &IndexWriter,
        fields: IndexFields,
        id: &PackageId,
    ) -> Result<()> {
        // The catalog also finds a version by another spelling, and that is an item of its own.
        let stored = match self.catalog.version(id)? {
            Some(stored) if stored.id() == id && stored.is_held() => stored,
            _ => return Ok(()),
        };
        let pack = PackLocation::Stored(stored.tarball.digests.sha256);
        let releases = stored.tarball.manifest.releases();

        let mut rows = self.packs.table(&pack)?.into_iter().enumerate().peekable();
        while rows.peek().is_some() {
            let batch = rows.by_ref().take(ROWS_PER_BATCH).collect();
            let documents = map_in_parallel(batch, |(row, entry)| {
                let hit = packaged_hit(&stored, &releases, row, entry);
                let text = self.packs.resource(&pack, row, None)?;
                document_for(fields, &hit, &text)
            })?;
            for document in documents {
                writer.add_document(document)?;
            }
        }
        Ok(())
    }

    /// Adds the document for the last revision of a resource, unless that is a deletion.
    fn add_written_resource(
        &self,
        writer: &IndexWriter,
        fields: IndexFields,
        key: &ResourceKey,
    ) -> Result<()> {
        let Some(stored) = self.catalog.last_revision(key)? else {
            return Ok(());
        };
        let Some(range) = stored.revision.range else {
            return Ok(());
        };
        let bytes = self
            .blobs
            .read_part(stored.blob, range.start, range.length)?;
        let text = String::from_utf8_lossy(&bytes);
        let Some(ScannedResource { head, .. }) = ScannedResource::scan(&text)? else {
            return Ok(());
        };

        let hit = Hit {
            head,
            id: key.id.clone(),
            releases: vec![key.release],
            identity: Sha256::of(resource_key_term(key).as_bytes()),
            stored_at: stored.time,
            position: stored.position,
            source: HitSource::Written {
                blob: stored.blob,
                range,
                number: stored.revision.number,
            },
        };
        writer.add_document(document_for(fields, &hit, text.as_bytes())?)?;
        Ok(())
    }
}

/// The hit for the resource in one row of a package version's pack.
fn packaged_hit(stored: &StoredVersion, releases: &[Release], row: usize, entry: PackEntry) -> Hit {
    Hit {
        id: hashed_id(entry.head.id.as_deref(), &entry.content.0),
        head: entry.head,
        releases: releases.to_vec(),
        identity: entry.content,
        stored_at: stored.stored_at,
        position: stored.position,
        source: HitSource::Packaged {
            holder: stored.id().clone(),
            tarball: stored.tarball.digests.sha256,
            row,
            local_id: entry.local_id,
            is_example: entry.is_example,
        },
    }
}

/// Parses a resource's JSON for its outline and its search terms, and makes its document.
fn document_for(fields: IndexFields, hit: &Hit, json: &[u8]) -> Result<TantivyDocument> {
    let text = std::str::from_utf8(json).map_err(Error::internal)?;
    let resource = RawObject::parse(text)?;
    let outline = Outline::of(&hit.head.resource_type, &resource);
    let terms = SearchTerms::of(&hit.head, &resource, &outline);
    fields.document(hit, &outline, terms)
}
