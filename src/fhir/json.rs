//! Scans JSON text: its members, items, strings and depth.
//!
//! Only [`parse`] builds a tree and recurses, so deep nesting is harmless to everything else here.

use serde::Deserialize;
use serde::de::{DeserializeOwned, Deserializer, IgnoredAny};
use serde_json::Value;
use serde_json::error::Category;

use crate::error::{Error, ErrorKind, Result};

/// A tree that is any deeper could overflow the stack when it is built, walked or dropped.
const MAX_TREE_DEPTH: usize = 512;

/// Checks that `text` is a JSON object, and calls `visit` with each key and the text of its value.
pub fn for_each_member<'a>(text: &'a str, mut visit: impl FnMut(String, &'a str)) -> Result<()> {
    let walked = JsonScanner { rest: text }.read_whole_list('{', '}', |scanner| {
        let (key, _) = scanner.read_value()?;
        scanner.consume(':')?;
        let (IgnoredAny, value) = scanner.read_value()?;
        visit(key, value);
        Some(())
    });
    walked.ok_or_else(|| why_not_an_object(text))
}

/// Calls `visit` with the text of each item of a valid array.
pub fn for_each_item<'a>(array: &'a str, mut visit: impl FnMut(&'a str)) {
    JsonScanner { rest: array }.read_whole_list('[', ']', |scanner| {
        let (IgnoredAny, item) = scanner.read_value()?;
        visit(item);
        Some(())
    });
}

/// Parses a rejected text again, since serde_json's error has the line and the column.
fn why_not_an_object(text: &str) -> Error {
    let mut parser = serde_json::Deserializer::from_str(text);
    let parsed = parser
        .deserialize_map(IgnoredAny)
        .and_then(|_| parser.end());
    match parsed {
        Err(error) if error.classify() != Category::Data => invalid_json(error),
        _ => Error::invalid("it is not a JSON object"),
    }
}

fn invalid_json(error: serde_json::Error) -> Error {
    Error::invalid(format!("it is not valid JSON: {error}"))
}

/// Steps through an object or an array. Each method returns `None` if the text is malformed.
///
/// This lets serde_json check each value and find its end in one pass. Its `RawValue` takes two.
struct JsonScanner<'a> {
    /// The text that has not been read yet.
    rest: &'a str,
}

impl<'a> JsonScanner<'a> {
    /// Reads a list with commas between two brackets, which must be all that is left of the text.
    fn read_whole_list(
        mut self,
        open: char,
        close: char,
        mut read_item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        self.consume(open)?;
        if self.consume(close).is_none() {
            read_item(&mut self)?;
            while self.consume(close).is_none() {
                self.consume(',')?;
                read_item(&mut self)?;
            }
        }
        self.after_whitespace().is_empty().then_some(())
    }

    /// Reads the next value, and returns it together with its text.
    fn read_value<T: DeserializeOwned>(&mut self) -> Option<(T, &'a str)> {
        let text = self.after_whitespace();
        let mut values = serde_json::Deserializer::from_str(text).into_iter();
        let value = values.next()?.ok()?;
        let (value_text, rest) = text.split_at_checked(values.byte_offset())?;
        self.rest = rest;
        Some((value, value_text))
    }

    /// Moves past `punctuation` if it comes next.
    fn consume(&mut self, punctuation: char) -> Option<()> {
        self.rest = self.after_whitespace().strip_prefix(punctuation)?;
        Some(())
    }

    fn after_whitespace(&self) -> &'a str {
        self.rest.trim_start_matches([' ', '\t', '\r', '\n'])
    }
}

/// Whether arrays and objects in valid JSON nest more than `limit` deep.
pub fn is_deeper_than(text: &str, limit: usize) -> bool {
    let bytes = text.as_bytes();
    // Most files have too few brackets to get that deep, and counting is far quicker than a walk.
    if memchr::memchr2_iter(b'{', b'[', bytes).nth(limit).is_none() {
        return false;
    }

    let mut depth = 0_usize;
    let mut offset = 0;
    while let Some(byte) = bytes.get(offset) {
        offset += 1;
        match byte {
            b'{' | b'[' if depth == limit => return true,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            b'"' => offset = end_of_string(bytes, offset),
            _ => {}
        }
    }
    false
}

/// Builds a tree of a text, unless it is nested too deep for the stack.
pub fn parse(text: &str) -> Result<Value> {
    if is_deeper_than(text, MAX_TREE_DEPTH) {
        let message = format!("the JSON is nested deeper than the limit of {MAX_TREE_DEPTH}");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }

    let mut parser = serde_json::Deserializer::from_str(text);
    parser.disable_recursion_limit();
    let value = Value::deserialize(&mut parser).map_err(invalid_json)?;
    parser.end().map_err(invalid_json)?;
    Ok(value)
}

/// Every string in valid JSON that is not a key, with its quotes.
pub fn string_values(text: &str) -> impl Iterator<Item = &str> {
    let bytes = text.as_bytes();
    let mut end = 0;
    std::iter::from_fn(move || {
        loop {
            let start = end + memchr::memchr(b'"', &bytes[end..])?;
            end = end_of_string(bytes, start + 1);
            let is_key = text[end..].trim_start().starts_with(':');
            if !is_key {
                return Some(&text[start..end]);
            }
        }
    })
}

/// The offset just after the closing quote of the string whose content starts at `offset`.
fn end_of_string(bytes: &[u8], mut offset: usize) -> usize {
    while let Some(rest) = bytes.get(offset..)
        && let Some(distance) = memchr::memchr2(b'"', b'\\', rest)
    {
        if rest[distance] == b'"' {
            return offset + distance + 1;
        }
        // Skip the backslash and the character that it escapes.
        offset += distance + 2;
    }
    bytes.len()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;
    use serde_json::json;

    use super::*;

    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let strings = r#"[\[\]{}"\\a]{0,6}"#.prop_map(Value::from);
        strings.prop_recursive(8, 40, 3, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
                inner.prop_map(|value| json!({ "[": value })),
            ]
        })
    }

    /// Any crate could turn on serde_json's feature `raw_value`. It would then parse the text under
    /// this key, past every limit on depth.
    #[test]
    fn text_under_a_private_key_of_serde_json_stays_text() {
        let value = json!({ "$serde_json::private::RawValue": "[]" });
        assert_eq!(parse(&value.to_string()).unwrap(), value);
    }

    #[test]
    fn string_values_leave_out_keys() {
        let found: Vec<_> = string_values(r#"{"a" : "b\"", "c": [1, "d", {"e": ""}]}"#).collect();
        assert_eq!(found, [r#""b\"""#, r#""d""#, r#""""#]);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn depth_ignores_brackets_and_quotes_inside_strings(
            value in any_json(),
            limit in 0_usize..6,
        ) {
            prop_assert_eq!(is_deeper_than(&value.to_string(), limit), depth(&value) > limit);
        }

        #[test]
        fn members_and_items_are_those_that_serde_json_finds_even_in_a_damaged_text(
            value in any_json(),
            damage in prop::option::of((any::<Index>(), 0_usize..2, r#"[\[\]{}",: \n\x0c1e]?"#)),
        ) {
            let object = json!({ "a": value, "b": [1.5, true, null, value], "c": {}, "d": -1 });
            let mut text = format!("{object:#}");
            if let Some((index, length, replacement)) = damage {
                let start = index.index(text.len());
                text.replace_range(start..start + length, &replacement);
            }

            let mut members = serde_json::Map::new();
            let walked = for_each_member(&text, |key, value_text| {
                let mut items = Vec::new();
                for_each_item(value_text, |item| items.extend(parse(item)));
                if value_text.starts_with('[') {
                    members.insert(key, items.into());
                } else {
                    members.insert(key, parse(value_text).unwrap());
                }
            });

            prop_assert_eq!(walked.is_ok().then_some(members), serde_json::from_str(&text).ok());
        }
    }
}
