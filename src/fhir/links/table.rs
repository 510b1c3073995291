//! Every place in which a resource names another that it needs: one row for each path, for STU3 to R5.
//!
//! The index stores row numbers, so raise its `CODE_VERSION` with any change here.

use Form::{Attachment, Inline, Listed, Plain, Related, TypeCode, Versioned};

/// `path` is as [`Members::select`](crate::fhir::Members::select) reads it. An empty type stands for any.
pub struct Row {
    pub of_type: &'static str,
    pub path: &'static str,
    pub form: Form,
    /// The type that the reference must lead to.
    pub leads_to: &'static str,
}

/// How the value at a path holds its reference.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// A canonical, a Reference, a CodeableReference or an Expression.
    Plain,
    /// A RelatedArtifact. Only `depends-on` and `composed-of` count.
    Related,
    /// An object with the url and its version in these members.
    Versioned(&'static str, &'static str),
    /// The name of a core type, or the url of another.
    TypeCode,
    Attachment,
    /// An entry of a guide's list of its resources.
    Listed,
    /// A whole resource, whose own references count.
    Inline,
}

const fn row(of_type: &'static str, path: &'static str, form: Form, leads_to: &'static str) -> Row {
    Row {
        of_type,
        path,
        form,
        leads_to,
    }
}

const ANY: &str = "";
const ACTIVITY: &str = "ActivityDefinition";
const GUIDE: &str = "ImplementationGuide";
const KNOWLEDGE: &str = "MedicationKnowledge";
const LIBRARY: &str = "Library";
const MAP: &str = "ConceptMap";
const MEASURE: &str = "Measure";
const PLAN: &str = "PlanDefinition";
const PROFILE: &str = "StructureDefinition";
const QUESTIONS: &str = "Questionnaire";
const SYSTEM: &str = "CodeSystem";
const TRANSFORM: &str = "StructureMap";
const VALUES: &str = "ValueSet";

#[rustfmt::skip]
pub const ROWS: &[Row] = &[
    row(ANY, "meta profile", Plain, PROFILE),
    row(ANY, "relatedArtifact", Related, ANY),
    row(ANY, "library", Plain, LIBRARY),
    row(ANY, "extension[url=/artifact-relatedArtifact] valueRelatedArtifact", Related, ANY),
    row(ANY, "extension[url=/cpg-relatedArtifact] valueRelatedArtifact", Related, ANY),
    row(ANY, "extension[url=/cqf-library] value*", Plain, LIBRARY),
    row(ANY, "extension[url=-directReferenceCode] valueCoding", Versioned("system", "version"), SYSTEM),

    row(PROFILE, "baseDefinition", Plain, PROFILE),
    row(PROFILE, "extension url", Plain, PROFILE),
    row(PROFILE, "modifierExtension url", Plain, PROFILE),
    row(PROFILE, "differential element extension url", Plain, PROFILE),
    row(PROFILE, "differential element modifierExtension url", Plain, PROFILE),
    row(PROFILE, "differential element type code", TypeCode, PROFILE),
    row(PROFILE, "differential element type profile", Plain, PROFILE),
    row(PROFILE, "differential element type targetProfile", Plain, PROFILE),
    row(PROFILE, "differential element binding valueSet*", Plain, VALUES),
    row(PROFILE, "differential element binding additional valueSet", Plain, VALUES),
    row(PROFILE, "extension[url=/cpg-inferenceExpression] valueExpression", Plain, LIBRARY),
    row(PROFILE, "extension[url=/cpg-assertionExpression] valueExpression", Plain, LIBRARY),
    row(PROFILE, "extension[url=/cpg-featureExpression] valueExpression", Plain, LIBRARY),

    row(TRANSFORM, "structure url", Plain, PROFILE),
    row(TRANSFORM, "import", Plain, TRANSFORM),
    row(TRANSFORM, "group rule+ source defaultValueCanonical", Plain, ANY),
    row(TRANSFORM, "group rule+ source defaultValueReference", Plain, ANY),
    row(TRANSFORM, "group rule+ source defaultValueUri", Plain, ANY),

    row(VALUES, "compose include", Versioned("system", "version"), SYSTEM),
    row(VALUES, "compose exclude", Versioned("system", "version"), SYSTEM),
    row(VALUES, "compose include valueSet", Plain, VALUES),
    row(VALUES, "compose exclude valueSet", Plain, VALUES),
    row(SYSTEM, "supplements", Plain, SYSTEM),

    row(MAP, "source*", Plain, ANY),
    row(MAP, "target*", Plain, ANY),
    row(MAP, "group", Versioned("source", "sourceVersion"), ANY),
    row(MAP, "group", Versioned("target", "targetVersion"), ANY),
    row(MAP, "group element target dependsOn system", Plain, SYSTEM),
    row(MAP, "group element target dependsOn valueSet", Plain, VALUES),
    row(MAP, "group element target product system", Plain, SYSTEM),
    row(MAP, "group element target product valueSet", Plain, VALUES),
    row(MAP, "group unmapped url", Plain, MAP),
    row(MAP, "group unmapped otherMap", Plain, MAP),
    row(MAP, "group unmapped valueSet", Plain, VALUES),

    row(QUESTIONS, "derivedFrom", Plain, QUESTIONS),
    row(QUESTIONS, "extension[url=/variable] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ definition", Plain, ANY),
    row(QUESTIONS, "item+ answerValueSet", Plain, VALUES),
    row(QUESTIONS, "item+ options", Plain, VALUES),
    row(QUESTIONS, "item+ extension[url=/questionnaire-unitValueSet] value*", Plain, VALUES),
    row(QUESTIONS, "item+ extension[url=/questionnaire-referenceProfile] value*", Plain, PROFILE),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-lookupQuestionnaire] value*", Plain, QUESTIONS),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-subQuestionnaire] value*", Plain, QUESTIONS),
    row(QUESTIONS, "item+ extension[url=/variable] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ extension[url=/cqf-expression] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ extension[url=/cqf-calculatedValue] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-initialExpression] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-calculatedExpression] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-candidateExpression] valueExpression", Plain, LIBRARY),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-itemMedia] valueAttachment", Attachment, ANY),
    row(QUESTIONS, "item+ extension[url=/sdc-questionnaire-itemAnswerMedia] valueAttachment", Attachment, ANY),
    row(QUESTIONS, "item+ answerOption extension[url=/sdc-questionnaire-itemAnswerMedia] valueAttachment", Attachment, ANY),

    row(ACTIVITY, "profile", Plain, PROFILE),
    row(ACTIVITY, "transform", Plain, TRANSFORM),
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
    row(PLAN, "action+ trigger data codeFilter valueSet", Plain, VALUES),
    row(PLAN, "action+ input profile", Plain, PROFILE),
    row(PLAN, "action+ input codeFilter valueSet*", Plain, VALUES),
    row(PLAN, "action+ output profile", Plain, PROFILE),
    row(PLAN, "action+ output codeFilter valueSet*", Plain, VALUES),
    row(PLAN, "action+ input requirement profile", Plain, PROFILE),
    row(PLAN, "action+ input requirement codeFilter valueSet", Plain, VALUES),
    row(PLAN, "action+ output requirement profile", Plain, PROFILE),
    row(PLAN, "action+ output requirement codeFilter valueSet", Plain, VALUES),

    row(LIBRARY, "dataRequirement profile", Plain, PROFILE),
    row(LIBRARY, "dataRequirement codeFilter valueSet*", Plain, VALUES),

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
    row(KNOWLEDGE, "relatedMedicationKnowledge reference", Plain, ANY),
    row(KNOWLEDGE, "monograph source", Plain, ANY),
    row(KNOWLEDGE, "ingredient itemReference", Plain, ANY),
    row(KNOWLEDGE, "definitional ingredient item", Plain, ANY),
    row(KNOWLEDGE, "regulatory regulatoryAuthority", Plain, ANY),
    row("Substance", "ingredient substanceReference", Plain, ANY),
    row("Ingredient", "for", Plain, ANY),
    row("Parameters", "parameter resource", Inline, ANY),
];
