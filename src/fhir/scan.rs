//! The first look at a resource's text, which checks it and finds its head and its id.

use std::borrow::Cow;

use super::head::{CodeSystemContent, ResourceHead};
use super::raw::{RawJson, RawObject};
use super::types::{ResourceCategory, is_resource_type};
use super::versions::VersionAlgorithm;
use crate::error::{Error, Result};
use crate::text::shorten;

/// Longer ids, urls and versions are not indexed. Real ones stay under 300 bytes.
const MAX_KEY_BYTES: usize = 2048;
/// A head keeps only so many characters of the texts that results are sorted by.
const MAX_SORT_TEXT_CHARS: usize = 200;

/// What one pass over the text of a resource finds.
pub struct ScannedResource<'a> {
    pub head: ResourceHead,
    pub id_location: IdLocation,
    /// The resource's top-level members, so that callers need not split the text again.
    pub members: RawObject<'a>,
}

impl<'a> ScannedResource<'a> {
    /// Scans a JSON object. One without a `resourceType` is not a resource, and gives `None`.
    pub fn scan(text: &'a str) -> Result<Option<Self>> {
        let members = RawObject::parse(text)?;
        let Some(type_value) = members.get("resourceType") else {
            return Ok(None);
        };
        let Some(resource_type) = key_text(type_value.text()).filter(|name| is_resource_type(name))
        else {
            return Err(Error::invalid(
                "its resourceType is not the name of a type, such as \"ValueSet\"",
            ));
        };

        let id_location = match members.get("id") {
            Some(id) => IdLocation::of_value(id, text),
            None => IdLocation::after_value(type_value, text),
        };
        Ok(Some(Self {
            head: read_head(resource_type, &members),
            id_location,
            members,
        }))
    }
}

/// The bytes that a resource's id takes up in its text, so that another id can be put there
/// without parsing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IdLocation {
    pub start: u64,
    /// Zero if the resource has no id. `start` is then just after the value of `resourceType`.
    pub length: u64,
}

impl IdLocation {
    /// The text to write at this location so that the resource has this id.
    pub fn replacement(self, id: &str) -> String {
        let id = serde_json::Value::from(id);
        if self.length == 0 {
            format!(",\"id\":{id}")
        } else {
            id.to_string()
        }
    }

    fn of_value(value: RawJson<'_>, text: &str) -> Self {
        let range = value.range_in(text);
        Self {
            start: range.start as u64,
            length: range.len() as u64,
        }
    }

    fn after_value(value: RawJson<'_>, text: &str) -> Self {
        Self {
            start: value.range_in(text).end as u64,
            length: 0,
        }
    }
}

fn read_head(resource_type: String, resource: &RawObject<'_>) -> ResourceHead {
    let mut head = ResourceHead {
        resource_type,
        id: key_text(resource.text("id")),
        name: sort_text(resource, "name"),
        title: sort_text(resource, "title"),
        publisher: sort_text(resource, "publisher"),
        date: sort_text(resource, "date"),
        ..ResourceHead::default()
    };

    if let Some(url) = url_from_extension(&head.resource_type, resource) {
        // Such a type lacks `version` and `status` too, or means something else by them. Only a
        // NamingSystem has a publication status of its own.
        let mut status = artifact_extension(resource, "status");
        if status.is_none() && head.resource_type == "NamingSystem" {
            status = resource.text("status");
        }
        head.url = key_text(Some(url));
        head.version = key_text(artifact_extension(resource, "version"));
        head.status = key_text(status);
    } else {
        head.url = key_text(resource.text("url"));
        head.version = key_text(resource.text("version"));
        head.status = key_text(resource.text("status"));
    }

    if head.url.is_some() {
        head.version_algorithm = VersionAlgorithm::of(resource);
    }
    if head.resource_type == "CodeSystem" {
        head.coverage = CodeSystemContent::of(resource);
    }
    head
}

/// The url of a resource that has none as an element, and is made an artifact by an extension.
fn url_from_extension<'a>(resource_type: &str, resource: &RawObject<'a>) -> Option<Cow<'a, str>> {
    if ResourceCategory::of(resource_type) != ResourceCategory::MayBeCanonical
        || resource.has("url")
    {
        return None;
    }
    artifact_extension(resource, "url")
}

/// The value of the core extension that stands in for an element of an artifact.
fn artifact_extension<'a>(resource: &RawObject<'a>, element: &str) -> Option<Cow<'a, str>> {
    resource.first_text(&format!("extension[url=/artifact-{element}] value*"))
}

/// Trims a text that resources are looked up by. One that is blank or too long counts as absent.
fn key_text(text: Option<Cow<'_, str>>) -> Option<String> {
    let text = text?;
    let trimmed = text.trim();
    (1..=MAX_KEY_BYTES)
        .contains(&trimmed.len())
        .then(|| trimmed.to_owned())
}

/// Reads and shortens a text that results are sorted by.
fn sort_text(resource: &RawObject<'_>, key: &str) -> Option<String> {
    let text = resource.text(key)?;
    Some(shorten(text.trim(), MAX_SORT_TEXT_CHARS).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scan(text: &str) -> ScannedResource<'_> {
        ScannedResource::scan(text).unwrap().unwrap()
    }

    fn with_id(text: &str, id: &str) -> String {
        let location = scan(text).id_location;
        let range = location.start as usize..(location.start + location.length) as usize;
        let mut text = text.to_owned();
        text.replace_range(range, &location.replacement(id));
        text
    }

    #[test]
    fn only_the_outer_id_is_replaced() {
        let text = r#"{"contained":[{"id":"a"}], "id" : "a", "resourceType":"Basic", "n":1.50}"#;
        assert_eq!(
            with_id(text, "b"),
            r#"{"contained":[{"id":"a"}], "id" : "b", "resourceType":"Basic", "n":1.50}"#
        );
    }

    #[test]
    fn a_missing_id_is_added() {
        assert_eq!(
            with_id(r#"{"resourceType":"Basic"}"#, "b"),
            r#"{"resourceType":"Basic","id":"b"}"#
        );
    }

    #[test]
    fn a_version_that_is_not_text_is_not_a_business_version() {
        let head = scan(r#"{"resourceType":"Device","version":[{"value":"1"}]}"#).head;
        assert_eq!(head.version, None);
    }

    #[test]
    fn extensions_stand_in_where_a_type_has_no_url() {
        let medication = r#"{"resourceType": "Medication", "status": "inactive", "extension": [
            {"url": "x/artifact-url", "valueUri": "urn:a"},
            {"url": "x/artifact-version", "valueString": "1"}]}"#;
        let head = scan(medication).head;
        assert_eq!(head.canonical().unwrap().to_string(), "urn:a|1");
        assert_eq!(head.status, None);
    }

    #[test]
    fn a_head_is_stored_in_this_form() {
        let code_system = r#"{"resourceType": "CodeSystem", "id": "a", "url": "urn:a",
            "versionAlgorithmString": "natural", "concept": [{"code": "b"}]}"#;
        assert_eq!(
            serde_json::to_string(&scan(code_system).head).unwrap(),
            concat!(
                r#"{"resource_type":"CodeSystem","id":"a","url":"urn:a","version":null,"#,
                r#""status":null,"name":null,"title":null,"publisher":null,"date":null,"#,
                r#""version_algorithm":"Natural","coverage":"Complete"}"#,
            )
        );
    }
}
