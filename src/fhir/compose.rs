//! A value set's definition, one line for each thing that it takes in or leaves out.

use std::fmt;

use super::{Canonical, Members, Raw};

// RENAME: ComposeClause
pub struct Clause {
    pub is_exclusion: bool,
    pub system: Option<Canonical>,
    /// The codes must be in all of these too.
    pub value_sets: Vec<Canonical>,
    pub choice: Choice,
}

// RENAME: CodeSelection
pub enum Choice {
    All,
    Code {
        code: String,
        display: Option<String>,
    },
    /// All of the filters, in words.
    Filtered(String),
}

impl Clause {
    pub fn each_in(value_set: &Members<'_>, visit: &mut dyn FnMut(Self)) {
        value_set.select_each(
            &[("compose include", 0), ("compose exclude", 1)],
            &mut |side, rule| {
                let rule = rule.members();
                let system = rule
                    .text("system")
                    .map(|system| Canonical::new(&system, rule.text("version").as_deref()));
                let value_sets = Vec::from_iter(
                    rule.items("valueSet")
                        .into_iter()
                        .filter_map(Canonical::read),
                );
                let mut add = |choice| {
                    visit(Self {
                        is_exclusion: side == 1,
                        system: system.clone(),
                        value_sets: value_sets.clone(),
                        choice,
                    })
                };
                let words = |filter: Raw<'_>| {
                    ["property", "op", "value"]
                        .map(|key| filter.members().trimmed(key).unwrap_or_default())
                        .join(" ")
                };
                match (
                    rule.get("concept"),
                    Vec::from_iter(rule.items("filter").into_iter().map(words)),
                ) {
                    (Some(concepts), _) => {
                        concepts.each(&mut |concept| add(Choice::code(&concept.members())))
                    }
                    (None, filters) if filters.is_empty() => add(Choice::All),
                    (None, filters) => add(Choice::Filtered(filters.join(" and "))),
                }
            },
        );
    }
}

impl Choice {
    pub fn code(concept: &Members<'_>) -> Self {
        Self::Code {
            code: concept.trimmed("code").unwrap_or_default(),
            display: concept.trimmed("display"),
        }
    }
}

/// Without versions and displays, so that it names the clause in every version of the value set.
impl fmt::Display for Clause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.choice {
            Choice::All => f.write_str("all codes"),
            Choice::Code { code, .. } => write!(f, "the code {code}"),
            Choice::Filtered(filters) => write!(f, "the codes where {filters}"),
        }?;
        self.system
            .iter()
            .try_for_each(|system| write!(f, " of {}", system.url))?;
        self.value_sets
            .iter()
            .try_for_each(|value_set| write!(f, " in {}", value_set.url))
    }
}
