//! The old ways into the store. Delete this file, its lines in `mod.rs`, and the field `old_fields`
//! in `handle.rs` and `opening.rs` once nothing uses them.

#![allow(
    deprecated,
    dead_code,
    non_upper_case_globals,
    clippy::fn_params_excessive_bools
)]

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::addresses::Addresses;
use super::blobs::Blobs;
use super::catalog::Catalog;
use super::index::ResourceIndex;
use super::packs::Packs;
use super::*;
use crate::config::{Limits, Settings};
use crate::error::Result;
use crate::fhir::{Canonical, Outline};
use crate::metrics::Readings;
use crate::package::{PackageName, Sha256, Version};
use crate::task::MayBlock;

pub struct OldFields {
    #[deprecated(note = "use store.blocking(may_block).caller_address(blob)")]
    pub addresses: Addresses,
    #[deprecated(
        note = "use store.open_blob(name).await (for in_memory + open), or on store.blocking(may_block): read_blob (was read), stage_blob (stage), stage_bytes (stage_whole), revision_text(&stored) (stored.text)"
    )]
    pub blobs: Arc<Blobs>,
    #[deprecated(
        note = "use store.find_package(..).await (was find), store.find_last_revision(..).await (find_resource), store.accounts(), store.position(), or on store.blocking(may_block): package, version, packages, revision, last_revision (resource), revisions_with_url (resources_at), last_resource_write (last_write), feed_entries(before, FeedScope) (news), feed_entry (news_item)"
    )]
    pub catalog: Arc<Catalog>,
    #[deprecated(note = "use store.blocking(may_block).search / copies / sample / holders_of")]
    pub index: Arc<ResourceIndex>,
    #[deprecated(
        note = "use on store.blocking(may_block): pack_table (was table), pack_resource (resource), skipped_files (skipped), readme"
    )]
    pub packs: Arc<Packs>,
    #[deprecated(
        note = "use store.soft_state() (async load/save/forget; clone it to keep), or store.blocking(may_block).soft_state() (get/all/put/take/update)"
    )]
    pub soft: SoftState,
}

impl OldFields {
    pub(super) fn new(
        blobs: &Arc<Blobs>,
        catalog: &Arc<Catalog>,
        index: &Arc<ResourceIndex>,
        packs: &Arc<Packs>,
        soft: &SoftState,
    ) -> Self {
        Self {
            addresses: Addresses::new(blobs.clone()),
            blobs: blobs.clone(),
            catalog: catalog.clone(),
            index: index.clone(),
            packs: packs.clone(),
            soft: soft.clone(),
        }
    }
}

impl std::ops::Deref for Store {
    type Target = OldFields;

    fn deref(&self) -> &OldFields {
        &self.old_fields
    }
}

#[deprecated(note = "use SoftTable (Manifests is PackageJsons, Following is FeedProgress)")]
pub type Shelf = SoftTable;

impl SoftTable {
    #[deprecated(note = "use SoftTable::PackageJsons")]
    pub const Manifests: Self = Self::PackageJsons;
    #[deprecated(note = "use SoftTable::FeedProgress")]
    pub const Following: Self = Self::FeedProgress;
}

impl SoftState {
    #[deprecated(note = "use soft.blocking(may_block).get(..)")]
    pub fn get<T: DeserializeOwned>(&self, table: SoftTable, key: &str) -> Result<Option<T>> {
        self.blocking(MayBlock::assumed()).get(table, key)
    }

    #[deprecated(note = "use soft.blocking(may_block).all(..)")]
    pub fn all<T: DeserializeOwned>(
        &self,
        table: SoftTable,
        prefix: &str,
    ) -> impl Iterator<Item = Result<T>> + use<T> {
        self.blocking(MayBlock::assumed()).all(table, prefix)
    }

    #[deprecated(note = "use soft.blocking(may_block).put(..)")]
    pub fn put(&self, table: SoftTable, key: &str, value: &impl Serialize) -> Result<()> {
        self.blocking(MayBlock::assumed()).put(table, key, value)
    }

    #[deprecated(note = "use soft.blocking(may_block).take(..)")]
    pub fn take<T: DeserializeOwned>(&self, table: SoftTable, key: &str) -> Result<Option<T>> {
        self.blocking(MayBlock::assumed()).take(table, key)
    }

    #[deprecated(note = "use soft.blocking(may_block).update(..)")]
    pub fn update<T: Serialize + DeserializeOwned>(
        &self,
        table: SoftTable,
        key: &str,
        change: impl Fn(Option<T>) -> Result<T>,
    ) -> Result<T> {
        self.blocking(MayBlock::assumed())
            .update(table, key, change)
    }
}

impl StoredRevision {
    #[deprecated(note = "use store.blocking(may_block).revision_text(&stored)")]
    pub fn text(&self, blobs: &Blobs) -> Result<Bytes> {
        match self.revision.place {
            Some(place) => blobs.read_part(self.blob, place.start, place.length),
            None => Ok(Bytes::new()),
        }
    }
}

impl StorageFolder {
    #[deprecated(
        note = "use store.blocking(may_block).disk_usage(), which gives FolderSize { name, bytes }"
    )]
    pub fn sizes(&self) -> Vec<(&'static str, u64)> {
        self.disk_usage()
            .into_iter()
            .map(|size| (size.name, size.bytes))
            .collect()
    }
}

#[deprecated(note = "use store::verify_backup(may_block, path, progress)")]
pub fn check_backup(path: &Path, progress: Progress<'_>) -> Result<BackupSummary> {
    verify_backup(MayBlock::assumed(), path, progress)
}

#[deprecated(note = "use store::restore_backup(may_block, path, settings, progress)")]
pub fn restore(path: &Path, settings: &Settings, progress: Progress<'_>) -> Result<BackupSummary> {
    restore_backup(MayBlock::assumed(), path, settings, progress)
}

impl Store {
    fn assumed(self: &Arc<Self>) -> BlockingStore {
        self.blocking(MayBlock::assumed())
    }

    #[deprecated(note = "use Store::lock_folder(may_block, folder)")]
    pub fn claim(folder: &StorageFolder) -> Result<std::fs::File> {
        Self::lock_folder(MayBlock::assumed(), folder)
    }

    #[deprecated(
        note = "use Store::open_blocking(may_block, settings, lock), which will be renamed to open"
    )]
    pub fn open(settings: &Settings, lock: std::fs::File) -> Result<Arc<Self>> {
        Self::open_blocking(MayBlock::assumed(), settings, lock)
    }

    #[deprecated(
        note = "use store.staging_folder(), or store.blocking(may_block).check_room() / .disk_usage()"
    )]
    pub fn folder(&self) -> &StorageFolder {
        &self.folder
    }

    #[deprecated(
        note = "use store.commit_change(actor, files, |catalog: &CatalogView| ..).await, which will be renamed to commit; inside the closure, catalog.may_block() gives the proof"
    )]
    pub async fn commit(
        self: &Arc<Self>,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&Catalog) -> Result<Option<Change>> + Send + 'static,
    ) -> Result<bool> {
        self.commit_change(actor, files, move |view| decide(view.catalog))
            .await
    }

    #[deprecated(
        note = "use store.blocking(may_block).commit(actor, files, |catalog: &CatalogView| ..)"
    )]
    pub fn commit_now(
        self: &Arc<Self>,
        actor: Actor,
        files: Files,
        decide: impl FnOnce(&Catalog) -> Result<Option<Change>>,
    ) -> Result<Option<Record>> {
        self.assumed()
            .commit(actor, files, |view| decide(view.catalog))
    }

    #[deprecated(note = "use store.lock_resource_writes().await, with no blocking(..) around it")]
    pub fn planning_turn(self: &Arc<Self>) -> Result<Box<dyn Send>> {
        Ok(Box::new(self.assumed().take_resource_write_lock()?))
    }

    #[deprecated(note = "use store.blocking(may_block).unpack(..)")]
    pub fn unpack(self: &Arc<Self>, tarball: impl Read, limits: &Limits) -> Result<Unpacked> {
        self.assumed().unpack(tarball, limits)
    }

    #[deprecated(note = "use store.blocking(may_block).resource_text(hit, id)")]
    pub fn text_of(self: &Arc<Self>, hit: &Hit, id: &str) -> Result<Bytes> {
        self.assumed().resource_text(hit, id)
    }

    #[deprecated(note = "use store.blocking(may_block).was_removed(hit)")]
    pub fn has_removed(self: &Arc<Self>, hit: &Hit) -> bool {
        self.assumed().was_removed(hit)
    }

    #[deprecated(note = "use store.blocking(may_block).outline(hit)")]
    pub fn outline_of(self: &Arc<Self>, hit: &Hit) -> Result<Outline> {
        self.assumed().outline(hit)
    }

    #[deprecated(note = "use store.blocking(may_block).records_after(position)")]
    pub fn records_after(&self, position: u64) -> impl Iterator<Item = Result<Record>> + use<> {
        self.journal
            .records(position.saturating_add(1)..=self.catalog.position())
    }

    #[deprecated(note = "use store.blocking(may_block).close()")]
    pub fn close(self: &Arc<Self>) {
        self.assumed().close();
    }

    #[deprecated(note = "use store.blocking(may_block).write_inventory(name, versions)")]
    pub fn take_inventory(
        self: &Arc<Self>,
        name: &PackageName,
        going: &[Version],
    ) -> Option<Sha256> {
        self.assumed().write_inventory(name, going)
    }

    #[deprecated(
        note = "use store.blocking(may_block).read_inventory(blob, version), which gives InventoryItem { resource_type, canonical }"
    )]
    pub fn inventory(
        self: &Arc<Self>,
        blob: Sha256,
        version: &Version,
    ) -> Result<BTreeSet<(String, Canonical)>> {
        let items = self.assumed().read_inventory(blob, version)?;
        Ok(items
            .into_iter()
            .map(|item| (item.resource_type, item.canonical))
            .collect())
    }

    #[deprecated(
        note = "use store.blocking(may_block).verify(progress), which gives Verification { blobs_checked, findings }"
    )]
    pub fn verify(self: &Arc<Self>, progress: Progress<'_>) -> Result<(usize, Vec<Finding>)> {
        let verification = self.assumed().verify(progress)?;
        Ok((verification.blobs_checked, verification.findings))
    }

    #[deprecated(note = "use store.blocking(may_block).repair(finding)")]
    pub fn repair(self: &Arc<Self>, finding: &Finding) -> Result<()> {
        self.assumed().repair(finding)
    }

    #[deprecated(
        note = "use store.blocking(may_block).collect_garbage(GcMode::DryRun or GcMode::Delete, progress)"
    )]
    pub fn collect_garbage(
        self: &Arc<Self>,
        is_dry_run: bool,
        progress: Progress<'_>,
    ) -> Result<Garbage> {
        let mode = if is_dry_run {
            GcMode::DryRun
        } else {
            GcMode::Delete
        };
        self.assumed().collect_garbage(mode, progress)
    }

    #[deprecated(note = "use store.blocking(may_block).back_up(output)")]
    pub fn back_up(self: &Arc<Self>, output: impl Write) -> Result<()> {
        self.assumed().back_up(output)
    }

    #[deprecated(note = "use store.blocking(may_block).measure(readings)")]
    pub fn measure(self: &Arc<Self>, readings: &mut Readings) {
        self.assumed().measure(readings);
    }
}

impl Catalog {
    pub async fn find(self: &Arc<Self>, name: &PackageName) -> Result<Option<Arc<Package>>> {
        self.find_package(name).await
    }

    pub async fn find_resource(
        self: &Arc<Self>,
        key: ResourceKey,
    ) -> Result<Option<Arc<StoredRevision>>> {
        self.find_last_revision(key).await
    }

    pub fn resources_at(
        &self,
        release: crate::fhir::Release,
        resource_type: &str,
        url: &str,
    ) -> Result<Vec<Arc<StoredRevision>>> {
        self.revisions_with_url(release, resource_type, url)
    }

    pub fn last_write(&self) -> Result<u64> {
        self.last_resource_write()
    }

    pub fn news(
        &self,
        before: Option<&str>,
        only_packages: bool,
    ) -> Result<Option<impl Iterator<Item = Result<News>> + use<>>> {
        self.feed_entries(
            before,
            if only_packages {
                FeedScope::Packages
            } else {
                FeedScope::Everything
            },
        )
    }

    pub fn news_item(&self, id: &str) -> Result<Option<News>> {
        self.feed_entry(id)
    }
}
