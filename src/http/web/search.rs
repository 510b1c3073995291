//! The search page, which finds packages, resources and codes.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::components::{
    SelectOption, package_cards, pager, resource_link, resource_origin, resource_table, select,
    short, short_or_empty,
};
use super::page::{WebPage, page_number, render};
use super::site::{Site, with_query};
use crate::browse::{
    CodeMatch, ContentOrigin, Paged, ResourceSummary, SiteSearchQuery, SiteSearchResults,
};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::http::call::Call;

/// The resource types that the form offers to narrow a search to.
const OFFERED_TYPES: [&str; 15] = [
    "StructureDefinition",
    "ValueSet",
    "CodeSystem",
    "ConceptMap",
    "Library",
    "Measure",
    "PlanDefinition",
    "ActivityDefinition",
    "Questionnaire",
    "SearchParameter",
    "OperationDefinition",
    "CapabilityStatement",
    "ImplementationGuide",
    "NamingSystem",
    "StructureMap",
];

pub async fn results(call: &Call<'_>) -> Result<HttpResponse> {
    let query = SiteSearchQuery {
        text: call.query("q")?.unwrap_or_default(),
        release: requested_release(call)?,
        kind: call.query("type")?,
        origin: call.query("origin")?,
        page: page_number(call)?,
    };
    let browse = &call.services.browse;
    let findings = browse.search(&call.requester, query.clone()).await?;

    render(call, move |site| {
        let content = html! {
            h1 { "Search" }
            (search_form(site, &query))
            (result_lists(site, &findings))
            (results_footer(site, &query, &findings))
        };
        WebPage::new(format!("Search {}", short(&query.text)), content)
    })
    .await
}

fn requested_release(call: &Call<'_>) -> Result<Option<Release>> {
    let Some(name) = call.query::<String>("release")? else {
        return Ok(None);
    };
    match Release::of(&name) {
        Some(release) => Ok(Some(release)),
        None => Err(Error::invalid("the release must be R3, R4, R4B or R5")),
    }
}

fn search_form(site: &Site, query: &SiteSearchQuery) -> Markup {
    html! {
        form.row role="search" action=(site.page("search")) {
            label.wide {
                "Name, title, canonical URL or code"
                input type="search" name="q" value=(query.text);
            }
            (release_select(query.release))
            (type_select(query.kind.as_deref()))
            (origin_select(query.origin))
            button.primary { "Search" }
        }
    }
}

fn release_select(selected: Option<Release>) -> Markup {
    let mut options = vec![SelectOption::any()];
    for release in Release::ALL {
        options.push(SelectOption::new(release.name(), release));
    }
    let selected = selected.map_or("", Release::name);
    select("FHIR release", "release", selected, options)
}

fn type_select(selected: Option<&str>) -> Markup {
    let mut options = vec![
        SelectOption::any(),
        SelectOption::new("package", "Packages"),
        SelectOption::new("code", "Codes"),
    ];
    for resource_type in OFFERED_TYPES {
        options.push(SelectOption::new(resource_type, resource_type));
    }
    select("Type", "type", selected.unwrap_or_default(), options)
}

fn origin_select(selected: Option<ContentOrigin>) -> Markup {
    let mut options = vec![SelectOption::any()];
    for origin in ContentOrigin::ALL {
        let title = match origin {
            ContentOrigin::Published => "Published here",
            ContentOrigin::Cached => "Cached",
            ContentOrigin::Written => "Written over FHIR",
            ContentOrigin::Uplinks => "On the uplinks",
        };
        options.push(SelectOption::new(origin.code(), title));
    }
    let selected = selected.map_or("", ContentOrigin::code);
    select("Origin", "origin", selected, options)
}

fn result_lists(site: &Site, findings: &SiteSearchResults) -> Markup {
    html! {
        @if let Some(holders) = with_items(&findings.copies) {
            h2 { "Who holds this canonical" }
            (resource_table(site, "Holders", &holders.items))
        }
        @if let Some(packages) = with_items(&findings.packages) {
            h2 { "Packages" }
            (package_cards(site, packages.items.iter().map(AsRef::as_ref)))
        }
        @if let Some(resources) = with_items(&findings.resources) {
            h2 { "Resources" }
            ul.list {
                @for resource in &resources.items {
                    (resource_item(site, resource))
                }
            }
        }
        @if let Some(codes) = with_items(&findings.codes) {
            h2 { "Codes" }
            ul.list {
                @for code in &codes.items {
                    (code_item(site, code))
                }
            }
        }
    }
}

/// One pager for all the lists together, or advice if they are all empty.
fn results_footer(site: &Site, query: &SiteSearchQuery, findings: &SiteSearchResults) -> Markup {
    // For each list that has items, this says whether it goes on.
    let lists_go_on: Vec<bool> = [
        with_items(&findings.copies).map(|list| list.has_more),
        with_items(&findings.packages).map(|list| list.has_more),
        with_items(&findings.resources).map(|list| list.has_more),
        with_items(&findings.codes).map(|list| list.has_more),
    ]
    .into_iter()
    .flatten()
    .collect();
    if lists_go_on.is_empty() {
        return nothing_found(site, query);
    }

    let page_of_lists = Paged {
        number: query.page,
        has_more: lists_go_on.contains(&true),
        total: None,
        items: lists_go_on,
    };
    pager(site, &page_of_lists)
}

/// The list, if it was searched for and is not empty.
fn with_items<T>(list: &Option<Paged<T>>) -> Option<&Paged<T>> {
    list.as_ref().filter(|list| !list.items.is_empty())
}

fn nothing_found(site: &Site, query: &SiteSearchQuery) -> Markup {
    html! {
        p.notice {
            "Nothing was found. Try fewer words"
            @if query.origin != Some(ContentOrigin::Uplinks) {
                ", or "
                a rel="nofollow" href=(site.current_page_with("origin", "uplinks")) {
                    "look for packages on the uplinks"
                }
            }
            "."
        }
    }
}

fn resource_item(site: &Site, resource: &ResourceSummary) -> Markup {
    html! {
        li {
            (resource_link(site, resource))
            " "
            span.badge { (resource.head.resource_type) }
            p {
                @if let Some(url) = &resource.head.url {
                    code { (short(url)) }
                    " · "
                }
                (resource_origin(site, resource))
            }
        }
    }
}

/// A code, linked to the page of the resource that has it, where it is then the filter.
fn code_item(site: &Site, found: &CodeMatch) -> Markup {
    let source = &found.source;
    let href = with_query(site.page_of(&source.address), [("q", found.code.as_str())]);
    let is_defined_there = source.head.resource_type == "CodeSystem";
    html! {
        li {
            a.name href=(href) { (short(&found.code)) }
            " " (short_or_empty(&found.display))
            p {
                @if is_defined_there { "Defined by " } @else { "Listed by " }
                (source.label()) " · " (resource_origin(site, source))
            }
        }
    }
}
