//! What has changed between two versions of a package.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use moka::sync::Cache;
use serde::{Deserialize, Serialize};

use super::package::mention_of;
use super::{Browse, Heading, Place};
use crate::error::{Error, Result};
use crate::fhir::Json;
use crate::fhir::changes::{self, Difference, Side};
use crate::package::{Dependency, PackageName, Selector, Sha256, Version};
use crate::registry::{Requester, VersionRow};
use crate::store::{Pack, PackEntry, StoredVersion};
use crate::task::blocking;

const CACHE_BYTES: u64 = 16 * 1024 * 1024;
const MAX_DIFFERENCES_TOLD: usize = 1000;

#[derive(Serialize, Deserialize)]
pub struct Comparison {
    pub name: PackageName,
    pub from: Version,
    pub to: Version,
    /// Of `package.json`.
    pub package: Vec<Difference>,
    /// Those that can break a user come first.
    pub resources: Vec<ResourceChange>,
    pub unchanged: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ResourceChange {
    pub change: Verdict,
    pub resource_type: String,
    pub id: Option<String>,
    pub url: Option<String>,
    pub title: String,
    pub example: bool,
    pub breaking: bool,
    pub differences: Vec<Difference>,
    /// How many more there are.
    pub untold: usize,
    #[serde(skip)]
    pub place: Option<Place>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Removed,
    Changed,
    Added,
}

/// The page that shows what has changed in a version.
pub struct ChangesView {
    pub heading: Heading,
    /// All versions of the package, to choose another one to compare with.
    pub versions: Vec<VersionRow>,
    /// `None` if no version was named and no earlier one is stored.
    pub comparison: Option<Arc<Comparison>>,
}

/// By the two tarballs.
pub(super) struct Remembered(Cache<[Sha256; 2], Arc<Comparison>>);

impl Remembered {
    pub fn new() -> Self {
        let weight = |_: &_, comparison: &Arc<Comparison>| {
            let lines: usize = comparison
                .resources
                .iter()
                .map(|resource| 2 + resource.differences.len())
                .sum();
            u32::try_from(256 * (lines + 1)).unwrap_or(u32::MAX)
        };
        Self(
            Cache::builder()
                .max_capacity(CACHE_BYTES)
                .weigher(weight)
                .build(),
        )
    }
}

impl Verdict {
    pub fn word(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Changed => "changed",
            Self::Added => "added",
        }
    }
}

impl Comparison {
    pub fn summary(&self) -> String {
        let count = |verdict| {
            self.resources
                .iter()
                .filter(|resource| resource.change == verdict)
                .count()
        };
        let [added, removed, changed] =
            [Verdict::Added, Verdict::Removed, Verdict::Changed].map(count);
        let breaking = self
            .resources
            .iter()
            .filter(|resource| resource.breaking)
            .count();
        format!(
            "{added} added, {removed} removed, {changed} changed and {} unchanged. {breaking} can break a user.",
            self.unchanged
        )
    }
}

impl Browse {
    pub async fn compare(
        self: &Arc<Self>,
        requester: &Requester,
        to: &Dependency,
        from: Selector,
    ) -> Result<Arc<Comparison>> {
        let (registry, from) = (
            &self.sources.registry,
            Dependency::new(to.name.clone(), from),
        );
        let (sides, browse) = (
            [
                registry.hold(requester, &from).await?,
                registry.hold(requester, to).await?,
            ],
            self.clone(),
        );
        let key = sides.each_ref().map(|side| side.tarball.digests.sha256);
        blocking(move |_| {
            browse
                .comparisons
                .0
                .try_get_with(key, || browse.compare_now(&sides).map(Arc::new))
                .map_err(Arc::<Error>::unwrap_or_clone)
        })
        .await
    }

    /// With no version to compare it with, the stored one before it is taken, if there is one.
    pub async fn changes_view(
        self: &Arc<Self>,
        requester: &Requester,
        to: &Dependency,
        from: Option<Selector>,
    ) -> Result<ChangesView> {
        #[allow(deprecated)]
        let (heading, versions, comparison) = self.changes(requester, to, from).await?;
        Ok(ChangesView {
            heading,
            versions,
            comparison,
        })
    }

    #[deprecated(note = "use changes_view")]
    pub async fn changes(
        self: &Arc<Self>,
        requester: &Requester,
        to: &Dependency,
        from: Option<Selector>,
    ) -> Result<(Heading, Vec<VersionRow>, Option<Arc<Comparison>>)> {
        let stored = self.stored(requester, to).await?;
        let (versions, own) = (
            self.sources.registry.versions(requester, &to.name).await?,
            &stored.id().version,
        );
        let earlier = || {
            versions
                .iter()
                .filter(|row| row.is_held && stored.is_held() && row.id.version < *own)
        };
        let before = earlier()
            .find(|row| row.id.version.is_stable() || !own.is_stable())
            .or_else(|| earlier().next());
        let comparison = match from.or_else(|| before.map(|row| Selector::from(&row.id.version))) {
            Some(from) => Some(self.compare(requester, &stored.id().into(), from).await?),
            None => None,
        };
        Ok((self.heading(&stored), versions, comparison))
    }

    fn compare_now(&self, sides: &[StoredVersion; 2]) -> Result<Comparison> {
        let tables = [self.table(&sides[0])?, self.table(&sides[1])?];
        let (mut resources, mut unchanged) = (Vec::new(), 0);
        for rows in pair_up(&tables) {
            let (change, side, row, mut differences) = match rows {
                [Some(old), Some(new)] => (
                    Verdict::Changed,
                    1,
                    new,
                    self.differences(sides, &tables, [old, new])?,
                ),
                [Some(old), None] => (Verdict::Removed, 0, old, Vec::new()),
                [None, new] => (Verdict::Added, 1, new.unwrap_or_default(), Vec::new()),
            };
            if change == Verdict::Changed && differences.is_empty() {
                unchanged += 1;
                continue;
            }
            let entry = &tables[side][row];
            let (mention, example) = (
                mention_of(sides[side].id(), entry),
                entry.is_example || entry.head.canonical().is_none(),
            );
            differences
                .iter_mut()
                .for_each(|difference| difference.breaking &= !example);
            resources.push(ResourceChange {
                change,
                title: mention.label().to_owned(),
                resource_type: mention.head.resource_type,
                id: mention.head.id,
                url: mention.head.url,
                example,
                breaking: (change == Verdict::Removed && !example)
                    || differences.iter().any(|difference| difference.breaking),
                untold: differences
                    .split_off(differences.len().min(MAX_DIFFERENCES_TOLD))
                    .len(),
                differences,
                place: Some(mention.place),
            });
        }
        let is_slight = |one: &ResourceChange| {
            one.differences.len() == 1 && one.differences[0].description.starts_with("changes in")
        };
        resources.sort_by_cached_key(|one| {
            (
                !one.breaking,
                one.example,
                is_slight(one),
                one.change,
                one.resource_type.clone(),
                one.title.clone(),
            )
        });
        let [from, to] = sides.each_ref().map(|side| side.id().version.clone());
        Ok(Comparison {
            name: sides[1].id().name.clone(),
            from,
            to,
            package: of_manifests(sides),
            resources,
            unchanged,
        })
    }

    fn differences(
        &self,
        sides: &[StoredVersion; 2],
        tables: &[Vec<PackEntry>; 2],
        rows: [usize; 2],
    ) -> Result<Vec<Difference>> {
        let entries = [0, 1].map(|side| &tables[side][rows[side]]);
        if entries[0].content == entries[1].content {
            return Ok(Vec::new());
        }
        let read = |side: usize| {
            self.sources
                .store
                .packs
                .resource(
                    &Pack::Of(sides[side].tarball.digests.sha256),
                    rows[side],
                    None,
                )
                .map(Json)
        };
        let texts = [read(0)?, read(1)?];
        let side = |side: usize| Side {
            resource: texts[side].raw().members(),
            versions: entries[side]
                .head
                .version
                .as_deref()
                .into_iter()
                .chain([sides[side].id().version.as_str()])
                .collect(),
        };
        Ok(changes::between(
            &entries[1].head.resource_type,
            &[side(0), side(1)],
        ))
    }
}

/// The rows that are the same resource on both sides: by their url and version, else by their url, else by their id.
fn pair_up(tables: &[Vec<PackEntry>; 2]) -> Vec<[Option<usize>; 2]> {
    let keys: [fn(&PackEntry) -> Option<String>; 4] = [
        |entry| Some(entry.content.to_string()),
        |entry| {
            entry
                .head
                .canonical()
                .map(|canonical| canonical.to_string())
        },
        |entry| entry.head.canonical().map(|canonical| canonical.url),
        |entry| entry.head.id.clone(),
    ];
    let ([mut old, mut new], mut pairs) = (
        tables
            .each_ref()
            .map(|table| Vec::from_iter(0..table.len())),
        Vec::new(),
    );
    for key in keys {
        let key_of = |side: usize, row: usize| {
            Some((
                tables[side][row].head.resource_type.as_str(),
                key(&tables[side][row])?,
            ))
        };
        let mut waiting = HashMap::<_, VecDeque<_>>::new();
        old.iter()
            .for_each(|row| waiting.entry(key_of(0, *row)).or_default().push_back(*row));
        new.retain(|row| {
            let partner = key_of(1, *row).and_then(|key| waiting.get_mut(&Some(key))?.pop_front());
            pairs.extend(partner.map(|partner| [Some(partner), Some(*row)]));
            partner.is_none()
        });
        old = waiting.into_values().flatten().collect();
        old.sort_unstable();
    }
    pairs.extend(
        old.into_iter()
            .map(|row| [Some(row), None])
            .chain(new.into_iter().map(|row| [None, Some(row)])),
    );
    pairs
}

fn of_manifests(sides: &[StoredVersion; 2]) -> Vec<Difference> {
    let [old, new] = sides.each_ref().map(|side| {
        let manifest = &side.tarball.manifest;
        let own = [
            ("FHIR", Some(manifest.fhir_versions().join(", "))),
            ("canonical", manifest.text("canonical").map(Into::into)),
            ("licence", manifest.text("license").map(Into::into)),
        ];
        let own = own
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?)));
        let needed = manifest
            .dependency_members()
            .map(|(name, version)| (format!("the dependency {name}"), version.to_owned()));
        std::collections::BTreeMap::from_iter(own.chain(needed))
    });
    let changed = new.iter().filter_map(|(name, value)| match old.get(name) {
        Some(earlier) if earlier == value => None,
        Some(earlier) => Some(Difference::new(
            format!("{name} {earlier} → {value}"),
            name == "canonical",
        )),
        None => Some(Difference::new(format!("{name} {value} is added"), false)),
    });
    let gone = old.iter().filter(|(name, _)| !new.contains_key(*name));
    changed
        .chain(
            gone.map(|(name, value)| Difference::new(format!("{name} {value} is removed"), false)),
        )
        .collect()
}
