//! The pieces of HTML, and the ways of writing text, that many pages share.

use std::collections::BTreeSet;

use jiff::Timestamp;
use maud::{Markup, html};

use super::site::Site;
use crate::browse::{PackageCard, Paged, ResolvedReferences, ResourceSummary};
use crate::fhir::{CORE_DEFINITIONS, Canonical, ReleaseLabel};
use crate::package::PackageId;
use crate::text::shorten;

/// Text from a package can be of any length, and [`short`] cuts it to this.
pub const SHORT_TEXT_CHARS: usize = 240;
/// How many of a package's FHIR versions are looked at for its badges.
const MAX_FHIR_VERSIONS: usize = 20;
const SIZE_UNITS: [&str; 5] = ["bytes", "KB", "MB", "GB", "TB"];

/// One link in a row of tabs.
pub struct TabLink {
    pub title: &'static str,
    pub href: String,
    pub is_current: bool,
}

/// One choice in a drop-down list.
pub struct SelectOption {
    value: String,
    title: String,
}

impl SelectOption {
    pub fn new(value: impl ToString, title: impl ToString) -> Self {
        Self {
            value: value.to_string(),
            title: title.to_string(),
        }
    }

    /// The choice with which a filter lets everything through.
    pub fn any() -> Self {
        Self::new("", "Any")
    }
}

/// Gives an error's message a capital letter and a full stop.
pub fn as_sentence(message: &str) -> String {
    let mut letters = message.trim_end_matches('.').chars();
    let mut sentence = String::new();
    if let Some(first) = letters.next() {
        sentence.extend(first.to_uppercase());
    }
    sentence.push_str(letters.as_str());
    sentence.push('.');
    sentence
}

/// Cuts text from a package to a length that a list or a table can show.
pub fn short(text: &str) -> String {
    shorten(text, SHORT_TEXT_CHARS).into_owned()
}

/// Like [`short`], for text that may be missing.
pub fn short_or_empty(text: &Option<String>) -> String {
    short(text.as_deref().unwrap_or_default())
}

/// A number of bytes in the largest unit that it fills, such as `1.5 MB`.
pub fn size(bytes: u64) -> String {
    let unit = (bytes.max(1).ilog2() as usize / 10).min(SIZE_UNITS.len() - 1);
    let amount = bytes as f64 / (1_u64 << (10 * unit)) as f64;
    let decimals = if unit == 0 { 0 } else { 1 };
    format!("{amount:.decimals$} {}", SIZE_UNITS[unit])
}

pub fn date(time: Timestamp) -> Markup {
    html! {
        time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d")) }
    }
}

pub fn date_and_time(time: Timestamp) -> Markup {
    html! {
        time datetime=(format!("{time:.0}")) { (time.strftime("%Y-%m-%d %H:%M UTC")) }
    }
}

/// A command or a setting for the reader to copy.
pub fn snippet(caption: &str, text: &str) -> Markup {
    html! {
        figure.snippet {
            figcaption { (caption) }
            pre tabindex="0" { (text) }
        }
    }
}

/// A table that scrolls by itself where the screen is narrow. `label` names it to a screen reader.
pub fn table(label: &str, columns: &[&str], rows: impl IntoIterator<Item = Markup>) -> Markup {
    table_with_class(None, label, columns, rows)
}

/// Like [`table`], for one that the stylesheet lays out in a way of its own.
pub fn table_with_class(
    class: Option<&str>,
    label: &str,
    columns: &[&str],
    rows: impl IntoIterator<Item = Markup>,
) -> Markup {
    html! {
        div.scroll tabindex="0" role="group" aria-label=(label) {
            table class=[class] {
                thead {
                    tr {
                        @for column in columns {
                            th scope="col" { (column) }
                        }
                    }
                }
                tbody {
                    @for row in rows {
                        (row)
                    }
                }
            }
        }
    }
}

pub fn tabs(links: impl IntoIterator<Item = TabLink>) -> Markup {
    html! {
        nav.tabs aria-label="Views" {
            @for link in links {
                a href=(link.href) aria-current=[link.is_current.then_some("page")] { (link.title) }
            }
        }
    }
}

/// What follows one page of a list: links to the pages around it, and a note if it is empty.
pub fn pager<T>(site: &Site, page: &Paged<T>) -> Markup {
    html! {
        @if page.items.is_empty() {
            p.quiet { "There is nothing here." }
        }
        @if page.number > 1 || page.has_more {
            p.pager {
                @if page.number > 1 {
                    @let previous = site.current_page_with("page", page.number - 1);
                    a.button rel="prev" href=(previous) { "Previous" }
                }
                span {
                    "Page " (page.number)
                    @if let Some(total) = page.total {
                        ", of " (total) " in all"
                    }
                }
                @if page.has_more {
                    @let next = site.current_page_with("page", page.number + 1);
                    a.button rel="next" href=(next) { "Next" }
                }
            }
        }
    }
}

/// A labelled drop-down list for the form field `name`, which shows the value `selected`.
pub fn select(
    label: &str,
    name: &str,
    selected: &str,
    options: impl IntoIterator<Item = SelectOption>,
) -> Markup {
    html! {
        label {
            (label)
            select name=(name) {
                @for SelectOption { value, title } in options {
                    option value=(value) selected[value == selected] { (title) }
                }
            }
        }
    }
}

/// One badge for each FHIR release that a package is for.
pub fn release_badges(fhir_versions: &[String]) -> Markup {
    let labels: BTreeSet<String> = fhir_versions
        .iter()
        .flat_map(|list| list.split(','))
        .take(MAX_FHIR_VERSIONS)
        .map(release_label)
        .collect();
    html! {
        @for label in labels {
            span.badge.good { "FHIR " (label) }
        }
    }
}

fn release_label(fhir_version: &str) -> String {
    match ReleaseLabel::of(fhir_version) {
        Some(label) => label.to_string(),
        None => short(fhir_version),
    }
}

pub fn package_link(site: &Site, id: &PackageId) -> Markup {
    html! {
        a href=(site.package(id, "")) { (id.name) " " (id.version) }
    }
}

/// A grid of packages, each with its title or description.
pub fn package_cards<'a>(site: &Site, cards: impl IntoIterator<Item = &'a PackageCard>) -> Markup {
    html! {
        ul.cards {
            @for card in cards {
                (package_card(site, card))
            }
        }
    }
}

fn package_card(site: &Site, card: &PackageCard) -> Markup {
    html! {
        li {
            a.name href=(site.package(&card.id, "")) { (card.id.name) }
            div.badges {
                span.quiet { (card.id.version) }
                (release_badges(&card.fhir_versions))
                span.badge { (card.origin.code()) }
            }
            @if let Some(text) = card.title.as_ref().or(card.description.as_ref()) {
                p.clamp { (short(text)) }
            }
        }
    }
}

/// A link to a resource's page, by its title.
pub fn resource_link(site: &Site, resource: &ResourceSummary) -> Markup {
    html! {
        a.name href=(site.page_of(&resource.address)) { (resource.label()) }
    }
}

/// Says where a resource is: a link to its package, or that it was written over FHIR.
pub fn resource_origin(site: &Site, resource: &ResourceSummary) -> Markup {
    match resource.address.package() {
        Some(id) => package_link(site, id),
        None => html! { "written over FHIR" },
    }
}

/// A table of resources from any packages, or nothing if there are none.
pub fn resource_table(site: &Site, label: &str, resources: &[ResourceSummary]) -> Markup {
    if resources.is_empty() {
        return Markup::default();
    }
    let rows = resources.iter().map(|resource| {
        html! {
            tr {
                td { (resource_link(site, resource)) }
                td { (resource.head.resource_type) }
                td { (short_or_empty(&resource.head.version)) }
                td { (resource_origin(site, resource)) }
            }
        }
    });
    table(label, &["Resource", "Type", "Version", "In"], rows)
}

/// A link to what a canonical reference resolves to, or the bare reference if it does not.
///
/// A definition from the FHIR specification is shown by its plain name, such as `Patient`.
pub fn canonical_link(site: &Site, links: &ResolvedReferences, target: &Canonical) -> Markup {
    let core_name = target.url.strip_prefix(CORE_DEFINITIONS);
    html! {
        @if let Some(resource) = links.get(target) {
            a href=(site.page_of(&resource.address)) {
                (short(core_name.unwrap_or(resource.label())))
            }
        } @else if let Some(name) = core_name {
            (short(name))
        } @else {
            code { (short(&target.to_string())) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentence_has_a_capital_and_one_full_stop() {
        assert_eq!(as_sentence("élan is missing"), "Élan is missing.");
        assert_eq!(as_sentence("Try again."), "Try again.");
    }

    #[test]
    fn a_size_is_given_in_the_largest_unit_that_it_fills() {
        assert_eq!(size(0), "0 bytes");
        assert_eq!(size(1023), "1023 bytes");
        assert_eq!(size(1536), "1.5 KB");
        assert_eq!(size(1 << 50), "1024.0 TB");
    }
}
