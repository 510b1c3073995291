//! Decides which of the traced resources a request wants.
//!
//! A resource is kept if any inclusion matches it, or there are none, and no exclusion does.

use std::collections::HashMap;

use super::artifact::{Artifact, TERMINOLOGY_TYPES, version_fits};
use super::request::OperationRequest;
use super::trace::TraceNode;
use crate::error::{Error, Result};
use crate::fhir::{ArtifactPurpose, Canonical, Release};
use crate::text::quote;

/// The codes that `include` and `exclude` accept besides resource types. `artifact` means the root,
/// which is always kept, so it matches nothing here.
const CATEGORIES: [&str; 11] = [
    "all",
    "artifact",
    "canonical",
    "terminology",
    "conformance",
    "profiles",
    "extensions",
    "knowledge",
    "tests",
    "examples",
    "key",
];
const CONFORMANCE_TYPES: [&str; 4] = [
    "StructureDefinition",
    "StructureMap",
    "SearchParameter",
    "CompartmentDefinition",
];
const KNOWLEDGE_TYPES: [&str; 5] = [
    "ActivityDefinition",
    "Library",
    "Measure",
    "PlanDefinition",
    "Questionnaire",
];

/// A request's `include`, `exclude`, `includeUri`, `excludeUri` and `excludePackageId`.
pub struct TraceFilter {
    included: ResourceSelection,
    excluded: ResourceSelection,
    excluded_packages: Vec<ExcludedPackage>,
}

/// The resources that a request includes, or those that it excludes.
#[derive(Default)]
struct ResourceSelection {
    /// Categories and resource types.
    codes: Vec<String>,
    /// The selected versions of each url. `None` selects every version.
    versions_by_url: HashMap<String, Vec<Option<String>>>,
}

struct ExcludedPackage {
    name: String,
    /// `None` excludes every version.
    version: Option<String>,
}

impl TraceFilter {
    pub fn read(request: &OperationRequest) -> Result<Self> {
        Ok(Self {
            included: ResourceSelection::read(request, "include", "includeUri")?,
            excluded: ResourceSelection::read(request, "exclude", "excludeUri")?,
            excluded_packages: request
                .codes("excludePackageId")
                .map(ExcludedPackage::parse)
                .collect(),
        })
    }

    /// Whether `include` names this category explicitly.
    pub fn asks_for(&self, category: &str) -> bool {
        self.included.codes.iter().any(|code| code == category)
    }

    /// Whether a resolved artifact is wanted. Callers keep the root without asking.
    pub fn keeps(&self, node: &TraceNode) -> bool {
        let reference = node.artifact.reference();
        self.admits(&reference, |code| node_has_code(node, code))
            && !self.is_in_excluded_package(&node.artifact)
    }

    /// Whether an unresolved reference is wanted. Its type is known only if the element that has
    /// the reference allows just one.
    pub fn keeps_missing(&self, reference: &Canonical, resource_type: Option<&str>) -> bool {
        let resource_type = resource_type.unwrap_or_default();
        self.admits(reference, |code| {
            code == "canonical" || type_has_code(resource_type, code)
        })
    }

    /// `has_code` says whether the resource is of a given category or type.
    fn admits(&self, reference: &Canonical, has_code: impl Fn(&str) -> bool) -> bool {
        let is_included = self.included.is_empty() || self.included.selects(reference, &has_code);
        is_included && !self.excluded.selects(reference, &has_code)
    }

    /// Both the package that holds the artifact and the one that it claims to be from count.
    fn is_in_excluded_package(&self, artifact: &Artifact) -> bool {
        if let Some(holder) = artifact.holder()
            && self.excludes_package(holder.name.as_str(), Some(holder.version.as_str()))
        {
            return true;
        }
        match &artifact.outline.package_claim {
            Some(claim) => self.excludes_package(&claim.name, claim.version.as_deref()),
            None => false,
        }
    }

    fn excludes_package(&self, name: &str, version: Option<&str>) -> bool {
        self.excluded_packages.iter().any(|excluded| {
            excluded.name.eq_ignore_ascii_case(name)
                && version_fits(excluded.version.as_deref(), version)
        })
    }
}

impl ResourceSelection {
    fn read(request: &OperationRequest, code_parameter: &str, url_parameter: &str) -> Result<Self> {
        let mut selection = Self::default();
        for given in request.codes(code_parameter) {
            let code = parse_code(code_parameter, given)?;
            if !selection.codes.iter().any(|known| known == code) {
                selection.codes.push(code.to_owned());
            }
        }
        for given in request.parameters.texts(url_parameter) {
            let Canonical { url, version } = Canonical::parse(given);
            let versions = selection.versions_by_url.entry(url).or_default();
            versions.push(version);
        }
        Ok(selection)
    }

    fn is_empty(&self) -> bool {
        self.codes.is_empty() && self.versions_by_url.is_empty()
    }

    fn selects(&self, reference: &Canonical, has_code: impl Fn(&str) -> bool) -> bool {
        if self.codes.iter().any(|code| has_code(code)) {
            return true;
        }
        let Some(versions) = self.versions_by_url.get(&reference.url) else {
            return false;
        };
        versions
            .iter()
            .any(|version| version_fits(version.as_deref(), reference.version.as_deref()))
    }
}

impl ExcludedPackage {
    /// Parses `name`, `name#version`, `name@version` or `name|version`.
    fn parse(text: &str) -> Self {
        // The first character is skipped, since a scoped name begins with `@`.
        let separator = text
            .char_indices()
            .skip(1)
            .find(|(_, character)| matches!(character, '#' | '@' | '|'));
        match separator {
            Some((offset, _)) => Self {
                name: text[..offset].to_lowercase(),
                version: Some(text[offset + 1..].to_owned()),
            },
            None => Self {
                name: text.to_lowercase(),
                version: None,
            },
        }
    }
}

/// Accepts a category in any letter case, or a resource type of any release.
fn parse_code<'a>(parameter: &str, given: &'a str) -> Result<&'a str> {
    for category in CATEGORIES {
        if category.eq_ignore_ascii_case(given) {
            return Ok(category);
        }
    }
    if Release::ALL.iter().any(|release| release.has_type(given)) {
        return Ok(given);
    }
    Err(Error::invalid(format!(
        "the parameter {parameter} is {}; write a resource type, or one of {}",
        quote(given),
        CATEGORIES.join(", ")
    )))
}

fn node_has_code(node: &TraceNode, code: &str) -> bool {
    let artifact = &node.artifact;
    match code {
        "canonical" => artifact.head().canonical().is_some(),
        "profiles" => artifact.outline.purpose == ArtifactPurpose::Profile,
        "extensions" => artifact.outline.purpose == ArtifactPurpose::Extension,
        "tests" => node.is_test,
        "examples" => node.is_example,
        "key" => node.is_key,
        _ => type_has_code(artifact.resource_type(), code),
    }
}

fn type_has_code(resource_type: &str, code: &str) -> bool {
    match code {
        "all" => true,
        "terminology" => TERMINOLOGY_TYPES.contains(&resource_type),
        "conformance" => CONFORMANCE_TYPES.contains(&resource_type),
        "knowledge" => KNOWLEDGE_TYPES.contains(&resource_type),
        _ => code == resource_type,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{artifact, error_message, request};

    fn filter(parameters: &[(&str, &str)]) -> TraceFilter {
        TraceFilter::read(&request(parameters)).unwrap()
    }

    fn node(resource_type: &str, version: &str) -> TraceNode {
        TraceNode::new(artifact(resource_type, "a", version))
    }

    #[test]
    fn with_no_parameters_everything_is_kept() {
        assert!(filter(&[]).keeps(&node("Library", "1")));
    }

    #[test]
    fn inclusions_add_up() {
        let filter = filter(&[("include", "TERMINOLOGY,Measure")]);
        assert!(filter.keeps(&node("ValueSet", "1")));
        assert!(filter.keeps(&node("Measure", "1")));
        assert!(!filter.keeps(&node("Library", "1")));
    }

    #[test]
    fn an_exclusion_beats_an_inclusion_for_the_version_that_it_names() {
        let filter = filter(&[
            ("include", "terminology"),
            ("excludeUri", "http://example.org/ValueSet/a|1"),
        ]);
        assert!(!filter.keeps(&node("ValueSet", "1")));
        assert!(filter.keeps(&node("ValueSet", "2")));
    }

    #[test]
    fn a_missing_reference_is_filtered_by_the_type_that_it_should_have() {
        let filter = filter(&[("include", "terminology")]);
        let reference = Canonical::parse("urn:a");
        assert!(filter.keeps_missing(&reference, Some("CodeSystem")));
        assert!(!filter.keeps_missing(&reference, None));
    }

    #[test]
    fn an_excluded_package_may_have_a_scope_and_a_version() {
        let filter = filter(&[("excludePackageId", "@Acme/core@1.0.0, other")]);
        assert!(filter.excludes_package("@acme/core", Some("1.0.0")));
        assert!(!filter.excludes_package("@acme/core", Some("2.0.0")));
        assert!(filter.excludes_package("other", Some("2.0.0")));
    }

    #[test]
    fn an_unknown_code_is_refused() {
        let message = error_message(TraceFilter::read(&request(&[("exclude", "nonsense")])));
        assert!(message.starts_with("the parameter exclude is"), "{message}");
    }
}
