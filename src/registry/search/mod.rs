//! Finding packages: among those stored, and on the uplinks that may hear the question.

mod query;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use jiff::Timestamp;
pub use query::CatalogQuery;

use super::{Registry, Requester};
use crate::error::Result;
use crate::fhir::search::Condition;
use crate::package::{Dependency, PackageName, Tag};
use crate::store::StoredVersion;
use crate::task::blocking;
use crate::uplink::{Question, Row, Uplink};

/// An uplink that has not answered by now is left out.
const UPLINK_PATIENCE: Duration = Duration::from_secs(3);

/// What one pass over the catalog found.
#[derive(Default)]
struct Stored {
    rows: Vec<Row>,
    /// Names that are published here, whoever may see them, and their canonicals.
    own_names: HashSet<PackageName>,
    own_canonicals: HashSet<String>,
}

/// What is asked of the uplinks, and what in it could give a private package away.
struct Inquiry {
    /// Each is tried if the uplink has no route for the one before.
    questions: Vec<Question>,
    words: Vec<String>,
    canonicals: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum RowPer {
    Version,
    /// The latest stable version stands for its name.
    Name,
    /// The highest version does.
    NameWithPrereleases,
}

impl Registry {
    pub async fn catalog(
        self: &Arc<Self>,
        requester: &Requester,
        query: CatalogQuery,
    ) -> Result<Vec<Row>> {
        let per = match (query.lists_versions(), query.prerelease) {
            (true, _) => RowPer::Version,
            (false, Some(true)) => RowPer::NameWithPrereleases,
            (false, _) => RowPer::Name,
        };
        let (index, canonical) = (self.store.index.clone(), query.canonical.clone());
        let holders = blocking(move |_| {
            canonical
                .map(|prefix| index.holders_of(&Condition::starts(&["url", &prefix])))
                .transpose()
        })
        .await?;
        let filter = query.clone();
        let admits = move |stored: &StoredVersion, row: &Row| {
            filter.admits(row)
                && filter.admits_dependencies(&stored.tarball.manifest)
                && holders
                    .as_ref()
                    .is_none_or(|holders| holders.contains(&stored.id().key()))
        };
        let inquiry = Inquiry {
            questions: vec![query.question()],
            words: query.words(),
            canonicals: query.canonicals(),
        };
        let mut rows = self
            .find(requester, per, admits, inquiry, |row| {
                query.admits_from_uplink(row)
            })
            .await?;
        // Older Java clients take the first row.
        let name = query.name_part();
        rows.sort_by_key(|row| row.name.key() != name);
        query.order.inspect(|order| order.sort(&mut rows));
        Ok(rows)
    }

    /// Versions that came out at or after a time, newest first.
    pub async fn updates(
        self: &Arc<Self>,
        requester: &Requester,
        since: Timestamp,
    ) -> Result<Vec<Row>> {
        let is_recent = move |row: &Row| row.version.is_some() && row.date >= Some(since);
        let inquiry = Inquiry {
            questions: vec![Question::UpdatesSince(since)],
            words: Vec::new(),
            canonicals: Vec::new(),
        };
        let mut rows = self
            .find(
                requester,
                RowPer::Version,
                move |_, row| is_recent(row),
                inquiry,
                is_recent,
            )
            .await?;
        rows.sort_by_key(|row| Reverse(row.date));
        Ok(rows)
    }

    /// Packages that have every word in their name, title, description, keywords or canonical.
    pub async fn search(self: &Arc<Self>, requester: &Requester, text: &str) -> Result<Vec<Row>> {
        let words: Vec<String> = text.split_whitespace().map(str::to_lowercase).collect();
        let has_words = {
            let words = words.clone();
            move |row: &Row, more: &str| {
                let [description, canonical] = [&row.description, &row.canonical]
                    .map(|text| text.as_deref().unwrap_or_default());
                let text = format!("{} {description} {canonical} {more}", row.name).to_lowercase();
                words.iter().all(|word| text.contains(word))
            }
        };
        let admits_from_uplink = has_words.clone();
        let admits = move |stored: &StoredVersion, row: &Row| {
            let more = ["title", "keywords"]
                .iter()
                .filter_map(|key| stored.tarball.manifest.members().get(*key));
            has_words(row, &more.map(ToString::to_string).collect::<String>())
        };
        let by_name = CatalogQuery {
            name: words.first().cloned(),
            ..CatalogQuery::default()
        };
        let questions = vec![
            Question::Search {
                text: words.join(" "),
                from: 0,
            },
            by_name.question(),
        ];
        let inquiry = Inquiry {
            questions,
            words: words.clone(),
            canonicals: words.clone(),
        };
        let mut rows = self
            .find(requester, RowPer::Name, admits, inquiry, |row| {
                admits_from_uplink(row, "")
            })
            .await?;
        rows.sort_by_key(|row| {
            (
                words != [row.name.key()],
                !words.iter().all(|word| row.name.key().contains(word)),
            )
        });
        Ok(rows)
    }

    async fn find(
        self: &Arc<Self>,
        requester: &Requester,
        per: RowPer,
        admits: impl Fn(&StoredVersion, &Row) -> bool + Send + 'static,
        inquiry: Inquiry,
        admits_from_uplink: impl Fn(&Row) -> bool,
    ) -> Result<Vec<Row>> {
        let (registry, caller) = (self.clone(), requester.clone());
        let stored = blocking(move |_| registry.scan(&caller, per, admits)).await?;
        let all = self.uplinks();
        let uplinks = all
            .reachable_by(&requester.via_chain)
            .iter()
            .filter(|uplink| self.may_hear(uplink, &inquiry, &stored));
        let answers = join_all(uplinks.map(async |uplink| {
            let mut rows = tokio::time::timeout(UPLINK_PATIENCE, ask(uplink, &inquiry, requester))
                .await
                .unwrap_or_default();
            // A row for a name that would never be fetched from this uplink is an impostor's.
            rows.retain(|row| {
                self.uplinks().covers(uplink, &row.name)
                    && !stored.own_names.contains(&row.name)
                    && self.access.may_read(&requester.caller, &row.name)
                    && admits_from_uplink(row)
            });
            rows
        }));
        let answers = answers.await;
        Ok(merge(
            stored.rows.into_iter().chain(answers.into_iter().flatten()),
            per,
        ))
    }

    fn scan(
        &self,
        requester: &Requester,
        per: RowPer,
        admits: impl Fn(&StoredVersion, &Row) -> bool,
    ) -> Result<Stored> {
        let mut found = Stored::default();
        for entry in self.store.catalog.packages() {
            let (name, package) = entry?;
            if self.is_ours_alone(&name, Some(&package)) {
                let canonicals = package
                    .versions
                    .values()
                    .filter_map(|stored| stored.tarball.manifest.text("canonical"));
                found
                    .own_canonicals
                    .extend(canonicals.map(str::to_lowercase));
                found.own_names.insert(name.clone());
            }
            if self.access.may_read(&requester.caller, &name) {
                let held = package.versions.values().filter(|stored| stored.is_held());
                let mut rows: Vec<_> = held
                    .filter_map(|stored| Some(row_of(stored)).filter(|row| admits(stored, row)))
                    .collect();
                let tagged = package
                    .head
                    .tags
                    .get(&Tag::latest())
                    .filter(|_| per == RowPer::Name);
                if rows.iter().any(|row| row.version.as_ref() == tagged) {
                    rows.retain(|row| row.version.as_ref() == tagged);
                }
                found.rows.extend(merge(rows.into_iter(), per));
            }
        }
        Ok(found)
    }

    fn may_hear(&self, uplink: &Uplink, inquiry: &Inquiry, stored: &Stored) -> bool {
        let is_kept_from_it = |name: PackageName| {
            stored.own_names.contains(&name) || !self.uplinks().covers(uplink, &name)
        };
        let is_private_word = |word: &str| {
            let word = word.trim_matches(['.', '-', '/']);
            let name = word.parse().map(|dependency: Dependency| dependency.name);
            !word.is_empty()
                && (name.is_ok_and(is_kept_from_it) || self.uplinks().is_private_stem(uplink, word))
        };
        let is_private_canonical = |url: &String| {
            let mut without_scheme = stored
                .own_canonicals
                .iter()
                .filter_map(|own| own.rsplit("://").next());
            without_scheme.any(|own| url.to_lowercase().contains(own))
        };
        // A name may stand in quotes, after a qualifier, or before a wildcard.
        let mut words = inquiry
            .words
            .iter()
            .flat_map(|text| text.split(|c: char| !c.is_alphanumeric() && !"@/._-~".contains(c)));
        !words.any(is_private_word) && !inquiry.canonicals.iter().any(is_private_canonical)
    }
}

/// A failure has been logged by the uplink, and costs only its rows.
async fn ask(uplink: &Uplink, inquiry: &Inquiry, requester: &Requester) -> Vec<Row> {
    for question in &inquiry.questions {
        if let Ok(Some(rows)) = uplink.rows(question, &requester.via_chain).await {
            return rows;
        }
    }
    Vec::new()
}

fn row_of(stored: &StoredVersion) -> Row {
    let manifest = &stored.tarball.manifest;
    let text = |key| manifest.text(key).map(str::to_owned);
    Row {
        name: manifest.id.name.clone(),
        version: Some(manifest.id.version.clone()),
        description: text("description"),
        fhir_version: Some(manifest.fhir_versions().join(", "))
            .filter(|versions| !versions.is_empty()),
        canonical: text("canonical"),
        kind: text("type"),
        date: Some(stored.released()),
    }
}

/// One row for each name or version, in their order. Of equals, the first is kept.
fn merge(rows: impl Iterator<Item = Row>, per: RowPer) -> Vec<Row> {
    let rank = |row: &Row| {
        row.version
            .clone()
            .map(|version| (per == RowPer::Name && version.is_stable(), version))
    };
    let mut merged = BTreeMap::new();
    for row in rows {
        match merged.entry((
            row.name.clone(),
            row.version.clone().filter(|_| per == RowPer::Version),
        )) {
            Entry::Vacant(free) => drop(free.insert(row)),
            Entry::Occupied(mut taken) if rank(&row) > rank(taken.get()) => drop(taken.insert(row)),
            Entry::Occupied(_) => {}
        }
    }
    merged.into_values().collect()
}
