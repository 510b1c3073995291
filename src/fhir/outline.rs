//! A resource's outline: its links, and the few other facts that tracing needs to know of it.
//!
//! The index keeps each outline, so that tracing never parses a large resource again. It keeps them
//! as JSON, so the names of fields and variants are part of its format.

use serde::{Deserialize, Serialize};

use super::canonical::Canonical;
use super::license::License;
use super::links::{ExtensionLink, Link, LinkRelation, links_in_extensions, links_of};
use super::manifest::VersionManifest;
use super::package_claim::PackageClaim;
use super::raw::{RawJson, RawObject};
use super::types::ResourceCategory;

/// How the url ends of the extension by which a definition asks for an element to be traced.
const SHOULD_TRACE: &str = "/cqf-shouldTraceDependency";

/// The estimated memory of an outline without its links, in bytes.
const BYTES_PER_OUTLINE: usize = 256;
/// The estimated memory of a link without its url, in bytes.
const BYTES_PER_LINK: usize = 160;

/// What tracing needs to know of a resource. One that cannot be an artifact has only `links` and
/// `license`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Outline {
    pub links: Vec<Link>,
    /// The references in extensions, which count only if the extension's definition asks for that.
    #[serde(rename = "links_in_extensions")]
    pub extension_links: Vec<ExtensionLink>,
    /// For a StructureDefinition, the paths of the elements that it asks to be traced.
    pub traced_elements: Vec<String>,
    /// For a test case, the artifacts that it tests.
    pub tests: Vec<Canonical>,
    pub purpose: ArtifactPurpose,
    /// Whether the resource's versioned related artifacts and its expansion parameters are pins.
    pub has_pins: bool,
    #[serde(rename = "claimed_package")]
    pub package_claim: Option<PackageClaim>,
    pub license: License,
    pub is_experimental: bool,
    /// For a value set, its address on the server that it was copied from.
    pub authoritative_source: Option<String>,
}

/// What a StructureDefinition or a Library is for, which its type alone does not tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum ArtifactPurpose {
    #[default]
    Other,
    /// A StructureDefinition that constrains a type other than Extension.
    Profile,
    /// A StructureDefinition that defines an extension.
    Extension,
    /// A Library with content, such as CQL.
    Logic,
    /// A Library that is a test of other artifacts.
    TestCase,
}

impl Outline {
    pub fn of(resource_type: &str, resource: &RawObject<'_>) -> Self {
        let mut outline = Self {
            links: links_of(resource),
            license: License::of(resource_type, resource),
            ..Self::default()
        };
        if !ResourceCategory::of(resource_type).may_be_artifact() {
            return outline;
        }

        outline.extension_links = links_in_extensions(resource);
        outline.package_claim = PackageClaim::of(resource);
        outline.is_experimental = is_experimental(resource);
        outline.authoritative_source = authoritative_source(resource);
        if resource_type == "StructureDefinition" {
            outline.traced_elements = traced_elements(resource);
        }

        outline.purpose = ArtifactPurpose::of(resource_type, resource);
        if outline.purpose == ArtifactPurpose::TestCase {
            outline.tests = tested_artifacts(resource);
        }

        let is_manifest = resource_type == "Library"
            && outline.purpose == ArtifactPurpose::Other
            && VersionManifest::is_manifest(resource);
        outline.has_pins = is_manifest || VersionManifest::parameters_reference(resource).is_some();
        outline
    }

    /// What the resource depends on or is composed of. A guide's list of its resources is neither.
    pub fn dependencies(&self) -> impl Iterator<Item = &Canonical> {
        self.links
            .iter()
            .filter(|link| link.relation != LinkRelation::Listed)
            .map(|link| &link.target)
    }

    /// The estimated memory that this takes, in bytes.
    pub fn weight(&self) -> usize {
        let extension_links = self.extension_links.iter().map(|found| &found.link);

        let mut bytes = BYTES_PER_OUTLINE + self.license.detail.as_ref().map_or(0, String::len);
        for link in self.links.iter().chain(extension_links) {
            bytes += BYTES_PER_LINK + link.target.url.len();
        }
        bytes
    }
}

impl ArtifactPurpose {
    fn of(resource_type: &str, resource: &RawObject<'_>) -> Self {
        match resource_type {
            "StructureDefinition" => Self::of_structure_definition(resource),
            "Library" => Self::of_library(resource),
            _ => Self::Other,
        }
    }

    fn of_structure_definition(definition: &RawObject<'_>) -> Self {
        if has_code(definition, "derivation", "specialization") {
            return Self::Other;
        }
        if !definition.has("baseDefinition") && !has_code(definition, "derivation", "constraint") {
            return Self::Other;
        }
        if has_code(definition, "type", "Extension") {
            Self::Extension
        } else {
            Self::Profile
        }
    }

    fn of_library(library: &RawObject<'_>) -> Self {
        let has_type = |code| has_code(library, "type coding code", code);
        if has_type("test-case") {
            Self::TestCase
        } else if has_type("asset-collection") {
            Self::Other
        } else if library.has("content") || has_type("logic-library") {
            Self::Logic
        } else {
            Self::Other
        }
    }
}

/// Whether one of the values at a path is this code.
fn has_code(resource: &RawObject<'_>, path: &str, code: &str) -> bool {
    let mut is_found = false;
    resource.select(path, &mut |value| {
        is_found |= value.text().is_some_and(|text| text.trim() == code);
    });
    is_found
}

fn is_experimental(resource: &RawObject<'_>) -> bool {
    resource
        .get("experimental")
        .or_else(|| resource.extension("/artifact-experimental"))
        .is_some_and(RawJson::is_true)
}

fn authoritative_source(resource: &RawObject<'_>) -> Option<String> {
    Some(
        resource
            .extension("-authoritativeSource")?
            .text()?
            .into_owned(),
    )
}

fn tested_artifacts(test_case: &RawObject<'_>) -> Vec<Canonical> {
    let mut tested = Vec::new();
    test_case.select("extension[url=-testArtifact] value*", &mut |value| {
        tested.extend(Canonical::read(value));
    });
    tested
}

/// The paths of the elements that a StructureDefinition asks to be traced. A mark on the definition
/// itself stands for its root element.
fn traced_elements(definition: &RawObject<'_>) -> Vec<String> {
    let mut paths = Vec::new();
    if asks_for_tracing(definition) {
        paths.extend(definition.trimmed("type"));
    }

    // Hardly any definition has the mark, and a text search spares parsing all of its elements.
    let mark = SHOULD_TRACE.trim_start_matches('/');
    if definition
        .get("differential")
        .is_some_and(|differential| differential.0.contains(mark))
    {
        definition.select("differential element", &mut |element| {
            let element = element.members();
            if asks_for_tracing(&element) {
                paths.extend(element.trimmed("path"));
            }
        });
    }
    paths
}

fn asks_for_tracing(element: &RawObject<'_>) -> bool {
    element
        .extension(SHOULD_TRACE)
        .is_some_and(RawJson::is_true)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn outline(resource_type: &str, resource: &Value) -> Outline {
        Outline::of(resource_type, &RawJson(&resource.to_string()).members())
    }

    #[test]
    fn an_outline_is_stored_in_this_form() {
        let stored = concat!(
            r#"{"links":[{"target":{"url":"urn:a","version":"1"},"relation":"Dependency","#,
            r#""role":null,"row":2}],"#,
            r#""links_in_extensions":[["urn:x",{"target":{"url":"urn:b","version":null},"#,
            r#""relation":"Dependency","role":null,"row":null}]],"#,
            r#""traced_elements":[],"tests":[],"purpose":"Other","has_pins":true,"#,
            r#""claimed_package":["c","2"],"license":{"code":null,"detail":null},"#,
            r#""is_experimental":false,"authoritative_source":null}"#,
        );
        let library = json!({
            "library": "urn:a|1",
            "extension": [
                { "url": "urn:x", "valueUri": "urn:b" },
                { "url": "x/cqf-scope", "valueString": "c#2" },
            ],
        });
        assert_eq!(
            serde_json::to_string(&outline("Library", &library)).unwrap(),
            stored
        );

        let read_back: Outline = serde_json::from_str(stored).unwrap();
        assert_eq!(serde_json::to_string(&read_back).unwrap(), stored);
    }

    #[test]
    fn a_structure_definition_is_a_profile_only_if_it_constrains_its_base() {
        let purpose = |definition| outline("StructureDefinition", &definition).purpose;
        assert_eq!(
            purpose(json!({ "baseDefinition": "urn:a" })),
            ArtifactPurpose::Profile
        );
        assert_eq!(
            purpose(json!({ "derivation": "constraint", "type": "Extension" })),
            ArtifactPurpose::Extension
        );
        assert_eq!(
            purpose(json!({ "baseDefinition": "urn:a", "derivation": "specialization" })),
            ArtifactPurpose::Other
        );
    }

    #[test]
    fn the_dependencies_of_a_logic_library_are_not_pins() {
        let logic = outline("Library", &json!({ "content": [{}] }));
        assert_eq!(logic.purpose, ArtifactPurpose::Logic);
        assert!(!logic.has_pins);
    }

    #[test]
    fn a_definition_names_the_elements_that_it_asks_to_be_traced() {
        let mark = json!([{ "url": "x/cqf-shouldTraceDependency", "valueBoolean": true }]);
        let definition = json!({ "differential": { "element": [
            { "path": "Basic.author" },
            { "path": "Basic.subject", "extension": mark },
        ] } });
        assert_eq!(
            outline("StructureDefinition", &definition).traced_elements,
            ["Basic.subject"]
        );
    }
}
