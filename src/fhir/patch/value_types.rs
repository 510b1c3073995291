//! Tells the FHIR type of an element from its name, since there are no definitions to consult.
//!
//! A patch gives any other complex value as parts, and any other text as a string.

/// The choice elements that artifacts have, without their `[x]` and separated by spaces.
const CHOICE_ELEMENTS: &str = "answer asNeeded author bounds defaultValue definition dose event \
    example fixed item maxValue minValue offset pattern product rate source sourceScope subject \
    target targetScope timing value versionAlgorithm";

/// The types that `[x]` can stand for, separated by spaces.
const CHOICE_TYPES: &str = "Address Age Annotation Attachment Base64Binary Boolean Canonical Code \
    CodeableConcept CodeableReference Coding ContactDetail ContactPoint Contributor Count \
    DataRequirement Date DateTime Decimal Distance Dosage Duration Expression HumanName Id \
    Identifier Instant Integer Integer64 Markdown Meta Money Oid ParameterDefinition Period \
    PositiveInt Quantity Range Ratio Reference RelatedArtifact SampledData Signature String Time \
    Timing TriggerDefinition UnsignedInt Uri Url UsageContext Uuid";

/// Ordinary elements whose names look like those of choices.
const NOT_CHOICES: [&str; 6] = [
    "sourceId",
    "targetId",
    "sourceCode",
    "targetCode",
    "eventCode",
    "eventTiming",
];

/// Splits a JSON key into the element's name and, if it is a choice, its type.
pub fn split_choice(key: &str) -> (&str, Option<&str>) {
    if NOT_CHOICES.contains(&key) {
        return (key, None);
    }
    for name in CHOICE_ELEMENTS.split(' ') {
        if let Some(suffix) = key.strip_prefix(name)
            && CHOICE_TYPES
                .split(' ')
                .any(|choice_type| choice_type == suffix)
        {
            return (name, Some(suffix));
        }
    }
    (key, None)
}

/// The type of an element whose value is an object, where its name tells that.
pub fn complex_type_of(element_name: &str) -> Option<&'static str> {
    match element_name {
        "coding" => Some("Coding"),
        "dataRequirement" => Some("DataRequirement"),
        "effectivePeriod" => Some("Period"),
        "jurisdiction" => Some("CodeableConcept"),
        "relatedArtifact" => Some("RelatedArtifact"),
        "useContext" => Some("UsageContext"),
        _ => None,
    }
}

/// The type of an element whose value is a JSON string, where its name tells that.
pub fn text_type_of(element_name: &str) -> Option<&'static str> {
    match element_name {
        "approvalDate" | "lastReviewDate" => Some("Date"),
        "date" => Some("DateTime"),
        "status" => Some("Code"),
        "system" | "url" => Some("Uri"),
        _ => None,
    }
}
