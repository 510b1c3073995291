//! The first tab of a version: what it holds and how to use it, with its facts in a sidebar.

use std::cmp::Reverse;

use actix_web::HttpResponse;
use maud::{Markup, html};
use url::Url;

use super::components::{SHORT_TEXT_CHARS, as_sentence, date_and_time, package_link, short, size};
use super::package::{PackageTab, version_link};
use super::page::render;
use super::site::{Site, package_path};
use super::{untrusted, usage};
use crate::browse::PackageView;
use crate::error::Result;
use crate::fhir::ResourceCategory;
use crate::http::call::Call;
use crate::package::{PackageId, PackageJson};
use crate::registry::{DependencyResolution, VersionReport};
use crate::text::shorten;

/// No list on this page is longer than this.
const MAX_ITEMS_SHOWN: usize = 60;
const MAX_VERSIONS_SHOWN: usize = 8;
const MAX_WARNING_CHARS: usize = 500;

pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    let package = call.requested_package()?;
    let browse = &call.services.browse;
    let view = browse.package(&call.requester, &package).await?;

    render(call, move |site| {
        let content = html! {
            div.columns {
                div { (main_column(site, &view)) }
                aside { (sidebar(site, &view)) }
            }
        };
        PackageTab::Overview.page(site, &view.heading, content)
    })
    .await
}

fn main_column(site: &Site, view: &PackageView) -> Markup {
    html! {
        (notices(&view.report))
        @if let Some(text) = full_description(&view.heading.tarball.manifest) {
            (untrusted::description(text))
        }
        @if !view.counts.is_empty() {
            h2 { "Resources" }
            (resource_types(site, view))
        }
        h2 { "Use it" }
        (usage::snippets(site, &view.heading))
        @if let Some(readme) = &view.readme {
            h2 { "README" }
            div.prose.scroll tabindex="0" { (untrusted::markdown(readme)) }
        }
        @if !view.report.skipped.is_empty() {
            h2 { "Skipped files" }
            (skipped_files(site, &view.report))
        }
    }
}

fn notices(report: &VersionReport) -> Markup {
    html! {
        @if report.evicted {
            p.notice.warn { "Its files were evicted from the cache, and no uplink gives them now." }
        }
        @for warning in report.warnings.iter().take(MAX_ITEMS_SHOWN) {
            p.notice.warn { (as_sentence(&shorten(warning, MAX_WARNING_CHARS))) }
        }
    }
}

/// The description, unless the heading shows all of it already, as it does for want of a title.
fn full_description(package_json: &PackageJson) -> Option<&str> {
    let description = package_json.text("description")?;
    let is_in_heading =
        package_json.text("title").is_none() && description.len() <= SHORT_TEXT_CHARS;
    (!is_in_heading).then_some(description)
}

/// Counts the resources by type. Canonical types come first, and then the most frequent.
fn resource_types(site: &Site, view: &PackageView) -> Markup {
    let mut counts: Vec<_> = view.counts.iter().collect();
    counts.sort_by_key(|(name, count)| {
        (
            ResourceCategory::of(name) != ResourceCategory::Canonical,
            Reverse(**count),
        )
    });
    counts.truncate(MAX_ITEMS_SHOWN);

    html! {
        ul.chips {
            @for (name, count) in counts {
                li {
                    a href=(site.package(&view.report.id, &format!("/resources?type={name}"))) {
                        (short(name))
                        b { (count) }
                    }
                }
            }
        }
    }
}

fn skipped_files(site: &Site, report: &VersionReport) -> Markup {
    let report_url = site.link(&format!("/-/api/v1/packages/{}", package_path(&report.id)));
    html! {
        details {
            summary { (report.skipped.len()) " could not be read as resources" }
            ul.plain {
                @for file in report.skipped.iter().take(MAX_ITEMS_SHOWN) {
                    li {
                        code { (short(&file.path)) }
                        " "
                        span.quiet { (short(&file.reason)) }
                    }
                }
            }
            p {
                a href=(report_url) { "All of them, as JSON" }
            }
        }
    }
}

fn sidebar(site: &Site, view: &PackageView) -> Markup {
    html! {
        dl {
            (provenance(&view.report))
            (authorship(&view.heading.tarball.manifest))
            (downloads(site, view))
        }
        (digests(&view.report))
        (versions(site, view))
        (dependencies(site, &view.report))
        (dependants(site, view))
    }
}

fn provenance(report: &VersionReport) -> Markup {
    html! {
        dt { "Origin" }
        dd {
            (report.origin)
            @if let Some(source) = report.uplink.as_ref().or(report.feed.as_ref()) {
                " from " (source)
            }
        }
        dt { "Stored" }
        dd { (date_and_time(report.stored)) }
    }
}

fn authorship(package_json: &PackageJson) -> Markup {
    html! {
        @if let Some(author) = author(package_json) {
            dt { "Author" }
            dd { (short(author)) }
        }
        @if let Some(canonical) = package_json.text("canonical") {
            dt { "Canonical" }
            dd {
                code { (short(canonical)) }
            }
        }
        @if let Some(url) = website(package_json) {
            dt { "Website" }
            dd {
                a href=(url) rel="nofollow noopener noreferrer" {
                    (url.host_str().unwrap_or_default())
                }
            }
        }
    }
}

/// npm allows an author to be a string, or an object with a name.
fn author(package_json: &PackageJson) -> Option<&str> {
    let author = package_json.members().get("author")?;
    author.as_str().or(author["name"].as_str())
}

/// npm's `homepage` or else FHIR's `url`, if it is a web address and so is safe to link to.
fn website(package_json: &PackageJson) -> Option<Url> {
    ["homepage", "url"]
        .into_iter()
        .filter_map(|key| Url::parse(package_json.text(key)?).ok())
        .find(|url| matches!(url.scheme(), "http" | "https"))
}

fn downloads(site: &Site, view: &PackageView) -> Markup {
    let report = &view.report;
    let metadata_url = site.link(&format!(
        "/fhir/packages/{}/metadata",
        package_path(&report.id)
    ));
    html! {
        dt { "Downloads" }
        dd { (report.downloads) }
        @if !report.evicted {
            dt { "Tarball" }
            dd {
                a href=(report.id.tarball_url(&site.link(""))) { "Download" }
                ", " (size(report.size))
            }
            @if view.heading.tarball.is_fhir() {
                dt { "FHIR base" }
                dd {
                    a href=(metadata_url) { "Capabilities" }
                }
            }
        }
    }
}

fn digests(report: &VersionReport) -> Markup {
    html! {
        details {
            summary { "Digests" }
            dl {
                (digest("SHA-256", &report.sha256))
                @if let Some(sha1) = &report.digests.shasum {
                    (digest("SHA-1", sha1))
                }
                @if let Some(integrity) = &report.digests.integrity {
                    (digest("Integrity", integrity))
                }
            }
        }
    }
}

fn digest(name: &str, value: &impl ToString) -> Markup {
    html! {
        dt { (name) }
        dd {
            code { (value.to_string()) }
        }
    }
}

fn versions(site: &Site, view: &PackageView) -> Markup {
    html! {
        h2 { "Versions" }
        ul.plain {
            @for version in view.versions.iter().take(MAX_VERSIONS_SHOWN) {
                li { (version_link(site, version)) }
            }
        }
        @if view.versions.len() > MAX_VERSIONS_SHOWN {
            p {
                a href=(site.package(&view.report.id, "/versions")) {
                    "All " (view.versions.len()) " versions"
                }
            }
        }
    }
}

fn dependencies(site: &Site, report: &VersionReport) -> Markup {
    let items = report
        .dependencies
        .iter()
        .map(|dependency| match &dependency.resolution {
            DependencyResolution::Resolved { version, .. } => {
                let id = PackageId {
                    name: dependency.name.clone(),
                    version: version.clone(),
                };
                package_link(site, &id)
            }
            DependencyResolution::Missing { reason } => html! {
                (dependency.name) " " (short(&dependency.wanted))
                span.badge.bad title=(short(reason)) { "missing" }
            },
        });
    html! {
        @if !report.dependencies.is_empty() {
            h2 { "Dependencies" }
        }
        ul.plain {
            @for item in items.take(MAX_ITEMS_SHOWN) {
                li { (item) }
            }
        }
    }
}

fn dependants(site: &Site, view: &PackageView) -> Markup {
    html! {
        @if !view.dependants.items.is_empty() {
            h2 { "Dependants" }
        }
        ul.plain {
            @for id in &view.dependants.items {
                li { (package_link(site, id)) }
            }
        }
        @if view.dependants.has_more {
            p {
                a href=(site.package(&view.report.id, "/dependants")) { "All dependants" }
            }
        }
    }
}
