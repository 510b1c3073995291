//! Searching the index of resources, and reading the resources that it finds.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use bytes::Bytes;

use super::handle::{BlockingStore, Store};
use super::index::{Hit, HitPage, HitSource, ResourceQuery, SearchScope};
use super::packs::PackLocation;
use crate::error::{Error, Result};
use crate::fhir::search::TermCondition;
use crate::fhir::{Outline, RawObject};
use crate::package::PackageName;

/// Says whether the caller may see the resources of a package or, given `None`, those that were
/// written over FHIR.
type HolderFilter<'a> = &'a dyn Fn(Option<&PackageName>) -> bool;

impl Store {
    /// Waits until the index has every change that was acknowledged, and every record up to
    /// `at_least`. If the index cannot be written, reads go on with what it has.
    ///
    /// It returns the last position that searches see, which changes whenever the index may have.
    pub async fn wait_for_index(&self, at_least: u64) -> u64 {
        match self.require_current_index(at_least).await {
            Ok(position) => position,
            Err(_) => self.indexer.searchable_position(),
        }
    }

    /// Like [`Self::wait_for_index`], but fails if the index stays behind. A write uses this, since
    /// it must not be decided on an outdated index.
    pub async fn require_current_index(&self, at_least: u64) -> Result<u64> {
        let acknowledged = self.last_change_to_index.load(Ordering::SeqCst);
        self.indexer.wait_for(acknowledged.max(at_least)).await
    }
}

impl BlockingStore {
    /// One page of the visible matches. Identical copies count once.
    pub fn search(
        &self,
        scope: &SearchScope,
        query: &ResourceQuery,
        is_visible: HolderFilter<'_>,
    ) -> Result<HitPage> {
        self.current_index()?.search(scope, query, is_visible)
    }

    /// Every visible copy that matches, by the rank of its package and then oldest first. It reads
    /// all of them, so it is for narrow conditions only.
    pub fn all_hits(
        &self,
        scope: &SearchScope,
        condition: &TermCondition,
        is_visible: HolderFilter<'_>,
    ) -> Result<Vec<Hit>> {
        self.current_index()?.all_hits(scope, condition, is_visible)
    }

    /// Passes visible copies that match to `take` until it breaks, so a broad condition costs
    /// little more than a narrow one.
    pub fn visit_hits(
        &self,
        condition: &TermCondition,
        is_visible: HolderFilter<'_>,
        take: impl FnMut(Hit) -> ControlFlow<()>,
    ) -> Result<()> {
        self.current_index()?
            .visit_hits(condition, is_visible, take)
    }

    /// The keys of the package versions that hold a match.
    pub fn holders_of(&self, condition: &TermCondition) -> Result<HashSet<String>> {
        self.current_index()?.holders_of(condition)
    }

    /// The JSON of a resource that the index found, with `id` as its id.
    pub fn resource_text(&self, hit: &Hit, id: &str) -> Result<Bytes> {
        match &hit.source {
            HitSource::Packaged {
                holder,
                tarball,
                row,
                ..
            } => {
                let has_that_id = hit.head.id.as_deref() == Some(id);
                let new_id = if has_that_id { None } else { Some(id) };
                match self
                    .packs
                    .resource(&PackLocation::Stored(*tarball), *row, new_id)
                {
                    Err(_) if self.was_removed(hit) => Err(Error::try_again(format_args!(
                        "{holder} was removed while it was read"
                    ))),
                    outcome => outcome,
                }
            }
            HitSource::Written { blob, range, .. } => {
                self.blobs.read_part(*blob, range.start, range.length)
            }
        }
    }

    /// The links of a resource that the index found, which is all that tracing needs of it.
    pub fn outline(&self, hit: &Hit) -> Result<Outline> {
        if let Some(outline) = self.index.outline(hit)? {
            return Ok(outline);
        }

        // The resource has left the index since it was found, or has been written again.
        let text = self.resource_text(hit, &hit.id)?;
        let text = String::from_utf8_lossy(&text);
        let members = RawObject::parse(&text)?;
        Ok(Outline::of(&hit.head.resource_type, &members))
    }

    /// Whether a resource's package has been unpublished or evicted since the index found it.
    pub fn was_removed(&self, hit: &Hit) -> bool {
        let Some(holder) = hit.holder() else {
            return false;
        };
        match self.catalog.version(holder) {
            Ok(Some(stored)) => !stored.is_held(),
            Ok(None) => true,
            Err(_) => false,
        }
    }
}
