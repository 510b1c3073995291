//! `_summary` and `_elements`: a resource with only some of its members.

use super::{Edit, Members, Nature, Raw};
use crate::error::{Error, Result};
use crate::text::quote;

const ALWAYS: &str = "resourceType id meta implicitRules modifierExtension status";
const ARTIFACT_SUMMARY: &str = "url identifier version versionAlgorithmString versionAlgorithmCoding name title \
    experimental date publisher contact useContext jurisdiction effectivePeriod";

/// For each type: its other mandatory members, and what else its summary has.
const BY_TYPE: &[(&str, &str, &str)] = &[
    (
        "ActivityDefinition",
        "",
        "description kind code doNotPerform",
    ),
    (
        "CapabilityStatement",
        "date kind fhirVersion format",
        "instantiates imports software implementation patchFormat implementationGuide rest messaging document",
    ),
    (
        "CodeSystem",
        "content",
        "caseSensitive valueSet hierarchyMeaning compositional versionNeeded supplements count filter property",
    ),
    ("CompartmentDefinition", "url name code search", "resource"),
    (
        "ConceptMap",
        "",
        "sourceUri sourceCanonical targetUri targetCanonical sourceScopeUri sourceScopeCanonical targetScopeUri targetScopeCanonical property",
    ),
    ("EventDefinition", "trigger", "approvalDate lastReviewDate"),
    (
        "ImplementationGuide",
        "url name packageId fhirVersion",
        "license dependsOn global",
    ),
    ("Library", "type", "description content"),
    (
        "Measure",
        "",
        "description basis disclaimer scoring scoringUnit compositeScoring type riskAdjustment rateAggregation rationale clinicalRecommendationStatement improvementNotation guidance",
    ),
    (
        "MessageDefinition",
        "date eventCoding eventUri",
        "replaces description purpose base parent category focus",
    ),
    ("NamingSystem", "name kind date uniqueId", ""),
    (
        "OperationDefinition",
        "name kind code system type instance",
        "affectsState base resource",
    ),
    ("PlanDefinition", "", "type description"),
    (
        "Questionnaire",
        "",
        "derivedFrom subjectType description code",
    ),
    ("SearchParameter", "url name description code base type", ""),
    (
        "StructureDefinition",
        "url name kind abstract type",
        "keyword fhirVersion context contextInvariant baseDefinition derivation",
    ),
    ("StructureMap", "url name group", "structure import"),
    (
        "TerminologyCapabilities",
        "date kind",
        "copyright software implementation lockedDate",
    ),
    ("ValueSet", "", "immutable"),
];

// RENAME: ResourceSubset
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Shape {
    #[default]
    Whole,
    Summary,
    Text,
    Data,
    Elements(Vec<String>),
}

impl Shape {
    /// Takes `_summary` or `_elements`, and returns whether the parameter was one of them.
    pub fn take(&mut self, name: &str, value: &str) -> Result<bool> {
        let element = |name: &str| {
            name.trim()
                .rsplit('.')
                .next()
                .unwrap_or_default()
                .to_owned()
        };
        *self = match (name, value) {
            ("_summary", "true") => Self::Summary,
            ("_summary", "text") => Self::Text,
            ("_summary", "data") => Self::Data,
            ("_summary", "false") => return Ok(true),
            ("_summary", _) => {
                return Err(Error::invalid(format!(
                    "{} is not true, text, data or false, or in a search count",
                    quote(value)
                )));
            }
            ("_elements", _) => Self::Elements(value.split(',').map(element).collect()),
            _ => return Ok(false),
        };
        Ok(true)
    }

    /// The result is tagged, so that it is never taken for the whole resource or written back.
    pub fn apply(&self, text: &str) -> Result<Vec<u8>> {
        let mut members = Members::parse(text)?;
        let resource_type = members.text("resourceType").unwrap_or_default();
        members
            .0
            .retain(|(key, _)| self.keeps(&resource_type, key.trim_start_matches('_')));
        let attachments = members.items("content");
        let mut shaped = Edit::of(members);
        if *self == Self::Summary && resource_type == "Library" && !attachments.is_empty() {
            shaped.set(
                "content",
                format!(
                    "[{}]",
                    Vec::from_iter(attachments.into_iter().map(without_data)).join(",")
                ),
            );
        }
        shaped.mark_changed(true);
        Ok(shaped.finish().into_bytes())
    }

    fn keeps(&self, resource_type: &str, key: &str) -> bool {
        let (_, mandatory, summary) = BY_TYPE
            .iter()
            .find(|(name, ..)| *name == resource_type)
            .unwrap_or(&("", "", ""));
        let is_in = |lists: &[&str]| {
            lists
                .iter()
                .flat_map(|list| list.split(' '))
                .any(|name| name == key)
        };
        let is_choice_of = |name: &String| {
            key.strip_prefix(name)
                .is_some_and(|rest| rest.is_empty() || is_type_name(rest))
        };
        is_in(&[ALWAYS, mandatory])
            || match self {
                Self::Whole => true,
                Self::Summary if Nature::of(resource_type) == Nature::Other => {
                    !is_in(&["text contained extension"])
                }
                Self::Summary => is_in(&[ARTIFACT_SUMMARY, summary]),
                Self::Text => key == "text",
                Self::Data => key != "text",
                Self::Elements(names) => names.iter().any(is_choice_of),
            }
    }
}

pub const SUBSETTED: &str = "SUBSETTED";

/// Whether this is what `[x]` may stand for in the name of an element.
fn is_type_name(name: &str) -> bool {
    "Boolean String Integer Decimal Uri Canonical Code Coding CodeableConcept Reference Quantity Range Period DateTime"
        .split(' ')
        .any(|known| known == name)
}

fn without_data(attachment: Raw<'_>) -> String {
    let mut attachment = Edit::of(attachment.members());
    attachment.remove("data");
    attachment.finish()
}
