//! A pack holds one tarball's resources, each compressed on its own, so that one can be read without
//! inflating the archive. A pack that is missing or damaged is made again from its tarball.

mod file;
mod filling;
mod ids;

use std::fs;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use file::{Frame, PackFile, PackWriter};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::blobs::Blobs;
use super::folder::{StorageFolder, list_sharded, parent_of, unless_missing};
use super::record::Tarball;
use crate::config::Limits;
use crate::error::{Error, Result};
use crate::fhir::{IdPlace, ResourceHead};
use crate::package::contents::{self, Contents, Skipped};
use crate::package::{Digests, Manifest, Sha256};

/// Raise this when a tarball would unpack differently: packs and the index are then rebuilt.
pub(super) const CODE_VERSION: u32 = 5;

// The first three slots describe the pack, and the resources follow in the order of their paths.
const TABLE_SLOT: usize = 0;
const SKIPPED_SLOT: usize = 1;
const README_SLOT: usize = 2;
const FIRST_RESOURCE_SLOT: usize = 3;

/// One row of a pack's table.
#[derive(Serialize, Deserialize)]
pub struct PackEntry {
    pub head: ResourceHead,
    pub content: Sha256,
    pub is_example: bool,
    /// The id on the package's own base.
    pub local_id: String,
}

/// A staged pack, and what was learnt in making it.
pub struct Unpacked {
    pub manifest: Manifest,
    resources: usize,
    examples: usize,
    file: NamedTempFile,
}

impl Unpacked {
    pub fn pack(&self) -> Pack {
        Pack::Staged(self.file.path().to_owned())
    }

    pub fn describe(&self, digests: &Digests) -> Arc<Tarball> {
        let (resources, examples) = (self.resources, self.examples);
        Arc::new(Tarball {
            manifest: self.manifest.clone(),
            digests: digests.clone(),
            resources,
            examples,
        })
    }
}

/// Which pack is meant.
#[derive(Clone)]
pub enum Pack {
    Of(Sha256),
    Staged(PathBuf),
}

pub struct Packs {
    folder: StorageFolder,
    blobs: Arc<Blobs>,
    /// Many readers may find one pack missing at once, and only one of them should unpack it.
    rebuilding: Mutex<()>,
}

impl Packs {
    pub(super) fn new(folder: &StorageFolder, blobs: Arc<Blobs>) -> Self {
        Self {
            folder: folder.clone(),
            blobs,
            rebuilding: Mutex::new(()),
        }
    }

    pub(super) fn stage(&self, tarball: impl Read, limits: &Limits) -> Result<Unpacked> {
        let staging = self.folder.staging();
        let mut writer = PackWriter::new(NamedTempFile::new_in(&staging)?)?;
        let (
            Contents {
                manifest,
                resources,
                skipped,
                readme,
            },
            added,
        ) = filling::fill(&mut writer, |add| {
            contents::read(tarball, limits, &staging, add)
        })?;
        let local_ids = ids::on_package_base(&resources, |number| added[number].1);
        let (mut table, mut slots) = (Vec::new(), Vec::new());
        for (resource, local_id) in resources.into_iter().zip(local_ids) {
            let (frame, content) = added[&resource.kept];
            slots.push(Frame {
                id_place: resource.id_place,
                ..frame
            });
            table.push(PackEntry {
                head: resource.head,
                content,
                is_example: resource.is_example,
                local_id,
            });
        }
        slots.splice(
            0..0,
            [
                writer.add_json(&table)?,
                writer.add_json(&skipped)?,
                writer.add_json(&readme)?,
            ],
        );
        let examples = table.iter().filter(|entry| entry.is_example).count();
        Ok(Unpacked {
            manifest,
            resources: table.len() - examples,
            examples,
            file: writer.finish(&slots)?,
        })
    }

    /// A pack is not synced: every part of it has a checksum, and it can be made again.
    pub(super) fn keep(&self, unpacked: Unpacked, tarball: Sha256) -> Result<()> {
        let path = self.folder.pack(tarball);
        fs::create_dir_all(parent_of(&path))?;
        unpacked.file.persist(path).map_err(|failed| failed.error)?;
        Ok(())
    }

    pub(super) fn remove(&self, tarball: Sha256) -> Result<()> {
        Ok(unless_missing(fs::remove_file(self.folder.pack(tarball)))?)
    }

    /// Each one's tarball, and its size.
    pub(super) fn list(&self) -> Vec<(Sha256, u64)> {
        list_sharded(&self.folder.packs()).unwrap_or_default()
    }

    /// Holds every part against its checksum.
    pub(super) fn check(&self, tarball: Sha256, resources: usize) -> io::Result<()> {
        let file = PackFile::open(&self.folder.pack(tarball))?;
        (0..FIRST_RESOURCE_SLOT + resources)
            .try_for_each(|slot| file.read(&file.frame(slot)?).map(drop))
    }

    pub(super) fn rebuild(&self, tarball: Sha256) -> Result<()> {
        self.keep(
            self.stage(self.blobs.open(tarball)?.into_reader(0), &Limits::NONE)?,
            tarball,
        )
    }

    pub fn table(&self, pack: &Pack) -> Result<Vec<PackEntry>> {
        self.read_json(pack, TABLE_SLOT)
    }

    pub fn skipped(&self, tarball: Sha256) -> Result<Vec<Skipped>> {
        self.read_json(&Pack::Of(tarball), SKIPPED_SLOT)
    }

    pub fn readme(&self, tarball: Sha256) -> Result<Option<String>> {
        self.read_json(&Pack::Of(tarball), README_SLOT)
    }

    /// The resource in row `row` of the table, with `id` in place of its own if one is given.
    pub fn resource(&self, pack: &Pack, row: usize, id: Option<&str>) -> Result<Bytes> {
        self.read(pack, |file| {
            let frame = file.frame(FIRST_RESOURCE_SLOT + row)?;
            let (mut text, IdPlace { start, length }) = (file.inflate(&frame)?, frame.id_place);
            if let Some(id) = id {
                text.splice(
                    start as usize..(start + length) as usize,
                    frame.id_place.filled_with(id).into_bytes(),
                );
            }
            Ok(text.into())
        })
    }

    fn read_json<T: DeserializeOwned>(&self, pack: &Pack, slot: usize) -> Result<T> {
        self.read(pack, |file| {
            Ok(serde_json::from_slice(&file.inflate(&file.frame(slot)?)?)?)
        })
    }

    fn read<T>(&self, pack: &Pack, read: impl Fn(PackFile) -> io::Result<T>) -> Result<T> {
        let tarball = match pack {
            Pack::Of(tarball) => *tarball,
            Pack::Staged(path) => return Ok(PackFile::open(path).and_then(read)?),
        };
        let attempt = || PackFile::open(&self.folder.pack(tarball)).and_then(&read);
        attempt().or_else(|_| {
            let _alone = self.rebuilding.lock();
            attempt().or_else(|cause| {
                // A node meets each of the others' tarballs for the first time.
                if cause.kind() != io::ErrorKind::NotFound {
                    tracing::warn!(
                        "unpacking {tarball} again, since its pack cannot be read: {cause}"
                    );
                }
                self.rebuild(tarball)?;
                attempt().map_err(Error::from)
            })
        })
    }
}
