//! The reader of the index, and the look-ups that need no paging. `search.rs` adds paged searches.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tantivy::{DocAddress, DocId, IndexReader};

use super::hit::{Hit, ShortIdentity};
use super::matching::SegmentMatcher;
use super::schema::IndexFields;
use super::scope::SearchScope;
use super::snapshot::{IndexSegment, IndexSnapshot};
use super::terms;
use crate::error::Result;
use crate::fhir::Outline;
use crate::fhir::search::TermCondition;
use crate::package::PackageName;

/// Says whether the caller may see the resources of a package or, given `None`, those that were
/// written over FHIR.
pub type VisibilityTest<'a> = &'a dyn Fn(Option<&PackageName>) -> bool;

/// Searches the index. Every search may block, since the index's files are mapped into memory.
pub struct ResourceIndex {
    /// The snapshot that new searches use. It is replaced after each commit, so an index that is
    /// being rebuilt takes the old one's place only once it is complete.
    current: ArcSwap<IndexSnapshot>,
    pub(in crate::store) fields: IndexFields,
}

/// A document that meets a condition, with the values of its columns.
///
/// The fields are in the order in which they are compared. So among sorted matches, identical
/// copies are adjacent, and the first is the one that stands for them all.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct IndexMatch {
    pub identity: ShortIdentity,
    /// The rank of the copy's package in the search's scope.
    pub rank: u32,
    pub position: u64,
    pub address: DocAddress,
}

impl ResourceIndex {
    pub(in crate::store) fn new(reader: &IndexReader) -> Self {
        let (_, fields) = IndexFields::define();
        Self {
            current: ArcSwap::from_pointee(IndexSnapshot::new(reader.searcher())),
            fields,
        }
    }

    /// Makes new searches see the last commit of the index that `reader` reads.
    pub(in crate::store) fn reload_from(&self, reader: &IndexReader) -> Result<()> {
        reader.reload()?;
        self.current
            .store(Arc::new(IndexSnapshot::new(reader.searcher())));
        Ok(())
    }

    /// Every visible copy that matches, by the rank of its package and then oldest first. It loads
    /// them all, so it is for narrow conditions only.
    pub fn all_hits(
        &self,
        scope: &SearchScope,
        condition: &TermCondition,
        is_visible: VisibilityTest<'_>,
    ) -> Result<Vec<Hit>> {
        let snapshot = self.snapshot();
        let mut matches = self.find_matches(&snapshot, scope, condition, is_visible)?;
        matches.sort_unstable_by_key(|found| (found.rank, found.position, found.identity));
        matches
            .iter()
            .map(|found| self.load_hit(&snapshot, found.address))
            .collect()
    }

    /// Passes visible copies that match to `visit` until it breaks off, so that a broad condition
    /// costs little more than a narrow one.
    pub fn visit_hits(
        &self,
        condition: &TermCondition,
        is_visible: VisibilityTest<'_>,
        mut visit: impl FnMut(Hit) -> ControlFlow<()>,
    ) -> Result<()> {
        let snapshot = self.snapshot();
        for segment in snapshot.segments() {
            // Within a segment, the documents that were added last come first.
            for doc in self.find_docs(&segment, condition)?.into_iter().rev() {
                let hit = self.load_hit(&snapshot, segment.address_of(doc))?;
                let package = hit.holder().map(|id| &id.name);
                if is_visible(package) && visit(hit).is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The outline that is stored with a copy. It is `None` if the resource has left the index, or
    /// has been written again, since the copy was found.
    pub fn outline(&self, hit: &Hit) -> Result<Option<Outline>> {
        let snapshot = self.snapshot();
        let mut parts = vec![TermCondition::equals(&[terms::ID, &hit.id])];
        if let Some(holder) = hit.holder() {
            parts.push(SearchScope::held_by(holder));
        }
        let condition = TermCondition::AllOf(parts);

        for found in
            self.find_matches(&snapshot, &SearchScope::Everywhere, &condition, &|_| true)?
        {
            if found.identity == hit.short_identity() && found.position == hit.position {
                return Ok(Some(snapshot.load(found.address, self.fields.outline)?));
            }
        }
        Ok(None)
    }

    /// The keys of the package versions that contain a match.
    pub fn holders_of(&self, condition: &TermCondition) -> Result<HashSet<String>> {
        Ok(self.count_by_holder(condition)?.into_keys().collect())
    }

    /// How many resources each package version has, by its key. Those that were written over FHIR
    /// count under the empty key.
    pub(in crate::store) fn resource_counts(&self) -> Result<HashMap<String, usize>> {
        self.count_by_holder(&SearchScope::Everywhere.condition())
    }

    pub(super) fn snapshot(&self) -> Arc<IndexSnapshot> {
        self.current.load_full()
    }

    pub(super) fn load_hit(&self, snapshot: &IndexSnapshot, address: DocAddress) -> Result<Hit> {
        snapshot.load(address, self.fields.hit)
    }

    /// Every visible copy in the scope that meets the condition. It loads no document.
    pub(super) fn find_matches(
        &self,
        snapshot: &IndexSnapshot,
        scope: &SearchScope,
        condition: &TermCondition,
        is_visible: VisibilityTest<'_>,
    ) -> Result<Vec<IndexMatch>> {
        let condition = TermCondition::AllOf(vec![condition.clone(), scope.condition()]);
        let mut matches = Vec::new();
        for segment in snapshot.segments() {
            let docs = self.find_docs(&segment, &condition)?;
            if docs.is_empty() {
                continue;
            }

            let columns = segment.columns()?;
            // Access and rank are worked out once for each holder, and not for each document.
            let mut rank_by_holder = HashMap::new();
            for doc in docs {
                let Some(holder) = columns.holder_ordinal(doc) else {
                    continue;
                };
                let rank = rank_by_holder.entry(holder).or_insert_with(|| {
                    rank_if_visible(&columns.holder_key(holder)?, scope, is_visible)
                });
                if let Some(rank) = *rank {
                    matches.push(IndexMatch {
                        identity: columns.identity(doc),
                        rank,
                        position: columns.position(doc),
                        address: segment.address_of(doc),
                    });
                }
            }
        }
        Ok(matches)
    }

    /// The number of matches in each package version that has any, by its key.
    fn count_by_holder(&self, condition: &TermCondition) -> Result<HashMap<String, usize>> {
        let mut count_by_key = HashMap::new();
        for segment in self.snapshot().segments() {
            let docs = self.find_docs(&segment, condition)?;
            if docs.is_empty() {
                continue;
            }

            let columns = segment.columns()?;
            let mut count_by_ordinal: HashMap<u64, usize> = HashMap::new();
            for doc in docs {
                if let Some(holder) = columns.holder_ordinal(doc) {
                    *count_by_ordinal.entry(holder).or_default() += 1;
                }
            }
            for (holder, count) in count_by_ordinal {
                if let Some(key) = columns.holder_key(holder) {
                    *count_by_key.entry(key).or_default() += count;
                }
            }
        }
        Ok(count_by_key)
    }

    fn find_docs(
        &self,
        segment: &IndexSegment<'_>,
        condition: &TermCondition,
    ) -> Result<Vec<DocId>> {
        SegmentMatcher::new(segment.reader, self.fields.terms)?.find(condition)
    }
}

/// The rank of the holder with this key, or `None` if the caller may not see its resources. The key
/// is `name|version`, or empty for the resources that were written over FHIR.
fn rank_if_visible(
    holder_key: &str,
    scope: &SearchScope,
    is_visible: VisibilityTest<'_>,
) -> Option<u32> {
    let package: Option<PackageName> = match holder_key.split_once('|') {
        Some((name, _version)) => Some(name.parse().ok()?),
        None => None,
    };
    is_visible(package.as_ref()).then(|| scope.rank_of(holder_key))
}
