//! `$lookup`: the display, definition, designations and properties of one code.

use std::collections::HashSet;

use bytes::Bytes;
use serde::Serialize;

use super::input::{RequestedSystem, find_system, read_coding, require_code};
use crate::error::Result;
use crate::fhir::ParametersWriter;
use crate::terminology::displays::{
    ConceptName, PREFERRED_FOR_LANGUAGE, names_of, preferred_display,
};
use crate::terminology::model::{Concept, HierarchyDirection, Languages, PropertyRole};
use crate::terminology::plan::ValueSetMember;
use crate::terminology::prepared_request::PreparedRequest;

/// The properties that the parameter `property` asks for, each by its code or its url.
struct LookupProperties<'a>(HashSet<&'a str>);

/// Runs `$lookup`, and returns the JSON of its Parameters.
pub fn lookup(request: &PreparedRequest<'_>) -> Result<Bytes> {
    let parameters = &request.parameters;
    let coding = read_coding(parameters, "code", "coding")?;
    let languages = request.languages(None)?;

    match find_system(request, &[&coding])? {
        RequestedSystem::Upstream { client, system } => client.lookup(
            &system,
            &coding.code,
            &languages,
            parameters.texts("property"),
        ),
        RequestedSystem::Local(selection) => {
            let member = require_code(&selection, &coding.code, request.context().deadline())?;
            let properties = LookupProperties(parameters.texts("property").collect());
            Ok(describe(&member, &coding.code, &languages, &properties))
        }
    }
}

fn describe(
    member: &ValueSetMember,
    requested_code: &str,
    languages: &Languages,
    properties: &LookupProperties<'_>,
) -> Bytes {
    let selection = &member.selection;
    let metadata = selection
        .code_system()
        .map(|code_system| &code_system.metadata);
    let system_name = metadata.and_then(|metadata| metadata.name.as_deref());
    let version = metadata.and_then(|metadata| metadata.version());

    // A code of a grammar has no concept, and is its own display.
    let concept = member.concept();
    let code = concept.map_or(requested_code, Concept::code);
    let names = names_of(member);
    let display = preferred_display(&names, languages).unwrap_or(code);

    let mut output = ParametersWriter::default();
    output.add(
        "name",
        "valueString",
        system_name.unwrap_or(selection.url()),
    );
    output.add_some("version", "valueString", version);
    output.add("display", "valueString", display);
    output.add("code", "valueCode", code);
    output.add("system", "valueUri", selection.url());
    output.add_some(
        "definition",
        "valueString",
        concept.and_then(Concept::definition),
    );
    output.add("abstract", "valueBoolean", member.is_abstract());

    for name in &names {
        // A display in no stated language would add nothing as a designation.
        if !name.is_display || name.language.is_some() {
            output.add_parts("designation", designation_parts(name));
        }
    }
    add_properties(&mut output, member, properties);
    for supplement in &selection.supplements {
        output.add(
            "used-supplement",
            "valueCanonical",
            supplement.metadata.to_string(),
        );
    }
    output.finish()
}

fn designation_parts(name: &ConceptName<'_>) -> ParametersWriter {
    let mut parts = ParametersWriter::default();
    parts.add_some("language", "valueCode", name.designation.language);
    if let Some(usage) = name.designation.usage {
        parts.add_json("use", "valueCoding", usage.0.as_bytes());
    } else if name.is_display {
        parts.add_json("use", "valueCoding", PREFERRED_FOR_LANGUAGE.as_bytes());
    }
    if let Some(supplement) = name.supplement {
        parts.add("source", "valueCanonical", supplement.metadata.to_string());
    }
    parts.add("value", "valueString", name.text());
    parts
}

fn add_properties(
    output: &mut ParametersWriter,
    member: &ValueSetMember,
    wanted: &LookupProperties<'_>,
) {
    if wanted.includes("inactive", None) {
        let parts = property_parts("inactive", "valueBoolean", member.is_inactive());
        output.add_parts("property", parts);
    }

    for direction in [HierarchyDirection::Up, HierarchyDirection::Down] {
        let code = direction.property_code();
        if !wanted.includes(code, None) {
            continue;
        }
        for neighbour in member.neighbours(direction) {
            let mut parts = property_parts(code, "valueCode", neighbour.code());
            parts.add_some("description", "valueString", neighbour.display());
            output.add_parts("property", parts);
        }
    }

    for value in member
        .layers()
        .flat_map(|layer| layer.concept.property_values())
    {
        let property = value.property;
        let is_given_above = matches!(property.code.as_str(), "inactive" | "parent" | "child");
        if property.role != PropertyRole::Presentation
            && !is_given_above
            && wanted.includes(&property.code, property.uri.as_deref())
        {
            let parts = property_parts(&property.code, value.value_key, value.to_json());
            output.add_parts("property", parts);
        }
    }
}

fn property_parts(code: &str, value_key: &str, value: impl Serialize) -> ParametersWriter {
    let mut parts = ParametersWriter::default();
    parts.add("code", "valueCode", code);
    parts.add("value", value_key, value);
    parts
}

impl LookupProperties<'_> {
    /// A request that names no property, or `*`, gets them all.
    fn includes(&self, code: &str, uri: Option<&str>) -> bool {
        let names = &self.0;
        names.is_empty()
            || names.contains("*")
            || names.contains(code)
            || uri.is_some_and(|uri| names.contains(uri))
    }
}
