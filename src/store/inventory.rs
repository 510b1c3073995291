//! An inventory is a blob that lists the artifacts which go when package versions are unpublished.
//! The feed needs that list after their tarballs have been deleted.

use std::collections::{BTreeMap, BTreeSet};

use super::handle::BlockingStore;
use super::index::SearchScope;
use super::wire::{CanonicalV1, InventoryItemV1, InventoryV1, OrderedMap};
use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::package::{PackageName, Sha256, Version};

/// An artifact that went with an unpublished package version.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct InventoryItem {
    pub resource_type: String,
    pub canonical: Canonical,
}

type ItemsByVersion = BTreeMap<Version, BTreeSet<InventoryItem>>;

impl BlockingStore {
    /// Stores an inventory of what these versions hold and no other version of the name does, and
    /// returns its blob. There is none if it would be empty. Nor is there after a failure, which is
    /// only logged, since it must not keep a package from being unpublished.
    pub fn write_inventory(&self, name: &PackageName, going: &[Version]) -> Option<Sha256> {
        match self.try_write_inventory(name, going) {
            Ok(blob) => blob,
            Err(error) => {
                tracing::warn!("the feed will not list the artifacts of {name}: {error}");
                None
            }
        }
    }

    /// The artifacts that an inventory lists for one version, in order.
    pub fn read_inventory(&self, blob: Sha256, version: &Version) -> Result<Vec<InventoryItem>> {
        decode_items(&self.blobs.read(blob)?, version)
    }

    fn try_write_inventory(&self, name: &PackageName, going: &[Version]) -> Result<Option<Sha256>> {
        let inventory = self.artifacts_only_in(name, going)?;
        if inventory.is_empty() {
            return Ok(None);
        }

        let blob = self.stage_bytes(&encode(inventory)?)?;
        let blob_name = blob.digests().sha256;
        self.blobs.persist(blob)?;
        Ok(Some(blob_name))
    }

    /// The artifacts of the versions in `going` that none of the name's other versions has.
    fn artifacts_only_in(&self, name: &PackageName, going: &[Version]) -> Result<ItemsByVersion> {
        let in_any_version = SearchScope::held_by_any_version_of(name);
        let hits = self.all_hits(&SearchScope::Everywhere, &in_any_version, &|_| true)?;

        let mut leaving = Vec::new();
        let mut staying = BTreeSet::new();
        for hit in hits.iter().filter(|hit| !hit.is_example()) {
            let Some(holder) = hit.holder() else {
                continue;
            };
            let Some(canonical) = hit.head.canonical() else {
                continue;
            };
            let item = InventoryItem {
                resource_type: hit.head.resource_type.clone(),
                canonical,
            };
            if going.contains(&holder.version) {
                leaving.push((&holder.version, item));
            } else {
                staying.insert(item);
            }
        }

        let mut inventory = ItemsByVersion::new();
        for (version, item) in leaving {
            if !staying.contains(&item) {
                inventory.entry(version.clone()).or_default().insert(item);
            }
        }
        Ok(inventory)
    }
}

fn encode(inventory: ItemsByVersion) -> Result<Vec<u8>> {
    let mut stored: InventoryV1 = OrderedMap(Vec::new());
    for (version, items) in inventory {
        let items = items.into_iter().map(Into::into).collect();
        stored.0.push((version.to_string(), items));
    }
    serde_json::to_vec(&stored).map_err(Error::internal)
}

fn decode_items(json: &[u8], version: &Version) -> Result<Vec<InventoryItem>> {
    let stored: InventoryV1 = serde_json::from_slice(json).map_err(Error::internal)?;
    for (stored_version, items) in stored.0 {
        if stored_version == version.as_str() {
            return Ok(items.into_iter().map(Into::into).collect());
        }
    }
    Ok(Vec::new())
}

impl From<InventoryItem> for InventoryItemV1 {
    fn from(item: InventoryItem) -> Self {
        let Canonical { url, version } = item.canonical;
        Self(item.resource_type, CanonicalV1 { url, version })
    }
}

impl From<InventoryItemV1> for InventoryItem {
    fn from(stored: InventoryItemV1) -> Self {
        let InventoryItemV1(resource_type, CanonicalV1 { url, version }) = stored;
        Self {
            resource_type,
            canonical: Canonical { url, version },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = concat!(
        r#"{"1.9.0":[["Library",{"url":"urn:a","version":null}]],"#,
        r#""1.10.0":[["ValueSet",{"url":"urn:b","version":"2"}]]}"#,
    );

    fn item(resource_type: &str, canonical: &str) -> InventoryItem {
        InventoryItem {
            resource_type: resource_type.to_owned(),
            canonical: Canonical::parse(canonical),
        }
    }

    #[test]
    fn an_inventorys_bytes_never_change() {
        let inventory = ItemsByVersion::from([
            (
                "1.10.0".parse().unwrap(),
                [item("ValueSet", "urn:b|2")].into(),
            ),
            ("1.9.0".parse().unwrap(), [item("Library", "urn:a")].into()),
        ]);
        assert_eq!(encode(inventory).unwrap(), STORED.as_bytes());
    }

    #[test]
    fn each_version_has_only_its_own_artifacts() {
        let items_of = |version: &str| decode_items(STORED.as_bytes(), &version.parse().unwrap());

        assert_eq!(items_of("1.10.0").unwrap(), [item("ValueSet", "urn:b|2")]);
        assert_eq!(items_of("2.0.0").unwrap(), []);
    }
}
