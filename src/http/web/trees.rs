//! The tables of elements, concepts, clauses and items.

use maud::{Markup, html};

use super::{Site, parts};
use crate::browse::{Concept, ElementRow, Item, Links};
use crate::fhir::elements::{ElementRule, TypeRule};
use crate::fhir::{Canonical, Choice, Clause};

/// The stylesheet indents no further.
const MAX_INDENT: usize = 10;
/// Of any list within a cell.
const MAX_LISTED: usize = 12;

fn branch(depth: usize) -> String {
    format!("branch d{}", depth.min(MAX_INDENT))
}

fn listed<T>(
    all: impl IntoIterator<Item = T>,
    separator: &str,
    one: impl Fn(T) -> Markup,
) -> Markup {
    let mut all = all.into_iter();
    html! {
        @for (place, item) in all.by_ref().take(MAX_LISTED).enumerate() { @if place > 0 { (separator) } (one(item)) }
        @let more = all.count();
        @if more > 0 { span.quiet { " and " (more) " more" } }
    }
}

pub fn elements(site: &Site, links: &Links, rows: &[ElementRow]) -> Markup {
    let link = |target: &Canonical| parts::reference(site, links, target);
    let of_type = |rule: &TypeRule| {
        html! {
            @if rule.profiles.is_empty() { (link(&ElementRow::definition_of(rule))) } @else { (listed(&rule.profiles, ", ", link)) }
            @if !rule.targets.is_empty() { "(" (listed(&rule.targets, " | ", link)) ")" }
        }
    };
    let cells = html! { @for ElementRow { depth, name, rule } in rows { tr {
        th.(branch(*depth)).slice[rule.is_slice()].removed[rule.max.as_deref() == Some("0")] scope="row" { (parts::short(name)) }
        td {
            @if rule.must_support { abbr.bad title="Must support" { "S" } }
            @if rule.is_modifier { abbr.warn title="Modifier" { "?!" } }
            @if rule.is_summary { abbr.quiet title="In the summary" { "Σ" } }
        }
        td.tight { (parts::short(&rule.cardinality().unwrap_or_default())) }
        td { (listed(&rule.types, ", ", of_type)) @if let Some(other) = &rule.same_as { span.quiet { "as " (parts::short(other)) } } }
        td { (parts::short(rule.short.as_deref().unwrap_or_default())) (constraints(rule, &link)) }
    } } };
    parts::table(
        "Elements",
        &[
            "Element",
            "Flags",
            "Card.",
            "Type",
            "Description and constraints",
        ],
        cells,
    )
}

fn constraints(rule: &ElementRule, link: &dyn Fn(&Canonical) -> Markup) -> Markup {
    // Every element has these two.
    let invariants = rule
        .invariants
        .iter()
        .filter(|invariant| !matches!(invariant.key.as_str(), "ele-1" | "ext-1"));
    html! {
        @if let Some(slicing) = &rule.slicing { p { b { "Sliced" } " by " (parts::short(&slicing.discriminators.join(", "))) ", " (parts::short(&slicing.rules)) } }
        @if let Some(binding) = &rule.binding {
            p { b { "Binding" } " " @if let Some(value_set) = &binding.value_set { (link(value_set)) } " (" (parts::short(&binding.strength)) ")" }
        }
        @if let Some((kind, value)) = &rule.value { p { b { @if *kind == "fixed" { "Fixed" } @else { "Pattern" } } " " code { (parts::short(value)) } } }
        @for invariant in invariants.take(MAX_LISTED) { p { b { (parts::short(&invariant.key)) } " " (parts::short(&invariant.human)) } }
    }
}

pub fn concepts(site: &Site, links: &Links, rows: &[Concept]) -> Markup {
    let last = if rows.iter().any(|row| row.system.is_some()) {
        "System"
    } else {
        "Definition"
    };
    let cells = html! { @for Concept { system, branch: concept } in rows { tr {
        th.(branch(concept.depth)) scope="row" { (parts::short(&concept.code)) }
        td { (parts::short(concept.display.as_deref().unwrap_or_default())) @if concept.is_inactive { span.badge.warn { "inactive" } } }
        td.quiet { @if let Some(system) = system { (parts::reference(site, links, system)) } (parts::short(concept.definition.as_deref().unwrap_or_default())) }
    } } };
    parts::table("Codes", &["Code", "Display", last], cells)
}

pub fn clauses(site: &Site, links: &Links, rows: &[Clause]) -> Markup {
    let link = |target: &Canonical| {
        html! {
            (parts::reference(site, links, target))
            @if let Some(version) = target.version.as_ref().filter(|_| links.contains_key(target)) { " " span.quiet { (parts::short(version)) } }
        }
    };
    let cells = html! { @for clause in rows { tr {
        td { @if clause.is_exclusion { span.badge.bad { "exclude" } } @else { span.badge.good { "include" } } }
        td { @match &clause.choice {
            Choice::All => "all codes",
            Choice::Code { code, display } => { b { (parts::short(code)) } " " (parts::short(display.as_deref().unwrap_or_default())) }
            Choice::Filtered(filters) => { "codes where " code { (parts::short(filters)) } }
        } }
        td { (listed(clause.system.iter().chain(&clause.value_sets), " and ", link)) }
    } } };
    parts::table("Definition", &["Rule", "Codes", "From"], cells)
}

pub fn items(site: &Site, links: &Links, rows: &[Item]) -> Markup {
    let text = |text: &String| html! { (parts::short(text)) };
    let cells = html! { @for item in rows { tr {
        th.(branch(item.depth)) scope="row" { (crate::text::shorten(item.link_id.as_deref().unwrap_or_default(), 40)) }
        td {
            (parts::short(item.text.as_deref().unwrap_or_default()))
            @if let Some(value_set) = &item.answer_value_set { p { b { "Answers" } " " (parts::reference(site, links, value_set)) } }
            @if !item.options.is_empty() { p { b { "Options" } " " (listed(&item.options, " · ", text)) } }
            @if !item.conditions.is_empty() { p { b { "Asked when" } " " (listed(&item.conditions, "; ", text)) } }
        }
        td { (parts::short(item.kind.as_deref().unwrap_or_default())) }
        td.tight { (u8::from(item.is_required)) ".." @if item.repeats { "*" } @else { "1" } }
    } } };
    parts::table("Items", &["Link id", "Text", "Type", "Card."], cells)
}
