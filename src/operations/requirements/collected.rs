//! The requirements that an analysis has found, and the Library that reports them.

use std::collections::HashSet;

use bytes::Bytes;
use serde_json::{Value, json};

use super::bindings::ParameterBindings;
use crate::error::Result;
use crate::fhir::{CORE_DEFINITIONS, Canonical, ObjectEditor, RawJson, Release};
use crate::operations::filter::TraceFilter;
use crate::operations::generated::{attach_contained, empty_library, set_list};
use crate::operations::report::OperationReport;
use crate::operations::request::OperationRequest;
use crate::operations::trace::TraceNode;

/// The parts of the answer. Each requirement is listed once, in the order in which it was found.
pub struct CollectedRequirements {
    filter: TraceFilter,
    pub bindings: ParameterBindings,
    related_artifacts: DistinctValues,
    parameters: DistinctValues,
    data_requirements: DistinctValues,
    /// The Codings that the logic names directly, and not through a value set.
    direct_codes: DistinctValues,
}

/// A list that keeps only the first value for each key.
#[derive(Default)]
struct DistinctValues {
    values: Vec<Value>,
    keys: HashSet<String>,
}

impl DistinctValues {
    fn add(&mut self, key: String, value: Value) {
        if self.keys.insert(key) {
            self.values.push(value);
        }
    }
}

impl CollectedRequirements {
    /// Starts with nothing collected, under the request's filter and parameter values.
    pub fn new(request: &OperationRequest) -> Result<Self> {
        Ok(Self {
            filter: TraceFilter::read(request)?,
            bindings: ParameterBindings::read(request)?,
            related_artifacts: DistinctValues::default(),
            parameters: DistinctValues::default(),
            data_requirements: DistinctValues::default(),
            direct_codes: DistinctValues::default(),
        })
    }

    /// Keeps the root from being listed among its own dependencies.
    pub fn exclude_root(&mut self, root: &Canonical) {
        self.related_artifacts.keys.insert(root.to_string());
    }

    /// Lists an artifact as a dependency, if the filter keeps it.
    pub fn add_artifact(&mut self, node: &TraceNode) {
        if self.filter.keeps(node) {
            let head = node.artifact.head();
            let name = head.title.as_deref().or(head.name.as_deref());
            self.add_related(&node.artifact.reference(), Some(&head.resource_type), name);
        }
    }

    /// Lists an unresolved reference as a dependency, if the filter keeps it.
    pub fn add_missing(&mut self, reference: &Canonical, resource_type: Option<&str>) {
        if self.filter.keeps_missing(reference, resource_type) {
            self.add_related(reference, resource_type, None);
        }
    }

    fn add_related(
        &mut self,
        reference: &Canonical,
        resource_type: Option<&str>,
        name: Option<&str>,
    ) {
        let mut entry = json!({ "type": "depends-on" });
        if let Some(resource_type) = resource_type {
            // The display is worded as CQL tooling words it.
            let type_in_words = resource_type
                .replace("ValueSet", "Value set")
                .replace("CodeSystem", "Code system");
            let name = name.unwrap_or(&reference.url);
            entry["display"] = format!("{type_in_words} {name}").into();
        }
        entry["resource"] = reference.to_string().into();
        self.related_artifacts.add(reference.to_string(), entry);
    }

    /// Adds a ParameterDefinition.
    pub fn add_parameter(&mut self, parameter: Value) {
        let key = parameter_key(&parameter["use"], &parameter["name"]);
        self.parameters.add(key, parameter);
    }

    /// Adds a DataRequirement. Its element id is dropped, so that equal requirements merge.
    pub fn add_data_requirement(&mut self, mut requirement: Value) {
        if let Some(members) = requirement.as_object_mut() {
            members.shift_remove("id");
        }
        self.data_requirements
            .add(requirement.to_string(), requirement);
    }

    pub fn add_direct_code(&mut self, coding: Value) {
        let key = format!("{} {}", coding["system"], coding["code"]);
        self.direct_codes.add(key, coding);
    }

    /// Writes the answer, which contains the request's parameter values and the report.
    pub fn into_library(mut self, report: &mut OperationReport, release: Release) -> Bytes {
        self.warn_of_unused_bindings(report);

        let any_type = if release >= Release::R5 {
            "Base"
        } else {
            "Any"
        };
        for parameter in &mut self.parameters.values {
            if parameter["type"].is_null() {
                parameter["type"] = any_type.into();
            }
        }

        let url = format!("{CORE_DEFINITIONS}cqf-directReferenceCode");
        let mut extensions = Vec::new();
        for coding in self.direct_codes.values {
            extensions.push(json!({ "url": url, "valueCoding": coding }));
        }

        let mut library = empty_library("module-definition", "EffectiveDataRequirements", "active");
        set_list(&mut library, "extension", extensions);
        set_list(
            &mut library,
            "relatedArtifact",
            self.related_artifacts.values,
        );
        set_list(&mut library, "parameter", self.parameters.values);
        set_list(
            &mut library,
            "dataRequirement",
            self.data_requirements.values,
        );

        let text = library.to_string();
        let mut library = ObjectEditor::of(RawJson(&text).members());
        let bindings = self.bindings.entries;
        if !bindings.is_empty() {
            let input = json!({ "resourceType": "Parameters", "parameter": bindings });
            attach_contained(&mut library, "cqf-inputParameters", &input.to_string());
        }
        if let Some(outcome) = report.outcome() {
            attach_contained(&mut library, "cqf-messages", &outcome.to_string());
        }
        library.finish().into()
    }

    fn warn_of_unused_bindings(&self, report: &mut OperationReport) {
        for binding in &self.bindings.entries {
            let name = &binding["name"];
            let key = parameter_key(&json!("in"), name);
            if !self.parameters.keys.contains(&key) {
                report.warn(format!(
                    "the parameter {name} was given, and the logic that was reached has none of \
                     that name"
                ));
            }
        }
    }
}

/// An input and an output may have the same name, so the `use` is part of the key.
fn parameter_key(parameter_use: &Value, name: &Value) -> String {
    format!("{parameter_use} {name}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{artifact, request};

    fn collector(parameters: &[(&str, &str)]) -> CollectedRequirements {
        CollectedRequirements::new(&request(parameters)).unwrap()
    }

    fn library(collected: CollectedRequirements, release: Release) -> Value {
        let text = collected.into_library(&mut OperationReport::default(), release);
        serde_json::from_slice(&text).unwrap()
    }

    #[test]
    fn requirements_that_differ_only_in_their_ids_are_listed_once() {
        let mut collected = collector(&[]);
        collected.add_data_requirement(json!({ "id": "a", "type": "Patient" }));
        collected.add_data_requirement(json!({ "id": "b", "type": "Patient" }));

        let library = library(collected, Release::R4);
        assert_eq!(library["dataRequirement"], json!([{ "type": "Patient" }]));
        assert_eq!(library.get("parameter"), None);
    }

    #[test]
    fn the_root_is_not_its_own_dependency() {
        let root = artifact("Library", "root", "1");
        let mut collected = collector(&[]);
        collected.exclude_root(&root.reference());
        collected.add_artifact(&TraceNode::new(root));
        collected.add_missing(&Canonical::parse("urn:a"), Some("ValueSet"));

        let related = json!([{
            "type": "depends-on",
            "display": "Value set urn:a",
            "resource": "urn:a",
        }]);
        assert_eq!(library(collected, Release::R4)["relatedArtifact"], related);
    }

    #[test]
    fn a_parameter_of_unknown_type_gets_the_most_general_type_of_the_release() {
        for (release, expected) in [(Release::R4, "Any"), (Release::R5, "Base")] {
            let mut collected = collector(&[]);
            collected.add_parameter(json!({ "name": "p", "use": "out" }));
            assert_eq!(
                library(collected, release)["parameter"][0]["type"],
                expected
            );
        }
    }

    #[test]
    fn a_value_for_a_parameter_that_is_no_input_gets_a_warning() {
        for (parameter_use, warnings) in [("in", 0), ("out", 1)] {
            let mut collected = collector(&[("periodStart", "2026")]);
            collected.add_parameter(json!({ "name": "Measurement Period", "use": parameter_use }));

            let mut report = OperationReport::default();
            collected.into_library(&mut report, Release::R4);
            assert_eq!(report.warnings.len(), warnings);
        }
    }
}
