//! Turns a resource into its terms. This runs for every resource that is indexed.

use std::collections::HashSet;

use super::dates::TimeSpan;
use super::quantities::QuantityRange;
use super::table::{SearchParameter, SearchParameterKind};
use super::term::{
    DEPENDENCY, LABEL, RESOURCE_TYPE, SearchTerms, TESTED, fingerprint, with_modifier,
};
use super::tokens::TokenValue;
use super::words::{self, fold};
use crate::fhir::canonical::Canonical;
use crate::fhir::head::ResourceHead;
use crate::fhir::json;
use crate::fhir::outline::Outline;
use crate::fhir::raw::{RawJson, RawObject};
use crate::fhir::types::ResourceCategory;

const STATUS_SYSTEM: &str = "http://hl7.org/fhir/publication-status";

/// Where a CodeableConcept, a Coding or an Identifier has the texts that `:text` searches.
const TOKEN_TEXT_PATHS: [&str; 4] = ["text", "display", "coding display", "type text"];

impl SearchTerms {
    /// The terms for every search parameter of a resource, and for the server's own look-ups.
    pub fn of(head: &ResourceHead, resource: &RawObject<'_>, outline: &Outline) -> Self {
        let mut terms = Self::default();
        terms.add(&[RESOURCE_TYPE, &head.resource_type]);

        for parameter in SearchParameter::all_for(Some(&head.resource_type)) {
            terms.add_parameter(parameter, head, resource);
        }
        if ResourceCategory::of(&head.resource_type).may_be_artifact() {
            for dependency in outline.dependencies() {
                terms.add_canonical(DEPENDENCY, dependency);
            }
        }
        terms.add_label_words(head);
        for tested in &outline.tests {
            terms.add(&[TESTED, &tested.url]);
        }
        terms
    }

    fn add_parameter(
        &mut self,
        parameter: &SearchParameter,
        head: &ResourceHead,
        resource: &RawObject<'_>,
    ) {
        let name = parameter.name;
        match parameter.kind {
            SearchParameterKind::Url => {
                if let Some(url) = &head.url {
                    self.add(&[name, url]);
                }
            }
            SearchParameterKind::Version => {
                if let Some(version) = &head.version {
                    self.add(&[name, version]);
                }
            }
            SearchParameterKind::Status => {
                if let Some(status) = &head.status {
                    self.add(&[name, status, STATUS_SYSTEM]);
                }
            }
            SearchParameterKind::Systems => {
                for system in &Canonical::systems_of(resource) {
                    self.add_canonical(name, system);
                }
            }
            SearchParameterKind::Codes => self.add_concepts(name, head, resource),
            SearchParameterKind::Words => self.add_words(parameter, resource),
            kind => {
                for path in parameter.paths {
                    resource.select(path, &mut |value| self.add_value(name, kind, value));
                }
            }
        }
    }

    /// Adds the terms for one value at one of a parameter's paths.
    fn add_value(&mut self, name: &str, kind: SearchParameterKind, value: RawJson<'_>) {
        match kind {
            SearchParameterKind::String => {
                if let Some(text) = value.text() {
                    self.add(&[name, &fold(&text)]);
                    self.add(&[&with_modifier(name, "exact"), &fingerprint(&text)]);
                }
            }
            SearchParameterKind::Date => {
                if let Some(span) = TimeSpan::read(value) {
                    self.add_time_span(name, span);
                }
            }
            SearchParameterKind::Canonical => {
                if let Some(canonical) = Canonical::read(value) {
                    self.add_canonical(name, &canonical);
                }
            }
            SearchParameterKind::Token => self.add_tokens(name, value),
            SearchParameterKind::TypedToken => self.add_context_tokens(name, &value.members()),
            SearchParameterKind::Quantity | SearchParameterKind::TypedQuantity => {
                self.add_context_quantity(name, &value.members());
            }
            // Parameters of the other kinds have no paths, or are not read value by value.
            _ => {}
        }
    }

    fn add_canonical(&mut self, name: &str, canonical: &Canonical) {
        let version = canonical.version.as_deref().unwrap_or_default();
        self.add(&[name, &canonical.url, version]);
    }

    fn add_tokens(&mut self, name: &str, value: RawJson<'_>) {
        for token in TokenValue::all_in(value) {
            self.add(&[name, &token.code, &token.system]);
        }

        let members = value.members();
        for path in TOKEN_TEXT_PATHS {
            members.select(path, &mut |display| self.add_display(name, display));
        }
    }

    /// Adds a text that goes with a code, for the modifier `:text`.
    fn add_display(&mut self, name: &str, display: RawJson<'_>) {
        if let Some(display) = display.text() {
            self.add(&[&with_modifier(name, "text"), &fold(&display)]);
        }
    }

    /// Adds each code of a UsageContext, after the context's type.
    fn add_context_tokens(&mut self, name: &str, context: &RawObject<'_>) {
        let Some(concept) = context.get("valueCodeableConcept") else {
            return;
        };
        let TokenValue { code, system } = context_type(context);
        for token in TokenValue::all_in(concept) {
            self.add(&[name, &code, &system, &token.code, &token.system]);
        }
    }

    /// Adds the quantity or range of a UsageContext, after the context's type.
    fn add_context_quantity(&mut self, name: &str, context: &RawObject<'_>) {
        let Some(range) = QuantityRange::of(context) else {
            return;
        };
        let TokenValue { code, system } = context_type(context);
        self.add(&[
            name,
            &code,
            &system,
            range.low,
            range.high,
            &range.system,
            &range.code,
            &range.unit,
        ]);
    }

    /// Adds the concepts that a code system defines, or that a value set expands to or lists.
    fn add_concepts(&mut self, name: &str, head: &ResourceHead, resource: &RawObject<'_>) {
        resource.select("concept+", &mut |concept| {
            self.add_concept(name, concept, head.url.as_deref());
        });
        resource.select("expansion contains+", &mut |concept| {
            self.add_concept(name, concept, None);
        });
        resource.select("compose include", &mut |include| {
            let include = include.members();
            let system = include.text("system");
            include.select("concept", &mut |concept| {
                self.add_concept(name, concept, system.as_deref());
            });
        });
    }

    /// Adds a concept's code and display. `outer_system` is for one that names no system itself.
    fn add_concept(&mut self, name: &str, concept: RawJson<'_>, outer_system: Option<&str>) {
        let concept = concept.members();
        if let Some(code) = concept.text("code") {
            let own_system = concept.text("system");
            let system = own_system.as_deref().or(outer_system).unwrap_or_default();
            self.add(&[name, &code, system]);
        }
        if let Some(display) = concept.get("display") {
            self.add_display(name, display);
        }
    }

    /// Adds each word at a parameter's paths or, if it has none, in the whole resource.
    fn add_words(&mut self, parameter: &SearchParameter, resource: &RawObject<'_>) {
        let mut found = HashSet::new();
        if parameter.paths.is_empty() {
            for (_, value) in &resource.0 {
                for string in json::string_values(value.0) {
                    words::collect_from_json(RawJson(string), &mut found);
                }
            }
        }
        for path in parameter.paths {
            resource.select(path, &mut |value| {
                words::collect_from_json(value, &mut found);
            });
        }

        for word in &found {
            self.add(&[parameter.name, word]);
        }
    }

    /// Adds the words of the title, name and id. `BodyWeight` gives itself, `body` and `weight`.
    fn add_label_words(&mut self, head: &ResourceHead) {
        let mut found = HashSet::new();
        for text in [&head.title, &head.name, &head.id].into_iter().flatten() {
            let whole_and_split = format!("{text} {}", words::split_at_capitals(text));
            words::collect_from_text(&whole_and_split, &mut found);
        }

        for word in &found {
            self.add(&[LABEL, word]);
        }
    }
}

/// The `code` of a UsageContext, which says what kind of context it is. Empty if it has none.
fn context_type<'a>(context: &RawObject<'a>) -> TokenValue<'a> {
    let tokens = context
        .get("code")
        .map(TokenValue::all_in)
        .unwrap_or_default();
    tokens.into_iter().next().unwrap_or_default()
}
