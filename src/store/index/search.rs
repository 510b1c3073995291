use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use tantivy::DocAddress;

use super::matching::Matcher;
use super::schema::holder_term;
use super::snapshot::{Columns, Segment, Snapshot};
use super::{Cursor, Hit, ResourceIndex, SortKey, Source};
use crate::error::Result;
use crate::fhir::search::Condition;
use crate::fhir::{Outline, Release};
use crate::package::{PackageId, PackageName};

/// The resources that are looked at.
#[derive(Clone, Debug)]
pub enum Scope {
    Release(Release),
    /// Only those written over FHIR.
    Written(Release),
    /// A package with its examples, and then others without theirs, each ranking below the one before.
    Packages(Arc<[PackageId]>),
    Everywhere,
}

/// Says whether the resources of a package or, given none, those written over FHIR may be seen.
pub type Visibility<'a> = &'a dyn Fn(Option<&PackageName>) -> bool;

#[derive(Clone)]
pub struct ResourceQuery {
    pub condition: Condition,
    pub order: Vec<SortKey>,
    pub count: usize,
    pub after: Option<Cursor>,
}

pub struct Page {
    pub total: usize,
    pub hits: Vec<Hit>,
    pub next: Option<Cursor>,
}

/// In this order, the first of each identity is the copy that stands for them all.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Match {
    identity: [u64; 2],
    rank: u32,
    position: u64,
    address: DocAddress,
}

impl Scope {
    pub(super) const ID: &str = "_id";
    pub(super) const LOCAL_ID: &str = "_local";
    pub(super) const EXAMPLE: &str = "_example";
    pub(super) const RELEASE: &str = "_release";
    pub(super) const WRITTEN: &str = "_written";

    /// On a package base, the hashed id works beside the author's.
    pub fn has_id(&self, id: &str) -> Condition {
        let local = matches!(self, Self::Packages(_)).then(|| Condition::is(&[Self::LOCAL_ID, id]));
        Condition::AnyOf(
            local
                .into_iter()
                .chain([Condition::is(&[Self::ID, id])])
                .collect(),
        )
    }

    pub fn is_example() -> Condition {
        Condition::is(&[Self::EXAMPLE])
    }

    pub fn held_by(id: &PackageId) -> Condition {
        Condition::Term(holder_term(id))
    }

    pub fn held_by_any_version_of(name: &PackageName) -> Condition {
        Condition::starts(&["_holder", &format!("{}|", name.key())])
    }

    /// What a resource is called here, unless a package before its own has taken that id.
    pub fn id_of<'a>(&self, hit: &'a Hit) -> &'a str {
        match (self, &hit.source) {
            (Self::Packages(_), Source::Packaged { local_id, .. }) => local_id,
            _ => &hit.id,
        }
    }

    /// Whether a search here could find this copy.
    pub fn holds(&self, hit: &Hit) -> bool {
        let is_example = hit.is_example();
        match self {
            Self::Release(release) => !is_example && hit.releases.contains(release),
            Self::Written(release) => hit.holder().is_none() && hit.releases.contains(release),
            Self::Packages(ids) => ids
                .iter()
                .position(|id| Some(id) == hit.holder())
                .is_some_and(|rank| rank == 0 || !is_example),
            Self::Everywhere => true,
        }
    }

    pub fn condition(&self) -> Condition {
        match self {
            Self::Release(release) => Condition::is(&[Self::RELEASE, release.name()]),
            Self::Written(release) => Condition::is(&[Self::WRITTEN, release.name()]),
            Self::Packages(ids) => {
                let mut holders = ids.iter().map(Self::held_by);
                let (first, no_example) = (
                    holders.next(),
                    Condition::Not(Box::new(Condition::is(&[Self::EXAMPLE]))),
                );
                Condition::AnyOf(
                    first
                        .into_iter()
                        .chain([Condition::AllOf(vec![
                            Condition::AnyOf(holders.collect()),
                            no_example,
                        ])])
                        .collect(),
                )
            }
            Self::Everywhere => Condition::AllOf(Vec::new()),
        }
    }

    fn rank_of(&self, holder: &str) -> u32 {
        let Self::Packages(ids) = self else { return 0 };
        (0..)
            .zip(ids.iter())
            .find(|(_, id)| id.key() == holder)
            .map_or(u32::MAX, |(rank, _)| rank)
    }
}

impl ResourceIndex {
    /// One page of the matches that may be seen. Identical copies count once.
    pub fn search(
        &self,
        scope: &Scope,
        query: &ResourceQuery,
        is_visible: Visibility<'_>,
    ) -> Result<Page> {
        let snapshot = self.snapshot();
        let mut matches = self.matches(&snapshot, scope, &query.condition, is_visible)?;
        matches.sort_unstable();
        matches.dedup_by_key(|found| found.identity);
        // Documents are stored in blocks, so they are read fastest in their own order.
        matches.sort_unstable_by_key(|found| found.address);

        let (order, mut best) = (&query.order[..], Vec::new());
        let keep_best = |best: &mut Vec<(Cursor, DocAddress)>| {
            best.sort_unstable_by(|a, b| a.0.compare(&b.0, order));
            best.truncate(query.count + 1);
        };
        for found in matches.iter().filter(|_| query.count > 0) {
            let tie = (found.rank, found.identity);
            let place = if order.is_empty() {
                Cursor::unsorted(tie)
            } else {
                self.hit(&snapshot, found.address)
                    .map(|hit| Cursor::of(&hit, scope.id_of(&hit), order, tie))?
            };
            if query
                .after
                .as_ref()
                .is_none_or(|after| place.compare(after, order).is_gt())
            {
                best.push((place, found.address));
            }
            if best.len() > 4 * query.count + 64 {
                keep_best(&mut best);
            }
        }
        keep_best(&mut best);
        let has_more = best.len() > query.count;
        best.truncate(query.count);
        let hits = best
            .iter()
            .map(|(_, address)| self.hit(&snapshot, *address))
            .collect::<Result<_>>()?;
        Ok(Page {
            total: matches.len(),
            hits,
            next: best.pop().filter(|_| has_more).map(|(place, _)| place),
        })
    }

    /// Every copy that matches, by the rank of its package and then oldest first. For narrow conditions only.
    pub fn copies(
        &self,
        scope: &Scope,
        condition: &Condition,
        is_visible: Visibility<'_>,
    ) -> Result<Vec<Hit>> {
        let snapshot = self.snapshot();
        let mut matches = self.matches(&snapshot, scope, condition, is_visible)?;
        matches.sort_unstable_by_key(|found| (found.rank, found.position, found.identity));
        matches
            .iter()
            .map(|found| self.hit(&snapshot, found.address))
            .collect()
    }

    /// Shows `take` the copies that match, until it has enough. So a broad condition costs little
    /// more than a narrow one.
    pub fn sample(
        &self,
        condition: &Condition,
        is_visible: Visibility<'_>,
        mut take: impl FnMut(Hit) -> ControlFlow<()>,
    ) -> Result<()> {
        let snapshot = self.snapshot();
        for segment in snapshot.segments() {
            for doc in Matcher::new(segment.reader, self.fields.terms)?
                .living(condition)?
                .into_iter()
                .rev()
            {
                let hit = self.hit(&snapshot, DocAddress::new(segment.ordinal, doc))?;
                if is_visible(hit.holder().map(|id| &id.name)) && take(hit).is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// `None` if the resource has left the index, or has been written again, since it was found.
    pub fn outline(&self, hit: &Hit) -> Result<Option<Outline>> {
        let snapshot = self.snapshot();
        let holder = hit.holder().map(Scope::held_by);
        let condition = Condition::AllOf(
            [Condition::is(&[Scope::ID, &hit.id])]
                .into_iter()
                .chain(holder)
                .collect(),
        );
        let mut matches = self
            .matches(&snapshot, &Scope::Everywhere, &condition, &|_| true)?
            .into_iter();
        let same = matches
            .find(|found| found.identity == hit.short_identity() && found.position == hit.position);
        same.map(|found| snapshot.stored(found.address, self.fields.outline))
            .transpose()
    }

    /// The keys of the package versions that hold a match.
    pub fn holders_of(&self, condition: &Condition) -> Result<HashSet<String>> {
        let mut holders = HashSet::new();
        for segment in self.snapshot().segments() {
            self.visit(
                &segment,
                condition,
                |holder| holders.insert(holder).then_some(0),
                |_, _| {},
            )?;
        }
        Ok(holders)
    }

    /// How many resources each package version has, by its key. Those written over FHIR count under the empty one.
    pub(in crate::store) fn counts(&self) -> Result<HashMap<String, usize>> {
        let mut counts = HashMap::new();
        for segment in self.snapshot().segments() {
            let (mut holders, mut docs) = (Vec::new(), HashMap::<u32, usize>::new());
            let number = |holder| {
                holders.push(holder);
                u32::try_from(holders.len() - 1).ok()
            };
            self.visit(
                &segment,
                &Scope::Everywhere.condition(),
                number,
                |(_, number), _| *docs.entry(number).or_default() += 1,
            )?;
            for (number, holder) in (0..).zip(holders) {
                *counts.entry(holder).or_default() +=
                    docs.get(&number).copied().unwrap_or_default();
            }
        }
        Ok(counts)
    }

    fn matches(
        &self,
        snapshot: &Snapshot,
        scope: &Scope,
        condition: &Condition,
        is_visible: Visibility<'_>,
    ) -> Result<Vec<Match>> {
        let (condition, mut matches) = (
            Condition::AllOf(vec![condition.clone(), scope.condition()]),
            Vec::new(),
        );
        let rank = |holder: String| {
            let name = holder
                .split_once('|')
                .map(|(name, _)| name.parse())
                .transpose()
                .ok()?;
            is_visible(name.as_ref()).then(|| scope.rank_of(&holder))
        };
        for segment in snapshot.segments() {
            self.visit(
                &segment,
                &condition,
                rank,
                |(doc, rank), [high, low, position]| {
                    matches.push(Match {
                        identity: [high, low],
                        rank,
                        position,
                        address: DocAddress::new(segment.ordinal, doc),
                    });
                },
            )?;
        }
        Ok(matches)
    }

    /// Shows `visit` each match whose holder `rank` gives a rank, with its numbers.
    fn visit(
        &self,
        segment: &Segment<'_>,
        condition: &Condition,
        mut rank: impl FnMut(String) -> Option<u32>,
        mut visit: impl FnMut((u32, u32), [u64; 3]),
    ) -> Result<()> {
        let docs = Matcher::new(segment.reader, self.fields.terms)?.living(condition)?;
        if docs.is_empty() {
            return Ok(());
        }
        let Columns { holders, numbers } = segment.columns()?;
        let mut ranks = HashMap::new();
        for doc in docs {
            let Some(holder) = holders.term_ords(doc).next() else {
                continue;
            };
            let ranked = *ranks.entry(holder).or_insert_with(|| {
                let mut key = String::new();
                holders
                    .ord_to_str(holder, &mut key)
                    .ok()
                    .and_then(|_| rank(key))
            });
            ranked.into_iter().for_each(|rank| {
                visit(
                    (doc, rank),
                    numbers
                        .each_ref()
                        .map(|column| column.first(doc).unwrap_or_default()),
                )
            });
        }
        Ok(())
    }

    fn hit(&self, snapshot: &Snapshot, address: DocAddress) -> Result<Hit> {
        snapshot.stored(address, self.fields.hit)
    }
}
