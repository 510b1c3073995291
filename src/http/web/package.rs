//! The pages of one version of a package.

use std::collections::BTreeMap;

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::site::package_path;
use super::{Page, Site, drawing, page_number, parts, redirect, render, untrusted};
use crate::browse::{Heading, Listed, PackageView};
use crate::error::Result;
use crate::fhir::{License, Nature};
use crate::http::Call;
use crate::package::PackageId;
use crate::registry::{Report, Resolution, VersionRow};
use crate::text::shorten;

const TABS: [(&str, &str); 6] = [
    ("Overview", ""),
    ("Resources", "/resources"),
    ("Dependencies", "/graph"),
    ("Dependants", "/dependants"),
    ("Versions", "/versions"),
    ("Changes", "/changes"),
];
/// Of any list on the overview.
const MAX_SHOWN: usize = 60;
const VERSIONS_SHOWN: usize = 8;

pub(super) fn page(site: &Site, heading: &Heading, tab: &str, content: Markup) -> Page {
    let (manifest, id) = (&heading.tarball.manifest, heading.tarball.id());
    let license = manifest
        .members()
        .get("license")
        .map(License::of_npm)
        .and_then(|license| license.code.or(license.detail));
    let framed = html! {
        h1 { (id.name) " " small { (id.version) } }
        @if let Some(text) = manifest.text("title").or(manifest.text("description")) { p.lead { (parts::short(text)) } }
        div.badges {
            (parts::releases(&manifest.fhir_versions()))
            @if let Some(license) = license { span.badge { (parts::short(&license)) } }
            @if !heading.is_public { span.badge.warn { "private" } }
        }
        @if let Some(message) = &heading.deprecation { p.notice.bad { b { "Deprecated. " } (shorten(message, 4096)) } }
        (parts::tabs(TABS.map(|(title, rest)| (title, site.package(id, rest), title == tab))))
        (content)
    };
    Page(format!("{id} · {tab}"), framed)
}

pub async fn latest(call: &Call<'_>) -> Result<HttpResponse> {
    Ok(redirect(
        &Site::of(call).page(&format!("packages/{}/latest", call.name()?)),
    ))
}

pub async fn overview(call: &Call<'_>) -> Result<HttpResponse> {
    let view = call
        .services
        .browse
        .package(&call.requester, &call.wanted()?)
        .await?;
    render(call, move |site| {
        page(
            site,
            &view.heading,
            "Overview",
            html! { div.columns { div { (body(site, &view)) } aside { (facts(site, &view)) } } },
        )
    })
    .await
}

fn body(
    site: &Site,
    PackageView {
        heading,
        report,
        readme,
        counts,
        ..
    }: &PackageView,
) -> Markup {
    let manifest = &heading.tarball.manifest;
    html! {
        @if report.evicted { p.notice.warn { "Its files were evicted from the cache, and no uplink gives them now." } }
        @for warning in report.warnings.iter().take(MAX_SHOWN) { p.notice.warn { (parts::sentence(&shorten(warning, 500))) } }
        @if let Some(text) = manifest.text("description").filter(|text| manifest.text("title").is_some() || text.len() > 240) {
            (untrusted::description(text))
        }
        @if !counts.is_empty() { h2 { "Resources" } (types(site, &report.id, counts)) }
        h2 { "Use it" }
        (settings(site, heading))
        @if let Some(text) = readme { h2 { "README" } div.prose.scroll tabindex="0" { (untrusted::markdown(text)) } }
        @if !report.skipped.is_empty() {
            h2 { "Skipped files" }
            details {
                summary { (report.skipped.len()) " could not be read as resources" }
                ul.plain { @for file in report.skipped.iter().take(MAX_SHOWN) { li { code { (parts::short(&file.path)) } " " span.quiet { (parts::short(&file.reason)) } } } }
                p { a href=(site.link(&format!("/-/api/v1/packages/{}", package_path(&report.id)))) { "All of them, as JSON" } }
            }
        }
    }
}

fn types(site: &Site, id: &PackageId, counts: &BTreeMap<String, usize>) -> Markup {
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|(name, count)| {
        (
            Nature::of(name) != Nature::Canonical,
            std::cmp::Reverse(**count),
        )
    });
    html! { ul.chips { @for (name, count) in counts.into_iter().take(MAX_SHOWN) {
        li { a href=(site.package(id, &format!("/resources?type={name}"))) { (parts::short(name)) b { (count) } } }
    } } }
}

fn settings(site: &Site, heading: &Heading) -> Markup {
    let (base, PackageId { name, version }) = (&site.base, heading.tarball.id());
    let is_plain = version
        .npm_spelling()
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || ".+-".contains(c));
    let spec = format!("{name}@{}", version.npm_spelling());
    let spec = if is_plain {
        spec
    } else {
        format!("'{}'", spec.replace('\'', r"'\''"))
    };
    let (login, token) = if heading.is_public {
        (String::new(), "")
    } else {
        (
            format!("npm login --registry {base}\n"),
            " FPL_REGISTRY_TOKEN=…",
        )
    };
    let mut server = serde_json::json!({ "url": base, "type": "fhir-package", "authenticationType": "token", "token": if heading.is_public { "none" } else { "…" } });
    if base.starts_with("http:") {
        (server["allowHttp"], server["allowPrivateNetwork"]) = (true.into(), true.into());
    }
    let [key, value] = [name.as_str(), version.as_str()].map(serde_json::Value::from);
    html! {
        (parts::snippet("npm", &format!("{login}npm install --registry {base} {spec}")))
        @if heading.tarball.is_fhir() {
            (parts::snippet("SUSHI: in sushi-config.yaml", &format!("dependencies:\n  {key}: {value}")))
            (parts::snippet("SUSHI: to build", &format!("FPL_REGISTRY={base}{token} sushi build")))
            (parts::snippet("IG Publisher: in ~/.fhir/fhir-settings.json", &format!("{:#}", serde_json::json!({ "ignoreDefaultPackageServers": true, "servers": [server] }))))
        }
    }
}

fn facts(
    site: &Site,
    PackageView {
        heading,
        report,
        versions,
        dependants,
        ..
    }: &PackageView,
) -> Markup {
    let (manifest, Report { id, digests, .. }) = (&heading.tarball.manifest, report);
    let homepage = ["homepage", "url"]
        .into_iter()
        .filter_map(|key| manifest.text(key)?.parse().ok())
        .find(|url: &url::Url| matches!(url.scheme(), "http" | "https"));
    let author = manifest
        .members()
        .get("author")
        .and_then(|author| author.as_str().or(author["name"].as_str()));
    html! {
        dl {
            dt { "Origin" } dd { (report.origin) @if let Some(source) = report.uplink.as_ref().or(report.feed.as_ref()) { " from " (source) } }
            dt { "Stored" } dd { (parts::moment(report.stored)) }
            @if let Some(author) = author { dt { "Author" } dd { (parts::short(author)) } }
            @if let Some(canonical) = manifest.text("canonical") { dt { "Canonical" } dd { code { (parts::short(canonical)) } } }
            @if let Some(url) = homepage { dt { "Website" } dd { a href=(url) rel="nofollow noopener noreferrer" { (url.host_str().unwrap_or_default()) } } }
            dt { "Downloads" } dd { (report.downloads) }
            @if !report.evicted {
                dt { "Tarball" } dd { a href=(id.tarball_url(&site.link(""))) { "Download" } ", " (parts::size(report.size)) }
                @if heading.tarball.is_fhir() { dt { "FHIR base" } dd { a href=(site.link(&format!("/fhir/packages/{}/metadata", package_path(id)))) { "Capabilities" } } }
            }
        }
        details { summary { "Digests" } dl {
            dt { "SHA-256" } dd { code { (report.sha256) } }
            @if let Some(sha1) = &digests.shasum { dt { "SHA-1" } dd { code { (sha1) } } }
            @if let Some(integrity) = &digests.integrity { dt { "Integrity" } dd { code { (integrity) } } }
        } }
        h2 { "Versions" }
        ul.plain { @for row in versions.iter().take(VERSIONS_SHOWN) { li { (version(site, row)) } } }
        @if versions.len() > VERSIONS_SHOWN { p { a href=(site.package(id, "/versions")) { "All " (versions.len()) " versions" } } }
        @if !report.dependencies.is_empty() { h2 { "Dependencies" } }
        ul.plain { @for needed in report.dependencies.iter().take(MAX_SHOWN) { li {
            @match &needed.resolution {
                Resolution::Resolved { version, .. } => (parts::package_link(site, &PackageId { name: needed.name.clone(), version: version.clone() })),
                Resolution::Missing { reason } => { (needed.name) " " (parts::short(&needed.wanted)) span.badge.bad title=(parts::short(reason)) { "missing" } }
            }
        } } }
        @if !dependants.items.is_empty() { h2 { "Dependants" } }
        ul.plain { @for id in &dependants.items { li { (parts::package_link(site, id)) } } }
        @if dependants.has_more { p { a href=(site.package(id, "/dependants")) { "All dependants" } } }
    }
}

/// Opening a version that only an uplink has fetches it.
fn version(site: &Site, row: &VersionRow) -> Markup {
    html! {
        a href=(site.package(&row.id, "")) rel=[(!row.is_held).then_some("nofollow")] { (row.id.version) }
        @for tag in row.tags.iter().take(VERSIONS_SHOWN) { span.badge.good { (tag) } }
        @if row.is_deprecated { span.badge.bad { "deprecated" } }
    }
}

pub async fn versions(call: &Call<'_>) -> Result<HttpResponse> {
    let (heading, list) = call
        .services
        .browse
        .versions(&call.requester, &call.wanted()?, page_number(call)?)
        .await?;
    render(call, move |site| {
        let rows = html! { @for row in &list.items { tr {
            td { (version(site, row)) }
            td { @if let Some(time) = row.released { (parts::day(time)) } }
            td { @if row.is_held { "here" } @else { "on an uplink" } }
        } } };
        page(
            site,
            &heading,
            "Versions",
            html! { (parts::table("Versions", &["Version", "Released", "Stored"], rows)) (parts::pager(site, &list)) },
        )
    })
    .await
}

pub async fn dependants(call: &Call<'_>) -> Result<HttpResponse> {
    let (heading, list) = call
        .services
        .browse
        .dependants(&call.requester, &call.wanted()?, page_number(call)?)
        .await?;
    render(call, move |site| {
        let content = html! {
            p.quiet { "The stored packages that depend on this version." }
            ul.list { @for id in &list.items { li { (parts::package_link(site, id)) } } }
            (parts::pager(site, &list))
        };
        page(site, &heading, "Dependants", content)
    })
    .await
}

pub async fn graph(call: &Call<'_>) -> Result<HttpResponse> {
    let (number, (heading, graph)) = (
        page_number(call)?,
        call.services
            .browse
            .package_graph(&call.requester, &call.wanted()?)
            .await?,
    );
    render(call, move |site| {
        page(
            site,
            &heading,
            "Dependencies",
            drawing::section(site, &graph, number),
        )
    })
    .await
}

pub async fn resources(call: &Call<'_>) -> Result<HttpResponse> {
    let (chosen, filter): (Option<String>, String) =
        (call.query("type")?, call.query("q")?.unwrap_or_default());
    let (heading, counts, list) = call
        .services
        .browse
        .resources(
            &call.requester,
            &call.wanted()?,
            (chosen.clone(), filter.clone()),
            page_number(call)?,
        )
        .await?;
    render(call, move |site| {
        let types = counts.iter().take(500).map(|(name, count)| (name.clone(), format!("{} ({count})", parts::short(name))));
        let rows = html! { @for Listed { mention, is_example } in &list.items { tr {
            td { a.name href=(site.href(&mention.place)) { (mention.label()) } @if *is_example { span.badge { "example" } } }
            td { (mention.head.resource_type) }
            td { (parts::short(mention.head.status.as_deref().unwrap_or_default())) }
            td { code.quiet { (parts::short(mention.head.url.as_deref().unwrap_or_default())) } }
        } } };
        let content = html! {
            form.row {
                label { "Title, name or URL" input type="search" name="q" value=(filter); }
                (parts::select("Type", "type", chosen.as_deref().unwrap_or_default(), [(String::new(), "Any".to_owned())].into_iter().chain(types)))
                button { "Filter" }
            }
            @if !list.items.is_empty() { (parts::table("Resources", &["Resource", "Type", "Status", "Canonical URL"], rows)) }
            (parts::pager(site, &list))
        };
        page(site, &heading, "Resources", content)
    })
    .await
}
