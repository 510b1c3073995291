//! Looking at JSON text. Only [`parse`] builds a tree and recurses, so elsewhere depth is harmless.

use serde::de::{DeserializeOwned, Deserializer, IgnoredAny};
use serde_json::error::Category;

use crate::error::{Error, Kind, Result};

const MAX_TREE_DEPTH: usize = 512;

/// Checks that `text` is a JSON object, and shows each member to `visit` as it was written.
pub fn for_each_member<'a>(text: &'a str, mut visit: impl FnMut(String, &'a str)) -> Result<()> {
    let walked = Rest(text).whole_list(['{', '}'], |rest| {
        let (key, _) = rest.value()?;
        rest.mark(':')?;
        rest.value()
            .map(|(IgnoredAny, written)| visit(key, written))
    });
    walked.ok_or_else(|| {
        let mut parser = serde_json::Deserializer::from_str(text);
        match parser
            .deserialize_map(IgnoredAny)
            .and_then(|_| parser.end())
        {
            Err(error) if error.classify() != Category::Data => {
                Error::invalid(format!("it is not valid JSON: {error}"))
            }
            _ => Error::invalid("it is not a JSON object"),
        }
    })
}

/// Shows each item of a valid array to `visit` as it was written.
pub fn for_each_item<'a>(array: &'a str, mut visit: impl FnMut(&'a str)) {
    Rest(array).whole_list(['[', ']'], |rest| {
        rest.value().map(|(IgnoredAny, written)| visit(written))
    });
}

/// What is left of a text. serde_json checks each value and finds its end in one pass, where its `RawValue` takes two.
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn trimmed(&self) -> &'a str {
        self.0.trim_start_matches([' ', '\t', '\r', '\n'])
    }

    fn mark(&mut self, mark: char) -> Option<()> {
        self.trimmed().strip_prefix(mark).map(|rest| self.0 = rest)
    }

    fn value<T: DeserializeOwned>(&mut self) -> Option<(T, &'a str)> {
        let text = self.trimmed();
        let mut values = serde_json::Deserializer::from_str(text).into_iter();
        let (value, (written, rest)) = (
            values.next()?.ok()?,
            text.split_at_checked(values.byte_offset())?,
        );
        self.0 = rest;
        Some((value, written))
    }

    fn whole_list(
        mut self,
        [open, close]: [char; 2],
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.mark(open)?;
        if self.mark(close).is_none() {
            item(&mut self)?;
            while self.mark(close).is_none() {
                self.mark(',')?;
                item(&mut self)?;
            }
        }
        self.trimmed().is_empty().then_some(())
    }
}

/// Whether arrays and objects in valid JSON nest more than `limit` deep.
pub fn is_deeper_than(text: &str, limit: usize) -> bool {
    let bytes = text.as_bytes();
    // Most files have too few brackets to get there, and counting them is far quicker than a walk.
    if memchr::memchr2_iter(b'{', b'[', bytes).nth(limit).is_none() {
        return false;
    }
    let (mut depth, mut at) = (0_usize, 0);
    while let Some(byte) = bytes.get(at) {
        at += 1;
        match byte {
            b'{' | b'[' if depth == limit => return true,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'"' => at = end_of_string(bytes, at),
            _ => {}
        }
    }
    false
}

/// Builds a tree of a text that is not nested too deep for the stack.
pub fn parse(text: &str) -> Result<serde_json::Value> {
    if is_deeper_than(text, MAX_TREE_DEPTH) {
        return Err(Error::new(
            Kind::TooLarge,
            "the JSON is nested deeper than the limit of 512",
        ));
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    parser.disable_recursion_limit();
    let value =
        serde::Deserialize::deserialize(&mut parser).and_then(|value| parser.end().map(|()| value));
    value.map_err(|error| Error::invalid(format!("it is not valid JSON: {error}")))
}

/// Every string in valid JSON that is not a key, with its quotes.
pub fn string_values(text: &str) -> impl Iterator<Item = &str> {
    let mut at = 0;
    let strings = std::iter::from_fn(move || {
        let start = at + memchr::memchr(b'"', &text.as_bytes()[at..])?;
        at = end_of_string(text.as_bytes(), start + 1);
        Some((&text[start..at], text[at..].trim_start().starts_with(':')))
    });
    strings
        .filter(|(_, is_key)| !is_key)
        .map(|(string, _)| string)
}

fn end_of_string(bytes: &[u8], mut at: usize) -> usize {
    while let Some(found) = bytes
        .get(at..)
        .and_then(|rest| memchr::memchr2(b'"', b'\\', rest))
    {
        if bytes[at + found] == b'"' {
            return at + found + 1;
        }
        at += found + 2;
    }
    bytes.len()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }

    fn any_json() -> impl Strategy<Value = Value> {
        r#"[\[\]{}"\\a]{0,6}"#.prop_map(Value::from).prop_recursive(8, 40, 3, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
                inner.prop_map(|value| json!({ "[": value })),
            ]
        })
    }

    /// With its feature `raw_value`, which any crate could turn on, serde_json parses this text, past every limit on depth.
    #[test]
    fn text_under_a_private_key_of_serde_json_stays_text() {
        let value = json!({ "$serde_json::private::RawValue": "[]" });
        assert_eq!(parse(&value.to_string()).unwrap(), value);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn depth_ignores_brackets_and_quotes_inside_strings(value in any_json(), limit in 0_usize..6) {
            prop_assert_eq!(is_deeper_than(&value.to_string(), limit), depth(&value) > limit);
        }

        #[test]
        fn members_and_items_are_those_that_serde_json_finds_even_in_a_damaged_text(
            value in any_json(),
            damage in prop::option::of((any::<prop::sample::Index>(), 0_usize..2, r#"[\[\]{}",: \n\x0c1e]?"#)),
        ) {
            let mut text = format!("{:#}", json!({ "a": value, "b": [1.5, true, null, value], "c": {}, "d": -1 }));
            if let Some((place, length, other)) = damage {
                let place = place.index(text.len());
                text.replace_range(place..place + length, &other);
            }
            let mut members = serde_json::Map::new();
            let walked = for_each_member(&text, |key, written| {
                let mut items = Vec::new();
                for_each_item(written, |item| items.extend(parse(item)));
                members.insert(key, if written.starts_with('[') { items.into() } else { parse(written).unwrap() });
            });
            prop_assert_eq!(walked.ok().map(|()| members), serde_json::from_str(&text).ok());
        }
    }
}
