//! Maps ELM's types to FHIR's, as the guide Using CQL with FHIR does.

use serde_json::Value;

/// What the names of CQL's own types begin with.
const SYSTEM_NAMESPACE: &str = "{urn:hl7-org:elm-types:r1}";

/// The FHIR type for a type's name or its specifier, if it has one.
pub fn fhir_type(elm_type: &Value) -> Option<String> {
    // Only the specifier of an interval has a point type.
    if let Some(point_type) = elm_type.get("pointType") {
        let interval_type = match fhir_type(point_type)?.as_str() {
            "date" | "dateTime" | "time" => "Period",
            _ => "Range",
        };
        return Some(interval_type.to_owned());
    }

    let name = elm_type.as_str().or(elm_type["name"].as_str())?;
    let fhir_name = match name.strip_prefix(SYSTEM_NAMESPACE) {
        Some(system_type) => fhir_type_for_system_type(system_type)?,
        None => without_namespace(name),
    };
    Some(fhir_name.to_owned())
}

/// Strips the namespace from a name such as `{http://hl7.org/fhir}Patient`.
pub fn without_namespace(name: &str) -> &str {
    name.rsplit_once('}')
        .map_or(name, |(_, local_name)| local_name)
}

fn fhir_type_for_system_type(name: &str) -> Option<&'static str> {
    match name {
        "Boolean" => Some("boolean"),
        "Integer" => Some("integer"),
        "Decimal" => Some("decimal"),
        "String" | "Long" => Some("string"),
        "Date" => Some("date"),
        "DateTime" => Some("dateTime"),
        "Time" => Some("time"),
        "Code" => Some("Coding"),
        "Concept" => Some("CodeableConcept"),
        "Quantity" => Some("Quantity"),
        "Ratio" => Some("Ratio"),
        _ => None,
    }
}
