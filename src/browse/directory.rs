//! An in-memory directory with one card for each package name, so that searching for packages and
//! for their dependants reads no disk.
//!
//! It is built when a page first needs it, and from then on it follows the journal.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::str::FromStr;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::{RwLock, RwLockReadGuard};

use crate::error::{Error, Result};
use crate::fhir::search::fold;
use crate::package::{DistTag, PackageId, PackageJson, PackageName, Version};
use crate::store::{BlockingStore, Package, StoredVersion};
use crate::text::shorten;

/// A card keeps no more than this of any text in a `package.json`.
const MAX_TEXT_CHARS: usize = 300;

/// Where a package or a resource comes from. A search can be narrowed to one origin.
#[derive(Clone, Copy, PartialEq)]
pub enum ContentOrigin {
    /// It was published here.
    Published,
    /// It was fetched from an uplink, and is stored here.
    Cached,
    /// It is a resource that was written over FHIR.
    Written,
    /// It is listed by an uplink.
    Uplinks,
}

/// What a list shows of a package, as its latest stored version describes it.
pub struct PackageCard {
    /// The package's name, and its latest version.
    pub id: PackageId,
    pub title: Option<String>,
    pub description: Option<String>,
    /// The FHIR versions of all its stored versions.
    pub fhir_versions: Vec<String>,
    pub origin: ContentOrigin,
    /// When a version of it was last stored.
    pub changed: Option<Timestamp>,
    /// Its name, title, description, canonical and keywords, folded for searching.
    pub(super) search_text: String,
    /// The packages that any of its stored versions depends on.
    pub(super) dependencies: BTreeSet<PackageName>,
}

/// The cards of all stored packages, before filtering by access.
#[derive(Default)]
pub struct PackageDirectory(RwLock<PackageCards>);

/// The cards as of one position in the journal.
#[derive(Default)]
pub struct PackageCards {
    position: u64,
    /// By the key of each name, which is in lower case.
    pub by_name: BTreeMap<String, Arc<PackageCard>>,
    by_recency: BTreeMap<RecencyKey, Arc<PackageCard>>,
    /// For each name, the packages that depend on it in any of their stored versions.
    dependants: HashMap<PackageName, BTreeSet<PackageName>>,
}

/// Orders cards with the most recently changed first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct RecencyKey {
    changed: Reverse<Option<Timestamp>>,
    name: PackageName,
}

impl ContentOrigin {
    pub const ALL: [Self; 4] = [Self::Published, Self::Cached, Self::Written, Self::Uplinks];

    /// The value that stands for this origin in a query string.
    pub fn code(self) -> &'static str {
        match self {
            Self::Published => "published",
            Self::Cached => "cached",
            Self::Written => "written",
            Self::Uplinks => "uplinks",
        }
    }
}

impl FromStr for ContentOrigin {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::ALL
            .into_iter()
            .find(|origin| origin.code().eq_ignore_ascii_case(text))
            .ok_or_else(|| Error::invalid("write published, cached, written or uplinks"))
    }
}

impl PackageDirectory {
    /// Brings the cards up to date with the catalog, and returns them.
    pub fn read(&self, store: &BlockingStore) -> Result<RwLockReadGuard<'_, PackageCards>> {
        let is_behind = self.0.read().position < store.position();
        if is_behind {
            self.0.write().catch_up(store)?;
        }
        Ok(self.0.read())
    }
}

impl PackageCards {
    pub fn most_recent_first(&self) -> impl Iterator<Item = &Arc<PackageCard>> {
        self.by_recency.values()
    }

    /// The packages that depend on some version of this one.
    pub fn dependants_of(&self, name: &PackageName) -> impl Iterator<Item = &PackageName> {
        self.dependants.get(name).into_iter().flatten()
    }

    fn catch_up(&mut self, store: &BlockingStore) -> Result<()> {
        let position = store.position();
        let new_records = position - self.position;

        // The whole catalog is read if that is less work, or if the journal cannot be reached.
        if new_records > self.by_name.len() as u64 || store.check_reachable().is_err() {
            for entry in store.packages() {
                let (name, package) = entry?;
                self.update(&name, &package);
            }
        } else {
            let mut changed_names = BTreeSet::new();
            for record in store.records_after(self.position) {
                if let Some(name) = record?.change.package() {
                    changed_names.insert(name.clone());
                }
            }
            for name in changed_names {
                let package = store.package(&name)?.unwrap_or_default();
                self.update(&name, &package);
            }
        }

        self.position = position;
        Ok(())
    }

    fn update(&mut self, name: &PackageName, package: &Package) {
        self.remove(name);
        if let Some(card) = PackageCard::of(package) {
            self.insert(name, Arc::new(card));
        }
    }

    fn remove(&mut self, name: &PackageName) {
        let Some(card) = self.by_name.remove(name.key()) else {
            return;
        };
        self.by_recency.remove(&RecencyKey::of(name, &card));
        for dependency in &card.dependencies {
            if let Some(dependants) = self.dependants.get_mut(dependency) {
                dependants.remove(name);
            }
        }
    }

    fn insert(&mut self, name: &PackageName, card: Arc<PackageCard>) {
        for dependency in &card.dependencies {
            let dependants = self.dependants.entry(dependency.clone()).or_default();
            dependants.insert(name.clone());
        }
        self.by_recency
            .insert(RecencyKey::of(name, &card), card.clone());
        self.by_name.insert(name.key().to_owned(), card);
    }
}

impl RecencyKey {
    fn of(name: &PackageName, card: &PackageCard) -> Self {
        Self {
            changed: Reverse(card.changed),
            name: name.clone(),
        }
    }
}

impl PackageCard {
    /// Returns `None` for a package that has no version to show.
    fn of(package: &Package) -> Option<Self> {
        let versions = package.versions.values();
        let stored: Vec<&StoredVersion> = versions.filter(|version| version.is_held()).collect();
        let latest_version = match package.head.tags.get(&DistTag::latest()) {
            Some(tagged) => tagged,
            None => Version::latest(stored.iter().map(|version| &version.id().version))?,
        };
        let latest = package.versions.get(latest_version)?;

        let mut fhir_versions = BTreeSet::new();
        let mut dependencies = BTreeSet::new();
        for version in &stored {
            let package_json = &version.tarball.manifest;
            fhir_versions.extend(package_json.fhir_versions());
            dependencies.extend(
                package_json
                    .dependencies()
                    .map(|dependency| dependency.name),
            );
        }

        let package_json = &latest.tarball.manifest;
        Some(Self {
            id: latest.id().clone(),
            title: short_text(package_json, "title"),
            description: short_text(package_json, "description"),
            fhir_versions: fhir_versions.into_iter().collect(),
            origin: if latest.is_published() {
                ContentOrigin::Published
            } else {
                ContentOrigin::Cached
            },
            changed: stored.iter().map(|version| version.stored_at).max(),
            search_text: search_text(package_json),
            dependencies,
        })
    }
}

fn short_text(package_json: &PackageJson, key: &str) -> Option<String> {
    let text = package_json.text(key)?.trim();
    if text.is_empty() {
        return None;
    }
    Some(shorten(text, MAX_TEXT_CHARS).into_owned())
}

fn search_text(package_json: &PackageJson) -> String {
    let mut texts: Vec<String> = ["name", "title", "description", "canonical"]
        .into_iter()
        .filter_map(|key| short_text(package_json, key))
        .collect();
    if let Some(keywords) = package_json.members().get("keywords") {
        texts.push(shorten(&keywords.to_string(), MAX_TEXT_CHARS).into_owned());
    }
    fold(&texts.join(" "))
}
