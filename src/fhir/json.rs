//! Looking at JSON text. Only [`parse`] builds a tree and recurses, so elsewhere depth is harmless.

use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::error::Category;
use serde_json::value::RawValue;

use crate::error::{Error, Kind, Result};

const MAX_TREE_DEPTH: usize = 512;

/// Checks that `text` is a JSON object, and shows each member to `visit` as it was written.
pub fn for_each_member<'a>(text: &'a str, visit: impl FnMut(String, &'a RawValue)) -> Result<()> {
    let mut parser = serde_json::Deserializer::from_str(text);
    parser.deserialize_map(Members(visit)).and_then(|()| parser.end()).map_err(|error| match error.classify() {
        Category::Data => Error::invalid("it is not a JSON object"),
        _ => Error::invalid(format!("it is not valid JSON: {error}")),
    })
}

struct Members<F>(F);

impl<'a, F: FnMut(String, &'a RawValue)> Visitor<'a> for Members<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut members: A) -> Result<(), A::Error> {
        while let Some((key, value)) = members.next_entry()? {
            (self.0)(key, value);
        }
        Ok(())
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
        return Err(Error::new(Kind::TooLarge, "the JSON is nested deeper than the limit of 512"));
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    parser.disable_recursion_limit();
    let value = serde::Deserialize::deserialize(&mut parser).and_then(|value| parser.end().map(|()| value));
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
    strings.filter(|(_, is_key)| !is_key).map(|(string, _)| string)
}

fn end_of_string(bytes: &[u8], mut at: usize) -> usize {
    while let Some(found) = bytes.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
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

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn depth_ignores_brackets_and_quotes_inside_strings(value in any_json(), limit in 0_usize..6) {
            prop_assert_eq!(is_deeper_than(&value.to_string(), limit), depth(&value) > limit);
        }
    }
}
