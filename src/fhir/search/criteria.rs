//! Turns one criterion of a search, such as `title:contains=a,b`, into a condition on terms.

use super::condition::TermCondition;
use super::dates::TimeSpan;
use super::escaping::{split_escaped, split_values, unescape};
use super::prefix::ComparisonPrefix;
use super::quantities::QuantityCriterion;
use super::table::{SearchParameter, SearchParameterKind};
use super::term::{fingerprint, with_modifier};
use super::tokens::TokenCriterion;
use super::words::{fold, words_in};
use crate::error::{Error, Result};
use crate::fhir::canonical::Canonical;
use crate::text::quote;

impl TermCondition {
    /// The resource has this identifier, which is written as for the parameter `identifier`.
    pub fn has_identifier(token: &str) -> Result<Self> {
        Ok(TokenCriterion::parse(token)?.into_condition("identifier"))
    }
}

impl SearchParameter {
    /// The condition that one of `values` matches. They are separated by commas.
    ///
    /// Terms cannot answer some parameters, such as `_id`. For those, `resolve_unindexed` is called
    /// with each value.
    pub fn condition(
        &self,
        modifier: Option<&str>,
        values: &str,
        resolve_unindexed: impl Fn(&str) -> Result<TermCondition>,
    ) -> Result<TermCondition> {
        if modifier == Some("missing") && self.is_indexed() {
            return self.missing_condition(values);
        }
        if modifier == Some("not") && self.type_code() == "token" {
            let condition = self.condition(None, values, resolve_unindexed)?;
            return Ok(TermCondition::Not(Box::new(condition)));
        }

        let mut alternatives = Vec::new();
        for escaped in split_escaped(values, ',') {
            if escaped.trim().is_empty() {
                continue;
            }
            if modifier.is_none() && !self.is_indexed() {
                alternatives.push(resolve_unindexed(&unescape(escaped))?);
            } else {
                alternatives.push(self.value_condition(modifier, escaped)?);
            }
        }
        Ok(TermCondition::AnyOf(alternatives))
    }

    fn missing_condition(&self, value: &str) -> Result<TermCondition> {
        let is_present = TermCondition::has_parts(&[self.name]);
        match value {
            "true" => Ok(TermCondition::Not(Box::new(is_present))),
            "false" => Ok(is_present),
            _ => Err(Error::invalid("write true or false")),
        }
    }

    /// The condition for a single value, which still has its escapes.
    fn value_condition(&self, modifier: Option<&str>, escaped: &str) -> Result<TermCondition> {
        let name = self.name;
        let value = unescape(escaped);

        let condition = match (self.kind, modifier) {
            (SearchParameterKind::String, None) => {
                TermCondition::starts_with(&[name, &fold(&value)])
            }
            (SearchParameterKind::String, Some("exact")) => {
                TermCondition::equals(&[&with_modifier(name, "exact"), &fingerprint(&value)])
            }
            (SearchParameterKind::String, Some("contains")) => {
                contains_all(name, vec![fold(&value)])
            }
            (SearchParameterKind::String, Some("text")) => contains_all(name, folded_words(&value)),
            (SearchParameterKind::Words, None) => begins_words(name, &value),

            (
                SearchParameterKind::Token
                | SearchParameterKind::Codes
                | SearchParameterKind::Status,
                None,
            ) => TokenCriterion::parse(escaped)?.into_condition(name),
            (SearchParameterKind::Token | SearchParameterKind::Codes, Some("text")) => {
                contains_all(&with_modifier(name, "text"), folded_words(&value))
            }
            (SearchParameterKind::Version, None) => TermCondition::equals(&[name, &value]),

            (SearchParameterKind::Url, None) => url_condition(name, escaped),
            (SearchParameterKind::Canonical | SearchParameterKind::Systems, None) => {
                reference_condition(name, &value)
            }
            (
                SearchParameterKind::Url
                | SearchParameterKind::Canonical
                | SearchParameterKind::Systems,
                Some("below"),
            ) => TermCondition::starts_with(&[name, &value]),

            (SearchParameterKind::Date, None) => date_condition(name, &value)?,
            (SearchParameterKind::Quantity, None) => {
                let quantity = parse_quantity(escaped, &value)?;
                // The terms have the use context's type in front, and here any type will do.
                TokenCriterion::default().followed_by(name, move |parts| quantity.matches(parts))
            }
            (SearchParameterKind::TypedQuantity, None) => {
                let [context_type, quantity] = split_composite(escaped)?;
                let quantity = parse_quantity(quantity, &value)?;
                TokenCriterion::parse(context_type)?
                    .followed_by(name, move |parts| quantity.matches(parts))
            }
            (SearchParameterKind::TypedToken, None) => {
                let [context_type, token] = split_composite(escaped)?;
                let token = TokenCriterion::parse(token)?;
                TokenCriterion::parse(context_type)?
                    .followed_by(name, move |parts| token.matches(parts))
            }

            _ => {
                let modifier = quote(modifier.unwrap_or_default());
                return Err(Error::invalid(format!(
                    "it does not take the modifier {modifier}"
                )));
            }
        };
        Ok(condition)
    }
}

fn folded_words(text: &str) -> Vec<String> {
    words_in(text).map(fold).collect()
}

/// The text of some term with this name contains all the pieces. With no pieces, nothing matches.
fn contains_all(name: &str, pieces: Vec<String>) -> TermCondition {
    TermCondition::scan(&[name], move |parts| match parts.first() {
        Some(text) => !pieces.is_empty() && pieces.iter().all(|piece| text.contains(piece)),
        None => false,
    })
}

/// Each word of the text begins some word of the resource.
fn begins_words(name: &str, text: &str) -> TermCondition {
    let mut conditions: Vec<_> = words_in(text)
        .map(|word| TermCondition::starts_with(&[name, &fold(word)]))
        .collect();
    if conditions.is_empty() {
        // Punctuation alone must match nothing, rather than everything.
        conditions.push(TermCondition::AnyOf(Vec::new()));
    }
    TermCondition::AllOf(conditions)
}

/// The resource's own url is `url`, or its url and version are `url|version`.
fn url_condition(name: &str, escaped: &str) -> TermCondition {
    let is_whole_url = TermCondition::equals(&[name, &unescape(escaped)]);
    match &split_values(escaped, '|')[..] {
        // Some real resources have a bar in the url itself, so both readings count.
        [url, version] => {
            let canonical = Canonical::new(url, Some(version));
            TermCondition::AnyOf(vec![is_whole_url, TermCondition::has_canonical(&canonical)])
        }
        _ => is_whole_url,
    }
}

/// The resource refers to `url|version`, or to `url` in any version.
fn reference_condition(name: &str, value: &str) -> TermCondition {
    let Canonical { url, version } = Canonical::parse(value);
    match version {
        Some(version) => TermCondition::equals(&[name, &url, &version]),
        None => TermCondition::has_parts(&[name, &url]),
    }
}

fn date_condition(name: &str, value: &str) -> Result<TermCondition> {
    let (prefix, date) = ComparisonPrefix::split_off(value);
    let Some(searched) = TimeSpan::parse(date) else {
        return Err(malformed(value, "a date", "2024-01-31 or ge2024"));
    };
    Ok(TermCondition::scan(&[name], move |parts| {
        TimeSpan::from_parts(parts).is_some_and(|span| span.matches(prefix, searched))
    }))
}

/// Parses a quantity. An error quotes `whole_value`, of which the quantity may be only a part.
fn parse_quantity(escaped: &str, whole_value: &str) -> Result<QuantityCriterion> {
    QuantityCriterion::parse(&split_values(escaped, '|')).ok_or_else(|| {
        malformed(
            whole_value,
            "a quantity",
            "gt18|http://unitsofmeasure.org|a",
        )
    })
}

/// Splits `type$value` into its two halves, which keep their escapes.
fn split_composite(escaped: &str) -> Result<[&str; 2]> {
    match split_escaped(escaped, '$')[..] {
        [context_type, value] => Ok([context_type, value]),
        _ => Err(malformed(
            &unescape(escaped),
            "a type and a value",
            "focus$http://snomed.info/sct|73211009",
        )),
    }
}

fn malformed(value: &str, expected: &str, example: &str) -> Error {
    Error::invalid(format!(
        "{} is not {expected}; write one like {example}",
        quote(value)
    ))
}
