//! Reading packages, accounts, written resources, the feed and the journal.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLockReadGuard;

use super::accounts::Accounts;
use super::feed::{FeedEntry, FeedScope};
use super::handle::{BlockingStore, Store};
use super::package::{Package, StoredVersion};
use super::record::Record;
use super::resources::{ResourceKey, StoredRevision};
use crate::error::Result;
use crate::fhir::Release;
use crate::package::{PackageId, PackageName, Sha256};

impl Store {
    /// The position of the last record that this node has applied. It changes whenever a package,
    /// an account or a written resource does.
    pub fn position(&self) -> u64 {
        self.catalog.position()
    }

    /// All users and tokens. Changes to accounts wait while the guard is held, so drop it soon.
    pub fn accounts(&self) -> RwLockReadGuard<'_, Accounts> {
        self.catalog.accounts()
    }

    /// Like [`BlockingStore::package`]. It changes threads only if it has to read the disk.
    pub async fn find_package(&self, name: &PackageName) -> Result<Option<Arc<Package>>> {
        self.current_catalog()?.find_package(name).await
    }

    /// Like [`BlockingStore::last_revision`]. It changes threads only if it has to read the disk.
    pub async fn find_last_revision(
        &self,
        key: ResourceKey,
    ) -> Result<Option<Arc<StoredRevision>>> {
        self.current_catalog()?.find_last_revision(key).await
    }
}

impl BlockingStore {
    /// All that is stored under a name.
    pub fn package(&self, name: &PackageName) -> Result<Option<Arc<Package>>> {
        self.current_catalog()?.package(name)
    }

    /// One version of a package, which may have been evicted.
    pub fn version(&self, id: &PackageId) -> Result<Option<StoredVersion>> {
        self.current_catalog()?.version(id)
    }

    /// Every package with its name, in the order of the names.
    pub fn packages(&self) -> impl Iterator<Item = Result<(PackageName, Arc<Package>)>> {
        let refusal = self.check_not_halted().err().map(Err);
        refusal.into_iter().chain(self.catalog.packages())
    }

    /// The last revision of a resource that was written over FHIR. It may be a deletion.
    pub fn last_revision(&self, key: &ResourceKey) -> Result<Option<Arc<StoredRevision>>> {
        self.current_catalog()?.last_revision(key)
    }

    /// The revision of a written resource that has `number` as its `versionId`.
    pub fn revision(&self, key: &ResourceKey, number: u64) -> Result<Option<Arc<StoredRevision>>> {
        self.current_catalog()?.revision(key, number)
    }

    /// The last revision of each written artifact that has this type and url, in any version.
    pub fn revisions_with_url(
        &self,
        release: Release,
        resource_type: &str,
        url: &str,
    ) -> Result<Vec<Arc<StoredRevision>>> {
        self.current_catalog()?
            .revisions_with_url(release, resource_type, url)
    }

    /// The JSON of a revision, which is empty for a deletion.
    pub fn revision_text(&self, stored: &StoredRevision) -> Result<Bytes> {
        match stored.revision.range {
            Some(range) => self.blobs.read_part(stored.blob, range.start, range.length),
            None => Ok(Bytes::new()),
        }
    }

    /// The position of the last record that wrote resources, or 0.
    pub fn last_resource_write(&self) -> Result<u64> {
        self.current_catalog()?.last_resource_write()
    }

    /// The feed's entries, newest first. Given the id of an entry in `before`, it starts with the
    /// next older one, and is `None` if no entry has that id.
    pub fn feed_entries(
        &self,
        before: Option<&str>,
        scope: FeedScope,
    ) -> Result<Option<impl Iterator<Item = Result<FeedEntry>> + use<>>> {
        self.current_catalog()?.feed_entries(before, scope)
    }

    /// The feed's entry with this id.
    pub fn feed_entry(&self, id: &str) -> Result<Option<FeedEntry>> {
        self.current_catalog()?.feed_entry(id)
    }

    /// The records after `position` that this node has applied, in order.
    pub fn records_after(&self, position: u64) -> impl Iterator<Item = Result<Record>> + use<> {
        let first = position.saturating_add(1);
        self.journal.records(first..=self.catalog.position())
    }

    /// The address in the blob that a record's author names. `None` once it has been erased.
    pub fn caller_address(&self, blob: Sha256) -> Option<IpAddr> {
        self.addresses.read(blob)
    }
}
