//! Reading from the catalog the resources that were written over FHIR.

use std::sync::Arc;

use super::database::decode;
use super::keys;
use super::state::Catalog;
use crate::error::Result;
use crate::fhir::Release;
use crate::store::resources::{ResourceKey, StoredRevision};
use crate::task::blocking;

impl Catalog {
    /// The position of the last record that wrote resources, or 0.
    pub fn last_resource_write(&self) -> Result<u64> {
        let position = self.database().read(keys::LAST_RESOURCE_WRITE)?;
        Ok(position.unwrap_or(0))
    }

    /// Like [`Self::last_revision`], for async code. It changes threads only to read the disk.
    pub async fn find_last_revision(
        self: &Arc<Self>,
        key: ResourceKey,
    ) -> Result<Option<Arc<StoredRevision>>> {
        if let Some(cached) = self.last_revisions.get(&key) {
            return Ok(Some(cached));
        }
        let catalog = self.clone();
        blocking(move |_| catalog.last_revision(&key)).await
    }

    /// A resource's last revision, which may be its deletion.
    pub fn last_revision(&self, key: &ResourceKey) -> Result<Option<Arc<StoredRevision>>> {
        let _no_record_is_applied = self.checkpoint.read();
        let last: Option<Arc<StoredRevision>> = self.database().read(&keys::last_revision(key))?;
        if let Some(last) = &last {
            self.last_revisions.insert(key.clone(), last.clone());
        }
        Ok(last)
    }

    pub fn revision(&self, key: &ResourceKey, number: u64) -> Result<Option<Arc<StoredRevision>>> {
        self.database().read(&keys::revision(key, number))
    }

    /// The last revision of each artifact that has this type and url, in any version.
    pub fn revisions_with_url(
        &self,
        release: Release,
        resource_type: &str,
        url: &str,
    ) -> Result<Vec<Arc<StoredRevision>>> {
        self.database()
            .scan_prefix(keys::url_prefix(release, resource_type, url))
            .values()
            .map(|value| decode(&value?))
            .collect()
    }
}
