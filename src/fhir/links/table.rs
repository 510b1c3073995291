//! Every path at which a resource refers to another that it needs, for STU3 to R5.
//!
//! The index stores the number of the row that found each link, so raise its `CODE_VERSION` with
//! any change to the rows.

use ReferenceForm::{Attachment, Inline, Listed, Plain, Related, TypeCode};

/// One row of the table.
pub struct LinkPath {
    /// The type of the resources that have this path, or [`ANY`].
    source_type: &'static str,
    /// The path, in the syntax of [`crate::fhir::select`].
    pub path: &'static str,
    pub form: ReferenceForm,
    /// The type that the reference must lead to, or [`ANY`].
    target_type: &'static str,
}

/// How the value at a path holds its reference.
#[derive(Clone, Copy, PartialEq)]
pub enum ReferenceForm {
    /// A canonical, a Reference, a CodeableReference or an Expression.
    Plain,
    /// A RelatedArtifact. Only `depends-on` and `composed-of` count.
    Related,
    /// An object that has the url in one member and its version in another.
    Versioned {
        url_key: &'static str,
        version_key: &'static str,
    },
    /// The name of a core type, or the url of another.
    TypeCode,
    /// An Attachment, which refers by its `url`.
    Attachment,
    /// An entry in a guide's list of its resources.
    Listed,
    /// A whole resource, whose own references count.
    Inline,
}

impl LinkPath {
    pub fn applies_to(&self, resource_type: &str) -> bool {
        self.source_type == ANY || self.source_type == resource_type
    }

    /// The type that the reference must lead to, unless it may lead to any.
    pub fn expected_type(&self) -> Option<&'static str> {
        (self.target_type != ANY).then_some(self.target_type)
    }

    /// Whether the element's FHIR type is `uri`, which, unlike `canonical`, takes no `|version`.
    pub fn is_uri(&self) -> bool {
        self.path.ends_with("extension url")
            || self.path.ends_with("modifierExtension url")
            || self.path.ends_with("Uri")
            || self.path == "item+ definition"
    }
}

const fn row(
    source_type: &'static str,
    path: &'static str,
    form: ReferenceForm,
    target_type: &'static str,
) -> LinkPath {
    LinkPath {
        source_type,
        path,
        form,
        target_type,
    }
}

const fn versioned(url_key: &'static str, version_key: &'static str) -> ReferenceForm {
    ReferenceForm::Versioned {
        url_key,
        version_key,
    }
}

/// Stands for every resource type.
const ANY: &str = "";
const ACTIVITY: &str = "ActivityDefinition";
const CODE_SYSTEM: &str = "CodeSystem";
const CONCEPT_MAP: &str = "ConceptMap";
const GUIDE: &str = "ImplementationGuide";
const LIBRARY: &str = "Library";
const MEASURE: &str = "Measure";
const PLAN: &str = "PlanDefinition";
const PROFILE: &str = "StructureDefinition";
const QUESTIONNAIRE: &str = "Questionnaire";
const STRUCTURE_MAP: &str = "StructureMap";
const VALUE_SET: &str = "ValueSet";

/// The columns are the type that has the path, the path, the form of its value, and the type that
/// it leads to.
#[rustfmt::skip]
pub const LINK_PATHS: &[LinkPath] = &[
    row(ANY, "meta profile", Plain, PROFILE),
    row(ANY, "relatedArtifact", Related, ANY),
    row(ANY, "library", Plain, LIBRARY),
    row(ANY, "extension[url=/artifact-relatedArtifact] valueRelatedArtifact", Related, ANY),
    row(ANY, "extension[url=/cpg-relatedArtifact] valueRelatedArtifact", Related, ANY),
    row(ANY, "extension[url=/cqf-library] value*", Plain, LIBRARY),
    row(ANY, "extension[url=-directReferenceCode] valueCoding",
        versioned("system", "version"), CODE_SYSTEM),

    row(PROFILE, "baseDefinition", Plain, PROFILE),
    row(PROFILE, "extension url", Plain, PROFILE),
    row(PROFILE, "modifierExtension url", Plain, PROFILE),
    row(PROFILE, "differential element extension url", Plain, PROFILE),
    row(PROFILE, "differential element modifierExtension url", Plain, PROFILE),
    row(PROFILE, "differential element type code", TypeCode, PROFILE),
    row(PROFILE, "differential element type profile", Plain, PROFILE),
    row(PROFILE, "differential element type targetProfile", Plain, PROFILE),
    row(PROFILE, "differential element binding valueSet*", Plain, VALUE_SET),
    row(PROFILE, "differential element binding additional valueSet", Plain, VALUE_SET),
    row(PROFILE, "extension[url=/cpg-inferenceExpression] valueExpression", Plain, LIBRARY),
    row(PROFILE, "extension[url=/cpg-assertionExpression] valueExpression", Plain, LIBRARY),
    row(PROFILE, "extension[url=/cpg-featureExpression] valueExpression", Plain, LIBRARY),

    row(STRUCTURE_MAP, "structure url", Plain, PROFILE),
    row(STRUCTURE_MAP, "import", Plain, STRUCTURE_MAP),
    row(STRUCTURE_MAP, "group rule+ source defaultValueCanonical", Plain, ANY),
    row(STRUCTURE_MAP, "group rule+ source defaultValueReference", Plain, ANY),
    row(STRUCTURE_MAP, "group rule+ source defaultValueUri", Plain, ANY),

    row(VALUE_SET, "compose include", versioned("system", "version"), CODE_SYSTEM),
    row(VALUE_SET, "compose exclude", versioned("system", "version"), CODE_SYSTEM),
    row(VALUE_SET, "compose include valueSet", Plain, VALUE_SET),
    row(VALUE_SET, "compose exclude valueSet", Plain, VALUE_SET),
    row(CODE_SYSTEM, "supplements", Plain, CODE_SYSTEM),

    row(CONCEPT_MAP, "source*", Plain, ANY),
    row(CONCEPT_MAP, "target*", Plain, ANY),
    row(CONCEPT_MAP, "group", versioned("source", "sourceVersion"), ANY),
    row(CONCEPT_MAP, "group", versioned("target", "targetVersion"), ANY),
    row(CONCEPT_MAP, "group element target dependsOn system", Plain, CODE_SYSTEM),
    row(CONCEPT_MAP, "group element target dependsOn valueSet", Plain, VALUE_SET),
    row(CONCEPT_MAP, "group element target product system", Plain, CODE_SYSTEM),
    row(CONCEPT_MAP, "group element target product valueSet", Plain, VALUE_SET),
    row(CONCEPT_MAP, "group unmapped url", Plain, CONCEPT_MAP),
    row(CONCEPT_MAP, "group unmapped otherMap", Plain, CONCEPT_MAP),
    row(CONCEPT_MAP, "group unmapped valueSet", Plain, VALUE_SET),

    row(QUESTIONNAIRE, "derivedFrom", Plain, QUESTIONNAIRE),
    row(QUESTIONNAIRE, "extension[url=/variable] valueExpression", Plain, LIBRARY),
    row(QUESTIONNAIRE, "item+ definition", Plain, ANY),
    row(QUESTIONNAIRE, "item+ answerValueSet", Plain, VALUE_SET),
    row(QUESTIONNAIRE, "item+ options", Plain, VALUE_SET),
    row(QUESTIONNAIRE, "item+ extension[url=/questionnaire-unitValueSet] value*", Plain, VALUE_SET),
    row(QUESTIONNAIRE, "item+ extension[url=/questionnaire-referenceProfile] value*",
        Plain, PROFILE),
    row(QUESTIONNAIRE, "item+ extension[url=/sdc-questionnaire-lookupQuestionnaire] value*",
        Plain, QUESTIONNAIRE),
    row(QUESTIONNAIRE, "item+ extension[url=/sdc-questionnaire-subQuestionnaire] value*",
        Plain, QUESTIONNAIRE),
    row(QUESTIONNAIRE, "item+ extension[url=/variable] valueExpression", Plain, LIBRARY),
    row(QUESTIONNAIRE, "item+ extension[url=/cqf-expression] valueExpression", Plain, LIBRARY),
    row(QUESTIONNAIRE, "item+ extension[url=/cqf-calculatedValue] valueExpression", Plain, LIBRARY),
    row(QUESTIONNAIRE, "item+ extension[url=/sdc-questionnaire-initialExpression] valueExpression",
        Plain, LIBRARY),
    row(QUESTIONNAIRE,
        "item+ extension[url=/sdc-questionnaire-calculatedExpression] valueExpression",
        Plain, LIBRARY),
    row(QUESTIONNAIRE,
        "item+ extension[url=/sdc-questionnaire-candidateExpression] valueExpression",
        Plain, LIBRARY),
    row(QUESTIONNAIRE, "item+ extension[url=/sdc-questionnaire-itemMedia] valueAttachment",
        Attachment, ANY),
    row(QUESTIONNAIRE, "item+ extension[url=/sdc-questionnaire-itemAnswerMedia] valueAttachment",
        Attachment, ANY),
    row(QUESTIONNAIRE,
        "item+ answerOption extension[url=/sdc-questionnaire-itemAnswerMedia] valueAttachment",
        Attachment, ANY),

    row(ACTIVITY, "profile", Plain, PROFILE),
    row(ACTIVITY, "transform", Plain, STRUCTURE_MAP),
    row(ACTIVITY, "location", Plain, ANY),
    row(ACTIVITY, "productReference", Plain, ANY),
    row(ACTIVITY, "specimenRequirement", Plain, ANY),
    row(ACTIVITY, "observationRequirement", Plain, ANY),
    row(ACTIVITY, "observationResultRequirement", Plain, ANY),
    row(ACTIVITY, "extension[url=/cpg-collectWith] value*", Plain, ANY),
    row(ACTIVITY, "extension[url=/cpg-enrollIn] value*", Plain, ANY),
    row(ACTIVITY, "extension[url=/cpg-reportWith] value*", Plain, ANY),

    row(PLAN, "extension[url=/cpg-partOf] value*", Plain, ANY),
    row(PLAN, "action+ definitionCanonical", Plain, ANY),
    row(PLAN, "action+ definition", Plain, ANY),
    row(PLAN, "action+ condition expression reference", Plain, LIBRARY),
    row(PLAN, "action+ dynamicValue expression reference", Plain, LIBRARY),
    row(PLAN, "action+ trigger data profile", Plain, PROFILE),
    row(PLAN, "action+ trigger data codeFilter valueSet", Plain, VALUE_SET),
    row(PLAN, "action+ input profile", Plain, PROFILE),
    row(PLAN, "action+ input codeFilter valueSet*", Plain, VALUE_SET),
    row(PLAN, "action+ output profile", Plain, PROFILE),
    row(PLAN, "action+ output codeFilter valueSet*", Plain, VALUE_SET),
    row(PLAN, "action+ input requirement profile", Plain, PROFILE),
    row(PLAN, "action+ input requirement codeFilter valueSet", Plain, VALUE_SET),
    row(PLAN, "action+ output requirement profile", Plain, PROFILE),
    row(PLAN, "action+ output requirement codeFilter valueSet", Plain, VALUE_SET),

    row(LIBRARY, "dataRequirement profile", Plain, PROFILE),
    row(LIBRARY, "dataRequirement codeFilter valueSet*", Plain, VALUE_SET),

    row(MEASURE, "group library", Plain, LIBRARY),
    row(MEASURE, "group population criteria reference", Plain, LIBRARY),
    row(MEASURE, "group stratifier criteria reference", Plain, LIBRARY),
    row(MEASURE, "group stratifier component criteria reference", Plain, LIBRARY),
    row(MEASURE, "supplementalData criteria reference", Plain, LIBRARY),
    row(MEASURE, "extension[url=/cqfm-component] valueRelatedArtifact", Related, ANY),
    row(MEASURE, "group extension[url=/cqfm-component] valueRelatedArtifact", Related, ANY),
    row(MEASURE, "extension[url=-inputParameters] value*", Plain, ANY),
    row(MEASURE, "extension[url=-expansionParameters] value*", Plain, ANY),
    row(MEASURE, "extension[url=-cqlOptions] value*", Plain, ANY),
    row(MEASURE, "extension[url=-effectiveDataRequirements] value*", Plain, LIBRARY),

    row(GUIDE, "definition resource", Listed, ANY),

    row("Medication", "manufacturer", Plain, ANY),
    row("Medication", "marketingAuthorizationHolder", Plain, ANY),
    row("Medication", "ingredient item*", Plain, ANY),
    row("MedicationKnowledge", "relatedMedicationKnowledge reference", Plain, ANY),
    row("MedicationKnowledge", "monograph source", Plain, ANY),
    row("MedicationKnowledge", "ingredient itemReference", Plain, ANY),
    row("MedicationKnowledge", "definitional ingredient item", Plain, ANY),
    row("MedicationKnowledge", "regulatory regulatoryAuthority", Plain, ANY),
    row("Substance", "ingredient substanceReference", Plain, ANY),
    row("Ingredient", "for", Plain, ANY),
    row("Parameters", "parameter resource", Inline, ANY),
];

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::fhir::Release;

    #[test]
    fn every_type_in_the_table_exists_in_some_release() {
        for row in LINK_PATHS {
            for name in [row.source_type, row.target_type] {
                let exists = Release::ALL.iter().any(|release| release.has_type(name));
                assert!(name == ANY || exists, "{name}");
            }
        }
    }

    #[test]
    fn no_row_is_repeated() {
        let mut seen = HashSet::new();
        for row in LINK_PATHS {
            let url_key = match row.form {
                ReferenceForm::Versioned { url_key, .. } => url_key,
                _ => "",
            };
            let description = format!("{} {} {url_key}", row.source_type, row.path);
            assert!(seen.insert(description.clone()), "{description}");
        }
    }
}
