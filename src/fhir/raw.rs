//! Reads values out of a resource's text, one level at a time, without building a tree of it.
//!
//! Published resources are often not valid FHIR, so a value of the wrong type reads as absent.

use std::borrow::Cow;
use std::ops::Range;

use super::json;
use crate::error::{Error, Result};

/// The most members that an object may have. A FHIR element has some dozens at most.
const MAX_MEMBERS: usize = 10_000;

/// The text of one value, borrowed from a text that is known to be valid JSON.
#[derive(Clone, Copy)]
pub struct RawJson<'a>(pub &'a str);

/// The keys of one JSON object in their order, each with the unparsed text of its value.
#[derive(Default)]
pub struct RawObject<'a>(pub Vec<(String, RawJson<'a>)>);

impl<'a> RawJson<'a> {
    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    pub fn is_string(self) -> bool {
        self.0.starts_with('"')
    }

    pub fn is_null(self) -> bool {
        self.0 == "null"
    }

    /// Whether this is the boolean `true`. The string `"true"` is not.
    pub fn is_true(self) -> bool {
        self.0 == "true"
    }

    /// The content of a string. It is copied only if it has escapes.
    pub fn text(self) -> Option<Cow<'a, str>> {
        let content = self.0.strip_prefix('"')?.strip_suffix('"')?;
        if content.contains('\\') {
            serde_json::from_str(self.0).ok().map(Cow::Owned)
        } else {
            Some(Cow::Borrowed(content))
        }
    }

    /// The content of a string without the whitespace around it, or `None` if it is blank.
    pub fn trimmed(self) -> Option<String> {
        let text = self.text()?;
        let trimmed = text.trim();
        (!trimmed.is_empty()).then(|| trimmed.to_owned())
    }

    /// A string, number or boolean, as text.
    pub fn primitive(self) -> Option<Cow<'a, str>> {
        if self.is_string() {
            return self.text();
        }
        if self.is_object() || self.is_array() || self.is_null() {
            return None;
        }
        Some(Cow::Borrowed(self.0))
    }

    /// What a canonical, a Reference, a CodeableReference or an Expression refers to.
    pub fn reference(self) -> Option<Cow<'a, str>> {
        if let Some(canonical) = self.text() {
            return Some(canonical);
        }
        let reference = self.members().get("reference")?;
        // A CodeableReference wraps a Reference, so its text is one level deeper.
        reference
            .text()
            .or_else(|| reference.members().text("reference"))
    }

    /// Parses this into a tree. The result is null if it is nested too deep for one.
    pub fn to_value(self) -> serde_json::Value {
        json::parse(self.0).unwrap_or_default()
    }

    /// The members of an object. Any other value has none.
    pub fn members(self) -> RawObject<'a> {
        if self.is_object() {
            RawObject::parse(self.0).unwrap_or_default()
        } else {
            RawObject::default()
        }
    }

    /// Visits each item of an array. Any other value counts as an array of one.
    pub fn visit_items(self, visit: &mut dyn FnMut(Self)) {
        if self.is_array() {
            json::for_each_item(self.0, |item| visit(Self(item)));
        } else {
            visit(self);
        }
    }

    /// The items of an array. Any other value counts as an array of one.
    pub fn items(self) -> Vec<Self> {
        let mut items = Vec::new();
        self.visit_items(&mut |item| items.push(item));
        items
    }

    /// The bytes that this value takes up in `text`, which it must have been read from.
    pub(super) fn range_in(self, text: &str) -> Range<usize> {
        let start = self.0.as_ptr().addr() - text.as_ptr().addr();
        start..start + self.0.len()
    }
}

impl<'a> RawObject<'a> {
    /// Checks that `text` is a valid JSON object, and splits it into its members.
    pub fn parse(text: &'a str) -> Result<Self> {
        let mut members = Vec::new();
        let mut has_too_many = false;
        json::for_each_member(text, |key, value| {
            if members.len() < MAX_MEMBERS {
                members.push((key, RawJson(value)));
            } else {
                has_too_many = true;
            }
        })?;

        if has_too_many {
            return Err(Error::invalid(
                "it has more than the limit of 10,000 members",
            ));
        }
        Ok(Self(members))
    }

    /// The value of a member. If the key is repeated, the last one counts.
    pub fn get(&self, key: &str) -> Option<RawJson<'a>> {
        let (_, value) = self.0.iter().rfind(|(name, _)| name == key)?;
        Some(*value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// The content of a member that is a string.
    pub fn text(&self, key: &str) -> Option<Cow<'a, str>> {
        self.get(key)?.text()
    }

    /// The content of a string member without the whitespace around it, or `None` if it is blank.
    pub fn trimmed(&self, key: &str) -> Option<String> {
        self.get(key)?.trimmed()
    }

    /// A boolean member, which may also be written as a string.
    pub fn flag(&self, key: &str) -> Option<bool> {
        self.get(key)?.primitive()?.parse().ok()
    }

    /// The items of a member that is an array. A lone value counts as one item, and null as none.
    pub fn items(&self, key: &str) -> Vec<RawJson<'a>> {
        match self.get(key) {
            Some(value) if !value.is_null() => value.items(),
            _ => Vec::new(),
        }
    }

    /// The value of the member `value[x]`.
    pub fn value(&self) -> Option<RawJson<'a>> {
        self.typed_value().map(|(_, value)| value)
    }

    /// The key, such as `valueCode`, and the value of the member `value[x]`.
    pub fn typed_value(&self) -> Option<(&str, RawJson<'a>)> {
        let (key, value) = self.0.iter().rfind(|(key, _)| key.starts_with("value"))?;
        Some((key, *value))
    }

    /// The value of the first extension whose url ends with `url_suffix`.
    pub fn extension(&self, url_suffix: &str) -> Option<RawJson<'a>> {
        for extension in self.get("extension")?.items() {
            let extension = extension.members();
            if extension
                .text("url")
                .is_some_and(|url| url.ends_with(url_suffix))
            {
                return extension.value();
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_reference_gives_its_target() {
        for text in [
            r#""Library/a""#,
            r#"{"reference": "Library/a"}"#,
            r#"{"reference": {"reference": "Library/a"}}"#,
        ] {
            assert_eq!(RawJson(text).reference().unwrap(), "Library/a");
        }
    }

    #[test]
    fn the_last_of_a_repeated_key_counts() {
        let object = RawJson(r#"{"a": "first", "a": "last"}"#).members();
        assert_eq!(object.text("a").unwrap(), "last");
    }

    #[test]
    fn a_lone_value_is_one_item_and_null_is_none() {
        let object = RawJson(r#"{"many": [1, 2], "lone": 1, "none": null}"#).members();
        let counts = ["many", "lone", "none", "absent"].map(|key| object.items(key).len());
        assert_eq!(counts, [2, 1, 0, 0]);
    }

    #[test]
    fn an_object_may_have_as_many_members_as_the_limit_and_no_more() {
        let object_of = |count| format!("{{{}}}", vec![r#""a":1"#; count].join(","));
        assert!(RawObject::parse(&object_of(MAX_MEMBERS)).is_ok());
        assert!(RawObject::parse(&object_of(MAX_MEMBERS + 1)).is_err());
    }
}
