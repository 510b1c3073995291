//! The page of one resource.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::{Page, Site, drawing, page_number, parts, render, trees, untrusted};
use crate::browse::{Content, ResourceRequest, ResourceView};
use crate::error::Result;
use crate::http::{Call, fhir};
use crate::text::shorten;

pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    let (filter, number): (String, _) = (call.query("q")?.unwrap_or_default(), page_number(call)?);
    let request = ResourceRequest {
        base: fhir::base(call)?,
        resource_type: call.parameter("type").to_owned(),
        id: call.parameter("id").to_owned(),
        tab: call.query("view")?,
        filter: filter.clone(),
        page: number,
    };
    let _turn = call.services.costly.enter().await?;
    let view = call
        .services
        .browse
        .resource(&call.requester, request)
        .await?;
    render(call, move |site| {
        let href = site.href(&view.mention.place);
        let tabs = view.tabs.iter().map(|tab| (tab.title(), format!("{href}?view={}", tab.code()), *tab == view.tab));
        Page(
            view.mention.label().to_owned(),
            html! { (heading(site, &view)) (parts::tabs(tabs))
            @if let Some(reason) = &view.unexpanded { p.notice { "It cannot be expanded. " (parts::sentence(&shorten(reason, 1000))) } }
            (content(site, &view, &filter, number)) },
        )
    })
    .await
}

fn heading(
    site: &Site,
    ResourceView {
        mention,
        description,
        base_definition,
        license,
        links,
        ..
    }: &ResourceView,
) -> Markup {
    let head = &mention.head;
    html! {
        p.quiet { (parts::origin(site, mention)) }
        h1 { (mention.label()) }
        div.badges {
            span.badge.good { (head.resource_type) }
            @for fact in [&head.version, &head.status, license].into_iter().flatten() { span.badge.bad[fact == "retired"] { (parts::short(fact)) } }
        }
        @if let Some(text) = description { (untrusted::description(text)) }
        dl {
            @if let Some(canonical) = head.canonical() {
                dt { "Canonical" } dd { code { (canonical.url) } " " a.tight href=(site.search(&[("q", &canonical.url)])) { "All versions" } }
            }
            @if let Some(base) = base_definition { dt { "Based on" } dd { (parts::reference(site, links, base)) } }
            @if let Some(publisher) = &head.publisher { dt { "Publisher" } dd { (publisher) } }
        }
    }
}

fn content(
    site: &Site,
    ResourceView {
        mention,
        tab,
        content,
        links,
        ..
    }: &ResourceView,
    filter: &str,
    number: usize,
) -> Markup {
    html! { @match content {
        Content::Elements(rows) => { (trees::elements(site, links, &rows.items)) (parts::pager(site, rows)) }
        Content::Clauses(rows) => { (trees::clauses(site, links, &rows.items)) (parts::pager(site, rows)) }
        Content::Items(rows) => { (trees::items(site, links, &rows.items)) (parts::pager(site, rows)) }
        Content::Concepts(rows, notes) => {
            @for note in notes.iter().take(10) { p.notice.warn { (parts::short(note)) } }
            form.row {
                input type="hidden" name="view" value=(tab.code());
                label { "Code or display" input type="search" name="q" value=(filter); }
                button { "Filter" }
            }
            @if let Some(total) = rows.total { p.quiet { (total) @if total == 1 { " code" } @else { " codes" } } }
            @if !rows.items.is_empty() { (trees::concepts(site, links, &rows.items)) }
            (parts::pager(site, rows))
        }
        Content::Text(lines) => {
            p.quiet { "Very long lines are cut. " a href=(site.raw(&mention.place)) { "The whole resource, as JSON" } }
            pre tabindex="0" { @for line in &lines.items { (line) "\n" } }
            (parts::pager(site, lines))
        }
        Content::Narrative(xhtml) => div.prose.scroll tabindex="0" { (untrusted::narrative(xhtml)) },
        Content::Uses(rows) => {
            @let cells = html! { @for link in &rows.items { tr {
                td { (parts::reference(site, links, &link.target)) @if !links.contains_key(&link.target) { span.badge.bad { "missing" } } }
                td { @if let Some(found) = links.get(&link.target) { (parts::origin(site, found)) } }
                td { code.quiet { (link.place()) } }
            } } };
            @if !rows.items.is_empty() { (parts::table("Uses", &["Resource", "In", "Referred to at"], cells)) }
            (parts::pager(site, rows))
        }
        Content::UsedBy(rows) => { (parts::mentions(site, "Used by", &rows.items)) (parts::pager(site, rows)) }
        Content::Graph(graph) => (drawing::section(site, graph, number)),
        Content::Notice(reason) => p.notice { (parts::sentence(&shorten(reason, 1000))) },
    } }
}
