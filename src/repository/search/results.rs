//! What a search returns.

use std::sync::Arc;

use bytes::Bytes;

use crate::error::Result;
use crate::fhir::ResourceSubset;
use crate::package::PackageId;
use crate::repository::view::CallerView;
use crate::store::{Hit, SearchCursor, Store};
use crate::task::MayBlock;

/// One page of a search's results.
pub struct SearchResultPage {
    /// The number of matches on all pages.
    pub total: usize,
    /// The matches of this page.
    pub matches: Vec<SearchMatch>,
    /// Where the next page starts, if there is one.
    pub next: Option<SearchCursor>,
    /// The names and values of the parameters that were applied.
    pub applied: Vec<(String, String)>,
    /// A message for each parameter that was ignored.
    pub warnings: Vec<String>,
}

/// A resource that a search has found. Its text is not loaded until [`Self::read_text`] is called.
pub struct SearchMatch {
    /// The resource's id on the base that was searched.
    pub id: String,
    pub hit: Hit,
    /// The packages that hold the resource, in order.
    pub holders: Vec<PackageId>,
    /// The part of the resource that `_summary` or `_elements` asks for.
    subset: Arc<ResourceSubset>,
    store: Arc<Store>,
}

impl SearchMatch {
    pub(super) fn new(view: &CallerView, hit: Hit, subset: Arc<ResourceSubset>) -> Result<Self> {
        let holders = holders_of(view, &hit)?;
        Ok(Self {
            id: id_on_base(view, &hit)?.to_owned(),
            hit,
            holders,
            subset,
            store: Arc::clone(&view.store),
        })
    }

    /// Reads the resource as its author wrote it, but for its id and the elements left out.
    pub fn read_text(&self, may_block: MayBlock) -> Result<Bytes> {
        let store = self.store.blocking(may_block);
        let text = store.resource_text(&self.hit, &self.id)?;
        if *self.subset == ResourceSubset::Whole {
            return Ok(text);
        }
        let subset = self.subset.apply(&String::from_utf8_lossy(&text))?;
        Ok(Bytes::from(subset))
    }

    /// Whether the resource's package has been removed since the search, as can happen while a
    /// page is being sent.
    pub fn was_removed(&self, may_block: MayBlock) -> bool {
        self.store.blocking(may_block).was_removed(&self.hit)
    }
}

/// Lists the packages with an identical copy of a resource. A written resource is in none.
fn holders_of(view: &CallerView, hit: &Hit) -> Result<Vec<PackageId>> {
    if hit.holder().is_none() {
        return Ok(Vec::new());
    }
    let copies = view.copies_with_id(&hit.head.resource_type, &hit.id)?;
    let mut holders: Vec<_> = copies.iter().filter_map(Hit::holder).cloned().collect();
    holders.sort();
    holders.dedup();
    Ok(holders)
}

/// Returns the id by which a resource can be read on the base. On a package base that is its
/// author's id, unless a nearer package uses the same id: then it goes by its hashed id.
fn id_on_base<'a>(view: &CallerView, hit: &'a Hit) -> Result<&'a str> {
    let local_id = view.scope.id_of(hit);
    if local_id == hit.id {
        return Ok(local_id);
    }
    let copies = view.copies_with_id(&hit.head.resource_type, local_id)?;
    match copies.first() {
        Some(nearest) if nearest.identity == hit.identity => Ok(local_id),
        _ => Ok(&hit.id),
    }
}
