//! One box for packages, resources and codes. Each list stops when its page is full, and so has no total.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::directory::Cards;
use super::paging::range_of;
use super::{Browse, Card, Mention, Origin, Paged};
use crate::access::Caller;
use crate::error::{Error, Result};
use crate::fhir::search::{Condition, fold};
use crate::fhir::{Canonical, Release, ReleaseLabel, sort_latest_first};
use crate::package::{PackageId, PackageName};
use crate::registry::Requester;
use crate::store::{Hit, Scope};
use crate::task::blocking;
use crate::uplink::Row;

const PER_PAGE: usize = 10;
const HOLDERS_PER_PAGE: usize = 100;
const MAX_PAGES: usize = 100;
const MAX_QUERY_BYTES: usize = 2048;
const MAX_WORDS: usize = 32;

#[derive(Clone, Default)]
pub struct SearchQuery {
    pub text: String,
    pub release: Option<Release>,
    /// `package`, `code`, or a type of resource.
    pub kind: Option<String>,
    pub origin: Option<Origin>,
    pub page: usize,
}

/// A list is `None` if it was not asked for.
#[derive(Default)]
pub struct Findings {
    /// Every copy of the canonical that was given.
    pub holders: Option<Paged<Mention>>,
    pub packages: Option<Paged<Arc<Card>>>,
    pub resources: Option<Paged<Mention>>,
    pub codes: Option<Paged<CodeMatch>>,
}

pub struct CodeMatch {
    pub code: String,
    pub display: Option<String>,
    pub source: Mention,
}

struct Search<'a> {
    browse: &'a Browse,
    caller: &'a Caller,
    query: &'a SearchQuery,
    cards: &'a Cards,
}

impl Browse {
    /// The packages that have changed last.
    pub async fn recent(self: &Arc<Self>, caller: &Caller, count: usize) -> Result<Vec<Arc<Card>>> {
        let (browse, caller) = (self.clone(), caller.clone());
        blocking(move |_| {
            let cards = browse.directory.read(&browse.sources.store)?;
            Ok(cards
                .by_time
                .values()
                .filter(|card| browse.sources.access.may_read(&caller, &card.id.name))
                .take(count)
                .cloned()
                .collect())
        })
        .await
    }

    pub async fn search(
        self: &Arc<Self>,
        requester: &Requester,
        query: SearchQuery,
    ) -> Result<Findings> {
        if query.text.len() > MAX_QUERY_BYTES
            || query.text.split_whitespace().count() > MAX_WORDS
            || query.page > MAX_PAGES
        {
            return Err(Error::invalid(
                "a search takes up to 2,048 bytes, 32 words and 100 pages; narrow it",
            ));
        }
        if query.origin == Some(Origin::Uplinks) {
            let cards = self
                .sources
                .registry
                .search(requester, &query.text)
                .await?
                .into_iter()
                .map(card_of);
            let cards = cards
                .flatten()
                .filter(|card| query.admits_release(card))
                .map(Arc::new);
            return Ok(Findings {
                packages: Some(Paged::uncounted(cards, query.page, PER_PAGE)),
                ..Findings::default()
            });
        }
        self.sources.store.searchable(0).await;
        let (browse, caller) = (self.clone(), requester.caller.clone());
        blocking(move |_| {
            Search {
                cards: &*browse.directory.read(&browse.sources.store)?,
                browse: &browse,
                caller: &caller,
                query: &query,
            }
            .run()
        })
        .await
    }
}

impl SearchQuery {
    fn admits_release(&self, card: &Card) -> bool {
        self.release
            .and_then(|release| ReleaseLabel::of(release.name()))
            .is_none_or(|label| label.is_among(&card.fhir_versions))
    }

    fn asks_for(&self, kind: &str) -> bool {
        self.kind.as_deref().is_none_or(|asked| asked == kind)
    }

    fn resource_type(&self) -> Option<&str> {
        self.kind
            .as_deref()
            .filter(|kind| !matches!(*kind, "package" | "code"))
    }
}

impl Search<'_> {
    fn run(&self) -> Result<Findings> {
        let (query, text) = (self.query, self.query.text.trim());
        let wants_resources =
            query.resource_type().is_some() || (query.kind.is_none() && !text.is_empty());
        let packages = query.asks_for("package").then(|| self.packages());
        let is_url = text.contains(':') && !text.contains(' ');
        if is_url && wants_resources {
            let holders = self.holders(&Canonical::parse(text))?;
            if holders.total != Some(0) {
                return Ok(Findings {
                    holders: Some(holders),
                    packages,
                    ..Findings::default()
                });
            }
        }
        let ways = match text {
            "" => vec![Condition::AllOf(Vec::new())],
            _ if is_url => vec![Condition::starts(&["url", &Canonical::parse(text).url])],
            _ => Condition::fits(text),
        };
        let resources = wants_resources.then(|| self.best(ways)).transpose()?;
        Ok(Findings {
            holders: None,
            packages,
            resources: resources
                .map(|hits| Paged::uncounted(hits.iter().map(Mention::from), query.page, PER_PAGE)),
            codes: (query.asks_for("code") && !text.is_empty())
                .then(|| self.codes(text))
                .transpose()?,
        })
    }

    fn sees(&self, holder: Option<&PackageName>) -> bool {
        let origin = || {
            holder.map_or(Some(Origin::Written), |name| {
                Some(self.cards.by_name.get(name.key())?.origin)
            })
        };
        self.query
            .origin
            .is_none_or(|asked| Some(asked) == origin())
            && self.browse.sources.access.may_see(self.caller, holder)
    }

    /// The name itself, then those with all words in their name, then the rest.
    fn packages(&self) -> Paged<Arc<Card>> {
        let folded = fold(&self.query.text);
        let words = Vec::from_iter(folded.split(' ').map(memchr::memmem::Finder::new));
        let has_all = |text: &str| {
            words
                .iter()
                .all(|word| word.find(text.as_bytes()).is_some())
        };
        let is_shown =
            |card: &&Arc<Card>| self.query.admits_release(card) && self.sees(Some(&card.id.name));
        let mut ranks = [
            Vec::from_iter(self.cards.by_name.get(&folded).filter(is_shown)),
            Vec::new(),
        ];
        let needed = range_of(self.query.page, PER_PAGE).end + 1;
        for (name, card) in self
            .cards
            .by_name
            .iter()
            .filter(|(name, card)| has_all(&card.words) && **name != folded)
        {
            let rank = &mut ranks[usize::from(!has_all(name))];
            if rank.len() < needed && is_shown(&card) {
                rank.push(card);
            }
            if ranks[0].len() >= needed {
                break;
            }
        }
        Paged::uncounted(
            ranks.into_iter().flatten().cloned(),
            self.query.page,
            PER_PAGE,
        )
    }

    fn narrowed(&self, condition: Condition) -> Condition {
        let filters = [
            self.query.resource_type().map(Condition::of_type),
            self.query
                .release
                .map(|release| Scope::Release(release).condition()),
        ];
        Condition::AllOf(
            [condition]
                .into_iter()
                .chain(filters.into_iter().flatten())
                .collect(),
        )
    }

    fn copies(&self, condition: Condition) -> Result<Vec<Hit>> {
        self.browse.sources.store.index.copies(
            &Scope::Everywhere,
            &self.narrowed(condition),
            &|holder| self.sees(holder),
        )
    }

    fn holders(&self, canonical: &Canonical) -> Result<Paged<Mention>> {
        let mut copies = self.copies(Condition::is_named(canonical))?;
        copies.sort_by_cached_key(|hit| {
            hit.holder()
                .map(|id| (id.name.clone(), Reverse(id.version.clone())))
        });
        Ok(Paged::of(
            copies.iter().map(Mention::from),
            self.query.page,
            HOLDERS_PER_PAGE,
        ))
    }

    /// Enough for the page, by the best way first. The latest copy that fits stands for each url.
    fn best(&self, ways: Vec<Condition>) -> Result<Vec<Hit>> {
        let (needed, mut seen, mut found) = (
            range_of(self.query.page, PER_PAGE).end + 1,
            HashSet::new(),
            Vec::new(),
        );
        for way in ways {
            let (way, mut new) = (
                Condition::AllOf(vec![way, Condition::Not(Box::new(Scope::is_example()))]),
                Vec::new(),
            );
            if found.len() < needed {
                self.browse.sources.store.index.sample(
                    &self.narrowed(way.clone()),
                    &|holder| self.sees(holder),
                    |hit| {
                        new.extend(
                            seen.insert(hit.head.url.clone().unwrap_or_else(|| hit.id.clone()))
                                .then_some(hit),
                        );
                        if found.len() + new.len() < needed {
                            ControlFlow::Continue(())
                        } else {
                            ControlFlow::Break(())
                        }
                    },
                )?;
            }
            for hit in new {
                let is_shown = range_of(self.query.page, PER_PAGE).contains(&found.len());
                found.push(if is_shown {
                    self.latest(hit, &way)?
                } else {
                    hit
                });
            }
        }
        Ok(found)
    }

    fn latest(&self, hit: Hit, way: &Condition) -> Result<Hit> {
        let Some(url) = &hit.head.url else {
            return Ok(hit);
        };
        let mut copies = self.copies(Condition::AllOf(vec![
            Condition::is_named(&Canonical::new(url, None)),
            way.clone(),
        ]))?;
        copies.sort_by_cached_key(|copy| Reverse(copy.holder().map(|id| id.version.clone())));
        sort_latest_first(&mut copies, false, |copy| &copy.head);
        Ok(copies.into_iter().next().unwrap_or(hit))
    }

    fn codes(&self, text: &str) -> Result<Paged<CodeMatch>> {
        let of_each_type = |way: Condition| {
            ["CodeSystem", "ValueSet"]
                .map(|name| Condition::AllOf(vec![way.clone(), Condition::of_type(name)]))
        };
        let hits = self.best(
            Condition::has_concept(text)
                .into_iter()
                .flat_map(of_each_type)
                .collect(),
        )?;
        let Paged {
            items,
            number,
            has_more,
            total,
        } = Paged::uncounted(hits, self.query.page, PER_PAGE);
        Ok(Paged {
            items: items
                .iter()
                .map(|hit| self.concept_in(hit, text))
                .collect::<Result<_>>()?,
            number,
            has_more,
            total,
        })
    }

    fn concept_in(&self, hit: &Hit, text: &str) -> Result<CodeMatch> {
        let (resource, folded, mut found) = (
            self.browse.sources.store.text_of(hit, &hit.id)?,
            fold(text),
            BTreeSet::new(),
        );
        let paths = [
            ("concept+", 0),
            ("compose include concept", 0),
            ("expansion contains+", 0),
        ];
        crate::fhir::Json(resource)
            .raw()
            .members()
            .select_each(&paths, &mut |_, concept| {
                let [code, display] = ["code", "display"].map(|key| concept.members().trimmed(key));
                let shown = display.as_deref().map(fold).unwrap_or_default();
                let rank = [
                    code.as_deref() == Some(text),
                    shown == folded,
                    shown.starts_with(&folded),
                ]
                .iter()
                .position(|fits| *fits);
                found.extend(
                    rank.map(|rank| (rank, display.is_none(), code.unwrap_or_default(), display)),
                );
            });
        let (_, _, code, display) = found
            .pop_first()
            .unwrap_or_else(|| (0, true, text.to_owned(), None));
        Ok(CodeMatch {
            code,
            display,
            source: Mention::from(hit),
        })
    }
}

fn card_of(row: Row) -> Option<Card> {
    let version = row.version.or_else(|| "latest".parse().ok())?;
    Some(Card {
        id: PackageId {
            name: row.name,
            version,
        },
        title: None,
        description: row.description,
        fhir_versions: Vec::from_iter(row.fhir_version),
        origin: Origin::Uplinks,
        changed: row.date,
        words: String::new(),
        needs: BTreeSet::new(),
    })
}
