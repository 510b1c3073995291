//! The pieces that many pages have.

use jiff::Timestamp;
use maud::{Markup, html};

use super::Site;
use crate::browse::{Card, Links, Mention, Paged};
use crate::fhir::{CORE_DEFINITIONS, Canonical, ReleaseLabel};
use crate::package::PackageId;
use crate::text::shorten;

/// An error's message, as a person would write it.
pub fn sentence(message: &str) -> String {
    let mut letters = message.trim_end_matches('.').chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .chain(['.'])
        .collect()
}

pub fn short(text: &str) -> String {
    shorten(text, 240).into_owned()
}

pub fn day(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d")) } }
}

pub fn moment(time: Timestamp) -> Markup {
    html! { time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d %H:%M UTC")) } }
}

pub fn size(bytes: u64) -> String {
    let unit = (bytes.max(1).ilog2() / 10).min(4);
    let decimals = usize::from(unit > 0);
    format!(
        "{:.decimals$} {}",
        bytes as f64 / (1_u64 << (10 * unit)) as f64,
        ["bytes", "KB", "MB", "GB", "TB"][unit as usize]
    )
}

pub fn snippet(caption: &str, text: &str) -> Markup {
    html! { figure.snippet { figcaption { (caption) } pre tabindex="0" { (text) } } }
}

/// It scrolls by itself where the screen is narrow.
pub fn table(label: &str, columns: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll tabindex="0" role="group" aria-label=(label) {
            table class=[(label == "Elements").then_some("elements")] {
                thead { tr { @for column in columns { th scope="col" { (column) } } } }
                tbody { (rows) }
            }
        }
    }
}

/// Each with its title, its address, and whether it is the current one.
pub fn tabs(all: impl IntoIterator<Item = (&'static str, String, bool)>) -> Markup {
    html! {
        nav.tabs aria-label="Views" {
            @for (title, href, is_current) in all { a href=(href) aria-current=[is_current.then_some("page")] { (title) } }
        }
    }
}

pub fn pager<T>(site: &Site, page: &Paged<T>) -> Markup {
    html! {
        @if page.items.is_empty() { p.quiet { "There is nothing here." } }
        @if page.number > 1 || page.has_more {
            p.pager {
                @if page.number > 1 { a.button rel="prev" href=(site.here_with("page", page.number - 1)) { "Previous" } }
                span { "Page " (page.number) @if let Some(total) = page.total { ", of " (total) " in all" } }
                @if page.has_more { a.button rel="next" href=(site.here_with("page", page.number + 1)) { "Next" } }
            }
        }
    }
}

/// Each option is a value and its title.
pub fn select(
    label: &str,
    name: &str,
    chosen: &str,
    options: impl IntoIterator<Item = (String, String)>,
) -> Markup {
    html! {
        label { (label) select name=(name) {
            @for (value, title) in options { option value=(value) selected[value == chosen] { (title) } }
        } }
    }
}

pub fn releases(fhir_versions: &[String]) -> Markup {
    let named = fhir_versions
        .iter()
        .flat_map(|list| list.split(','))
        .take(20);
    let labels = std::collections::BTreeSet::from_iter(named.map(|version| {
        ReleaseLabel::of(version).map_or(short(version), |label| label.to_string())
    }));
    html! { @for label in labels { span.badge.good { "FHIR " (label) } } }
}

pub fn package_link(site: &Site, id: &PackageId) -> Markup {
    html! { a href=(site.package(id, "")) { (id.name) " " (id.version) } }
}

pub fn cards<'a>(site: &Site, all: impl IntoIterator<Item = &'a Card>) -> Markup {
    html! {
        ul.cards { @for card in all { li {
            a.name href=(site.package(&card.id, "")) { (card.id.name) }
            div.badges { span.quiet { (card.id.version) } (releases(&card.fhir_versions)) span.badge { (card.origin.code()) } }
            @if let Some(text) = card.title.as_ref().or(card.description.as_ref()) { p.clamp { (short(text)) } }
        } } }
    }
}

/// Which package it is in.
pub fn origin(site: &Site, mention: &Mention) -> Markup {
    mention.place.package().map_or_else(
        || html! { "written over FHIR" },
        |id| package_link(site, id),
    )
}

pub fn mentions(site: &Site, label: &str, all: &[Mention]) -> Markup {
    let rows = html! { @for one in all { tr {
        td { a.name href=(site.href(&one.place)) { (one.label()) } }
        td { (one.head.resource_type) }
        td { (short(one.head.version.as_deref().unwrap_or_default())) }
        td { (origin(site, one)) }
    } } };
    html! { @if !all.is_empty() { (table(label, &["Resource", "Type", "Version", "In"], rows)) } }
}

/// A link by the name of what a reference means, or the reference itself if it cannot be resolved.
pub fn reference(site: &Site, links: &Links, target: &Canonical) -> Markup {
    let core_name = target.url.strip_prefix(CORE_DEFINITIONS);
    html! {
        @match (links.get(target), core_name) {
            (Some(found), _) => a href=(site.href(&found.place)) { (short(core_name.unwrap_or(found.label()))) },
            (None, Some(name)) => (short(name)),
            (None, None) => code { (short(&target.to_string())) },
        }
    }
}
