//! What has changed between two versions.

use actix_web::HttpResponse;
use maud::{Markup, html};

use super::site::{package_path, with_query};
use super::{Site, package, page_number, parts, render};
use crate::browse::{Comparison, Paged, ResourceChange, Verdict};
use crate::error::Result;
use crate::fhir::changes::Difference;
use crate::http::Call;
use crate::package::Selector;

const RESOURCES_PER_PAGE: usize = 100;
const DIFFERENCES_OPEN: usize = 8;
const DIFFERENCES_SHOWN: usize = 100;

pub async fn page(call: &Call<'_>) -> Result<HttpResponse> {
    let (from, number) = (
        call.query::<String>("from")?
            .map(|from| Selector::new(&from)),
        page_number(call)?,
    );
    let _turn = call.services.costly.enter().await?;
    let (heading, versions, comparison) = call
        .services
        .browse
        .changes(&call.requester, &call.wanted()?, from)
        .await?;
    render(call, move |site| {
        let id = heading.tarball.id();
        let others = versions.iter().filter(|row| row.id.version != id.version).map(|row| (row.id.version.to_string(), row.id.version.to_string()));
        let chosen = comparison.as_ref().map_or("", |comparison| comparison.from.as_str());
        let content = html! {
            @if versions.len() > 1 {
                form.row { (parts::select("Changes since", "from", chosen, others.take(1000))) button { "Compare" } }
            }
            @match &comparison {
                Some(comparison) => {
                    p {
                        b { (comparison.from) " → " (comparison.to) ": " } (comparison.summary()) " "
                        a href=(with_query(site.link(&format!("/-/api/v1/packages/{}/diff", package_path(id))), [("from", chosen)])) { "As JSON" }
                    }
                    (list(site, comparison, number))
                }
                None => p.notice { "No earlier version is stored here." },
            }
        };
        package::page(site, &heading, "Changes", content)
    })
    .await
}

fn list(site: &Site, comparison: &Comparison, number: usize) -> Markup {
    let page = Paged::of(&comparison.resources, number, RESOURCES_PER_PAGE);
    let group = |one: &ResourceChange| match (one.breaking, one.example) {
        (true, _) => "Can break a user",
        (_, false) => "Other changes",
        (_, true) => "Examples",
    };
    html! {
        @if number == 1 && !comparison.package.is_empty() { h2 { "The package" } (differences(&comparison.package)) }
        @for run in page.items.chunk_by(|one, other| group(one) == group(other)) {
            h2 { (group(run[0])) }
            ul.list { @for one in run { li { (resource(site, one)) } } }
        }
        (parts::pager(site, &page))
    }
}

fn resource(site: &Site, one: &ResourceChange) -> Markup {
    let (open, rest) = one
        .differences
        .split_at(one.differences.len().min(DIFFERENCES_OPEN));
    let (folded, untold) = rest.split_at(rest.len().min(DIFFERENCES_SHOWN));
    html! {
        a.name href=[one.place.as_ref().map(|place| site.href(place))] { (one.title) } " " span.badge { (one.resource_type) }
        @if one.change != Verdict::Changed { span.badge.good[one.change == Verdict::Added].bad[one.change == Verdict::Removed] { (one.change.word()) } }
        (differences(open))
        @if !folded.is_empty() {
            details {
                summary.quiet { (rest.len() + one.untold) " more" }
                (differences(folded))
                @if !untold.is_empty() { p { "The JSON has the rest." } }
            }
        }
    }
}

fn differences(all: &[Difference]) -> Markup {
    html! { @if !all.is_empty() { ul.differences { @for Difference { element, description, breaking } in all { li {
        @if *breaking { span.badge.bad { "breaking" } }
        @if let Some(element) = element { code { (parts::short(element)) } ": " }
        (description)
    } } } } }
}
