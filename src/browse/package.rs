//! The pages about one version of a package: its overview, versions, dependants and resources.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::contents::pack_entries;
use super::paging::{Paged, page_range};
use super::service::Browse;
use super::summary::ResourceSummary;
use crate::access::Caller;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::ResourceHead;
use crate::fhir::search::fold;
use crate::package::{Dependency, PackageId};
use crate::registry::{Requester, VersionReport, VersionSummary};
use crate::store::{BlockingStore, PackEntry, StoredVersion, Tarball};
use crate::task::blocking;

const ROWS_PER_PAGE: usize = 100;
const DEPENDANTS_ON_OVERVIEW: usize = 20;

/// What every page about a version shows at its top.
pub struct PackageHeading {
    pub tarball: Arc<Tarball>,
    pub is_public: bool,
    /// The message with which the version was deprecated.
    pub deprecation: Option<String>,
}

/// The overview page of a version.
pub struct PackageView {
    pub heading: PackageHeading,
    pub report: VersionReport,
    pub readme: Option<String>,
    pub versions: Vec<VersionSummary>,
    /// How many resources of each type the version has.
    pub counts: BTreeMap<String, usize>,
    /// The first few stored versions that depend on this one.
    pub dependants: Paged<PackageId>,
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
    pub heading: PackageHeading,
    /// How many resources of each type the version has, before filtering.
    pub counts: BTreeMap<String, usize>,
    pub resources: Paged<ListedResource>,
}

/// One row in the list of a package's resources.
pub struct ListedResource {
    pub summary: ResourceSummary,
    pub is_example: bool,
}

impl Browse {
    /// Finds the version that a page is about, and fetches it if only an uplink has it. A version
    /// that was evicted and cannot be fetched again is shown without its files.
    pub(super) async fn version_to_show(
        &self,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<StoredVersion> {
        let registry = &self.services.registry;
        match registry.proxy.ensure_stored(requester, wanted).await {
            Err(error) if could_not_be_fetched(&error) => {
                let evicted = registry.stored.find_exact(requester, wanted).await?;
                evicted.ok_or(error)
            }
            result => result,
        }
    }

    pub(super) fn heading(&self, stored: &StoredVersion) -> PackageHeading {
        PackageHeading {
            tarball: stored.tarball.clone(),
            is_public: self.services.access.is_public(&stored.id().name),
            deprecation: stored.deprecation().map(str::to_owned),
        }
    }

    /// The overview of a version.
    pub async fn package(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
    ) -> Result<PackageView> {
        let stored = self.version_to_show(requester, wanted).await?;
        let exact = Dependency::from(stored.id());
        let reports = &self.services.registry.reports;
        let (report, versions) = tokio::try_join!(
            reports.report(requester, &exact),
            reports.versions(requester, &exact.name)
        )?;

        let browse = self.clone();
        let caller = requester.caller.clone();
        blocking(move |may_block| {
            let store = browse.services.store.blocking(may_block);
            let mut heading = browse.heading(&stored);
            // The report also knows of a deprecation that only an uplink has recorded.
            heading.deprecation = report.deprecated.clone();

            let readme = readme(&store, &stored)?;
            let counts = count_by_type(&pack_entries(&store, &stored)?);
            let dependants =
                browse.find_dependants(&store, &caller, stored.id(), 1, DEPENDANTS_ON_OVERVIEW)?;
            Ok(PackageView {
                heading,
                report,
                readme,
                versions,
                counts,
                dependants,
            })
        })
        .await
    }

    /// One page of all versions of the package, both stored and on the uplinks.
    pub async fn versions(
        &self,
        requester: &Requester,
        wanted: &Dependency,
        page: usize,
    ) -> Result<(PackageHeading, Paged<VersionSummary>)> {
        let stored = self.version_to_show(requester, wanted).await?;
        let heading = self.heading(&stored);
        let reports = &self.services.registry.reports;
        let versions = reports.versions(requester, &wanted.name).await?;
        Ok((heading, Paged::of(versions, page, ROWS_PER_PAGE)))
    }

    /// One page of the stored versions that depend on this one.
    pub async fn dependants(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
        page: usize,
    ) -> Result<(PackageHeading, Paged<PackageId>)> {
        let stored = self.version_to_show(requester, wanted).await?;
        let browse = self.clone();
        let caller = requester.caller.clone();
        blocking(move |may_block| {
            let store = browse.services.store.blocking(may_block);
            let heading = browse.heading(&stored);
            let dependants =
                browse.find_dependants(&store, &caller, stored.id(), page, ROWS_PER_PAGE)?;
            Ok((heading, dependants))
        })
        .await
    }

    /// One page of a version's resources, ordered by type and label, with the examples last.
    pub async fn resource_list(
        self: &Arc<Self>,
        requester: &Requester,
        wanted: &Dependency,
        filter: ResourceListFilter,
        page: usize,
    ) -> Result<ResourceListView> {
        let stored = self.version_to_show(requester, wanted).await?;
        let browse = self.clone();
        blocking(move |may_block| {
            let store = browse.services.store.blocking(may_block);
            let entries = pack_entries(&store, &stored)?;
            let resources = list_resources(stored.id(), &entries, &filter);
            Ok(ResourceListView {
                heading: browse.heading(&stored),
                counts: count_by_type(&entries),
                resources: Paged::of(resources, page, ROWS_PER_PAGE),
            })
        })
        .await
    }

    /// Finds the stored versions with a dependency that resolves to exactly this version. The
    /// search stops once the page is full.
    fn find_dependants(
        &self,
        store: &BlockingStore,
        caller: &Caller,
        id: &PackageId,
        page: usize,
        page_size: usize,
    ) -> Result<Paged<PackageId>> {
        let cards = self.directory.read(store)?;
        let page_end = page_range(page, page_size).end;
        let stored_packages = &self.services.registry.stored;

        let mut dependants = Vec::new();
        for name in cards.dependants_of(&id.name) {
            if !self.services.access.may_read(caller, name) {
                continue;
            }
            let Some(package) = store.package(name)? else {
                continue;
            };
            for version in package
                .versions
                .values()
                .rev()
                .filter(|version| version.is_held())
            {
                for dependency in version.tarball.manifest.dependencies() {
                    if dependency.name == id.name
                        && let Some(best) =
                            stored_packages.best_match(store.may_block(), &dependency)?
                        && best.id() == id
                    {
                        dependants.push(version.id().clone());
                    }
                }
                if dependants.len() > page_end {
                    return Ok(Paged::uncounted(dependants, page, page_size));
                }
            }
        }
        Ok(Paged::uncounted(dependants, page, page_size))
    }
}

fn could_not_be_fetched(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::Uplink | ErrorKind::Unavailable(_)
    )
}

/// The README in the tarball or, failing that, the one in `package.json`.
fn readme(store: &BlockingStore, stored: &StoredVersion) -> Result<Option<String>> {
    let tarball = &stored.tarball;
    if stored.is_held()
        && let Some(readme) = store.readme(tarball.digests.sha256)?
    {
        return Ok(Some(readme));
    }
    Ok(tarball.manifest.text("readme").map(str::to_owned))
}

fn count_by_type(entries: &[PackEntry]) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for entry in entries {
        *counts.entry(entry.head.resource_type.clone()).or_default() += 1;
    }
    counts
}

fn list_resources(
    id: &PackageId,
    entries: &[PackEntry],
    filter: &ResourceListFilter,
) -> Vec<ListedResource> {
    let folded_text = fold(&filter.text);
    let wanted_type = filter.resource_type.as_deref();

    let mut resources = Vec::new();
    for entry in entries {
        let has_type = wanted_type.is_none_or(|wanted| wanted == entry.head.resource_type);
        if has_type && has_text(&entry.head, &folded_text) {
            resources.push(ListedResource {
                summary: ResourceSummary::of_pack_entry(id, entry),
                is_example: entry.is_example,
            });
        }
    }
    resources.sort_by_cached_key(|resource| {
        let resource_type = resource.summary.head.resource_type.clone();
        (
            resource.is_example,
            resource_type,
            fold(resource.summary.label()),
        )
    });
    resources
}

fn has_text(head: &ResourceHead, folded_text: &str) -> bool {
    if folded_text.is_empty() {
        return true;
    }
    [&head.title, &head.name, &head.id, &head.url]
        .into_iter()
        .flatten()
        .any(|text| fold(text).contains(folded_text))
}
