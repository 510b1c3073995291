use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::Bound;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tantivy::query::{BooleanQuery, EnableScoring, InvertedIndexRangeQuery, Query, TermQuery};
use tantivy::schema::{Field, IndexRecordOption, Value};
use tantivy::{DocAddress, DocId, DocSet, Searcher, SegmentReader, TERMINATED, TantivyDocument, Term};

use super::ResourceIndex;
use super::schema::{CONTENT_COLUMNS, HOLDER_COLUMN, PACKAGE_COLUMN};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::package::{PackageId, PackageName, Sha256};

/// The resources that a FHIR base sees.
#[derive(Clone, Debug)]
pub enum Scope {
    Release(Release),
    Package(PackageId),
}

#[derive(Clone, Debug)]
pub enum Condition {
    Id(String),
    Url(String),
    Version(String),
    AllOf(Vec<Condition>),
    AnyOf(Vec<Condition>),
}

#[derive(Clone, Debug)]
pub struct ResourceQuery {
    pub resource_type: String,
    pub conditions: Vec<Condition>,
    pub count: usize,
    pub after: Option<Cursor>,
}

/// A place in the order of results. The order is that of the resources' hashes, so a cursor stays
/// good while packages come and go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cursor(u128);

/// Where a resource is, and what it is called.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hit {
    pub tarball: Sha256,
    pub row: usize,
    pub hashed_id: String,
    pub local_id: String,
    pub keeps_author_id: bool,
}

pub struct Page {
    pub total: usize,
    pub hits: Vec<Hit>,
    pub next: Option<Cursor>,
}

impl ResourceIndex {
    /// One page of the matches in packages that `is_visible` admits. Identical copies count once.
    pub fn search(
        &self,
        scope: &Scope,
        query: &ResourceQuery,
        is_visible: impl Fn(&PackageName) -> bool,
    ) -> Result<Page> {
        let searcher = self.reader.searcher();
        let weight = self.compile(scope, query).weight(EnableScoring::disabled_from_searcher(&searcher))?;
        let mut matches = Vec::new();
        for (ordinal, segment) in (0..).zip(searcher.segment_readers()) {
            let found = |cursor, doc| matches.push((cursor, DocAddress::new(ordinal, doc)));
            visit_visible(segment, &mut weight.scorer(segment, 1.0)?, &is_visible, found)?;
        }
        matches.sort_unstable();
        matches.dedup_by_key(|(cursor, _)| *cursor);

        let remaining = &matches[matches.partition_point(|(cursor, _)| Some(*cursor) <= query.after)..];
        let (page, rest) = remaining.split_at(query.count.min(remaining.len()));
        Ok(Page {
            total: matches.len(),
            hits: page.iter().map(|(_, address)| self.hit(&searcher, *address)).collect::<Result<_>>()?,
            next: page.last().filter(|_| !rest.is_empty()).map(|(cursor, _)| *cursor),
        })
    }

    /// The keys of the package versions that hold a resource whose url begins with `prefix`.
    pub fn holders_of(&self, prefix: &str) -> Result<HashSet<String>> {
        let searcher = self.reader.searcher();
        let bound = |text: &str| Bound::Included(Term::from_field_text(self.fields.url, text));
        let query = InvertedIndexRangeQuery::new(bound(prefix), bound(&format!("{prefix}{}", char::MAX)));
        let weight = query.weight(EnableScoring::disabled_from_searcher(&searcher))?;
        let mut holders = HashSet::new();
        for segment in searcher.segment_readers() {
            let Some(column) = segment.fast_fields().str(HOLDER_COLUMN)? else { continue };
            let mut ordinals = HashSet::new();
            weight.for_each_no_score(segment, &mut |docs| {
                let alive = docs.iter().filter(|doc| !segment.is_deleted(**doc));
                ordinals.extend(alive.flat_map(|doc| column.term_ords(*doc)));
            })?;
            for ordinal in ordinals {
                let mut holder = String::new();
                column.ord_to_str(ordinal, &mut holder)?;
                holders.insert(holder);
            }
        }
        Ok(holders)
    }

    fn compile(&self, scope: &Scope, query: &ResourceQuery) -> BooleanQuery {
        let (within, id_field) = match scope {
            Scope::Release(release) => (term(self.fields.release, release.name()), self.fields.hashed_id),
            Scope::Package(id) => (term(self.fields.holder, &id.key()), self.fields.local_id),
        };
        let mut all = vec![within, term(self.fields.resource_type, &query.resource_type)];
        all.extend(query.conditions.iter().map(|condition| self.compile_condition(condition, id_field)));
        BooleanQuery::intersection(all)
    }

    fn compile_condition(&self, condition: &Condition, id_field: Field) -> Box<dyn Query> {
        let each = |parts: &[Condition]| parts.iter().map(|part| self.compile_condition(part, id_field)).collect();
        match condition {
            Condition::Id(id) => term(id_field, id),
            Condition::Url(url) => term(self.fields.url, url),
            Condition::Version(version) => term(self.fields.version, version),
            Condition::AllOf(parts) => Box::new(BooleanQuery::intersection(each(parts))),
            Condition::AnyOf(parts) => Box::new(BooleanQuery::union(each(parts))),
        }
    }

    fn hit(&self, searcher: &Searcher, address: DocAddress) -> Result<Hit> {
        let document: TantivyDocument = searcher.doc(address)?;
        let bytes = document.get_first(self.fields.hit).and_then(|value| value.as_bytes()).unwrap_or_default();
        serde_json::from_slice(bytes).map_err(Error::internal)
    }
}

fn term(field: Field, text: &str) -> Box<dyn Query> {
    Box::new(TermQuery::new(Term::from_field_text(field, text), IndexRecordOption::Basic))
}

fn visit_visible(
    segment: &SegmentReader,
    matches: &mut dyn DocSet,
    is_visible: impl Fn(&PackageName) -> bool,
    mut visit: impl FnMut(Cursor, DocId),
) -> Result<()> {
    if matches.doc() == TERMINATED {
        return Ok(());
    }
    let columns = segment.fast_fields();
    let [high, low] = [columns.u64(CONTENT_COLUMNS[0])?, columns.u64(CONTENT_COLUMNS[1])?];
    let packages = columns.str(PACKAGE_COLUMN)?.ok_or_else(|| Error::internal("the index lacks a column"))?;
    let mut verdicts = HashMap::new();
    while matches.doc() != TERMINATED {
        let doc = matches.doc();
        matches.advance();
        let Some(package) = packages.term_ords(doc).next().filter(|_| !segment.is_deleted(doc)) else { continue };
        let visible = *verdicts.entry(package).or_insert_with(|| {
            let mut name = String::new();
            packages.ord_to_str(package, &mut name).is_ok() && name.parse().is_ok_and(|name| is_visible(&name))
        });
        if let (true, Some(high), Some(low)) = (visible, high.first(doc), low.first(doc)) {
            visit(Cursor(u128::from(high) << 64 | u128::from(low)), doc);
        }
    }
    Ok(())
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        u128::from_str_radix(text, 16).map(Self).map_err(|_| Error::invalid("take its value from a `next` link"))
    }
}
