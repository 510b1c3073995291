//! A card for each name, in memory, so that finding packages and their dependants reads no disk. It is made when a page
//! first needs it, and then follows the journal.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::{RwLock, RwLockReadGuard};

use crate::error::{Error, Result};
use crate::fhir::search::fold;
use crate::package::{PackageId, PackageName, Tag, Version};
use crate::store::{Package, Store};
use crate::text::shorten;

const MAX_TEXT_CHARS: usize = 300;

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Published,
    Cached,
    Written,
    /// Listed by an uplink.
    Uplinks,
}

/// A name, as its latest stored version describes it.
pub struct Card {
    pub id: PackageId,
    pub title: Option<String>,
    pub description: Option<String>,
    /// Of any of its versions.
    pub fhir_versions: Vec<String>,
    pub origin: Origin,
    pub changed: Option<Timestamp>,
    /// All that it is found by, folded.
    pub(super) words: String,
    pub(super) needs: BTreeSet<PackageName>,
}

#[derive(Default)]
pub(super) struct Directory(RwLock<Cards>);

#[derive(Default)]
pub(super) struct Cards {
    position: u64,
    pub by_name: BTreeMap<String, Arc<Card>>,
    pub by_time: BTreeMap<(Reverse<Option<Timestamp>>, PackageName), Arc<Card>>,
    /// By a name: those that need it in any of their versions.
    pub dependants: HashMap<PackageName, BTreeSet<PackageName>>,
}

impl Origin {
    pub const ALL: [Self; 4] = [Self::Published, Self::Cached, Self::Written, Self::Uplinks];

    pub fn code(self) -> &'static str {
        match self {
            Self::Published => "published",
            Self::Cached => "cached",
            Self::Written => "written",
            Self::Uplinks => "uplinks",
        }
    }
}

impl FromStr for Origin {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || Error::invalid("write published, cached, written or uplinks");
        Self::ALL
            .into_iter()
            .find(|origin| origin.code().eq_ignore_ascii_case(text))
            .ok_or_else(unknown)
    }
}

impl Directory {
    /// This may block.
    pub fn read(&self, store: &Store) -> Result<RwLockReadGuard<'_, Cards>> {
        if self.0.read().position < store.catalog.position() {
            self.0.write().catch_up(store)?;
        }
        Ok(self.0.read())
    }
}

impl Cards {
    fn catch_up(&mut self, store: &Store) -> Result<()> {
        let (position, mut names) = (store.catalog.position(), BTreeSet::new());
        if position - self.position > self.by_name.len() as u64 || store.check_reachable().is_err()
        {
            store
                .catalog
                .packages()
                .try_for_each(|found| found.map(|(name, package)| self.replace(&name, &package)))?;
        } else {
            for record in store.records_after(self.position) {
                names.extend(record?.change.package().cloned());
            }
        }
        for name in names {
            self.replace(&name, &store.catalog.package(&name)?.unwrap_or_default());
        }
        self.position = position;
        Ok(())
    }

    fn replace(&mut self, name: &PackageName, package: &Package) {
        if let Some(old) = self.by_name.remove(name.key()) {
            self.by_time.remove(&(Reverse(old.changed), name.clone()));
            old.needs.iter().for_each(|needed| {
                _ = self
                    .dependants
                    .get_mut(needed)
                    .map(|names| names.remove(name))
            });
        }
        if let Some(card) = Card::of(package).map(Arc::new) {
            card.needs.iter().for_each(|needed| {
                _ = self
                    .dependants
                    .entry(needed.clone())
                    .or_default()
                    .insert(name.clone())
            });
            self.by_time
                .insert((Reverse(card.changed), name.clone()), card.clone());
            self.by_name.insert(name.key().to_owned(), card);
        }
    }
}

impl Card {
    fn of(package: &Package) -> Option<Self> {
        let held = || package.versions.values().filter(|stored| stored.is_held());
        let latest = package
            .head
            .tags
            .get(&Tag::latest())
            .or_else(|| Version::latest(held().map(|stored| &stored.id().version)));
        let latest = package.versions.get(latest?)?;
        let manifest = &latest.tarball.manifest;
        let text = |key| {
            manifest
                .text(key)
                .map(|text| shorten(text.trim(), MAX_TEXT_CHARS).into_owned())
                .filter(|text| !text.is_empty())
        };
        let keywords = manifest
            .members()
            .get("keywords")
            .map(|list| shorten(&list.to_string(), MAX_TEXT_CHARS).into_owned());
        let words = [
            text("name"),
            text("title"),
            text("description"),
            text("canonical"),
            keywords,
        ];
        Some(Self {
            id: latest.id().clone(),
            title: text("title"),
            description: text("description"),
            fhir_versions: Vec::from_iter(BTreeSet::from_iter(
                held().flat_map(|stored| stored.tarball.manifest.fhir_versions()),
            )),
            origin: if latest.is_published() {
                Origin::Published
            } else {
                Origin::Cached
            },
            changed: held().map(|stored| stored.stored).max(),
            words: fold(&Vec::from_iter(words.into_iter().flatten()).join(" ")),
            needs: held()
                .flat_map(|stored| stored.tarball.manifest.dependencies())
                .map(|needed| needed.name)
                .collect(),
        })
    }
}
