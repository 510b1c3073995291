//! One version of a package.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Browse, Mention, Paged, Place};
use crate::access::Caller;
use crate::error::{Kind, Result};
use crate::fhir::hashed_id;
use crate::fhir::search::fold;
use crate::package::{Dependency, PackageId};
use crate::registry::{Report, Requester, VersionRow};
use crate::store::{Pack, PackEntry, StoredVersion, Tarball};
use crate::task::blocking;

const RESOURCES_PER_PAGE: usize = 100;
const ROWS_PER_PAGE: usize = 100;
const DEPENDANTS_SHOWN: usize = 20;

/// What every page of a version begins with.
pub struct Heading {
    pub tarball: Arc<Tarball>,
    pub is_public: bool,
    pub deprecation: Option<String>,
}

pub struct PackageView {
    pub heading: Heading,
    pub report: Report,
    pub readme: Option<String>,
    pub versions: Vec<VersionRow>,
    pub counts: BTreeMap<String, usize>,
    pub dependants: Paged<PackageId>,
}

pub struct Listed {
    pub mention: Mention,
    pub is_example: bool,
}

/// Narrows the list of a package's resources.
pub struct ResourceListFilter {
    /// `None` admits every type.
    pub resource_type: Option<String>,
    /// Text that the title, name, id or url must contain. It may be empty.
    pub text: String,
}

/// The page that lists the resources of a version.
pub struct ResourceListView {
    pub heading: Heading,
    /// How many resources of each type the version has, before filtering.
    pub counts: BTreeMap<String, usize>,
    pub resources: Paged<Listed>,
}

impl Browse {
    /// A version that only an uplink has is fetched. One that was evicted and cannot be had is shown without its files.
    pub(super) async fn stored(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<StoredVersion> {
        match self.sources.registry.hold(requester, wanted).await {
            Err(error)
                if matches!(
                    error.kind(),
                    Kind::NotFound | Kind::Uplink | Kind::Unavailable(_)
                ) =>
            {
                self.sources
                    .registry
                    .stored_exactly(requester, wanted)
                    .await?
                    .ok_or(error)
            }
            outcome => outcome,
        }
    }

    pub(super) fn heading(&self, stored: &StoredVersion) -> Heading {
        Heading {
            tarball: stored.tarball.clone(),
            is_public: self.sources.access.is_public(&stored.id().name),
            deprecation: stored.deprecation().map(str::to_owned),
        }
    }

    pub async fn package(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<PackageView> {
        let (stored, registry) = (
            self.stored(requester, wanted).await?,
            &self.sources.registry,
        );
        let exact = Dependency::from(stored.id());
        let (report, versions) = tokio::try_join!(
            registry.report(requester, &exact),
            registry.versions(requester, &exact.name)
        )?;
        let (browse, caller) = (self.clone(), requester.caller.clone());
        blocking(move |_| {
            let (packs, tarball) = (&browse.sources.store.packs, &stored.tarball);
            let readme = if stored.is_held() {
                packs.readme(tarball.digests.sha256)?
            } else {
                None
            };
            Ok(PackageView {
                heading: Heading {
                    deprecation: report.deprecated.clone(),
                    ..browse.heading(&stored)
                },
                readme: readme.or_else(|| tarball.manifest.text("readme").map(str::to_owned)),
                counts: counts(&browse.table(&stored)?),
                dependants: browse.dependants_now(&caller, stored.id(), 1, DEPENDANTS_SHOWN)?,
                report,
                versions,
            })
        })
        .await
    }

    pub async fn versions(
        &self,
        requester: &Requester,
        wanted: &Dependency,
        page: usize,
    ) -> Result<(Heading, Paged<VersionRow>)> {
        let heading = self.heading(&self.stored(requester, wanted).await?);
        Ok((
            heading,
            Paged::of(
                self.sources
                    .registry
                    .versions(requester, &wanted.name)
                    .await?,
                page,
                ROWS_PER_PAGE,
            ),
        ))
    }

    pub async fn dependants(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
        page: usize,
    ) -> Result<(Heading, Paged<PackageId>)> {
        let (stored, browse, caller) = (
            self.stored(requester, wanted).await?,
            self.clone(),
            requester.caller.clone(),
        );
        blocking(move |_| {
            Ok((
                browse.heading(&stored),
                browse.dependants_now(&caller, stored.id(), page, ROWS_PER_PAGE)?,
            ))
        })
        .await
    }

    /// Of one type, or of all, with a text in their title, name, id or url. Also how many each type has.
    pub async fn resource_list(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
        filter: ResourceListFilter,
        page: usize,
    ) -> Result<ResourceListView> {
        let filter = (filter.resource_type, filter.text);
        #[allow(deprecated)]
        let (heading, counts, resources) = self.resources(requester, wanted, filter, page).await?;
        Ok(ResourceListView {
            heading,
            counts,
            resources,
        })
    }

    #[deprecated(note = "use resource_list")]
    pub async fn resources(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
        (resource_type, filter): (Option<String>, String),
        page: usize,
    ) -> Result<(Heading, BTreeMap<String, usize>, Paged<Listed>)> {
        let (stored, browse, filter) = (
            self.stored(requester, wanted).await?,
            self.clone(),
            fold(&filter),
        );
        blocking(move |_| {
            let table = browse.table(&stored)?;
            let fits = |PackEntry { head, .. }: &&PackEntry| {
                let mut texts = [&head.title, &head.name, &head.id, &head.url]
                    .into_iter()
                    .flatten();
                resource_type
                    .as_ref()
                    .is_none_or(|name| *name == head.resource_type)
                    && (filter.is_empty() || texts.any(|text| fold(text).contains(&filter)))
            };
            let mut listed = Vec::from_iter(table.iter().filter(fits).map(|entry| Listed {
                mention: mention_of(stored.id(), entry),
                is_example: entry.is_example,
            }));
            listed.sort_by_cached_key(|one| {
                (
                    one.is_example,
                    one.mention.head.resource_type.clone(),
                    fold(one.mention.label()),
                )
            });
            Ok((
                browse.heading(&stored),
                counts(&table),
                Paged::of(listed, page, RESOURCES_PER_PAGE),
            ))
        })
        .await
    }

    pub(super) fn table(&self, stored: &StoredVersion) -> Result<Vec<PackEntry>> {
        if stored.is_held() {
            self.sources
                .store
                .packs
                .table(&Pack::Of(stored.tarball.digests.sha256))
        } else {
            Ok(Vec::new())
        }
    }

    /// The stored versions that have a dependency which means this one.
    fn dependants_now(
        &self,
        caller: &Caller,
        id: &PackageId,
        page: usize,
        size: usize,
    ) -> Result<Paged<PackageId>> {
        let super::Sources {
            store,
            access,
            registry,
            ..
        } = &self.sources;
        let (cards, needed, mut found) = (
            self.directory.read(store)?,
            super::paging::range_of(page, size).end,
            Vec::new(),
        );
        for name in cards
            .dependants
            .get(&id.name)
            .into_iter()
            .flatten()
            .filter(|name| access.may_read(caller, name))
        {
            for stored in store
                .catalog
                .package(name)?
                .iter()
                .flat_map(|package| package.versions.values().rev())
            {
                for dependency in stored
                    .tarball
                    .manifest
                    .dependencies()
                    .filter(|needed| needed.name == id.name && stored.is_held())
                {
                    found.extend(
                        registry
                            .held_match(&dependency)?
                            .filter(|meant| meant.id() == id)
                            .map(|_| stored.id().clone()),
                    );
                }
                if found.len() > needed {
                    return Ok(Paged::uncounted(found, page, size));
                }
            }
        }
        Ok(Paged::uncounted(found, page, size))
    }
}

pub(super) fn mention_of(
    holder: &PackageId,
    PackEntry {
        head,
        content,
        local_id,
        ..
    }: &PackEntry,
) -> Mention {
    let place = Place::in_package(holder, head.resource_type.clone(), local_id, || {
        hashed_id(head.id.as_deref(), &content.0)
    });
    Mention {
        head: head.clone(),
        place,
    }
}

fn counts(table: &[PackEntry]) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    table
        .iter()
        .for_each(|entry| *counts.entry(entry.head.resource_type.clone()).or_default() += 1);
    counts
}
