//! The `parameter` list of an expansion, which says how it was made: what the request asked for,
//! which resources and pins were used, and what to beware of.

use std::collections::HashSet;
use std::fmt::Display;
use std::rc::Rc;

use serde_json::{Value, json};

use crate::error::Result;
use crate::fhir::{Canonical, VersionConstraint};
use crate::terminology::evaluation::{EvaluationContext, TargetValueSet};
use crate::terminology::model::CanonicalMetadata;
use crate::terminology::plan::{RuleScope, ValueSetMember, ValueSetPlan};
use crate::terminology::resources::CodeSystemSource;

/// The boolean parameters of a request that an expansion repeats.
const ECHOED_FLAGS: [&str; 8] = [
    "activeOnly",
    "excludeNested",
    "excludeNotForUI",
    "includeDefinition",
    "includeDesignations",
    "includeDraft",
    "lastActiveVersion",
    "limitedExpansion",
];

const MAX_FHIR_INTEGER: usize = i32::MAX as usize;

/// A list of parameters in which no name has the same value twice.
#[derive(Default)]
struct ExpansionParameters {
    parameters: Vec<Value>,
    /// Each parameter so far, as `name=value`.
    seen: HashSet<String>,
}

/// Lists the parameters for an expansion that has `members`, of which it shows `page`.
pub fn describe(
    context: &EvaluationContext<'_>,
    target: &TargetValueSet,
    plan: &ValueSetPlan,
    members: &[ValueSetMember],
    page: &[ValueSetMember],
) -> Result<Vec<Value>> {
    let mut list = ExpansionParameters::default();
    list.add_request(context, target)?;
    list.add_value_sets(target, plan);
    list.add_code_systems(plan, page);
    list.add_unchecked_systems(members);
    Ok(list.parameters)
}

impl ExpansionParameters {
    fn add_request(
        &mut self,
        context: &EvaluationContext<'_>,
        target: &TargetValueSet,
    ) -> Result<()> {
        let request = context.parameters;
        for name in ECHOED_FLAGS {
            if let Some(flag) = request.flag(name)? {
                self.add(name, "valueBoolean", flag);
            }
        }
        for name in ["count", "offset"] {
            if let Some(number) = request.count(name)? {
                self.add(name, "valueInteger", number.min(MAX_FHIR_INTEGER));
            }
        }
        for name in ["filter", "designation"] {
            for text in request.texts(name) {
                self.add(name, "valueString", text);
            }
        }
        for system in request.texts("exclude-system") {
            self.add_uri("exclude-system", system);
        }
        if target.languages.is_stated() {
            self.add(
                "displayLanguage",
                "valueCode",
                target.languages.text.as_str(),
            );
        }
        if let Some(manifest) = context.manifest {
            self.add_uri("manifest", manifest);
        }
        Ok(())
    }

    fn add_value_sets(&mut self, target: &TargetValueSet, plan: &ValueSetPlan) {
        let root = &plan.value_set.metadata;
        self.add_pin(
            &root.canonical.url,
            &target.wanted,
            "default-valueset-version",
        );
        self.add_status_warning(root, root);

        for import in plan.imports(RuleScope::IncludesAndExcludes) {
            // A contained value set is a part of its container, and is not named.
            let Some(wanted) = &import.wanted else {
                continue;
            };
            let imported = &import.plan.value_set.metadata;
            self.add_uri("used-valueset", imported);
            self.add_pin(&imported.canonical.url, wanted, "default-valueset-version");
            self.add_status_warning(imported, root);
        }
    }

    fn add_code_systems(&mut self, plan: &ValueSetPlan, page: &[ValueSetMember]) {
        // With `lastActiveVersion`, the page has members of selections that are not in the plan.
        let of_plan = plan.selections(RuleScope::IncludesAndExcludes);
        let of_page = page.iter().map(|member| &member.selection);

        let mut seen_selections = HashSet::new();
        let mut used_systems = HashSet::new();
        for selection in of_plan.into_iter().chain(of_page) {
            if !seen_selections.insert(Rc::as_ptr(selection)) {
                continue;
            }
            self.add_pin(selection.url(), &selection.wanted, "system-version");
            for supplement in &selection.supplements {
                self.add_uri("used-supplement", &supplement.metadata);
            }
            if !matches!(selection.source, CodeSystemSource::Missing) {
                self.add_uri("used-codesystem", selection.system());
            }
            if let Some(code_system) = selection.code_system() {
                self.add_status_warning(&code_system.metadata, &plan.value_set.metadata);
                if code_system.is_fragment() {
                    self.add_uri("used-fragment", &code_system.metadata);
                }
                used_systems.insert(&code_system.metadata.canonical);
            }
        }

        // The expansion says so if it treated the codes of several versions as the same.
        let mut seen_urls = HashSet::new();
        for system in used_systems {
            let is_further_version = !seen_urls.insert(&system.url);
            if is_further_version && plan.versions_match(&system.url) {
                self.add("versionsMatch", "valueBoolean", true);
            }
        }
    }

    /// Warns of each system from which codes are listed on the value set's word alone.
    fn add_unchecked_systems(&mut self, members: &[ValueSetMember]) {
        let mut seen_selections = HashSet::new();
        for member in members {
            if member.is_unchecked() && seen_selections.insert(Rc::as_ptr(&member.selection)) {
                self.add_uri("warning-unchecked", member.selection.system());
            }
        }
    }

    /// Repeats the pin that chose a version, under the name of the parameter that it came in.
    ///
    /// `default_name` is for a pin that a manifest has as a `relatedArtifact`.
    fn add_pin(&mut self, url: &str, wanted: &VersionConstraint, default_name: &str) {
        if let Some(pin) = &wanted.pin {
            let name = pin.parameter.unwrap_or(default_name);
            self.add_uri(name, Canonical::new(url, Some(&pin.version)));
        }
    }

    fn add_status_warning(&mut self, resource: &CanonicalMetadata, used_by: &CanonicalMetadata) {
        if resource.has_url()
            && let Some(warning) = resource.status_warning(used_by)
        {
            self.add_uri(&format!("warning-{}", warning.code()), resource);
        }
    }

    fn add_uri(&mut self, name: &str, uri: impl Display) {
        self.add(name, "valueUri", uri.to_string());
    }

    fn add(&mut self, name: &str, value_key: &str, value: impl Into<Value>) {
        let value = value.into();
        if self.seen.insert(format!("{name}={value}")) {
            self.parameters
                .push(json!({ "name": name, value_key: value }));
        }
    }
}
