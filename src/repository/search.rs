//! Turns a search's parameters into a query.

use crate::error::{Context, Error, Result};
use crate::store::{Condition, ResourceQuery};
use crate::text::quote;

const DEFAULT_COUNT: usize = 50;
const MAX_COUNT: usize = 1000;

/// Parameters that say how to write the answer, and select nothing.
const PRESENTATION: [&str; 2] = ["_format", "_pretty"];

pub struct Search {
    pub(super) query: ResourceQuery,
    /// The parameters that were applied, less the place in the results.
    pub applied: Vec<(String, String)>,
    /// The names of those that were not.
    pub unknown: Vec<String>,
}

impl Search {
    /// The parameter with which a `next` link says where to go on.
    pub const CURSOR: &str = "_after";

    pub fn parse(resource_type: &str, parameters: impl Iterator<Item = (String, String)>) -> Result<Self> {
        let query = ResourceQuery {
            resource_type: resource_type.to_owned(),
            conditions: Vec::new(),
            count: DEFAULT_COUNT,
            after: None,
        };
        let mut search = Self { query, applied: Vec::new(), unknown: Vec::new() };
        // FHIR says to pass over a parameter with no value.
        for (name, value) in parameters.filter(|(_, value)| !value.trim().is_empty()) {
            search.add(&name, value.trim()).context(|| format!("the parameter {}", quote(&name)))?;
        }
        let has = |wanted| search.applied.iter().any(|(name, _)| name == wanted);
        if has("version") && !has("url") {
            return Err(Error::invalid("the parameter \"version\" needs \"url\" beside it"));
        }
        Ok(search)
    }

    pub fn cursor(&self) -> Option<String> {
        self.query.after.map(|cursor| cursor.to_string())
    }

    fn add(&mut self, name: &str, value: &str) -> Result<()> {
        let any_of =
            |condition: fn(&str) -> Condition| Condition::AnyOf(split(value, ',').into_iter().map(condition).collect());
        match name {
            "_id" => self.query.conditions.push(any_of(|id| Condition::Id(unescape(id)))),
            "url" => self.query.conditions.push(any_of(canonical)),
            "version" => self.query.conditions.push(any_of(|version| Condition::Version(unescape(version)))),
            "_count" => {
                let count: usize = value.parse().map_err(|_| Error::invalid("give a whole number, such as 50"))?;
                self.query.count = count.min(MAX_COUNT);
            }
            Self::CURSOR => return value.parse().map(|cursor| self.query.after = Some(cursor)),
            _ => {
                self.unknown.extend((!PRESENTATION.contains(&name)).then(|| name.to_owned()));
                return Ok(());
            }
        }
        self.applied.push((name.to_owned(), value.to_owned()));
        Ok(())
    }
}

/// `url` or `url|version`. Some real resources have a bar in their url itself.
fn canonical(text: &str) -> Condition {
    let whole = Condition::Url(unescape(text));
    match split(text, '|')[..] {
        [url, version] => {
            let versioned =
                Condition::AllOf(vec![Condition::Url(unescape(url)), Condition::Version(unescape(version))]);
            Condition::AnyOf(vec![whole, versioned])
        }
        _ => whole,
    }
}

/// Splits at each `separator` that no backslash escapes.
fn split(text: &str, separator: char) -> Vec<&str> {
    let mut is_escaped = false;
    text.split(|c| {
        let splits = c == separator && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        splits
    })
    .collect()
}

fn unescape(text: &str) -> String {
    let (mut plain, mut chars) = (String::new(), text.trim().chars().peekable());
    while let Some(c) = chars.next() {
        plain.push(chars.next_if(|next| c == '\\' && matches!(next, ',' | '|' | '$' | '\\')).unwrap_or(c));
    }
    plain
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn escaped_values_come_back_whole_from_a_list(values in prop::collection::vec(r"[a,|$\\]{1,6}", 1..5)) {
            let escape = |value: &String| value.replace('\\', r"\\").replace(',', r"\,").replace('|', r"\|");
            let list = values.iter().map(escape).collect::<Vec<_>>().join(",");
            prop_assert_eq!(split(&list, ',').into_iter().map(unescape).collect::<Vec<_>>(), values);
        }
    }
}
