//! Token parameters, whose values are a code and its system. In a term, the code comes first.

use std::borrow::Cow;

use super::condition::TermCondition;
use super::escaping::split_values;
use crate::error::{Error, Result};
use crate::fhir::raw::{RawJson, RawObject};
use crate::text::quote;

/// Stands in for the system of a plain `code`, which matches whatever system a search names.
const ANY_SYSTEM: &str = "*";

/// A code and its system, as a resource has them. A missing system is empty.
#[derive(Default)]
pub struct TokenValue<'a> {
    pub code: Cow<'a, str>,
    pub system: Cow<'a, str>,
}

impl<'a> TokenValue<'a> {
    /// The tokens of a plain code, a Coding, an Identifier or a CodeableConcept.
    pub fn all_in(value: RawJson<'a>) -> Vec<Self> {
        if let Some(code) = value.text() {
            return vec![Self {
                code,
                system: Cow::Borrowed(ANY_SYSTEM),
            }];
        }

        let object = value.members();
        match object.get("coding") {
            Some(codings) => {
                let codings = codings.items().into_iter();
                codings
                    .filter_map(|coding| Self::read(&coding.members()))
                    .collect()
            }
            None => Self::read(&object).into_iter().collect(),
        }
    }

    /// Reads a Coding or an Identifier.
    fn read(object: &RawObject<'a>) -> Option<Self> {
        Some(Self {
            code: object.text("code").or_else(|| object.text("value"))?,
            system: object.text("system").unwrap_or_default(),
        })
    }
}

/// What a search asks of a token. A part that is `None` matches anything.
#[derive(Default)]
pub struct TokenCriterion {
    system: Option<String>,
    code: Option<String>,
}

impl TokenCriterion {
    /// Parses `code`, `system|code`, `|code` or `system|`, which must still have its escapes.
    pub fn parse(escaped: &str) -> Result<Self> {
        match &split_values(escaped, '|')[..] {
            [code] => Ok(Self {
                system: None,
                code: Some(code.clone()),
            }),
            [system, code] if code.is_empty() => Ok(Self {
                system: Some(system.clone()),
                code: None,
            }),
            [system, code] => Ok(Self {
                system: Some(system.clone()),
                code: Some(code.clone()),
            }),
            _ => Err(Error::invalid(format!(
                "{} has too many bars; write `system|code`",
                quote(escaped)
            ))),
        }
    }

    /// Whether the parts of a term begin with a code and a system that match.
    pub fn matches(&self, parts: &[&str]) -> bool {
        let [code, system, ..] = parts else {
            return false;
        };
        self.code.as_ref().is_none_or(|wanted| wanted == code) && self.matches_system(system)
    }

    /// The condition that some term with this name has a matching token.
    pub fn into_condition(self, name: &str) -> TermCondition {
        self.followed_by(name, |_| true)
    }

    /// The condition that some term with this name has a matching token, and after it parts that
    /// pass a test.
    pub fn followed_by(
        self,
        name: &str,
        test: impl Fn(&[&str]) -> bool + Send + Sync + 'static,
    ) -> TermCondition {
        // A code goes into the prefix, so that the index scans only the terms that have it.
        match self.code.clone() {
            Some(code) => TermCondition::scan(&[name, &code], move |parts| match parts {
                [system, rest @ ..] => self.matches_system(system) && test(rest),
                _ => false,
            }),
            None => TermCondition::scan(&[name], move |parts| match parts {
                [_code, system, rest @ ..] => self.matches_system(system) && test(rest),
                _ => false,
            }),
        }
    }

    fn matches_system(&self, system: &str) -> bool {
        let Some(wanted) = &self.system else {
            return true;
        };
        // A search for a whole system must not match every plain code.
        wanted == system || (system == ANY_SYSTEM && self.code.is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_a_token_matches_as_fhir_says() {
        let stored = [["a", "urn:s"], ["a", ""], ["a", ANY_SYSTEM], ["b", "urn:s"]];
        let matches = |text| {
            let criterion = TokenCriterion::parse(text).unwrap();
            stored.map(|parts| criterion.matches(&parts))
        };
        assert_eq!(matches("a"), [true, true, true, false]);
        assert_eq!(matches("urn:s|a"), [true, false, true, false]);
        assert_eq!(matches("|a"), [false, true, true, false]);
        assert_eq!(matches("urn:s|"), [true, false, false, true]);
    }
}
