//! The parameters `_summary` and `_elements`, which ask for only some elements of a resource.
//!
//! Each list of names in this file is one string, with spaces between the names.

use super::editor::ObjectEditor;
use super::raw::{RawJson, RawObject};
use super::types::ResourceCategory;
use crate::error::{Error, Result};
use crate::text::quote;

/// The elements that every subset keeps, since a resource could be misread without them.
const ALWAYS_KEPT: &str = "resourceType id meta implicitRules modifierExtension status";

/// The elements in the summary of every artifact.
const ARTIFACT_SUMMARY: &str = "url identifier version versionAlgorithmString \
    versionAlgorithmCoding name title experimental date publisher contact useContext jurisdiction \
    effectivePeriod";

/// The only elements that are left out of the summary of a resource that is not an artifact.
const NEVER_IN_SUMMARY: &str = "text contained extension";

/// The types that `[x]` may stand for when `_elements` names a choice element.
const CHOICE_TYPES: &str = "Boolean String Integer Decimal Uri Canonical Code Coding \
    CodeableConcept Reference Quantity Range Period DateTime";

/// What the subsets of one type keep, beyond what those of all artifacts do.
struct TypeSubsets {
    resource_type: &'static str,
    /// The elements that the type requires, which every subset keeps.
    mandatory: &'static str,
    /// The further elements in the type's summary.
    summary: &'static str,
}

const TYPE_SUBSETS: &[TypeSubsets] = &[
    TypeSubsets {
        resource_type: "ActivityDefinition",
        mandatory: "",
        summary: "description kind code doNotPerform",
    },
    TypeSubsets {
        resource_type: "CapabilityStatement",
        mandatory: "date kind fhirVersion format",
        summary: "instantiates imports software implementation patchFormat implementationGuide \
            rest messaging document",
    },
    TypeSubsets {
        resource_type: "CodeSystem",
        mandatory: "content",
        summary: "caseSensitive valueSet hierarchyMeaning compositional versionNeeded supplements \
            count filter property",
    },
    TypeSubsets {
        resource_type: "CompartmentDefinition",
        mandatory: "url name code search",
        summary: "resource",
    },
    TypeSubsets {
        resource_type: "ConceptMap",
        mandatory: "",
        summary: "sourceUri sourceCanonical targetUri targetCanonical sourceScopeUri \
            sourceScopeCanonical targetScopeUri targetScopeCanonical property",
    },
    TypeSubsets {
        resource_type: "EventDefinition",
        mandatory: "trigger",
        summary: "approvalDate lastReviewDate",
    },
    TypeSubsets {
        resource_type: "ImplementationGuide",
        mandatory: "url name packageId fhirVersion",
        summary: "license dependsOn global",
    },
    TypeSubsets {
        resource_type: "Library",
        mandatory: "type",
        summary: "description content",
    },
    TypeSubsets {
        resource_type: "Measure",
        mandatory: "",
        summary: "description basis disclaimer scoring scoringUnit compositeScoring type \
            riskAdjustment rateAggregation rationale clinicalRecommendationStatement \
            improvementNotation guidance",
    },
    TypeSubsets {
        resource_type: "MessageDefinition",
        mandatory: "date eventCoding eventUri",
        summary: "replaces description purpose base parent category focus",
    },
    TypeSubsets {
        resource_type: "NamingSystem",
        mandatory: "name kind date uniqueId",
        summary: "",
    },
    TypeSubsets {
        resource_type: "OperationDefinition",
        mandatory: "name kind code system type instance",
        summary: "affectsState base resource",
    },
    TypeSubsets {
        resource_type: "PlanDefinition",
        mandatory: "",
        summary: "type description",
    },
    TypeSubsets {
        resource_type: "Questionnaire",
        mandatory: "",
        summary: "derivedFrom subjectType description code",
    },
    TypeSubsets {
        resource_type: "SearchParameter",
        mandatory: "url name description code base type",
        summary: "",
    },
    TypeSubsets {
        resource_type: "StructureDefinition",
        mandatory: "url name kind abstract type",
        summary: "keyword fhirVersion context contextInvariant baseDefinition derivation",
    },
    TypeSubsets {
        resource_type: "StructureMap",
        mandatory: "url name group",
        summary: "structure import",
    },
    TypeSubsets {
        resource_type: "TerminologyCapabilities",
        mandatory: "date kind",
        summary: "copyright software implementation lockedDate",
    },
    TypeSubsets {
        resource_type: "ValueSet",
        mandatory: "",
        summary: "immutable",
    },
];

/// The part of a resource that a client has asked for.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum ResourceSubset {
    #[default]
    Whole,
    /// `_summary=true` asks for the elements that FHIR marks as part of the summary.
    Summary,
    /// `_summary=text` asks for the narrative.
    Text,
    /// `_summary=data` asks for everything but the narrative.
    Data,
    /// `_elements` asks for the top-level elements with these names.
    Elements(Vec<String>),
}

impl ResourceSubset {
    /// Updates this from `_summary` or `_elements`, and returns whether `name` was one of them.
    pub fn read_parameter(&mut self, name: &str, value: &str) -> Result<bool> {
        match name {
            "_summary" => self.read_summary(value)?,
            "_elements" => *self = Self::Elements(value.split(',').map(element_name).collect()),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn read_summary(&mut self, value: &str) -> Result<()> {
        match value {
            "true" => *self = Self::Summary,
            "text" => *self = Self::Text,
            "data" => *self = Self::Data,
            "false" => {}
            _ => {
                return Err(Error::invalid(format!(
                    "{} is not true, text, data or false (or count, in a search)",
                    quote(value)
                )));
            }
        }
        Ok(())
    }

    /// Cuts a resource down to this subset. The result is tagged as `SUBSETTED`, so that it is
    /// never taken for the whole resource or written back.
    pub fn apply(&self, text: &str) -> Result<Vec<u8>> {
        let mut members = RawObject::parse(text)?;
        let resource_type = members.text("resourceType").unwrap_or_default();
        members
            .0
            .retain(|(key, _)| self.keeps(&resource_type, key.trim_start_matches('_')));

        let attachments = members.items("content");
        let mut subset = ObjectEditor::of(members);
        if *self == Self::Summary && resource_type == "Library" && !attachments.is_empty() {
            let attachments: Vec<_> = attachments.into_iter().map(without_data).collect();
            subset.set("content", format!("[{}]", attachments.join(",")));
        }

        subset.mark_subsetted();
        Ok(subset.finish().into_bytes())
    }

    /// Whether this subset of a resource has the top-level element with this name.
    fn keeps(&self, resource_type: &str, element: &str) -> bool {
        let of_type = TYPE_SUBSETS
            .iter()
            .find(|row| row.resource_type == resource_type);
        let mandatory = of_type.map_or("", |row| row.mandatory);
        let summary = of_type.map_or("", |row| row.summary);
        if is_listed(element, ALWAYS_KEPT) || is_listed(element, mandatory) {
            return true;
        }

        match self {
            Self::Whole => true,
            Self::Summary if ResourceCategory::of(resource_type).may_be_artifact() => {
                is_listed(element, ARTIFACT_SUMMARY) || is_listed(element, summary)
            }
            Self::Summary => !is_listed(element, NEVER_IN_SUMMARY),
            Self::Text => element == "text",
            Self::Data => element != "text",
            Self::Elements(names) => names.iter().any(|name| is_named(element, name)),
        }
    }
}

/// One item of `_elements`, without the `Type.` that may stand in front of it.
fn element_name(item: &str) -> String {
    item.trim()
        .rsplit('.')
        .next()
        .unwrap_or_default()
        .to_owned()
}

fn is_listed(name: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == name)
}

/// Whether an element is the one called `name`, or a choice of it as `valueCode` is of `value`.
fn is_named(element: &str, name: &str) -> bool {
    element
        .strip_prefix(name)
        .is_some_and(|rest| rest.is_empty() || is_listed(rest, CHOICE_TYPES))
}

fn without_data(attachment: RawJson<'_>) -> String {
    let mut attachment = ObjectEditor::of(attachment.members());
    attachment.remove("data");
    attachment.finish()
}
