//! A package's `package.json`, and the FHIR versions that it states in any of several ways.

use std::io::Read;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::dependency::Dependency;
use super::package_id::PackageId;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{Release, json};
use crate::text::{self, quote};

/// No client reads a member that nests deeper, and leaving such members out keeps every later
/// parse and copy of a `package.json` shallow.
const MAX_MEMBER_DEPTH: usize = 32;

/// Members that a registry states for itself, or that npm adds while publishing.
const REGISTRY_MEMBERS: [&str; 4] = ["dist", "readme", "readmeFilename", "unlisted"];

/// Every name that the member with a package's FHIR versions has had, the preferred first.
const FHIR_VERSION_MEMBERS: [&str; 4] = [
    "fhirVersions",
    "fhir-version-list",
    "fhir-version",
    "fhirVersion",
];

// Estimates of the memory that a `package.json` takes besides its keys and values.
const BYTES_PER_PACKAGE_JSON: usize = 512;
const BYTES_PER_MEMBER: usize = 64;

/// A `package.json`, or as much of one as an uplink's package document repeats.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PackageJson {
    pub id: PackageId,
    /// The author's members other than `name` and `version`, in their order.
    members: Map<String, Value>,
}

impl PackageJson {
    pub const MAX_BYTES: u64 = 1024 * 1024;

    /// Makes a `package.json` from a JSON object, dropping the members that are not the author's.
    pub fn new(id: PackageId, mut members: Map<String, Value>) -> Self {
        members.retain(|key, _| {
            let is_in_id = key == "name" || key == "version";
            let is_from_tool = key.starts_with(['_', '$']);
            !is_in_id && !is_from_tool && !REGISTRY_MEMBERS.contains(&key.as_str())
        });
        Self { id, members }
    }

    /// Parses a file, which must have a valid name and version.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let members = Self::read_members(&text::decode(bytes)?)?;
        let id = PackageId {
            name: required_text(&members, "name")?.parse()?,
            version: required_text(&members, "version")?.parse()?,
        };
        Ok(Self::new(id, members))
    }

    /// Parses the members of a JSON object, leaving out any that nest too deeply to be of use.
    pub fn read_members(object: &str) -> Result<Map<String, Value>> {
        let mut members = Map::new();
        json::for_each_member(object, |key, value| {
            if !json::is_deeper_than(value, MAX_MEMBER_DEPTH)
                && let Ok(value) = serde_json::from_str(value)
            {
                members.insert(key, value);
            }
        })?;
        Ok(members)
    }

    /// Reads the bytes of a `package.json` of this size from a tarball, unless it is too large.
    pub(super) fn read_bytes(size: u64, content: &mut dyn Read) -> Result<Vec<u8>> {
        if size > Self::MAX_BYTES {
            return Err(Error::new(
                ErrorKind::TooLarge,
                "package.json is larger than the limit of 1 MB; shorten it",
            ));
        }
        let mut bytes = Vec::new();
        content.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Returns the author's members other than `name` and `version`.
    pub fn members(&self) -> &Map<String, Value> {
        &self.members
    }

    /// Returns a member, trimmed, if it is a string that is not blank.
    pub fn text(&self, key: &str) -> Option<&str> {
        let text = self.members.get(key)?.as_str()?.trim();
        (!text.is_empty()).then_some(text)
    }

    /// Whether the IG Publisher has marked this package as a build that is not to be published.
    pub fn is_not_for_publication(&self) -> bool {
        self.members
            .get("notForPublication")
            .is_some_and(|flag| flag == true || flag == "true")
    }

    /// Whether this describes a FHIR package and not an ordinary npm one.
    pub fn is_fhir(&self) -> bool {
        self.text("canonical").is_some() || !self.fhir_versions().is_empty()
    }

    /// Returns the key and the value of each member of `dependencies`, as they were written.
    pub fn dependency_members(&self) -> impl Iterator<Item = (&str, &str)> {
        let members = self.members.get("dependencies").and_then(Value::as_object);
        members
            .into_iter()
            .flatten()
            .filter_map(|(key, value)| Some((key.as_str(), value.as_str()?)))
    }

    /// Returns the dependencies, leaving out any whose package name is not valid.
    pub fn dependencies(&self) -> impl Iterator<Item = Dependency> {
        self.dependency_members()
            .filter_map(|(key, value)| Dependency::from_member(key, value).ok())
    }

    /// Returns the FHIR versions that the package states or, if it states none, that of the first
    /// core package which it depends on.
    pub fn fhir_versions(&self) -> Vec<String> {
        for key in FHIR_VERSION_MEMBERS {
            if let Some(stated) = self.members.get(key) {
                let versions = listed_texts(stated);
                if !versions.is_empty() {
                    return versions;
                }
            }
        }
        for dependency in self.dependencies() {
            if let Some(version) = fhir_version_of_core_package(&dependency) {
                return vec![version];
            }
        }
        Vec::new()
    }

    /// Returns the releases on whose bases the package's resources appear.
    pub fn releases(&self) -> Vec<Release> {
        let versions = self.fhir_versions();
        let mut releases = Vec::new();
        for release in Release::ALL {
            if versions.iter().any(|one| Release::of(one) == Some(release)) {
                releases.push(release);
            }
        }
        releases
    }

    /// Returns a rough count of the bytes that this takes in memory.
    pub fn weight(&self) -> usize {
        BYTES_PER_PACKAGE_JSON + weight_of_members(&self.members)
    }
}

fn weight_of_members(members: &Map<String, Value>) -> usize {
    members
        .iter()
        .map(|(key, value)| BYTES_PER_MEMBER + key.len() + weight_of_value(value))
        .sum()
}

fn weight_of_value(value: &Value) -> usize {
    let on_heap = match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(weight_of_value).sum(),
        Value::Object(members) => weight_of_members(members),
        _ => 0,
    };
    size_of::<Value>() + on_heap
}

fn required_text<'a>(members: &'a Map<String, Value>, key: &str) -> Result<&'a str> {
    if let Some(value) = members.get(key) {
        return value
            .as_str()
            .ok_or_else(|| Error::invalid(format!("\"{key}\" must be text in quotes")));
    }

    let misspelled = members
        .keys()
        .find(|other| other.trim().eq_ignore_ascii_case(key));
    let advice = match misspelled {
        Some(other) => format!("write {} as \"{key}\"", quote(other)),
        None => "add it".to_owned(),
    };
    Err(Error::invalid(format!("\"{key}\" is missing; {advice}")))
}

/// Returns the items of a list that is written as an array of strings, or as one with commas.
fn listed_texts(value: &Value) -> Vec<String> {
    let values = match value {
        Value::Array(values) => values,
        single => std::slice::from_ref(single),
    };

    let mut items = Vec::new();
    for text in values.iter().filter_map(Value::as_str) {
        for item in text.split(',').map(str::trim) {
            if !item.is_empty() {
                items.push(item.to_owned());
            }
        }
    }
    items
}

/// Returns the FHIR version that a dependency implies, if it is on a core package.
fn fhir_version_of_core_package(dependency: &Dependency) -> Option<String> {
    let wanted = dependency.selector.as_str();
    let name_parts: Vec<_> = dependency.name.key().split('.').collect();
    let release = match name_parts[..] {
        ["hl7", "fhir", "core"] => return Some(wanted.to_owned()),
        ["hl7", "fhir", label, "core"] => match Release::of(label) {
            Some(release) => release,
            // `hl7.fhir.r6.core` is of a release that is not supported, and `hl7.fhir.us.core` is
            // no core package at all.
            None => return is_release_label(label).then(|| wanted.to_owned()),
        },
        ["simplifier", "core", label] => Release::of(label)?,
        _ => return None,
    };

    // The package's version is not always a FHIR version: it may be a range, or Simplifier's own.
    if !dependency.selector.is_floating() && Release::of(wanted) == Some(release) {
        return Some(wanted.to_owned());
    }
    Some(release.version().to_owned())
}

/// Whether a part of a package name is an `r` and then a number, as `r6` is.
fn is_release_label(label: &str) -> bool {
    label
        .strip_prefix('r')
        .is_some_and(|number| number.starts_with(|c: char| c.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_fhir_version_is_found_wherever_it_has_been_written() {
        let cases = [
            (
                json!({"fhirVersions": ["4.0.1", "4.3.0"]}),
                vec!["4.0.1", "4.3.0"],
            ),
            (json!({"fhirVersions": "4.0.1"}), vec!["4.0.1"]),
            (
                json!({"fhirVersions": [], "fhir-version-list": ["3.0.2"]}),
                vec!["3.0.2"],
            ),
            (
                json!({"dependencies": {"hl7.fhir.core": "3.4.0"}}),
                vec!["3.4.0"],
            ),
            (
                json!({"dependencies": {"hl7.fhir.us.core": "6.1.0", "hl7.fhir.r4.core": "4.0.x"}}),
                vec!["4.0.1"],
            ),
            (
                json!({"dependencies": {"Simplifier.Core.STU3": "1.0.0"}}),
                vec!["3.0.2"],
            ),
            (
                json!({"dependencies": {"hl7.fhir.r6.core": "6.0.0-ballot3"}}),
                vec!["6.0.0-ballot3"],
            ),
            (
                json!({"dependencies": {"hl7.fhir.us.core": "6.1.0"}}),
                vec![],
            ),
        ];
        for (mut members, expected) in cases {
            members["name"] = "a.b".into();
            members["version"] = "1.0.0".into();
            let package_json = PackageJson::parse(members.to_string().as_bytes()).unwrap();
            assert_eq!(package_json.fhir_versions(), expected, "{members}");
        }
    }
}
