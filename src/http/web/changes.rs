//! The tab of a package that shows what has changed since an earlier version.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::components::{SelectOption, pager, select, short};
use super::package::PackageTab;
use super::page::{page_number, render};
use super::site::{Site, package_path, with_query};
use crate::browse::{ChangesView, Paged, ResourceChange, ResourceChangeKind, VersionComparison};
use crate::error::Result;
use crate::fhir::changes::Difference;
use crate::http::call::Call;
use crate::package::{PackageId, VersionSelector};
use crate::task::Queue;

const RESOURCES_PER_PAGE: usize = 100;
const MAX_VERSIONS_OFFERED: usize = 1000;
/// How many differences of a resource are shown at once.
const MAX_OPEN_DIFFERENCES: usize = 8;
/// How many more are in a fold below those.
const MAX_FOLDED_DIFFERENCES: usize = 100;

/// Compares the version in the path with the one that `?from=` names, or else the one before it.
pub async fn page(call: &Call<'_>, queue: &Queue) -> Result<HttpResponse> {
    let from: Option<String> = call.query("from")?;
    let from = from.map(|from| VersionSelector::new(&from));
    let page_number = page_number(call)?;
    let _permit = queue.enter().await?;

    let package = call.requested_package()?;
    let browse = &call.services.browse;
    let view = browse.changes_view(&call.requester, &package, from).await?;

    render(call, move |site| {
        let content = html! {
            @if view.versions.len() > 1 {
                (version_chooser(&view))
            }
            @if let Some(comparison) = &view.comparison {
                (summary(site, view.heading.tarball.id(), comparison))
                (change_list(site, comparison, page_number))
            } @else {
                p.notice { "No earlier version is stored here." }
            }
        };
        PackageTab::Changes.page(site, &view.heading, content)
    })
    .await
}

fn version_chooser(view: &ChangesView) -> Markup {
    let current = &view.heading.tarball.id().version;
    let options = view
        .versions
        .iter()
        .filter(|row| row.id.version != *current)
        .take(MAX_VERSIONS_OFFERED)
        .map(|row| SelectOption::new(&row.id.version, &row.id.version));
    let selected = match &view.comparison {
        Some(comparison) => comparison.from.as_str(),
        None => "",
    };
    html! {
        form.row {
            (select("Changes since", "from", selected, options))
            button { "Compare" }
        }
    }
}

fn summary(site: &Site, id: &PackageId, comparison: &VersionComparison) -> Markup {
    let diff_url = site.link(&format!("/-/api/v1/packages/{}/diff", package_path(id)));
    let diff_url = with_query(diff_url, [("from", comparison.from.as_str())]);
    html! {
        p {
            b { (comparison.from) " → " (comparison.to) ": " }
            (comparison.summary()) " "
            a href=(diff_url) { "As JSON" }
        }
    }
}

/// One page of the changed resources, under the headings of their groups.
fn change_list(site: &Site, comparison: &VersionComparison, page_number: usize) -> Markup {
    let page = Paged::of(&comparison.resources, page_number, RESOURCES_PER_PAGE);
    let groups = page.items.chunk_by(|a, b| group_title(a) == group_title(b));
    html! {
        @if page_number == 1 && !comparison.package.is_empty() {
            h2 { "The package" }
            (difference_list(&comparison.package))
        }
        @for group in groups {
            h2 { (group_title(group[0])) }
            ul.list {
                @for resource in group {
                    (changed_resource(site, resource))
                }
            }
        }
        (pager(site, &page))
    }
}

fn group_title(resource: &ResourceChange) -> &'static str {
    if resource.breaking {
        "Can break a user"
    } else if resource.example {
        "Examples"
    } else {
        "Other changes"
    }
}

fn changed_resource(site: &Site, resource: &ResourceChange) -> Markup {
    let href = resource
        .address
        .as_ref()
        .map(|address| site.page_of(address));
    let is_added = resource.change == ResourceChangeKind::Added;
    let is_removed = resource.change == ResourceChangeKind::Removed;
    let open_count = resource.differences.len().min(MAX_OPEN_DIFFERENCES);
    let (open, rest) = resource.differences.split_at(open_count);

    html! {
        li {
            a.name href=[href] { (resource.title) }
            " "
            span.badge { (resource.resource_type) }
            @if is_added || is_removed {
                span.badge.good[is_added].bad[is_removed] { (resource.change.as_str()) }
            }
            (difference_list(open))
            @if !rest.is_empty() {
                details {
                    summary.quiet { (rest.len() + resource.omitted_differences) " more" }
                    (difference_list(&rest[..rest.len().min(MAX_FOLDED_DIFFERENCES)]))
                    @if rest.len() > MAX_FOLDED_DIFFERENCES {
                        p { "The JSON has the rest." }
                    }
                }
            }
        }
    }
}

fn difference_list(differences: &[Difference]) -> Markup {
    html! {
        @if !differences.is_empty() {
            ul.differences {
                @for difference in differences {
                    (difference_item(difference))
                }
            }
        }
    }
}

fn difference_item(difference: &Difference) -> Markup {
    html! {
        li {
            @if difference.breaking {
                span.badge.bad { "breaking" }
            }
            @if let Some(element) = &difference.element {
                code { (short(element)) }
                ": "
            }
            (difference.description)
        }
    }
}
