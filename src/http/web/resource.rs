//! The page of one resource, with a tab for each way of viewing it.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::components::{
    TabLink, as_sentence, canonical_link, pager, resource_origin, resource_table, short, tabs,
};
use super::page::{WebPage, page_number, render};
use super::site::Site;
use super::{graph, resource_tables, untrusted};
use crate::browse::{ListedConcept, Paged, ResourceView, ResourceViewRequest, TabContent};
use crate::error::Result;
use crate::http::call::Call;
use crate::task::Queue;
use crate::text::shorten;

const MAX_REASON_CHARS: usize = 1000;
const MAX_NOTES_SHOWN: usize = 10;

/// Shows the tab that `?view=` names. `?q=` filters a list of codes.
pub async fn page(call: &Call<'_>, queue: &Queue) -> Result<HttpResponse> {
    let filter: String = call.query("q")?.unwrap_or_default();
    let page_number = page_number(call)?;
    let request = ResourceViewRequest {
        base: call.fhir_base()?,
        resource_type: call.path_parameter("type").to_owned(),
        id: call.path_parameter("id").to_owned(),
        tab: call.query("view")?,
        filter: filter.clone(),
        page: page_number,
    };
    let _permit = queue.enter().await?;
    let browse = &call.services.browse;
    let view = browse.resource(&call.requester, request).await?;

    render(call, move |site| {
        let content = html! {
            (heading(site, &view))
            (facts(site, &view))
            (view_tabs(site, &view))
            @if let Some(reason) = &view.expansion_error {
                p.notice { "It cannot be expanded. " (reason_as_sentence(reason)) }
            }
            (tab_content(site, &view, &filter, page_number))
        };
        WebPage::new(view.summary.label(), content)
    })
    .await
}

fn heading(site: &Site, view: &ResourceView) -> Markup {
    let head = &view.summary.head;
    let badges = [&head.version, &head.status, &view.license];
    html! {
        p.quiet { (resource_origin(site, &view.summary)) }
        h1 { (view.summary.label()) }
        div.badges {
            span.badge.good { (head.resource_type) }
            @for text in badges.into_iter().flatten() {
                span.badge.bad[text == "retired"] { (short(text)) }
            }
        }
        @if let Some(text) = &view.description {
            (untrusted::description(text))
        }
    }
}

fn facts(site: &Site, view: &ResourceView) -> Markup {
    let head = &view.summary.head;
    html! {
        dl {
            @if let Some(canonical) = head.canonical() {
                dt { "Canonical" }
                dd {
                    code { (canonical.url) }
                    " "
                    a.tight href=(site.search(&[("q", &canonical.url)])) { "All versions" }
                }
            }
            @if let Some(base) = &view.base_definition {
                dt { "Based on" }
                dd { (canonical_link(site, &view.references, base)) }
            }
            @if let Some(publisher) = &head.publisher {
                dt { "Publisher" }
                dd { (publisher) }
            }
        }
    }
}

fn view_tabs(site: &Site, view: &ResourceView) -> Markup {
    let page_url = site.page_of(&view.summary.address);
    tabs(view.tabs.iter().map(|tab| TabLink {
        title: tab.title(),
        href: format!("{page_url}?view={}", tab.code()),
        is_current: *tab == view.tab,
    }))
}

fn tab_content(site: &Site, view: &ResourceView, filter: &str, page_number: usize) -> Markup {
    let links = &view.references;
    match &view.content {
        TabContent::Elements(page) => html! {
            (resource_tables::elements(site, links, &page.items))
            (pager(site, page))
        },
        TabContent::Clauses(page) => html! {
            (resource_tables::clauses(site, links, &page.items))
            (pager(site, page))
        },
        TabContent::Items(page) => html! {
            (resource_tables::items(site, links, &page.items))
            (pager(site, page))
        },
        TabContent::Concepts(page, notes) => html! {
            @for note in notes.iter().take(MAX_NOTES_SHOWN) {
                p.notice.warn { (short(note)) }
            }
            (code_filter(view, filter))
            (code_list(site, view, page))
        },
        TabContent::Text(lines) => source_text(site, view, lines),
        TabContent::Narrative(xhtml) => html! {
            div.prose.scroll tabindex="0" { (untrusted::narrative(xhtml)) }
        },
        TabContent::Uses(page) => html! {
            @if !page.items.is_empty() {
                (resource_tables::references(site, links, &page.items))
            }
            (pager(site, page))
        },
        TabContent::UsedBy(page) => html! {
            (resource_table(site, "Used by", &page.items))
            (pager(site, page))
        },
        TabContent::Graph(dependencies) => graph::section(site, dependencies, page_number),
        TabContent::Notice(reason) => html! {
            p.notice { (reason_as_sentence(reason)) }
        },
    }
}

fn code_filter(view: &ResourceView, filter: &str) -> Markup {
    html! {
        form.row {
            input type="hidden" name="view" value=(view.tab.code());
            label {
                "Code or display"
                input type="search" name="q" value=(filter);
            }
            button { "Filter" }
        }
    }
}

fn code_list(site: &Site, view: &ResourceView, page: &Paged<ListedConcept>) -> Markup {
    html! {
        @if let Some(total) = page.total {
            p.quiet {
                (total)
                @if total == 1 { " code" } @else { " codes" }
            }
        }
        @if !page.items.is_empty() {
            (resource_tables::concepts(site, &view.references, &page.items))
        }
        (pager(site, page))
    }
}

/// One page of the lines of a resource's JSON or CQL.
fn source_text(site: &Site, view: &ResourceView, lines: &Paged<String>) -> Markup {
    html! {
        p.quiet {
            "Very long lines are cut. "
            a href=(site.json_of(&view.summary.address)) { "The whole resource, as JSON" }
        }
        pre tabindex="0" {
            @for line in &lines.items {
                (line) "\n"
            }
        }
        (pager(site, lines))
    }
}

fn reason_as_sentence(reason: &str) -> String {
    as_sentence(&shorten(reason, MAX_REASON_CHARS))
}
