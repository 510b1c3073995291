//! What an analysis has found, each once and in the order of finding, and the Library that says so.

use std::collections::HashSet;

use bytes::Bytes;
use serde_json::{Value, json};

use super::library_of_type;
use crate::error::{Error, Result};
use crate::fhir::search::Span;
use crate::fhir::{CORE_DEFINITIONS, Canonical, Edit, Raw, Release};
use crate::operations::filter::Filter;
use crate::operations::report::attach;
use crate::operations::trace::Node;
use crate::operations::{Report, Request};
use crate::text::quote;

const MEASUREMENT_PERIOD: &str = "Measurement Period";

pub struct Needs {
    filter: Filter,
    /// The entries of the Parameters that are bound to the logic's own.
    bindings: Vec<Value>,
    related: Vec<Value>,
    parameters: Vec<Value>,
    requirements: Vec<Value>,
    direct_codes: Vec<Value>,
    seen: HashSet<String>,
}

impl Needs {
    pub fn new(request: &Request, filter: Filter) -> Result<Self> {
        let given = request
            .parameters
            .json("parameters")?
            .map(|given| given.raw().to_value());
        if given
            .as_ref()
            .is_some_and(|given| given["resourceType"] != "Parameters")
        {
            return Err(Error::invalid(
                "the parameter parameters must be a Parameters resource",
            ));
        }
        let mut bindings = given
            .and_then(|given| given["parameter"].as_array().cloned())
            .unwrap_or_default();
        if let Some(period) = period(request)? {
            bindings.retain(|binding| binding["name"] != MEASUREMENT_PERIOD);
            bindings.push(json!({ "name": MEASUREMENT_PERIOD, "valuePeriod": period }));
        }
        let (related, parameters, requirements, direct_codes, seen) = Default::default();
        Ok(Self {
            filter,
            bindings,
            related,
            parameters,
            requirements,
            direct_codes,
            seen,
        })
    }

    /// The interval that a parameter is bound to. A name that is repeated is a list, and so is none.
    pub fn period_of(&self, name: &str) -> Option<&Value> {
        match Vec::from_iter(
            self.bindings
                .iter()
                .filter(|binding| binding["name"] == name),
        )[..]
        {
            [only] => only.get("valuePeriod"),
            _ => None,
        }
    }

    /// Keeps the root from being listed among its own needs.
    pub fn leave_out(&mut self, reference: &Canonical) {
        self.is_new("artifact", reference);
    }

    pub fn add_node(&mut self, node: &Node) {
        let head = node.artifact.head();
        if self.filter.keeps(node) {
            self.add_related(
                &node.artifact.reference(),
                Some(&head.resource_type),
                head.title.as_deref().or(head.name.as_deref()),
            );
        }
    }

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
            // As CQL tooling words them.
            let kind = resource_type
                .replace("ValueSet", "Value set")
                .replace("CodeSystem", "Code system");
            entry["display"] = format!("{kind} {}", name.unwrap_or(&reference.url)).into();
        }
        entry["resource"] = reference.to_string().into();
        if self.is_new("artifact", reference) {
            self.related.push(entry);
        }
    }

    pub fn add_parameter(&mut self, parameter: Value) {
        if self.is_new(
            "parameter",
            format_args!("{} {}", parameter["use"], parameter["name"]),
        ) {
            self.parameters.push(parameter);
        }
    }

    pub fn add_requirement(&mut self, mut requirement: Value) {
        requirement
            .as_object_mut()
            .map(|members| members.shift_remove("id"));
        if self.is_new("requirement", &requirement) {
            self.requirements.push(requirement);
        }
    }

    /// Takes a value only if it is a DataRequirement.
    pub fn add_stated(&mut self, stated: Raw<'_>) {
        Some(stated.to_value())
            .filter(|stated| stated["type"].is_string())
            .into_iter()
            .for_each(|stated| self.add_requirement(stated));
    }

    pub fn add_direct_code(&mut self, coding: Value) {
        if self.is_new(
            "code",
            format_args!("{} {}", coding["system"], coding["code"]),
        ) {
            self.direct_codes.push(coding);
        }
    }

    fn is_new(&mut self, kind: &str, key: impl std::fmt::Display) -> bool {
        self.seen.insert(format!("{kind} {key}"))
    }

    pub fn into_library(mut self, report: &mut Report, release: Release) -> Bytes {
        for name in self.bindings.iter().map(|binding| &binding["name"]) {
            if !self.seen.contains(&format!("parameter \"in\" {name}")) {
                report.warn(format!(
                    "the parameter {name} was given, and the logic that was reached has none of that name"
                ));
            }
        }
        for parameter in self
            .parameters
            .iter_mut()
            .filter(|parameter| parameter["type"].is_null())
        {
            parameter["type"] = if release >= Release::R5 {
                "Base"
            } else {
                "Any"
            }
            .into();
        }
        let url = format!("{CORE_DEFINITIONS}cqf-directReferenceCode");
        let extensions = self
            .direct_codes
            .into_iter()
            .map(|coding| json!({ "url": url, "valueCoding": coding }))
            .collect();
        let mut library =
            library_of_type("module-definition", "EffectiveDataRequirements", "active");
        let lists = [
            ("extension", extensions),
            ("relatedArtifact", self.related),
            ("parameter", self.parameters),
            ("dataRequirement", self.requirements),
        ];
        lists
            .into_iter()
            .filter(|(_, list)| !list.is_empty())
            .for_each(|(key, list)| library[key] = Value::Array(list));

        let library = library.to_string();
        let mut library = Edit::of(Raw(&library).members());
        if !self.bindings.is_empty() {
            let given = json!({ "resourceType": "Parameters", "parameter": self.bindings });
            attach(&mut library, "cqf-inputParameters", &given.to_string());
        }
        report
            .outcome()
            .into_iter()
            .for_each(|outcome| attach(&mut library, "cqf-messages", &outcome.to_string()));
        library.finish().into()
    }
}

/// From FHIR's own `periodStart` and `periodEnd`.
fn period(request: &Request) -> Result<Option<Value>> {
    let (mut period, mut spans) = (None, Vec::new());
    for (name, key) in [("periodStart", "start"), ("periodEnd", "end")] {
        let Some(text) = request.parameters.text(name) else {
            continue;
        };
        let malformed = || {
            Error::invalid(format!(
                "the parameter {name} is {}; write a date like 2026-01-01",
                quote(text)
            ))
        };
        spans.push(Span::parse(text).ok_or_else(malformed)?);
        period.get_or_insert_with(|| json!({}))[key] = text.replace(' ', "+").into();
    }
    match spans[..] {
        [start, end] if start.start >= end.end => Err(Error::invalid(
            "periodStart lies after periodEnd; swap them",
        )),
        _ => Ok(period),
    }
}
