//! The list of the artifacts that go with a package, which the feed needs once the tarball is deleted.

use std::collections::{BTreeMap, BTreeSet};

use super::{BlockingStore, Hit, Scope};
use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::package::{PackageName, Sha256, Version};

/// Types and canonicals. As a map from versions to these, it is part of the stored format.
type Artifacts = BTreeSet<(String, Canonical)>;

/// An artifact that went with an unpublished package version.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct InventoryItem {
    pub resource_type: String,
    pub canonical: Canonical,
}

impl BlockingStore {
    /// Stores a list of what these versions hold, and no other version of the name does. A failure must not keep a
    /// package from being unpublished. This may block.
    pub fn write_inventory(&self, name: &PackageName, going: &[Version]) -> Option<Sha256> {
        let failed = |error: &Error| {
            tracing::warn!("the feed will not list the artifacts of {name}: {error}")
        };
        self.list_and_keep(name, going)
            .inspect_err(failed)
            .ok()
            .flatten()
    }

    fn list_and_keep(&self, name: &PackageName, going: &[Version]) -> Result<Option<Sha256>> {
        let hits = self.index.copies(
            &Scope::Everywhere,
            &Scope::held_by_any_version_of(name),
            &|_| true,
        )?;
        let artifact = |hit: &Hit| {
            Some((
                hit.holder()?.version.clone(),
                (hit.head.resource_type.clone(), hit.head.canonical()?),
            ))
        };
        let artifacts = hits
            .iter()
            .filter(|hit| !hit.is_example())
            .filter_map(artifact);
        let (gone, staying): (Vec<_>, Vec<_>) =
            artifacts.partition(|(version, _)| going.contains(version));
        let (staying, mut inventory) = (
            Artifacts::from_iter(staying.into_iter().map(|(_, artifact)| artifact)),
            BTreeMap::<_, Artifacts>::new(),
        );
        for (version, artifact) in gone
            .into_iter()
            .filter(|(_, artifact)| !staying.contains(artifact))
        {
            inventory.entry(version).or_default().insert(artifact);
        }
        if inventory.is_empty() {
            return Ok(None);
        }
        let blob = self
            .blobs
            .stage_whole(&serde_json::to_vec(&inventory).map_err(Error::internal)?)?;
        let sha256 = blob.digests().sha256;
        self.blobs.keep(blob).map(|()| Some(sha256))
    }

    /// This reads the disk.
    pub fn read_inventory(&self, blob: Sha256, version: &Version) -> Result<Vec<InventoryItem>> {
        let mut all: BTreeMap<Version, Artifacts> =
            serde_json::from_slice(&self.blobs.read(blob)?).map_err(Error::internal)?;
        Ok(all
            .remove(version)
            .unwrap_or_default()
            .into_iter()
            .map(|(resource_type, canonical)| InventoryItem {
                resource_type,
                canonical,
            })
            .collect())
    }
}
