//! A value set's definition as a flat list, with one clause for each thing that it includes or
//! excludes.

use std::fmt;

use super::canonical::Canonical;
use super::raw::{RawJson, RawObject};
use super::select::TaggedPath;

/// One code, one group of filters or one whole system that a value set includes or excludes.
pub struct ComposeClause {
    pub is_exclusion: bool,
    pub system: Option<Canonical>,
    /// The selected codes must also be in all of these value sets.
    pub value_sets: Vec<Canonical>,
    pub selection: CodeSelection,
}

/// Which codes of its system a clause selects.
pub enum CodeSelection {
    All,
    Code {
        code: String,
        display: Option<String>,
    },
    /// The codes that pass some filters, which are given in words: `concept is-a 1 and ...`.
    Filtered(String),
}

#[derive(Clone, Copy, PartialEq)]
enum ComposeSection {
    Include,
    Exclude,
}

impl ComposeClause {
    /// Visits the clauses of a value set, in the order in which it has them.
    pub fn visit_all(value_set: &RawObject<'_>, visit: &mut dyn FnMut(Self)) {
        let paths = [
            TaggedPath {
                path: "compose include",
                tag: ComposeSection::Include,
            },
            TaggedPath {
                path: "compose exclude",
                tag: ComposeSection::Exclude,
            },
        ];
        value_set.select_tagged(&paths, &mut |section, rule| {
            let rule = rule.members();
            let system = Canonical::system_of(&rule);
            let value_sets: Vec<_> = rule
                .items("valueSet")
                .into_iter()
                .filter_map(Canonical::read)
                .collect();

            visit_selections(&rule, &mut |selection| {
                visit(Self {
                    is_exclusion: section == ComposeSection::Exclude,
                    system: system.clone(),
                    value_sets: value_sets.clone(),
                    selection,
                });
            });
        });
    }

    /// A clause that includes one concept of a code system or an expansion.
    pub(super) fn of_concept(system: Option<Canonical>, concept: &RawObject<'_>) -> Self {
        Self {
            is_exclusion: false,
            system,
            value_sets: Vec::new(),
            selection: CodeSelection::code(concept),
        }
    }
}

impl CodeSelection {
    /// Selects the one code of a concept.
    pub fn code(concept: &RawObject<'_>) -> Self {
        Self::Code {
            code: concept.trimmed("code").unwrap_or_default(),
            display: concept.trimmed("display"),
        }
    }
}

/// Visits what one `include` or `exclude` selects: each listed concept, or else its filters.
fn visit_selections(rule: &RawObject<'_>, visit: &mut dyn FnMut(CodeSelection)) {
    if let Some(concepts) = rule.get("concept") {
        concepts.visit_items(&mut |concept| visit(CodeSelection::code(&concept.members())));
        return;
    }

    let filters: Vec<_> = rule
        .items("filter")
        .into_iter()
        .map(describe_filter)
        .collect();
    if filters.is_empty() {
        visit(CodeSelection::All);
    } else {
        visit(CodeSelection::Filtered(filters.join(" and ")));
    }
}

fn describe_filter(filter: RawJson<'_>) -> String {
    let filter = filter.members();
    ["property", "op", "value"]
        .map(|key| filter.trimmed(key).unwrap_or_default())
        .join(" ")
}

/// The text has no versions or displays, so it identifies the clause in every version of the
/// value set.
impl fmt::Display for ComposeClause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.selection {
            CodeSelection::All => f.write_str("all codes")?,
            CodeSelection::Code { code, .. } => write!(f, "the code {code}")?,
            CodeSelection::Filtered(filters) => write!(f, "the codes where {filters}")?,
        }
        if let Some(system) = &self.system {
            write!(f, " of {}", system.url)?;
        }
        for value_set in &self.value_sets {
            write!(f, " in {}", value_set.url)?;
        }
        Ok(())
    }
}
