//! The pages of one version of a package: the heading that they share, and the tabs that are lists.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::components::{
    SelectOption, TabLink, date, package_link, pager, release_badges, resource_link, select, short,
    short_or_empty, table, tabs,
};
use super::graph;
use super::page::{WebPage, page_number, redirect, render};
use super::site::Site;
use crate::browse::{ListedResource, PackageHeading, ResourceListFilter, ResourceListView};
use crate::error::Result;
use crate::fhir::License;
use crate::http::call::Call;
use crate::registry::VersionSummary;
use crate::text::shorten;

const MAX_DEPRECATION_CHARS: usize = 4096;
const MAX_TAGS_SHOWN: usize = 8;
const MAX_TYPES_OFFERED: usize = 500;

/// One of the pages of a version.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PackageTab {
    Overview,
    Resources,
    Dependencies,
    Dependants,
    Versions,
    Changes,
}

impl PackageTab {
    const ALL: [Self; 6] = [
        Self::Overview,
        Self::Resources,
        Self::Dependencies,
        Self::Dependants,
        Self::Versions,
        Self::Changes,
    ];

    fn title(self) -> &'static str {
        match self {
            Self::Overview => "Overview",
            Self::Resources => "Resources",
            Self::Dependencies => "Dependencies",
            Self::Dependants => "Dependants",
            Self::Versions => "Versions",
            Self::Changes => "Changes",
        }
    }

    /// What follows the version in this tab's path.
    fn path_suffix(self) -> &'static str {
        match self {
            Self::Overview => "",
            Self::Resources => "/resources",
            Self::Dependencies => "/graph",
            Self::Dependants => "/dependants",
            Self::Versions => "/versions",
            Self::Changes => "/changes",
        }
    }

    /// Puts the version's heading and the row of tabs above this tab's content.
    pub(super) fn page(self, site: &Site, heading: &PackageHeading, content: Markup) -> WebPage {
        let id = heading.tarball.id();
        let links = Self::ALL.map(|tab| TabLink {
            title: tab.title(),
            href: site.package(id, tab.path_suffix()),
            is_current: tab == self,
        });
        let content = html! {
            (package_heading(heading))
            (tabs(links))
            (content)
        };
        WebPage::new(format!("{id} · {}", self.title()), content)
    }
}

fn package_heading(heading: &PackageHeading) -> Markup {
    let id = heading.tarball.id();
    let package_json = &heading.tarball.manifest;
    let lead = package_json
        .text("title")
        .or(package_json.text("description"));
    let license = package_json.members().get("license").map(License::of_npm);
    let license = license.and_then(|license| license.code.or(license.detail));

    html! {
        h1 {
            (id.name) " "
            small { (id.version) }
        }
        @if let Some(lead) = lead {
            p.lead { (short(lead)) }
        }
        div.badges {
            (release_badges(&package_json.fhir_versions()))
            @if let Some(license) = license {
                span.badge { (short(&license)) }
            }
            @if !heading.is_public {
                span.badge.warn { "private" }
            }
        }
        @if let Some(message) = &heading.deprecation {
            p.notice.bad {
                b { "Deprecated. " }
                (shorten(message, MAX_DEPRECATION_CHARS))
            }
        }
    }
}

/// Sends the browser from a bare name to that package's latest version.
pub async fn latest(call: &Call<'_>) -> Result<HttpResponse> {
    let path = format!("packages/{}/latest", call.package_name()?);
    Ok(redirect(&Site::of(call).page(&path)))
}

/// Lists all versions of the package, here and on the uplinks.
pub async fn versions(call: &Call<'_>) -> Result<HttpResponse> {
    let package = call.requested_package()?;
    let browse = &call.services.browse;
    let (heading, versions) = browse
        .versions(&call.requester, &package, page_number(call)?)
        .await?;

    render(call, move |site| {
        let rows = versions.items.iter().map(|row| version_row(site, row));
        let content = html! {
            (table("Versions", &["Version", "Released", "Stored"], rows))
            (pager(site, &versions))
        };
        PackageTab::Versions.page(site, &heading, content)
    })
    .await
}

fn version_row(site: &Site, version: &VersionSummary) -> Markup {
    html! {
        tr {
            td { (version_link(site, version)) }
            td {
                @if let Some(time) = version.released { (date(time)) }
            }
            td {
                @if version.is_held { "here" } @else { "on an uplink" }
            }
        }
    }
}

/// A link to a version, with its tags.
pub(super) fn version_link(site: &Site, version: &VersionSummary) -> Markup {
    // Opening a version that only an uplink has fetches it, which a crawler should not cause.
    let rel = (!version.is_held).then_some("nofollow");
    html! {
        a href=(site.package(&version.id, "")) rel=[rel] { (version.id.version) }
        @for tag in version.tags.iter().take(MAX_TAGS_SHOWN) {
            span.badge.good { (tag) }
        }
        @if version.is_deprecated {
            span.badge.bad { "deprecated" }
        }
    }
}

/// Lists the stored packages that depend on the version.
pub async fn dependants(call: &Call<'_>) -> Result<HttpResponse> {
    let package = call.requested_package()?;
    let browse = &call.services.browse;
    let (heading, dependants) = browse
        .dependants(&call.requester, &package, page_number(call)?)
        .await?;

    render(call, move |site| {
        let content = html! {
            p.quiet { "The stored packages that depend on this version." }
            ul.list {
                @for id in &dependants.items {
                    li { (package_link(site, id)) }
                }
            }
            (pager(site, &dependants))
        };
        PackageTab::Dependants.page(site, &heading, content)
    })
    .await
}

/// Draws all that the version depends on.
pub async fn graph(call: &Call<'_>) -> Result<HttpResponse> {
    let page_number = page_number(call)?;
    let package = call.requested_package()?;
    let browse = &call.services.browse;
    let (heading, dependencies) = browse.package_graph(&call.requester, &package).await?;

    render(call, move |site| {
        let content = graph::section(site, &dependencies, page_number);
        PackageTab::Dependencies.page(site, &heading, content)
    })
    .await
}

/// Lists the version's resources, narrowed by `?type=` and `?q=`.
pub async fn resources(call: &Call<'_>) -> Result<HttpResponse> {
    let resource_type: Option<String> = call.query("type")?;
    let text: String = call.query("q")?.unwrap_or_default();
    let package = call.requested_package()?;
    let filter = ResourceListFilter {
        resource_type: resource_type.clone(),
        text: text.clone(),
    };
    let browse = &call.services.browse;
    let view = browse
        .resource_list(&call.requester, &package, filter, page_number(call)?)
        .await?;

    render(call, move |site| {
        let resources = &view.resources;
        let rows = resources.items.iter().map(|row| resource_row(site, row));
        let content = html! {
            (resource_filter(&view, resource_type.as_deref().unwrap_or_default(), &text))
            @if !resources.items.is_empty() {
                (table("Resources", &["Resource", "Type", "Status", "Canonical URL"], rows))
            }
            (pager(site, resources))
        };
        PackageTab::Resources.page(site, &view.heading, content)
    })
    .await
}

fn resource_filter(view: &ResourceListView, selected_type: &str, text: &str) -> Markup {
    let mut types = vec![SelectOption::any()];
    for (name, count) in view.counts.iter().take(MAX_TYPES_OFFERED) {
        types.push(SelectOption::new(
            name,
            format!("{} ({count})", short(name)),
        ));
    }
    html! {
        form.row {
            label {
                "Title, name or URL"
                input type="search" name="q" value=(text);
            }
            (select("Type", "type", selected_type, types))
            button { "Filter" }
        }
    }
}

fn resource_row(site: &Site, row: &ListedResource) -> Markup {
    let head = &row.summary.head;
    html! {
        tr {
            td {
                (resource_link(site, &row.summary))
                @if row.is_example {
                    span.badge { "example" }
                }
            }
            td { (head.resource_type) }
            td { (short_or_empty(&head.status)) }
            td {
                code.quiet { (short_or_empty(&head.url)) }
            }
        }
    }
}
