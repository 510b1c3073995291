//! A compiled ConceptMap, read from the JSON of any release from STU3 to R5.

use serde_json::{Map, Value};

use super::compiled::CompiledResource;
use super::equivalence::Equivalence;
use super::metadata::CanonicalMetadata;
use crate::error::Result;
use crate::fhir::{Canonical, RawObject, SharedJson};

/// Mappings from the codes of some systems to those of others.
pub struct ConceptMap {
    pub metadata: CanonicalMetadata,
    /// The url of the value set that the source codes are from.
    pub source_scope: Option<String>,
    /// The url of the value set that the target codes are from.
    pub target_scope: Option<String>,
    pub groups: Vec<MappingGroup>,
    weight: usize,
}

/// The mappings from one code system to one other.
pub struct MappingGroup {
    pub source: Canonical,
    pub target: Canonical,
    /// The mappings are sorted by their source codes.
    pub mappings: Vec<Mapping>,
    pub unmapped: Option<UnmappedRule>,
}

/// One source code with one of its targets.
pub struct Mapping {
    pub source_code: String,
    /// This is `None` where the map says that the source code has no target.
    pub target_code: Option<String>,
    pub target_display: Option<String>,
    pub equivalence: Equivalence,
    /// The mapping only holds if other attributes have these values.
    pub depends_on: Vec<AttributeValue>,
    pub products: Vec<MappingProduct>,
}

/// The code or text that an attribute has, or must have.
#[derive(PartialEq)]
pub struct AttributeValue {
    pub attribute: String,
    pub value: String,
}

/// A further outcome of a mapping, beside its target code.
pub struct MappingProduct {
    pub attribute: String,
    /// The name of the `value[x]` member, such as `valueCoding`.
    pub value_key: String,
    pub value: Value,
}

/// What a group gives for a code that it does not mention.
pub enum UnmappedRule {
    /// The same code, in the target system.
    SameCode(Equivalence),
    /// One fixed target.
    Fixed(Box<Mapping>),
    /// Whatever another concept map gives.
    OtherMap(Canonical),
}

impl CompiledResource for ConceptMap {
    const RESOURCE_TYPE: &str = "ConceptMap";

    fn compile(json: &SharedJson) -> Result<Self> {
        let resource = json.raw().members();
        let metadata = CanonicalMetadata::read(Self::RESOURCE_TYPE, &resource)?;

        let mut groups = Vec::new();
        let mut weight = json.0.len();
        for group in resource.items("group") {
            let group = MappingGroup::read(&group.members());
            weight += size_of_val(&group.mappings[..]);
            groups.push(group);
        }
        Ok(Self {
            metadata,
            source_scope: read_scope(&resource, "source"),
            target_scope: read_scope(&resource, "target"),
            groups,
            weight,
        })
    }

    fn weight(&self) -> usize {
        self.weight
    }
}

/// The member's name varies with its type and the release: `sourceUri`, `sourceScopeCanonical`...
fn read_scope(resource: &RawObject<'_>, prefix: &str) -> Option<String> {
    let (_, value) = resource.0.iter().find(|(key, _)| key.starts_with(prefix))?;
    Some(Canonical::read(*value)?.url)
}

impl MappingGroup {
    /// The mappings that have this source code.
    pub fn mappings_of(&self, code: &str) -> &[Mapping] {
        let start = self
            .mappings
            .partition_point(|mapping| mapping.source_code.as_str() < code);
        let from_start = &self.mappings[start..];
        let count = from_start.partition_point(|mapping| mapping.source_code == code);
        &from_start[..count]
    }

    fn read(group: &RawObject<'_>) -> Self {
        let mut mappings = Vec::new();
        for element in group.items("element") {
            let element = element.members();
            let Some(code) = element.trimmed("code") else {
                continue;
            };
            let targets = element.items("target");
            if targets.is_empty() {
                mappings.push(Mapping::plain(&code, None, Equivalence::Unmatched));
            }
            for target in targets {
                mappings.push(Mapping::read(&code, &target.members()));
            }
        }
        mappings.sort_by(|a, b| a.source_code.cmp(&b.source_code));

        let unmapped = group.get("unmapped");
        Self {
            source: read_system(group, "source", "sourceVersion"),
            target: read_system(group, "target", "targetVersion"),
            mappings,
            unmapped: unmapped.and_then(|unmapped| UnmappedRule::read(&unmapped.members())),
        }
    }
}

/// R5 has the version after a bar, and earlier releases have it in a member of its own.
fn read_system(group: &RawObject<'_>, url_key: &str, version_key: &str) -> Canonical {
    let system = Canonical::parse(&group.text(url_key).unwrap_or_default());
    Canonical {
        url: system.url,
        version: group.trimmed(version_key).or(system.version),
    }
}

impl UnmappedRule {
    fn read(unmapped: &RawObject<'_>) -> Option<Self> {
        match unmapped.text("mode")?.trim() {
            "provided" | "use-source-code" => Some(Self::SameCode(Equivalence::read(unmapped))),
            "fixed" => Some(Self::Fixed(Box::new(Mapping::read("", unmapped)))),
            _ => {
                let other_map = unmapped.get("otherMap").or_else(|| unmapped.get("url"))?;
                Canonical::read(other_map).map(Self::OtherMap)
            }
        }
    }
}

impl Mapping {
    /// A mapping with no display, conditions or products.
    pub fn plain(source_code: &str, target_code: Option<&str>, equivalence: Equivalence) -> Self {
        Self {
            source_code: source_code.to_owned(),
            target_code: target_code.map(str::to_owned),
            target_display: None,
            equivalence,
            depends_on: Vec::new(),
            products: Vec::new(),
        }
    }

    fn read(source_code: &str, target: &RawObject<'_>) -> Self {
        let depends_on = target
            .items("dependsOn")
            .into_iter()
            .filter_map(|element| AttributeValue::read(&element.members()))
            .collect();
        let products = target
            .items("product")
            .into_iter()
            .filter_map(|element| MappingProduct::read(&element.members()))
            .collect();
        Self {
            source_code: source_code.to_owned(),
            target_code: target.trimmed("code"),
            target_display: target.trimmed("display"),
            equivalence: Equivalence::read(target),
            depends_on,
            products,
        }
    }
}

impl AttributeValue {
    fn read(element: &RawObject<'_>) -> Option<Self> {
        let value = element.value().or_else(|| element.get("code"))?;
        let text = value.primitive().or_else(|| value.members().text("code"))?;
        Some(Self {
            attribute: read_attribute(element)?,
            value: text.into_owned(),
        })
    }
}

impl MappingProduct {
    fn read(element: &RawObject<'_>) -> Option<Self> {
        let (value_key, value) = element.typed_value()?;
        let attribute = read_attribute(element)?;
        if value_key != "value" {
            return Some(Self {
                attribute,
                value_key: value_key.to_owned(),
                value: value.to_value(),
            });
        }

        // R4 has a code and its system side by side, which together make a Coding.
        let mut coding = Map::new();
        if let Some(system) = element.trimmed("system") {
            coding.insert("system".to_owned(), system.into());
        }
        coding.insert("code".to_owned(), value.to_value());
        Some(Self {
            attribute,
            value_key: "valueCoding".to_owned(),
            value: coding.into(),
        })
    }
}

/// R5 calls it `attribute`, and earlier releases `property`.
fn read_attribute(element: &RawObject<'_>) -> Option<String> {
    element
        .trimmed("attribute")
        .or_else(|| element.trimmed("property"))
}
