//! References by url, and the places in which resources have them.

use std::collections::BTreeSet;
use std::fmt;

use super::raw::{Members, Raw};

/// `url` or `url|version`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Canonical {
    pub url: String,
    pub version: Option<String>,
}

/// Where each type names what it depends on. An empty type stands for all.
const DEPENDENCY_PATHS: &[(&str, &str)] = &[
    ("", "relatedArtifact[type=depends-on] resource*"),
    ("", "relatedArtifact[type=composed-of] resource*"),
    ("", "library"),
    ("", "extension[url=/cqf-library] value*"),
    ("ActivityDefinition", "profile"),
    ("CodeSystem", "supplements"),
    ("ConceptMap", "source*"),
    ("ConceptMap", "target*"),
    ("ConceptMap", "group source"),
    ("ConceptMap", "group target"),
    ("Library", "dataRequirement profile"),
    ("Library", "dataRequirement codeFilter valueSet"),
    ("PlanDefinition", "action+ definitionCanonical"),
    ("Questionnaire", "derivedFrom"),
    ("Questionnaire", "item+ answerValueSet"),
    ("StructureDefinition", "baseDefinition"),
    ("StructureDefinition", "differential element type profile"),
    ("StructureDefinition", "differential element type targetProfile"),
    ("StructureDefinition", "differential element binding valueSet*"),
    ("ValueSet", "compose include valueSet"),
    ("ValueSet", "compose exclude valueSet"),
];

impl Canonical {
    /// A `#fragment` is left out.
    pub fn parse(text: &str) -> Self {
        let text = text.split('#').next().unwrap_or_default();
        let (url, version) = text.split_once('|').unwrap_or((text, ""));
        Self::new(url, Some(version))
    }

    pub fn new(url: &str, version: Option<&str>) -> Self {
        Self {
            url: url.trim().to_owned(),
            version: version.map(str::trim).filter(|version| !version.is_empty()).map(str::to_owned),
        }
    }

    /// A canonical or, as STU3 has in its place, a Reference.
    pub fn read(value: Raw<'_>) -> Option<Self> {
        let text = value.text().or_else(|| value.members().text("reference"))?;
        Some(Self::parse(&text)).filter(|canonical| !canonical.url.is_empty())
    }

    /// The code systems that a value set's definition names.
    pub fn systems_of(value_set: &Members<'_>) -> BTreeSet<Self> {
        let mut systems = BTreeSet::new();
        for path in ["compose include", "compose exclude"] {
            value_set.select(path, &mut |rule| {
                let rule = rule.members();
                systems.extend(rule.text("system").map(|system| Self::new(&system, rule.text("version").as_deref())));
            });
        }
        systems
    }

    /// What a resource directly depends on.
    pub fn dependencies_of(resource_type: &str, resource: &Members<'_>) -> BTreeSet<Self> {
        let mut found = Self::systems_of(resource);
        for (_, path) in DEPENDENCY_PATHS.iter().filter(|(of_type, _)| of_type.is_empty() || *of_type == resource_type)
        {
            resource.select(path, &mut |value| found.extend(Self::read(value)));
        }
        found
    }
}

impl fmt::Display for Canonical {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)?;
        self.version.iter().try_for_each(|version| write!(f, "|{version}"))
    }
}
