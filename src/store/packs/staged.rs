//! Unpacks a tarball into a new pack in the staging folder.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::file::PackWriter;
use super::filling::fill_pack;
use super::ids::local_ids;
use super::layout::{PackEntry, PackLocation};
use crate::config::Limits;
use crate::error::Result;
use crate::package::{Digests, PackageJson, contents};
use crate::store::record::Tarball;

/// A pack that is not yet stored, with what unpacking found out about its tarball. Dropping it
/// deletes its file.
pub struct StagedPack {
    pub manifest: PackageJson,
    /// The number of resources that are not examples.
    resource_count: usize,
    example_count: usize,
    pub(super) file: NamedTempFile,
}

impl StagedPack {
    /// Reads a tarball once, and writes its pack to a temporary file in `staging`.
    pub(super) fn unpack(tarball: impl Read, limits: &Limits, staging: &Path) -> Result<Self> {
        let mut writer = PackWriter::new(NamedTempFile::new_in(staging)?)?;
        let (contents, texts) = fill_pack(&mut writer, |add_text| {
            contents::read_all(tarball, limits, staging, add_text)
        })?;
        let local_ids = local_ids(&contents.resources, |number| texts[number].digest);

        let mut table = Vec::new();
        let mut resource_frames = Vec::new();
        for (resource, local_id) in contents.resources.into_iter().zip(local_ids) {
            let mut text = texts[&resource.kept];
            text.frame.id_span = resource.id_location;
            resource_frames.push(text.frame);
            table.push(PackEntry {
                head: resource.head,
                content: text.digest,
                is_example: resource.is_example,
                local_id,
            });
        }

        // This is the order of the slots in `layout.rs`.
        let mut slots = vec![
            writer.add_json(&table)?,
            writer.add_json(&contents.skipped)?,
            writer.add_json(&contents.readme)?,
        ];
        slots.extend(resource_frames);

        let example_count = table.iter().filter(|entry| entry.is_example).count();
        Ok(Self {
            manifest: contents.package_json,
            resource_count: table.len() - example_count,
            example_count,
            file: writer.finish(&slots)?,
        })
    }

    /// Where this pack can be read, for as long as this value exists.
    pub fn location(&self) -> PackLocation {
        PackLocation::Staged(self.file.path().to_owned())
    }

    /// What the journal records of the tarball, which has these digests.
    pub fn describe_tarball(&self, digests: &Digests) -> Arc<Tarball> {
        Arc::new(Tarball {
            manifest: self.manifest.clone(),
            digests: digests.clone(),
            resources: self.resource_count,
            examples: self.example_count,
        })
    }
}
