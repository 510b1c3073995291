//! The old methods of `Registry`, which forward to its parts. Delete this file when none is used.
#![allow(dead_code, deprecated)]

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use tokio::sync::mpsc;

use super::*;
use crate::access::Caller;
use crate::package::{Dependency, PackageId, PackageName, Tag, Version};
use crate::store::StoredVersion;
use crate::task::MayBlock;
use crate::uplink::{Row, UplinkHealth};

impl Registry {
    #[deprecated(note = "use `registry.download_counts.record(..)`, with the same arguments")]
    pub fn count_download(&self, id: &PackageId) {
        self.download_counts.record(id);
    }

    #[deprecated(note = "use `registry.mirror.recent_runs(..)`, with the same arguments")]
    pub fn mirrors(&self, caller: &Caller) -> Result<Vec<MirrorProgress>> {
        self.mirror.recent_runs(caller)
    }

    #[deprecated(note = "use `registry.uplinks.health(..)`, with the same arguments")]
    pub fn uplink_health(&self) -> Vec<UplinkHealth> {
        self.uplinks.health()
    }

    #[deprecated(note = "use `registry.proxy.ensure_stored(..)`, with the same arguments")]
    pub async fn hold(&self, requester: &Requester, wanted: &Dependency) -> Result<StoredVersion> {
        self.proxy.ensure_stored(requester, wanted).await
    }

    #[deprecated(note = "use `registry.dependencies.closure(..)`, with the same arguments")]
    pub async fn closure(
        &self,
        requester: &Requester,
        root: StoredVersion,
    ) -> Result<Vec<StoredVersion>> {
        self.dependencies.closure(requester, root).await
    }

    #[deprecated(note = "use `registry.dependencies.fetch_missing(..)`, with the same arguments")]
    pub async fn fetch_lacking(
        &self,
        requester: &Requester,
        packages: Vec<Dependency>,
        timeout: Duration,
    ) -> bool {
        self.dependencies
            .fetch_missing(requester, packages, timeout)
            .await
    }

    #[deprecated(note = "use `registry.proxy.deliver(..)`, with the same arguments")]
    pub async fn deliver(&self, requester: &Requester, wanted: &Dependency) -> Result<Delivery> {
        self.proxy.deliver(requester, wanted).await
    }

    #[deprecated(note = "use `registry.proxy.obtain(..)`, with the same arguments")]
    pub async fn obtain(&self, requester: &Requester, wanted: &Dependency) -> Result<Held> {
        self.proxy.obtain(requester, wanted).await
    }

    #[deprecated(note = "use `registry.stored.find_exact(..)`, with the same arguments")]
    pub async fn stored_exactly(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<Option<StoredVersion>> {
        self.stored.find_exact(requester, wanted).await
    }

    #[deprecated(note = "use `registry.editor.set_tag(..)`, with the same arguments")]
    pub async fn tag(
        &self,
        caller: &Caller,
        name: &PackageName,
        tag: Tag,
        version: Option<Version>,
    ) -> Result<()> {
        self.editor.set_tag(caller, name, tag, version).await
    }

    #[deprecated(note = "use `registry.editor.unpublish(..)`, with the same arguments")]
    pub async fn unpublish(
        &self,
        caller: &Caller,
        name: &PackageName,
        revision: String,
        version: Option<Version>,
    ) -> Result<()> {
        self.editor.unpublish(caller, name, revision, version).await
    }

    #[deprecated(note = "use `registry.editor.revise(..)`, with the same arguments")]
    pub async fn revise(
        &self,
        caller: &Caller,
        name: &PackageName,
        document: EditedDocument,
    ) -> Result<()> {
        self.editor.revise(caller, name, document).await
    }

    #[deprecated(note = "use `registry.editor.permissions(..)`, with the same arguments")]
    pub async fn permissions(
        &self,
        caller: &Caller,
        user_or_scope: &str,
    ) -> Result<BTreeMap<PackageName, bool>> {
        self.editor.permissions(caller, user_or_scope).await
    }

    #[deprecated(note = "use `registry.publisher.publish(..)`, with the same arguments")]
    pub async fn publish(
        &self,
        caller: &Caller,
        tags: Vec<Tag>,
        body: Upload<'_>,
    ) -> Result<Receipt> {
        self.publisher.publish(caller, tags, body).await
    }

    #[deprecated(note = "use `registry.publisher.put(..)`, with the same arguments")]
    pub async fn put(
        &self,
        caller: &Caller,
        name: &PackageName,
        body: Upload<'_>,
    ) -> Result<Option<Receipt>> {
        self.publisher.put(caller, name, body).await
    }

    #[deprecated(note = "use `registry.mirror.start(..)`, with the same arguments")]
    pub fn mirror(
        &self,
        requester: Requester,
        order: MirrorOrder,
    ) -> Result<mpsc::Receiver<MirrorEvent>> {
        self.mirror.start(requester, order)
    }

    #[deprecated(note = "use `registry.reports.versions(..)`, with the same arguments")]
    pub async fn versions(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<Vec<VersionRow>> {
        self.reports.versions(requester, name).await
    }

    #[deprecated(note = "use `registry.reports.report(..)`, with the same arguments")]
    pub async fn report(&self, requester: &Requester, wanted: &Dependency) -> Result<Report> {
        self.reports.report(requester, wanted).await
    }

    #[deprecated(note = "use `registry.importer.import(..)`, with the same arguments")]
    pub async fn import(
        &self,
        caller: &Caller,
        metadata: Import,
        body: Upload<'_>,
    ) -> Result<Receipt> {
        self.importer.import(caller, metadata, body).await
    }

    #[deprecated(note = "use `registry.importer.purge(..)`, with the same arguments")]
    pub async fn purge(&self, caller: &Caller, id: &PackageId) -> Result<PackageId> {
        self.importer.purge(caller, id).await
    }

    #[deprecated(note = "use `registry.documents.version(..)`, with the same arguments")]
    pub async fn version_document(
        &self,
        requester: &Requester,
        wanted: &Dependency,
        request: DocumentRequest,
    ) -> Result<Value> {
        self.documents.version(requester, wanted, request).await
    }

    #[deprecated(note = "use `registry.documents.tags(..)`, with the same arguments")]
    pub async fn tags(
        &self,
        requester: &Requester,
        name: &PackageName,
    ) -> Result<BTreeMap<Tag, String>> {
        self.documents.tags(requester, name).await
    }

    #[deprecated(note = "use `registry.search.catalog(..)`, with the same arguments")]
    pub async fn catalog(&self, requester: &Requester, query: CatalogQuery) -> Result<Vec<Row>> {
        self.search.catalog(requester, query).await
    }

    #[deprecated(note = "use `registry.search.updates(..)`, with the same arguments")]
    pub async fn updates(&self, requester: &Requester, since: Timestamp) -> Result<Vec<Row>> {
        self.search.updates(requester, since).await
    }

    #[deprecated(note = "use `registry.search.text(..)`, with the same arguments")]
    pub async fn search(&self, requester: &Requester, text: &str) -> Result<Vec<Row>> {
        self.search.text(requester, text).await
    }

    #[deprecated(note = "use `registry.download_counts.save(may_block)`")]
    pub fn save_downloads(&self) {
        self.download_counts.save(MayBlock::assumed());
    }

    #[deprecated(note = "use `registry.stored.best_match(may_block, wanted)`")]
    pub fn held_match(&self, wanted: &Dependency) -> Result<Option<StoredVersion>> {
        self.stored.best_match(MayBlock::assumed(), wanted)
    }

    #[deprecated(
        note = "use `registry.stored.closure(may_block, caller, root)`: `.versions`, `.missing`"
    )]
    pub fn held_closure(
        &self,
        caller: &Caller,
        root: StoredVersion,
    ) -> Result<(Vec<StoredVersion>, Vec<Dependency>)> {
        let closure = self.stored.closure(MayBlock::assumed(), caller, root)?;
        Ok((closure.versions, closure.missing))
    }
}
