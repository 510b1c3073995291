//! The home page, and the results of its box.

use actix_web::HttpResponse;
use actix_web::http::header;
use maud::{Markup, html};

use super::{Page, Site, page_number, parts, render};
use crate::browse::{CodeMatch, Findings, Mention, Origin, Paged, SearchQuery};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::http::{Call, api};

const RECENT_PACKAGES: usize = 24;
const TYPES: &str = "StructureDefinition ValueSet CodeSystem ConceptMap Library Measure PlanDefinition ActivityDefinition \
    Questionnaire SearchParameter OperationDefinition CapabilityStatement ImplementationGuide NamingSystem StructureMap";

pub async fn home(call: &Call<'_>) -> Result<HttpResponse> {
    if call
        .header(header::ACCEPT)
        .is_some_and(|accept| accept.contains("json") && !accept.contains("html"))
    {
        return api::about(call).await;
    }
    let recent = call
        .services
        .browse
        .recent(call.caller(), RECENT_PACKAGES)
        .await?;
    render(call, move |site| {
        let content = html! {
            section.hero {
                h1 { "FHIR packages, and all that is in them" }
                p.quiet { "Find a package, a profile, a value set or a code. Paste a canonical URL to see who holds it." }
                form.row role="search" action=(site.page("search")) {
                    input.wide type="search" name="q" aria-label="Search" placeholder="Name, title, canonical URL or code";
                    button.primary { "Search" }
                }
            }
            @if recent.is_empty() { (first_steps(site)) } @else {
                h2 { "Recently added" }
                (parts::cards(site, recent.iter().map(|card| &**card)))
                p.pager { a.button href=(site.search(&[("type", "package")])) { "All packages" } }
            }
        };
        Page("Home".to_owned(), content)
    })
    .await
}

fn first_steps(site: &Site) -> Markup {
    let base = &site.base;
    html! {
        section.prose {
            h2 { "Publish the first package" }
            p { "There is no package here that you may see. The admin token is in the file " code { "admin-token" } " in the storage folder." }
            (parts::snippet("With npm", &format!("npm login --registry {base}\nnpm publish ./output/package.tgz --registry {base}")))
            (parts::snippet("Or try the example, on the server's machine", "fhir-registry example\nfhir-registry publish examples/package"))
            p { "You can also " a href=(site.page("account")) { "upload a tarball" } " in the browser." }
        }
    }
}

pub async fn results(call: &Call<'_>) -> Result<HttpResponse> {
    let release = |name: String| {
        Release::of(&name).ok_or_else(|| Error::invalid("the release must be R3, R4, R4B or R5"))
    };
    let query = SearchQuery {
        text: call.query("q")?.unwrap_or_default(),
        release: call.query("release")?.map(release).transpose()?,
        kind: call.query("type")?,
        origin: call.query("origin")?,
        page: page_number(call)?,
    };
    let findings = call
        .services
        .browse
        .search(&call.requester, query.clone())
        .await?;
    render(call, move |site| {
        Page(
            format!("Search {}", parts::short(&query.text)),
            html! { h1 { "Search" } (form(site, &query)) (lists(site, &query, &findings)) },
        )
    })
    .await
}

fn form(site: &Site, query: &SearchQuery) -> Markup {
    let any = || [(String::new(), "Any".to_owned())].into_iter();
    let own = [("package", "Packages"), ("code", "Codes")]
        .into_iter()
        .chain(TYPES.split(' ').map(|name| (name, name)));
    let origins = Origin::ALL.into_iter().zip([
        "Published here",
        "Cached",
        "Written over FHIR",
        "On the uplinks",
    ]);
    html! {
        form.row role="search" action=(site.page("search")) {
            label.wide { "Name, title, canonical URL or code" input type="search" name="q" value=(query.text); }
            (parts::select("FHIR release", "release", query.release.map_or("", Release::name), any().chain(Release::ALL.map(|release| (release.name().to_owned(), release.to_string())))))
            (parts::select("Type", "type", query.kind.as_deref().unwrap_or_default(), any().chain(own.map(|(value, title)| (value.to_owned(), title.to_owned())))))
            (parts::select("Origin", "origin", query.origin.map_or("", Origin::code), any().chain(origins.map(|(origin, title)| (origin.code().to_owned(), title.to_owned())))))
            button.primary { "Search" }
        }
    }
}

fn lists(
    site: &Site,
    query: &SearchQuery,
    Findings {
        holders,
        packages,
        resources,
        codes,
    }: &Findings,
) -> Markup {
    fn filled<T>(list: &Option<Paged<T>>) -> Option<&Paged<T>> {
        list.as_ref().filter(|list| !list.items.is_empty())
    }
    let more = [
        filled(holders).map(|list| list.has_more),
        filled(packages).map(|list| list.has_more),
        filled(resources).map(|list| list.has_more),
        filled(codes).map(|list| list.has_more),
    ];
    html! {
        @if let Some(list) = filled(holders) { h2 { "Who holds this canonical" } (parts::mentions(site, "Holders", &list.items)) }
        @if let Some(list) = filled(packages) { h2 { "Packages" } (parts::cards(site, list.items.iter().map(|card| &**card))) }
        @if let Some(list) = filled(resources) { h2 { "Resources" } ul.list { @for one in &list.items { (resource(site, one)) } } }
        @if let Some(list) = filled(codes) { h2 { "Codes" } ul.list { @for one in &list.items { (code(site, one)) } } }
        @if more.iter().all(Option::is_none) {
            p.notice {
                "Nothing was found. Try fewer words"
                @if query.origin != Some(Origin::Uplinks) { ", or " a rel="nofollow" href=(site.here_with("origin", "uplinks")) { "look for packages on the uplinks" } } "."
            }
        } @else {
            (parts::pager(site, &Paged { items: vec![()], number: query.page, has_more: more.contains(&Some(true)), total: None }))
        }
    }
}

fn resource(site: &Site, one: &Mention) -> Markup {
    html! { li {
        a.name href=(site.href(&one.place)) { (one.label()) } " " span.badge { (one.head.resource_type) }
        p { @if let Some(url) = &one.head.url { code { (parts::short(url)) } " · " } (parts::origin(site, one)) }
    } }
}

fn code(
    site: &Site,
    CodeMatch {
        code,
        display,
        source,
    }: &CodeMatch,
) -> Markup {
    html! { li {
        a.name href=(super::site::with_query(site.href(&source.place), [("q", code.as_str())])) { (parts::short(code)) }
        " " (parts::short(display.as_deref().unwrap_or_default()))
        p { @if source.head.resource_type == "CodeSystem" { "Defined by " } @else { "Listed by " } (source.label()) " · " (parts::origin(site, source)) }
    } }
}
