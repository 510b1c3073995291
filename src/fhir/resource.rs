use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::json;
use crate::error::{Error, Result};

/// Longer ids, urls and versions are not indexed. Real ones stay under 300 bytes.
const MAX_KEY_BYTES: usize = 2048;

/// What identifies a resource.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ResourceHead {
    pub resource_type: String,
    pub id: Option<String>,
    pub url: Option<String>,
    pub version: Option<String>,
}

/// Where in a resource's text its id stands, so that another can be put there without parsing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IdPlace {
    pub start: u64,
    /// Zero where the resource has no id: `start` is then just after the value of `resourceType`.
    pub length: u64,
}

impl IdPlace {
    /// The text that gives the resource `id` when written in this place.
    pub fn filled_with(self, id: &str) -> String {
        let id = serde_json::Value::from(id);
        if self.length == 0 { format!(",\"id\":{id}") } else { id.to_string() }
    }
}

impl ResourceHead {
    /// Reads the head of a resource. Valid JSON without a `resourceType` gives `None`.
    pub fn scan(text: &str) -> Result<Option<(Self, IdPlace)>> {
        let (mut resource_type, mut id, mut url, mut version) = (None, None, None, None);
        json::for_each_member(text, |key, value| match key.as_str() {
            "resourceType" => resource_type = Some(value),
            "id" => id = Some(value),
            "url" => url = Some(value),
            "version" => version = Some(value),
            _ => {}
        })?;
        let Some(written_type) = resource_type else { return Ok(None) };
        let offset = |value: &RawValue| (value.get().as_ptr().addr() - text.as_ptr().addr()) as u64;
        let length = |value: &RawValue| value.get().len() as u64;
        let place = match id {
            Some(id) => IdPlace { start: offset(id), length: length(id) },
            None => IdPlace { start: offset(written_type) + length(written_type), length: 0 },
        };
        let head = Self {
            resource_type: key_text(written_type)
                .filter(|name| is_resource_type(name))
                .ok_or_else(|| Error::invalid("its resourceType is not the name of a type, such as \"ValueSet\""))?,
            id: id.and_then(key_text),
            url: url.and_then(key_text),
            version: version.and_then(key_text),
        };
        Ok(Some((head, place)))
    }
}

/// Whether `name` has the shape of a resource type. No list is kept, so any release's types work.
pub fn is_resource_type(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_uppercase()) && name.chars().all(|c| c.is_ascii_alphanumeric())
}

fn key_text(value: &RawValue) -> Option<String> {
    let written = Some(value.get()).filter(|written| written.len() <= MAX_KEY_BYTES)?;
    let text: String = serde_json::from_str(written).ok()?;
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_id(text: &str, id: &str) -> String {
        let (_, place) = ResourceHead::scan(text).unwrap().unwrap();
        let mut text = text.to_owned();
        text.replace_range(place.start as usize..(place.start + place.length) as usize, &place.filled_with(id));
        text
    }

    #[test]
    fn only_the_outer_id_is_replaced() {
        let text = r#"{"contained":[{"id":"a"}], "id" : "a", "resourceType":"Basic", "n":1.50}"#;
        assert_eq!(with_id(text, "b"), r#"{"contained":[{"id":"a"}], "id" : "b", "resourceType":"Basic", "n":1.50}"#);
    }

    #[test]
    fn a_missing_id_is_added() {
        assert_eq!(with_id(r#"{"resourceType":"Basic"}"#, "b"), r#"{"resourceType":"Basic","id":"b"}"#);
    }

    #[test]
    fn a_version_that_is_not_text_is_not_a_business_version() {
        let (head, _) = ResourceHead::scan(r#"{"resourceType":"Device","version":[{"value":"1"}]}"#).unwrap().unwrap();
        assert_eq!(head.version, None);
    }
}
