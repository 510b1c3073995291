//! Paged searches: merges identical copies, sorts them, and loads the hits of one page.

use tantivy::DocAddress;

use super::hit::Hit;
use super::order::{SearchCursor, SortKey, TieBreaker};
use super::resource_index::{IndexMatch, ResourceIndex, VisibilityTest};
use super::scope::SearchScope;
use super::snapshot::IndexSnapshot;
use crate::error::Result;
use crate::fhir::search::TermCondition;

// Candidates are sorted and cut back to one page whenever there are more than this many pages of
// them, plus the spare ones. That bounds memory without sorting after every match.
const BUFFERED_PAGES: usize = 4;
const SPARE_CANDIDATES: usize = 64;

/// A request for one page of a search.
#[derive(Clone)]
pub struct ResourceQuery {
    pub condition: TermCondition,
    pub order: Vec<SortKey>,
    /// The size of the page. With 0, the matches are only counted.
    pub count: usize,
    /// The `next` of the page before.
    pub after: Option<SearchCursor>,
}

/// One page of a search's results.
pub struct HitPage {
    /// The number of matches on all pages.
    pub total: usize,
    pub hits: Vec<Hit>,
    /// The cursor of the last hit, if there is a further page.
    pub next: Option<SearchCursor>,
}

/// A match that may belong on the page.
struct PageCandidate {
    cursor: SearchCursor,
    address: DocAddress,
}

impl ResourceIndex {
    /// One page of the matches that the caller may see. Identical copies count once.
    pub fn search(
        &self,
        scope: &SearchScope,
        query: &ResourceQuery,
        is_visible: VisibilityTest<'_>,
    ) -> Result<HitPage> {
        let snapshot = self.snapshot();
        let mut matches = self.find_matches(&snapshot, scope, &query.condition, is_visible)?;
        matches.sort_unstable();
        matches.dedup_by_key(|found| found.identity);

        let mut page = HitPage {
            total: matches.len(),
            hits: Vec::new(),
            next: None,
        };
        if query.count == 0 {
            return Ok(page);
        }

        // Documents are stored in blocks, so they are read fastest in their own order.
        matches.sort_unstable_by_key(|found| found.address);
        let mut candidates = self.first_candidates(&snapshot, scope, query, &matches)?;
        if candidates.len() > query.count {
            candidates.truncate(query.count);
            page.next = candidates.last().map(|last| last.cursor.clone());
        }
        for candidate in candidates {
            page.hits.push(self.load_hit(&snapshot, candidate.address)?);
        }
        Ok(page)
    }

    /// The first matches after the query's cursor, in order. There is one more than fits on the
    /// page if a further page follows.
    fn first_candidates(
        &self,
        snapshot: &IndexSnapshot,
        scope: &SearchScope,
        query: &ResourceQuery,
        matches: &[IndexMatch],
    ) -> Result<Vec<PageCandidate>> {
        let max_buffered = BUFFERED_PAGES * query.count + SPARE_CANDIDATES;
        let mut candidates = Vec::new();
        for found in matches {
            let cursor = self.cursor_of(snapshot, scope, &query.order, found)?;
            if let Some(after) = &query.after
                && cursor.compare(after, &query.order).is_le()
            {
                continue;
            }

            candidates.push(PageCandidate {
                cursor,
                address: found.address,
            });
            if candidates.len() > max_buffered {
                keep_first(&mut candidates, query);
            }
        }
        keep_first(&mut candidates, query);
        Ok(candidates)
    }

    /// Loads the match's document only if there are sort keys, whose values are in it.
    fn cursor_of(
        &self,
        snapshot: &IndexSnapshot,
        scope: &SearchScope,
        order: &[SortKey],
        found: &IndexMatch,
    ) -> Result<SearchCursor> {
        let tie_breaker = TieBreaker {
            rank: found.rank,
            identity: found.identity,
        };
        if order.is_empty() {
            return Ok(SearchCursor::unsorted(tie_breaker));
        }
        let hit = self.load_hit(snapshot, found.address)?;
        Ok(SearchCursor::sorted(
            &hit,
            scope.id_of(&hit),
            order,
            tie_breaker,
        ))
    }
}

/// Sorts the candidates, and keeps a page of them and one more.
fn keep_first(candidates: &mut Vec<PageCandidate>, query: &ResourceQuery) {
    candidates.sort_unstable_by(|a, b| a.cursor.compare(&b.cursor, &query.order));
    candidates.truncate(query.count + 1);
}
