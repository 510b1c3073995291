use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Dependency, PackageId};
use crate::error::{Error, Result};
use crate::fhir::{Release, json};
use crate::text;

/// No client reads a member that nests deeper, and leaving such members out keeps every later
/// parse and copy of a manifest shallow.
const MAX_MEMBER_DEPTH: usize = 32;

/// Members that a registry states for itself, or that npm adds while publishing.
const NOT_THE_AUTHORS: [&str; 4] = ["dist", "readme", "readmeFilename", "unlisted"];

/// A `package.json`, or as much of one as an uplink's document repeats.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub id: PackageId,
    /// Every other member, in the author's order.
    members: Map<String, Value>,
}

impl Manifest {
    pub const MAX_BYTES: u64 = 1024 * 1024;

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let members = Self::read_members(&text::decode(bytes)?)?;
        let id = PackageId {
            name: required(&members, "name")?.parse()?,
            version: required(&members, "version")?.parse()?,
        };
        Ok(Self::new(id, members))
    }

    /// The members of a JSON object, less any that nest too deep to be of use.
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

    pub fn new(id: PackageId, mut members: Map<String, Value>) -> Self {
        members.retain(|key, _| {
            !key.starts_with(['_', '$'])
                && key != "name"
                && key != "version"
                && !NOT_THE_AUTHORS.contains(&key.as_str())
        });
        Self { id, members }
    }

    pub fn members(&self) -> &Map<String, Value> {
        &self.members
    }

    /// A member that is text and not blank.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.members
            .get(key)?
            .as_str()
            .map(str::trim)
            .filter(|text| !text.is_empty())
    }

    pub fn is_not_for_publication(&self) -> bool {
        self.members
            .get("notForPublication")
            .is_some_and(|flag| flag == true || flag == "true")
    }

    /// Whether this describes a FHIR package and not an ordinary npm one.
    pub fn is_fhir(&self) -> bool {
        self.text("canonical").is_some() || !self.fhir_versions().is_empty()
    }

    /// The members of `dependencies` as they were written.
    pub fn dependency_members(&self) -> impl Iterator<Item = (&str, &str)> {
        let members = self.members.get("dependencies").and_then(Value::as_object);
        members
            .into_iter()
            .flatten()
            .filter_map(|(key, value)| Some((key.as_str(), value.as_str()?)))
    }

    /// The dependencies that name a package.
    pub fn dependencies(&self) -> impl Iterator<Item = Dependency> {
        self.dependency_members()
            .filter_map(|(key, value)| Dependency::from_member(key, value).ok())
    }

    /// The FHIR versions that the package states, under any name that the member has had, or else
    /// that of the core package which it depends on.
    pub fn fhir_versions(&self) -> Vec<String> {
        let stated = [
            "fhirVersions",
            "fhir-version-list",
            "fhir-version",
            "fhirVersion",
        ]
        .iter()
        .filter_map(|key| self.members.get(*key))
        .map(listed_texts)
        .find(|versions| !versions.is_empty());
        stated.unwrap_or_else(|| {
            self.dependencies()
                .filter_map(|core| core_version(&core))
                .take(1)
                .collect()
        })
    }

    /// The releases on whose bases the package's resources appear.
    pub fn releases(&self) -> Vec<Release> {
        let versions = self.fhir_versions();
        let is_stated = |release: &Release| {
            versions
                .iter()
                .any(|version| Release::of(version) == Some(*release))
        };
        Release::ALL.into_iter().filter(is_stated).collect()
    }

    /// A rough count of the bytes that this takes in memory.
    pub fn weight(&self) -> usize {
        fn of(value: &Value) -> usize {
            size_of::<Value>()
                + match value {
                    Value::String(text) => text.len(),
                    Value::Array(items) => items.iter().map(of).sum(),
                    Value::Object(members) => of_members(members),
                    _ => 0,
                }
        }
        fn of_members(members: &Map<String, Value>) -> usize {
            members
                .iter()
                .map(|(key, value)| 64 + key.len() + of(value))
                .sum()
        }
        512 + of_members(&self.members)
    }
}

fn required<'a>(members: &'a Map<String, Value>, key: &str) -> Result<&'a str> {
    match members.get(key) {
        Some(Value::String(text)) => Ok(text),
        Some(_) => Err(Error::invalid(format!("\"{key}\" must be text in quotes"))),
        None => Err(Error::invalid(
            match members
                .keys()
                .find(|other| other.trim().eq_ignore_ascii_case(key))
            {
                Some(other) => format!(
                    "\"{key}\" is missing; write {} as \"{key}\"",
                    text::quote(other)
                ),
                None => format!("\"{key}\" is missing; add it"),
            },
        )),
    }
}

/// The items of an array of texts, or of one text with commas.
fn listed_texts(value: &Value) -> Vec<String> {
    let values = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    let texts = values
        .iter()
        .filter_map(Value::as_str)
        .flat_map(|text| text.split(','));
    texts
        .map(str::trim)
        .filter(|text| !text.is_empty())
        .map(str::to_owned)
        .collect()
}

fn core_version(dependency: &Dependency) -> Option<String> {
    let wanted = dependency.selector.as_str();
    let label = match dependency.name.key().split('.').collect::<Vec<_>>()[..] {
        ["hl7", "fhir", "core"] => return Some(wanted.to_owned()),
        ["hl7", "fhir", label, "core"] if Release::of(label).is_none() => {
            let is_release = label
                .strip_prefix('r')?
                .starts_with(|c: char| c.is_ascii_digit());
            return is_release.then(|| wanted.to_owned());
        }
        ["hl7", "fhir", label, "core"] | ["simplifier", "core", label] => Release::of(label)?,
        _ => return None,
    };
    let names_the_release =
        !dependency.selector.is_floating() && Release::of(wanted) == Some(label);
    Some(
        if names_the_release {
            wanted
        } else {
            label.version()
        }
        .to_owned(),
    )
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
        for (mut manifest, expected) in cases {
            manifest["name"] = "a.b".into();
            manifest["version"] = "1.0.0".into();
            assert_eq!(
                Manifest::parse(manifest.to_string().as_bytes())
                    .unwrap()
                    .fhir_versions(),
                expected,
                "{manifest}"
            );
        }
    }
}
