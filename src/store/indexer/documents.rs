//! Turns what the catalog says of a package version, or of a written resource, into the index's documents.

use std::sync::Arc;

use tantivy::{IndexWriter, TantivyDocument, Term};

use crate::error::{Error, Kind, Result};
use crate::fhir::search::Terms;
use crate::fhir::{Members, Outline, ResourceHead, hashed_id};
use crate::package::{PackageId, Sha256};
use crate::store::index::{Fields, Hit, Source, holder_term, written_term};
use crate::store::{Blobs, Catalog, Change, Pack, PackEntry, Packs, Record, ResourceKey};
use crate::task::map_in_parallel;

/// Enough to keep the threads busy, and few enough that the index's writer works beside them.
const ROWS_AT_ONCE: usize = 128;

/// What a record may have changed the resources of.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Version(PackageId),
    Resource(ResourceKey),
}

impl Subject {
    pub fn all_in(record: &Record) -> Vec<Self> {
        match &record.change {
            Change::ResourcesWritten(written) => written
                .revisions
                .iter()
                .map(|revision| Self::Resource(revision.key.clone()))
                .collect(),
            change => change.reindexed().into_iter().map(Self::Version).collect(),
        }
    }
}

pub struct Sources {
    pub catalog: Arc<Catalog>,
    pub packs: Arc<Packs>,
    pub blobs: Arc<Blobs>,
}

impl Sources {
    /// Makes the index agree with what the catalog now says, so doing it twice is harmless.
    pub fn reindex(&self, writer: &IndexWriter, fields: Fields, subject: &Subject) -> Result<()> {
        let forget = |term: String| writer.delete_term(Term::from_field_text(fields.terms, &term));
        let (outcome, name) = match subject {
            Subject::Version(id) => {
                forget(holder_term(id));
                (self.add_version(writer, fields, id), id.to_string())
            }
            Subject::Resource(key) => {
                forget(written_term(key));
                (self.add_resource(writer, fields, key), key.to_string())
            }
        };
        // One lost blob must not keep all else from being served.
        outcome.or_else(|error| match error.kind() {
            Kind::Damaged => {
                tracing::error!("{name} is left out of the index: {error}");
                Ok(())
            }
            _ => Err(error),
        })
    }

    fn add_version(&self, writer: &IndexWriter, fields: Fields, id: &PackageId) -> Result<()> {
        let Some(stored) = self
            .catalog
            .version(id)?
            .filter(|stored| stored.id() == id && stored.is_held())
        else {
            return Ok(());
        };
        let (tarball, releases) = (
            stored.tarball.digests.sha256,
            stored.tarball.manifest.releases(),
        );
        let make = |(
            row,
            PackEntry {
                head,
                content,
                is_example,
                local_id,
            },
        )| {
            let (id, source) = (
                hashed_id(head.id.as_deref(), &content.0),
                Source::Packaged {
                    holder: stored.id().clone(),
                    tarball,
                    row,
                    local_id,
                    is_example,
                },
            );
            let hit = Hit {
                head,
                id,
                releases: releases.clone(),
                identity: content,
                stored: stored.stored,
                position: stored.position,
                source,
            };
            document_of(
                fields,
                &hit,
                &self.packs.resource(&Pack::Of(tarball), row, None)?,
            )
        };
        let mut rows = self
            .packs
            .table(&Pack::Of(tarball))?
            .into_iter()
            .enumerate()
            .peekable();
        while rows.peek().is_some() {
            for document in map_in_parallel(rows.by_ref().take(ROWS_AT_ONCE).collect(), make)? {
                writer.add_document(document)?;
            }
        }
        Ok(())
    }

    fn add_resource(&self, writer: &IndexWriter, fields: Fields, key: &ResourceKey) -> Result<()> {
        let Some((stored, place)) = self
            .catalog
            .resource(key)?
            .and_then(|stored| Some((stored.clone(), stored.revision.place?)))
        else {
            return Ok(());
        };
        let text = stored.text(&self.blobs)?;
        let text = String::from_utf8_lossy(&text);
        let Some((head, ..)) = ResourceHead::scan(&text)? else {
            return Ok(());
        };
        let source = Source::Written {
            blob: stored.blob,
            place,
            number: stored.revision.number,
        };
        let identity = Sha256::of(written_term(key).as_bytes());
        let hit = Hit {
            head,
            id: key.id.clone(),
            releases: vec![key.release],
            identity,
            stored: stored.time,
            position: stored.position,
            source,
        };
        Ok(writer
            .add_document(document_of(fields, &hit, text.as_bytes())?)
            .map(drop)?)
    }
}

fn document_of(fields: Fields, hit: &Hit, text: &[u8]) -> Result<TantivyDocument> {
    let resource = Members::parse(std::str::from_utf8(text).map_err(Error::internal)?)?;
    let outline = Outline::of(&hit.head.resource_type, &resource);
    fields.document(hit, &outline, Terms::of(&hit.head, &resource, &outline))
}
