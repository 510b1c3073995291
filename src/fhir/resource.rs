use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::raw::{Members, Raw};
use super::versions::VersionAlgorithm;
use super::{Canonical, Nature};
use crate::error::{Error, Result};
use crate::text::shorten;

/// Longer ids, urls and versions are not indexed. Real ones stay under 300 bytes.
const MAX_KEY_BYTES: usize = 2048;
/// Texts are sorted by so many characters.
const MAX_LABEL_CHARS: usize = 200;

/// What identifies a resource, and what results are sorted and chosen by.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ResourceHead {
    pub resource_type: String,
    pub id: Option<String>,
    pub url: Option<String>,
    pub version: Option<String>,
    pub status: Option<String>,
    pub name: Option<String>,
    pub title: Option<String>,
    pub publisher: Option<String>,
    pub date: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version_algorithm: Option<VersionAlgorithm>,
    #[serde(skip_serializing_if = "Coverage::is_none")]
    pub coverage: Coverage,
}

// RENAME: CodeSystemContent
/// How much of its system a CodeSystem has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Coverage {
    /// A stub, a few examples, or no CodeSystem at all.
    #[default]
    None,
    Fragment,
    Complete,
    Supplement,
}

impl Coverage {
    /// One that has no concepts is a stub, whatever it says.
    pub fn of(code_system: &Members<'_>) -> Self {
        let has_concepts = code_system
            .get("concept")
            .is_some_and(|concepts| concepts.0.contains('{'));
        match code_system.trimmed("content").as_deref() {
            Some("supplement") => Self::Supplement,
            Some("fragment") if has_concepts => Self::Fragment,
            Some("complete") | None if has_concepts => Self::Complete,
            _ => Self::None,
        }
    }

    pub fn has_codes(self) -> bool {
        matches!(self, Self::Fragment | Self::Complete)
    }

    fn is_none(&self) -> bool {
        *self == Self::None
    }
}

// RENAME: PublicationStatus
/// An artifact's place in its life. One with no status, or an unknown one, counts as a draft.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Draft,
    Active,
    Retired,
}

impl Status {
    pub fn code(self) -> &'static str {
        match self {
            Self::Draft => "draft",
            Self::Active => "active",
            Self::Retired => "retired",
        }
    }
}

// RENAME: IdLocation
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
        if self.length == 0 {
            format!(",\"id\":{id}")
        } else {
            id.to_string()
        }
    }
}

impl ResourceHead {
    /// Reads the head of a resource. Valid JSON without a `resourceType` gives `None`.
    #[deprecated(note = "use ScannedResource::scan, which has head, id_location and members")]
    pub fn scan(text: &str) -> Result<Option<(Self, IdPlace, Members<'_>)>> {
        let members = Members::parse(text)?;
        let Some(written_type) = members.get("resourceType") else {
            return Ok(None);
        };
        let offset = |value: Raw<'_>| (value.0.as_ptr().addr() - text.as_ptr().addr()) as u64;
        let place = match members.get("id") {
            Some(id) => IdPlace {
                start: offset(id),
                length: id.0.len() as u64,
            },
            None => IdPlace {
                start: offset(written_type) + written_type.0.len() as u64,
                length: 0,
            },
        };
        let resource_type = key_text(written_type.text()).filter(|name| is_resource_type(name));
        let resource_type = resource_type.ok_or_else(|| {
            Error::invalid("its resourceType is not the name of a type, such as \"ValueSet\"")
        })?;
        // Where a type lacks these elements, or means something else by them, extensions stand in.
        let may_be_extended =
            Nature::of(&resource_type) == Nature::MayBeCanonical && members.get("url").is_none();
        let extension =
            |name: &str| members.first_text(&format!("extension[url=/artifact-{name}] value*"));
        let is_extended = may_be_extended && extension("url").is_some();
        let own_status = || {
            members
                .text("status")
                .filter(|_| resource_type == "NamingSystem")
        };
        let [url, version, status] = match is_extended {
            true => [
                extension("url"),
                extension("version"),
                extension("status").or_else(own_status),
            ],
            false => ["url", "version", "status"].map(|key| members.text(key)),
        }
        .map(key_text);
        let [name, title, publisher, date] = ["name", "title", "publisher", "date"].map(|key| {
            members
                .text(key)
                .map(|text| shorten(text.trim(), MAX_LABEL_CHARS).into_owned())
        });
        let head = Self {
            id: key_text(members.text("id")),
            version_algorithm: url.as_ref().and_then(|_| VersionAlgorithm::of(&members)),
            coverage: if resource_type == "CodeSystem" {
                Coverage::of(&members)
            } else {
                Coverage::None
            },
            resource_type,
            url,
            version,
            status,
            name,
            title,
            publisher,
            date,
        };
        Ok(Some((head, place, members)))
    }

    /// The url and version of a resource that the status rules apply to.
    pub fn canonical(&self) -> Option<Canonical> {
        let url = self
            .url
            .as_deref()
            .filter(|_| Nature::of(&self.resource_type) != Nature::Other)?;
        Some(Canonical::new(url, self.version.as_deref()))
    }

    pub fn status(&self) -> Status {
        match self.status.as_deref() {
            Some("active") => Status::Active,
            Some("retired") => Status::Retired,
            _ => Status::Draft,
        }
    }
}

/// Whether `name` has the shape of a resource type, so that the types of any release can be read.
pub fn is_resource_type(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_uppercase())
        && name.chars().all(|c| c.is_ascii_alphanumeric())
}

fn key_text(text: Option<Cow<'_, str>>) -> Option<String> {
    Some(text?.trim().to_owned()).filter(|text| (1..=MAX_KEY_BYTES).contains(&text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_id(text: &str, id: &str) -> String {
        let (_, place, _) = ResourceHead::scan(text).unwrap().unwrap();
        let mut text = text.to_owned();
        text.replace_range(
            place.start as usize..(place.start + place.length) as usize,
            &place.filled_with(id),
        );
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
        let (head, _, _) =
            ResourceHead::scan(r#"{"resourceType":"Device","version":[{"value":"1"}]}"#)
                .unwrap()
                .unwrap();
        assert_eq!(head.version, None);
    }
}
