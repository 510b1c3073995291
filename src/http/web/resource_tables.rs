//! The tables on a resource's page: a profile's elements, a code system's or an expansion's
//! concepts, a value set's clauses, a questionnaire's items, and what any resource refers to.

use maud::{Markup, html};

use super::components::{
    canonical_link, resource_origin, short, short_or_empty, table, table_with_class,
};
use super::site::Site;
use crate::browse::{ElementRow, ListedConcept, QuestionnaireRow, ResolvedReferences};
use crate::fhir::elements::{ElementRule, TypeRule, ValueConstraintKind};
use crate::fhir::{Canonical, CodeSelection, ComposeClause, Link};
use crate::text::shorten;

/// The stylesheet indents no further than this.
const MAX_INDENT: usize = 10;
/// No list within a cell is longer than this.
const MAX_ITEMS_IN_CELL: usize = 12;
const MAX_LINK_ID_CHARS: usize = 40;
/// Every element has these invariants, so they are not worth showing.
const UNIVERSAL_INVARIANTS: [&str; 2] = ["ele-1", "ext-1"];

/// The elements of a StructureDefinition.
pub fn elements(site: &Site, links: &ResolvedReferences, elements: &[ElementRow]) -> Markup {
    let columns = [
        "Element",
        "Flags",
        "Card.",
        "Type",
        "Description and constraints",
    ];
    let rows = elements.iter().map(|row| element_row(site, links, row));
    table_with_class(Some("elements"), "Elements", &columns, rows)
}

fn element_row(site: &Site, links: &ResolvedReferences, element: &ElementRow) -> Markup {
    let rule = &element.rule;
    let is_removed = rule.max.as_deref() == Some("0");
    html! {
        tr {
            th.(indent_class(element.depth)).slice[rule.is_slice()].removed[is_removed]
                scope="row" {
                (short(&element.name))
            }
            td { (element_flags(rule)) }
            td.tight { (short_or_empty(&rule.cardinality())) }
            td {
                (short_list(&rule.types, ", ", |rule| element_type(site, links, rule)))
                @if let Some(other) = &rule.content_reference {
                    span.quiet { "as " (short(other)) }
                }
            }
            td {
                (short_or_empty(&rule.short))
                (element_constraints(site, links, rule))
            }
        }
    }
}

fn element_flags(rule: &ElementRule) -> Markup {
    html! {
        @if rule.must_support {
            abbr.bad title="Must support" { "S" }
        }
        @if rule.is_modifier {
            abbr.warn title="Modifier" { "?!" }
        }
        @if rule.is_summary {
            abbr.quiet title="In the summary" { "Σ" }
        }
    }
}

/// One type of an element, or its profiles, and then any targets: `Reference(Patient | Group)`.
fn element_type(site: &Site, links: &ResolvedReferences, rule: &TypeRule) -> Markup {
    let link = |target: &Canonical| canonical_link(site, links, target);
    html! {
        @if rule.profiles.is_empty() {
            (link(&ElementRow::definition_of(rule)))
        } @else {
            (short_list(&rule.profiles, ", ", link))
        }
        @if !rule.targets.is_empty() {
            "(" (short_list(&rule.targets, " | ", link)) ")"
        }
    }
}

fn element_constraints(site: &Site, links: &ResolvedReferences, rule: &ElementRule) -> Markup {
    let invariants = rule
        .invariants
        .iter()
        .filter(|invariant| !UNIVERSAL_INVARIANTS.contains(&invariant.key.as_str()));
    html! {
        @if let Some(slicing) = &rule.slicing {
            p {
                b { "Sliced" }
                " by " (short(&slicing.discriminators.join(", "))) ", " (short(&slicing.rules))
            }
        }
        @if let Some(binding) = &rule.binding {
            (labelled("Binding", html! {
                @if let Some(value_set) = &binding.value_set {
                    (canonical_link(site, links, value_set))
                }
                " (" (short(&binding.strength)) ")"
            }))
        }
        @if let Some(value) = &rule.value_constraint {
            @let label = match value.kind {
                ValueConstraintKind::Fixed => "Fixed",
                ValueConstraintKind::Pattern => "Pattern",
            };
            (labelled(label, html! { code { (short(&value.json)) } }))
        }
        @for invariant in invariants.take(MAX_ITEMS_IN_CELL) {
            (labelled(&short(&invariant.key), short_text(&invariant.human)))
        }
    }
}

/// The concepts of an expansion, which name their systems, or those of a code system.
pub fn concepts(site: &Site, links: &ResolvedReferences, concepts: &[ListedConcept]) -> Markup {
    let has_systems = concepts.iter().any(|concept| concept.system.is_some());
    let last_column = if has_systems { "System" } else { "Definition" };
    let rows = concepts.iter().map(|row| concept_row(site, links, row));
    table("Codes", &["Code", "Display", last_column], rows)
}

fn concept_row(site: &Site, links: &ResolvedReferences, row: &ListedConcept) -> Markup {
    let concept = &row.concept;
    html! {
        tr {
            th.(indent_class(concept.depth)) scope="row" { (short(&concept.code)) }
            td {
                (short_or_empty(&concept.display))
                @if concept.is_inactive {
                    span.badge.warn { "inactive" }
                }
            }
            td.quiet {
                @if let Some(system) = &row.system {
                    (canonical_link(site, links, system))
                }
                (short_or_empty(&concept.definition))
            }
        }
    }
}

/// What a value set's `compose` includes and excludes.
pub fn clauses(site: &Site, links: &ResolvedReferences, clauses: &[ComposeClause]) -> Markup {
    let rows = clauses.iter().map(|clause| clause_row(site, links, clause));
    table("Definition", &["Rule", "Codes", "From"], rows)
}

fn clause_row(site: &Site, links: &ResolvedReferences, clause: &ComposeClause) -> Markup {
    let sources = clause.system.iter().chain(&clause.value_sets);
    html! {
        tr {
            td {
                @if clause.is_exclusion {
                    span.badge.bad { "exclude" }
                } @else {
                    span.badge.good { "include" }
                }
            }
            td { (selected_codes(&clause.selection)) }
            td { (short_list(sources, " and ", |source| versioned_link(site, links, source))) }
        }
    }
}

fn selected_codes(selection: &CodeSelection) -> Markup {
    match selection {
        CodeSelection::All => html! { "all codes" },
        CodeSelection::Code { code, display } => html! {
            b { (short(code)) }
            " " (short_or_empty(display))
        },
        CodeSelection::Filtered(filters) => html! {
            "codes where "
            code { (short(filters)) }
        },
    }
}

/// A link with the version that the reference asks for. An unresolved one shows that by itself.
fn versioned_link(site: &Site, links: &ResolvedReferences, target: &Canonical) -> Markup {
    html! {
        (canonical_link(site, links, target))
        @if links.contains_key(target) {
            @if let Some(version) = &target.version {
                " "
                span.quiet { (short(version)) }
            }
        }
    }
}

/// The items of a Questionnaire.
pub fn items(site: &Site, links: &ResolvedReferences, items: &[QuestionnaireRow]) -> Markup {
    let rows = items.iter().map(|item| item_row(site, links, item));
    table("Items", &["Link id", "Text", "Type", "Card."], rows)
}

fn item_row(site: &Site, links: &ResolvedReferences, item: &QuestionnaireRow) -> Markup {
    let link_id = item.link_id.as_deref().unwrap_or_default();
    let min = if item.is_required { "1" } else { "0" };
    let max = if item.repeats { "*" } else { "1" };
    html! {
        tr {
            th.(indent_class(item.depth)) scope="row" { (shorten(link_id, MAX_LINK_ID_CHARS)) }
            td {
                (short_or_empty(&item.text))
                @if let Some(value_set) = &item.answer_value_set {
                    (labelled("Answers", canonical_link(site, links, value_set)))
                }
                @if !item.options.is_empty() {
                    (labelled("Options", short_list(&item.options, " · ", short_text)))
                }
                @if !item.conditions.is_empty() {
                    (labelled("Asked when", short_list(&item.conditions, "; ", short_text)))
                }
            }
            td { (short_or_empty(&item.item_type)) }
            td.tight { (min) ".." (max) }
        }
    }
}

/// The canonical references in a resource, each with what it resolves to.
pub fn references(site: &Site, links: &ResolvedReferences, references: &[Link]) -> Markup {
    let rows = references.iter().map(|row| reference_row(site, links, row));
    table("Uses", &["Resource", "In", "Referred to at"], rows)
}

fn reference_row(site: &Site, links: &ResolvedReferences, reference: &Link) -> Markup {
    let resolved = links.get(&reference.target);
    html! {
        tr {
            td {
                (canonical_link(site, links, &reference.target))
                @if resolved.is_none() {
                    span.badge.bad { "missing" }
                }
            }
            td {
                @if let Some(resource) = resolved {
                    (resource_origin(site, resource))
                }
            }
            td {
                code.quiet { (reference.location()) }
            }
        }
    }
}

/// The classes with which the stylesheet indents a row of a tree.
fn indent_class(depth: usize) -> String {
    format!("branch d{}", depth.min(MAX_INDENT))
}

/// A paragraph within a cell, which begins with a label in bold.
fn labelled(label: &str, content: Markup) -> Markup {
    html! {
        p {
            b { (label) }
            " " (content)
        }
    }
}

fn short_text(text: impl AsRef<str>) -> Markup {
    html! { (short(text.as_ref())) }
}

/// Joins the first few items, and says how many more there are.
fn short_list<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    render_item: impl Fn(T) -> Markup,
) -> Markup {
    let mut items = items.into_iter();
    let shown: Vec<T> = items.by_ref().take(MAX_ITEMS_IN_CELL).collect();
    let left_out = items.count();
    html! {
        @for (index, item) in shown.into_iter().enumerate() {
            @if index > 0 { (separator) }
            (render_item(item))
        }
        @if left_out > 0 {
            span.quiet { " and " (left_out) " more" }
        }
    }
}
