//! Searches the package directory and the resource index for one query.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use memchr::memmem;

use super::codes::CodeMatch;
use super::query::SiteSearchQuery;
use crate::access::{Access, Caller};
use crate::browse::directory::{ContentOrigin, PackageCard, PackageCards};
use crate::browse::paging::Paged;
use crate::browse::summary::ResourceSummary;
use crate::error::Result;
use crate::fhir::search::{TermCondition, fold};
use crate::fhir::{Canonical, PublicationStatus, sort_latest_first};
use crate::package::PackageName;
use crate::store::{BlockingStore, Hit, SearchScope};

const COPIES_PER_PAGE: usize = 100;

/// One page of each list of results. A list is `None` if it was not searched.
#[derive(Default)]
pub struct SiteSearchResults {
    /// If the text is a stored canonical, every copy of that resource.
    pub copies: Option<Paged<ResourceSummary>>,
    pub packages: Option<Paged<Arc<PackageCard>>>,
    pub resources: Option<Paged<ResourceSummary>>,
    pub codes: Option<Paged<CodeMatch>>,
}

/// One search of what is stored, for one caller.
pub struct SiteSearcher<'a> {
    pub store: &'a BlockingStore,
    pub access: &'a Access,
    pub cards: &'a PackageCards,
    pub caller: &'a Caller,
    pub query: &'a SiteSearchQuery,
}

impl SiteSearcher<'_> {
    pub fn run(&self) -> Result<SiteSearchResults> {
        let text = self.query.text.trim();
        let mut results = SiteSearchResults::default();
        if self.query.wants_packages() {
            results.packages = Some(self.packages());
        }

        if self.query.wants_resources() {
            let conditions = if text.is_empty() {
                vec![TermCondition::AllOf(Vec::new())]
            } else if looks_like_url(text) {
                let canonical = Canonical::parse(text);
                let copies = self.copies_of(&canonical)?;
                if copies.total != Some(0) {
                    results.copies = Some(copies);
                    return Ok(results);
                }
                vec![TermCondition::starts_with(&["url", &canonical.url])]
            } else {
                TermCondition::ranked_by_text(text)
            };
            let hits = self.best_resources(conditions)?;
            results.resources = Some(self.query.page_of(hits.iter().map(ResourceSummary::from)));
        }

        if self.query.wants_codes() {
            results.codes = Some(self.codes(text)?);
        }
        Ok(results)
    }

    /// Whether the caller may see a package, and it has the chosen origin. `None` stands for the
    /// resources that were written over FHIR.
    fn is_visible(&self, holder: Option<&PackageName>) -> bool {
        if self.query.origin.is_some() && self.query.origin != self.origin_of(holder) {
            return false;
        }
        self.access.may_see(self.caller, holder)
    }

    fn origin_of(&self, holder: Option<&PackageName>) -> Option<ContentOrigin> {
        match holder {
            Some(name) => Some(self.cards.by_name.get(name.key())?.origin),
            None => Some(ContentOrigin::Written),
        }
    }

    /// The package with exactly this name comes first, then those with all words in their name,
    /// and then those with all words anywhere on their card.
    fn packages(&self) -> Paged<Arc<PackageCard>> {
        let text = fold(&self.query.text);
        let words: Vec<_> = text.split(' ').map(memmem::Finder::new).collect();
        let has_all_words = |text: &str| {
            words
                .iter()
                .all(|word| word.find(text.as_bytes()).is_some())
        };
        let is_shown = |card: &PackageCard| {
            self.query.admits_release_of(card) && self.is_visible(Some(&card.id.name))
        };

        let mut name_matches = Vec::new();
        let mut other_matches = Vec::new();
        if let Some(exact) = self.cards.by_name.get(&text)
            && is_shown(exact)
        {
            name_matches.push(exact);
        }

        let needed = self.query.results_needed();
        for (name, card) in &self.cards.by_name {
            if name_matches.len() >= needed {
                break;
            }
            if !has_all_words(&card.search_text) || *name == text {
                continue;
            }
            let matches = if has_all_words(name) {
                &mut name_matches
            } else {
                &mut other_matches
            };
            if matches.len() < needed && is_shown(card) {
                matches.push(card);
            }
        }

        name_matches.extend(other_matches);
        self.query.page_of(name_matches.into_iter().cloned())
    }

    /// Adds the query's resource type and FHIR release to a condition.
    fn with_filters(&self, condition: TermCondition) -> TermCondition {
        let mut conditions = vec![condition];
        if let Some(resource_type) = self.query.resource_type() {
            conditions.push(TermCondition::of_type(resource_type));
        }
        if let Some(release) = self.query.release {
            conditions.push(SearchScope::Release(release).condition());
        }
        TermCondition::AllOf(conditions)
    }

    fn all_copies(&self, condition: TermCondition) -> Result<Vec<Hit>> {
        let condition = self.with_filters(condition);
        self.store
            .all_hits(&SearchScope::Everywhere, &condition, &|holder| {
                self.is_visible(holder)
            })
    }

    /// Every copy of a canonical, by the name of its package and then with the newest first.
    fn copies_of(&self, canonical: &Canonical) -> Result<Paged<ResourceSummary>> {
        let mut copies = self.all_copies(TermCondition::has_canonical(canonical))?;
        copies.sort_by_cached_key(|copy| {
            let holder = copy.holder()?;
            Some((holder.name.clone(), Reverse(holder.version.clone())))
        });
        let summaries = copies.iter().map(ResourceSummary::from);
        Ok(Paged::of(summaries, self.query.page, COPIES_PER_PAGE))
    }

    /// Finds enough resources to fill the page, with one for each url and no examples.
    /// `conditions` go from the best kind of match to the worst, and so do the results.
    fn best_resources(&self, conditions: Vec<TermCondition>) -> Result<Vec<Hit>> {
        let needed = self.query.results_needed();
        let shown = self.query.shown_range();
        let mut seen = HashSet::new();
        let mut results = Vec::new();

        for condition in conditions {
            if results.len() >= needed {
                break;
            }
            let is_not_example = TermCondition::Not(Box::new(SearchScope::is_example()));
            let condition = TermCondition::AllOf(vec![condition, is_not_example]);

            for mut hit in self.sample_unseen(&condition, needed - results.len(), &mut seen)? {
                // Finding the latest copy takes another search, so it is done only for those shown.
                if shown.contains(&results.len()) {
                    hit = self.latest_copy(hit, &condition)?;
                }
                results.push(hit);
            }
        }
        Ok(results)
    }

    /// Finds up to `limit` resources whose urls, or else ids, are not in `seen`, and adds those.
    fn sample_unseen(
        &self,
        condition: &TermCondition,
        limit: usize,
        seen: &mut HashSet<String>,
    ) -> Result<Vec<Hit>> {
        let condition = self.with_filters(condition.clone());
        let mut hits = Vec::new();
        self.store
            .visit_hits(&condition, &|holder| self.is_visible(holder), |hit| {
                let key = hit.head.url.as_ref().unwrap_or(&hit.id);
                if seen.insert(key.clone()) {
                    hits.push(hit);
                }
                if hits.len() < limit {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })?;
        Ok(hits)
    }

    /// The latest copy that has the hit's url and also meets the condition.
    fn latest_copy(&self, hit: Hit, condition: &TermCondition) -> Result<Hit> {
        let Some(url) = &hit.head.url else {
            return Ok(hit);
        };
        let has_url = TermCondition::has_canonical(&Canonical::new(url, None));
        let mut copies = self.all_copies(TermCondition::AllOf(vec![has_url, condition.clone()]))?;

        // Both sorts are stable, so among equal versions the copy in the newest package wins.
        copies.sort_by_cached_key(|copy| Reverse(copy.holder().map(|id| id.version.clone())));
        sort_latest_first(&mut copies, PublicationStatus::Active, |copy| &copy.head);
        Ok(copies.into_iter().next().unwrap_or(hit))
    }

    /// For each kind of match, code systems come before value sets.
    fn codes(&self, text: &str) -> Result<Paged<CodeMatch>> {
        let mut conditions = Vec::new();
        for has_concept in TermCondition::ranked_by_concept(text) {
            for resource_type in ["CodeSystem", "ValueSet"] {
                let has_type = TermCondition::of_type(resource_type);
                conditions.push(TermCondition::AllOf(vec![has_concept.clone(), has_type]));
            }
        }
        let hits = self.query.page_of(self.best_resources(conditions)?);
        hits.try_map(|hit| CodeMatch::find(self.store, &hit, text))
    }
}

fn looks_like_url(text: &str) -> bool {
    text.contains(':') && !text.contains(' ')
}
