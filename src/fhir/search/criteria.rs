//! One value of a search parameter, as a condition on terms.

use super::dates::Prefix;
use super::extract::{ANY_SYSTEM, fingerprint, modified};
use super::words::words_in;
use super::{Condition, Kind, SearchParameter, Span, fold, quantities};
use crate::error::{Error, Result};
use crate::fhir::Canonical;
use crate::text::quote;

impl Condition {
    /// For a token as the parameter `identifier` takes it.
    pub fn is_identified_by(token: &str) -> Result<Self> {
        let parameter =
            SearchParameter::all_for(None).find(|parameter| parameter.name == "identifier");
        parameter
            .ok_or_else(|| Error::internal("identifier is no search parameter"))?
            .one(None, token)
    }
}

impl SearchParameter {
    /// The condition for values with commas between them. `outside` answers what terms cannot.
    pub fn condition(
        &self,
        modifier: Option<&str>,
        values: &str,
        outside: impl Fn(&str) -> Result<Condition>,
    ) -> Result<Condition> {
        let is_outside = matches!(self.kind, Kind::Id | Kind::Package | Kind::Related);
        match (modifier, values) {
            (Some("missing"), "true") if !is_outside => {
                return Ok(Condition::Not(Box::new(Condition::has(&[self.name]))));
            }
            (Some("missing"), "false") if !is_outside => return Ok(Condition::has(&[self.name])),
            (Some("missing"), _) if !is_outside => {
                return Err(Error::invalid("write true or false"));
            }
            (Some("not"), _) if self.type_code() == "token" => {
                return Ok(Condition::Not(Box::new(
                    self.condition(None, values, outside)?,
                )));
            }
            _ => {}
        }
        let values = split(values, ',')
            .into_iter()
            .filter(|value| !value.trim().is_empty());
        let each = values.map(|value| {
            if is_outside && modifier.is_none() {
                outside(&unescape(value))
            } else {
                self.one(modifier, value)
            }
        });
        each.collect::<Result<_>>().map(Condition::AnyOf)
    }

    fn one(&self, modifier: Option<&str>, written: &str) -> Result<Condition> {
        let (name, value) = (self.name, unescape(written));
        let malformed = |what: &str, example: &str| {
            Error::invalid(format!(
                "{} is not {what}; write one like {example}",
                quote(&value)
            ))
        };
        let quantity = |text| {
            quantities::Asked::parse(&split_values(text, '|'))
                .ok_or_else(|| malformed("a quantity", "gt18|http://unitsofmeasure.org|a"))
        };
        let halves = || {
            <[&str; 2]>::try_from(split(written, '$')).map_err(|_| {
                malformed(
                    "a type and a value",
                    "focus$http://snomed.info/sct|73211009",
                )
            })
        };
        Ok(match (self.kind, modifier) {
            (Kind::String, None) => Condition::starts(&[name, &fold(&value)]),
            (Kind::String, Some("exact")) => {
                Condition::is(&[&modified(name, "exact"), &fingerprint(&value)])
            }
            (Kind::String, Some("contains")) => containing(name, vec![fold(&value)]),
            (Kind::String, Some("text")) => containing(name, words_in(&value).map(fold).collect()),
            (Kind::Token | Kind::Codes, Some("text")) => containing(
                &modified(name, "text"),
                words_in(&value).map(fold).collect(),
            ),
            (Kind::Token | Kind::Codes | Kind::Status, None) => {
                Token::parse(written)?.and_then(name, |_| true)
            }
            (Kind::Version, None) => Condition::is(&[name, &value]),
            // Some real resources have a bar in their url itself.
            (Kind::Url, None) => match &split_values(written, '|')[..] {
                [url, version] => Condition::AnyOf(vec![
                    Condition::is(&[name, &value]),
                    Condition::is_named(&Canonical::new(url, Some(version))),
                ]),
                _ => Condition::is(&[name, &value]),
            },
            (Kind::Url | Kind::Canonical | Kind::Systems, Some("below")) => {
                Condition::starts(&[name, &value])
            }
            (Kind::Canonical | Kind::Systems, None) => match Canonical::parse(&value) {
                Canonical {
                    url,
                    version: Some(version),
                } => Condition::is(&[name, &url, &version]),
                Canonical { url, version: None } => Condition::has(&[name, &url]),
            },
            (Kind::Words, None) => Condition::AllOf(
                words_in(&value)
                    .map(|word| Condition::starts(&[name, &fold(word)]))
                    .chain(nothing_unless_words(&value))
                    .collect(),
            ),
            (Kind::Date, None) => {
                let (prefix, date) = Prefix::split_off(&value);
                let asked =
                    Span::parse(date).ok_or_else(|| malformed("a date", "2024-01-31 or ge2024"))?;
                Condition::passes(&[name], move |parts| {
                    Span::from_parts(parts).is_some_and(|span| span.matches(prefix, asked))
                })
            }
            (Kind::Quantity, None) => {
                let asked = quantity(written)?;
                Token::default().and_then(name, move |parts| asked.matches(parts))
            }
            (Kind::TypedQuantity, None) => {
                let [context_type, asked] = halves()?;
                let asked = quantity(asked)?;
                Token::parse(context_type)?.and_then(name, move |parts| asked.matches(parts))
            }
            (Kind::TypedToken, None) => {
                let [context_type, asked] = halves()?.map(Token::parse);
                let asked = asked?;
                context_type?.and_then(name, move |parts| asked.matches(parts))
            }
            (_, modifier) => {
                return Err(Error::invalid(format!(
                    "it does not take the modifier {}",
                    quote(modifier.unwrap_or_default())
                )));
            }
        })
    }
}

fn containing(name: &str, pieces: Vec<String>) -> Condition {
    Condition::passes(&[name], move |parts| {
        parts.first().is_some_and(|text| {
            !pieces.is_empty() && pieces.iter().all(|piece| text.contains(piece))
        })
    })
}

/// Punctuation alone must not match everything.
fn nothing_unless_words(text: &str) -> Option<Condition> {
    words_in(text)
        .next()
        .is_none()
        .then(|| Condition::AnyOf(Vec::new()))
}

/// `code`, `system|code`, `|code` or `system|`.
#[derive(Default)]
struct Token {
    system: Option<String>,
    code: Option<String>,
}

impl Token {
    fn parse(written: &str) -> Result<Self> {
        match &split_values(written, '|')[..] {
            [code] => Ok(Self {
                system: None,
                code: Some(code.clone()),
            }),
            [system, code] => Ok(Self {
                system: Some(system.clone()),
                code: Some(code.clone()).filter(|code| !code.is_empty()),
            }),
            _ => Err(Error::invalid(format!(
                "{} has too many bars; write `system|code`",
                quote(written)
            ))),
        }
    }

    fn matches(&self, parts: &[&str]) -> bool {
        matches!(parts, [code, system, ..] if self.code.as_ref().is_none_or(|asked| asked == code) && self.has_system(system))
    }

    fn has_system(&self, system: &str) -> bool {
        self.system
            .as_ref()
            .is_none_or(|asked| asked == system || (system == ANY_SYSTEM && self.code.is_some()))
    }

    /// A term begins with this token, and the parts after it pass a test.
    fn and_then(
        self,
        name: &str,
        test: impl Fn(&[&str]) -> bool + Send + Sync + 'static,
    ) -> Condition {
        match self.code.clone() {
            Some(code) => Condition::passes(
                &[name, &code],
                move |parts| matches!(parts, [system, rest @ ..] if self.has_system(system) && test(rest)),
            ),
            None => Condition::passes(
                &[name],
                move |parts| matches!(parts, [_, system, rest @ ..] if self.has_system(system) && test(rest)),
            ),
        }
    }
}

/// The values between each `separator` that no backslash escapes.
pub fn split_values(text: &str, separator: char) -> Vec<String> {
    split(text, separator).into_iter().map(unescape).collect()
}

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
        plain.push(
            chars
                .next_if(|next| c == '\\' && matches!(next, ',' | '|' | '$' | '\\'))
                .unwrap_or(c),
        );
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
