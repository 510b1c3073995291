//! Turns what the catalog says of a package version, or of a written resource, into the index's documents.

use std::sync::Arc;

use tantivy::{IndexWriter, Term};

use crate::error::{Error, Kind, Result};
use crate::fhir::search::Terms;
use crate::fhir::{Members, Outline, ResourceHead, hashed_id};
use crate::package::{PackageId, Sha256};
use crate::store::index::{Fields, Hit, Source, holder_term, written_term};
use crate::store::{Blobs, Catalog, Change, Pack, PackEntry, Packs, Record, ResourceKey};

/// What a record may have changed the resources of.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Version(PackageId),
    Resource(ResourceKey),
}

impl Subject {
    pub fn all_in(record: &Record) -> Vec<Self> {
        match &record.change {
            Change::ResourcesWritten(written) => {
                written.revisions.iter().map(|revision| Self::Resource(revision.key.clone())).collect()
            }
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
        let add = |hit: Hit, text: &[u8]| {
            let resource = Members::parse(std::str::from_utf8(text).map_err(Error::internal)?)?;
            let outline = Outline::of(&hit.head.resource_type, &resource);
            let terms = Terms::of(&hit.head, &resource, &outline);
            Ok(writer.add_document(fields.document(&hit, &outline, terms)?).map(drop)?)
        };
        let forget = |term: String| writer.delete_term(Term::from_field_text(fields.terms, &term));
        let (outcome, name) = match subject {
            Subject::Version(id) => {
                forget(holder_term(id));
                (self.add_version(id, add), id.to_string())
            }
            Subject::Resource(key) => {
                forget(written_term(key));
                (self.add_resource(key, add), key.to_string())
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

    fn add_version(&self, id: &PackageId, add: impl Fn(Hit, &[u8]) -> Result<()>) -> Result<()> {
        let Some(stored) = self.catalog.version(id)?.filter(|stored| stored.id() == id && stored.is_held()) else {
            return Ok(());
        };
        let (tarball, releases) = (stored.tarball.digests.sha256, stored.tarball.manifest.releases());
        for (row, PackEntry { head, content, is_example, local_id }) in
            self.packs.table(&Pack::Of(tarball))?.into_iter().enumerate()
        {
            let (id, source) = (
                hashed_id(head.id.as_deref(), &content.0),
                Source::Packaged { holder: stored.id().clone(), tarball, row, local_id, is_example },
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
            add(hit, &self.packs.resource(&Pack::Of(tarball), row, None)?)?;
        }
        Ok(())
    }

    fn add_resource(&self, key: &ResourceKey, add: impl Fn(Hit, &[u8]) -> Result<()>) -> Result<()> {
        let Some((stored, place)) =
            self.catalog.resource(key)?.and_then(|stored| Some((stored.clone(), stored.revision.place?)))
        else {
            return Ok(());
        };
        let text = stored.text(&self.blobs)?;
        let text = String::from_utf8_lossy(&text);
        let Some((head, ..)) = ResourceHead::scan(&text)? else { return Ok(()) };
        let source = Source::Written { blob: stored.blob, place, number: stored.revision.number };
        let identity = Sha256::of(written_term(key).as_bytes());
        add(
            Hit {
                head,
                id: key.id.clone(),
                releases: vec![key.release],
                identity,
                stored: stored.time,
                position: stored.position,
                source,
            },
            text.as_bytes(),
        )
    }
}
