//! Which of the traced resources are wanted. The includes are a union, and an exclusion beats them.

use super::Request;
use super::endpoints::TERMINOLOGY;
use super::trace::Node;
use crate::error::{Error, Result};
use crate::fhir::{Canonical, Purpose, Release, version_matches};
use crate::text::quote;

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
const CONFORMANCE: [&str; 4] = [
    "StructureDefinition",
    "StructureMap",
    "SearchParameter",
    "CompartmentDefinition",
];
const KNOWLEDGE: [&str; 5] = [
    "ActivityDefinition",
    "Library",
    "Measure",
    "PlanDefinition",
    "Questionnaire",
];

pub struct Filter {
    included: Choice,
    excluded: Choice,
    /// Names in lower case, perhaps with a version.
    excluded_packages: Vec<(String, Option<String>)>,
}

struct Choice {
    /// Categories and types.
    codes: Vec<String>,
    uris: std::collections::HashMap<String, Vec<Option<String>>>,
}

impl Filter {
    pub fn read(request: &Request) -> Result<Self> {
        let package = |id: &str| match id
            .char_indices()
            .skip(1)
            .find(|(_, c)| matches!(c, '#' | '@' | '|'))
        {
            Some((at, _)) => (id[..at].to_lowercase(), Some(id[at + 1..].to_owned())),
            None => (id.to_lowercase(), None),
        };
        Ok(Self {
            included: Choice::read(request, "include", "includeUri")?,
            excluded: Choice::read(request, "exclude", "excludeUri")?,
            excluded_packages: request.codes("excludePackageId").map(package).collect(),
        })
    }

    pub fn asks_for(&self, category: &str) -> bool {
        self.included.codes.iter().any(|code| code == category)
    }

    /// The root is not asked about, since it always stays.
    pub fn keeps(&self, node: &Node) -> bool {
        let (head, artifact) = (node.artifact.head(), &node.artifact);
        let is_among = |code: &str| match code {
            "canonical" => head.canonical().is_some(),
            "profiles" => artifact.outline.purpose == Purpose::Profile,
            "extensions" => artifact.outline.purpose == Purpose::Extension,
            "tests" => node.is_test,
            "examples" => node.is_example,
            "key" => node.is_key,
            _ => type_is_among(&head.resource_type, code),
        };
        let held_by = artifact
            .holder()
            .map(|id| (id.name.as_str(), Some(id.version.as_str())));
        let claimed = artifact
            .outline
            .claimed_package
            .as_ref()
            .map(|(name, version)| (name.as_str(), version.as_deref()));
        let is_excluded = |(name, version): (&str, Option<&str>)| {
            self.excluded_packages.iter().any(|(excluded, wanted)| {
                excluded.eq_ignore_ascii_case(name)
                    && wanted
                        .as_deref()
                        .is_none_or(|wanted| version_matches(wanted, version))
            })
        };
        self.admits(&artifact.reference(), is_among)
            && !held_by.into_iter().chain(claimed).any(is_excluded)
    }

    /// For what is not held, of which only the place of its reference may tell the type.
    pub fn keeps_missing(&self, reference: &Canonical, resource_type: Option<&str>) -> bool {
        self.admits(reference, |code| {
            code == "canonical" || type_is_among(resource_type.unwrap_or_default(), code)
        })
    }

    fn admits(&self, reference: &Canonical, is_among: impl Fn(&str) -> bool) -> bool {
        let has = |choice: &Choice| {
            let is_its_version = |wanted: &Option<String>| {
                wanted
                    .as_deref()
                    .is_none_or(|wanted| version_matches(wanted, reference.version.as_deref()))
            };
            choice.codes.iter().any(|code| is_among(code))
                || choice
                    .uris
                    .get(&reference.url)
                    .is_some_and(|versions| versions.iter().any(is_its_version))
        };
        ((self.included.codes.is_empty() && self.included.uris.is_empty()) || has(&self.included))
            && !has(&self.excluded)
    }
}

impl Choice {
    fn read(request: &Request, by_code: &str, by_uri: &str) -> Result<Self> {
        let mut choice = Self {
            codes: Vec::new(),
            uris: Default::default(),
        };
        for given in request.codes(by_code) {
            let category = CATEGORIES
                .into_iter()
                .find(|category| category.eq_ignore_ascii_case(given));
            let code = category
                .or(Release::ALL
                    .iter()
                    .any(|release| release.has_type(given))
                    .then_some(given))
                .ok_or_else(|| {
                    let choices = CATEGORIES.join(", ");
                    Error::invalid(format!(
                        "the parameter {by_code} is {}; write a resource type, or one of {choices}",
                        quote(given)
                    ))
                })?;
            choice
                .codes
                .extend((!choice.codes.iter().any(|known| known == code)).then(|| code.to_owned()));
        }
        for Canonical { url, version } in request.parameters.texts(by_uri).map(Canonical::parse) {
            choice.uris.entry(url).or_default().push(version);
        }
        Ok(choice)
    }
}

fn type_is_among(resource_type: &str, code: &str) -> bool {
    match code {
        "all" => true,
        "terminology" => TERMINOLOGY.contains(&resource_type),
        "conformance" => CONFORMANCE.contains(&resource_type),
        "knowledge" => KNOWLEDGE.contains(&resource_type),
        _ => code == resource_type,
    }
}
