//! Writes the members of an expansion as the entries of its `contains`.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::{Value, json};

use super::json::{
    ExpansionElement, add_extensions_and_properties, with_contains, without_empty_members,
};
use super::nesting::{ExpansionLayout, find_parents};
use super::properties::PropertyWriter;
use crate::error::Result;
use crate::fhir::{Parameters, RawJson, Release};
use crate::terminology::displays::{ConceptName, PREFERRED_FOR_LANGUAGE, choose_name, names_of};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::model::{Designation, Languages};
use crate::terminology::plan::ValueSetMember;

/// Writes the entries of one expansion.
pub struct ContainsWriter<'a> {
    release: Release,
    languages: &'a Languages,
    /// The urls of the systems whose entries say which version they are of.
    versioned_systems: HashSet<String>,
    designations: DesignationFilter,
    properties: PropertyWriter<'a>,
}

/// Which designations the entries are given.
enum DesignationFilter {
    Nothing,
    All,
    /// Those with one of these languages or uses, each as a lower-case `code` or `system|code`.
    Matching(HashSet<String>),
}

impl<'a> ContainsWriter<'a> {
    pub fn new(
        context: &EvaluationContext<'a>,
        languages: &'a Languages,
        versioned_systems: HashSet<String>,
    ) -> Result<Self> {
        Ok(Self {
            release: context.release,
            languages,
            versioned_systems,
            designations: DesignationFilter::read(context.parameters)?,
            properties: PropertyWriter::new(context.parameters),
        })
    }

    /// Returns the JSON of each top-level entry, with the entries that are nested in it.
    ///
    /// Each is turned into text at once, which takes a fraction of the memory of a tree.
    pub fn write(&mut self, members: &[ValueSetMember], layout: ExpansionLayout) -> Vec<String> {
        let parents = find_parents(members, layout);
        let mut top_level = Vec::new();
        let mut children_by_parent: HashMap<usize, Vec<String>> = HashMap::new();

        // Going backwards, an entry's children are finished before the entry itself is written.
        for (position, member) in members.iter().enumerate().rev() {
            let mut children = children_by_parent.remove(&position).unwrap_or_default();
            children.reverse();
            let entry = with_contains(&self.entry(member), children);
            match parents[position] {
                Some(parent) => children_by_parent.entry(parent).or_default().push(entry),
                None => top_level.push(entry),
            }
        }
        top_level.reverse();
        top_level
    }

    /// The declarations of the properties that the entries have been given.
    pub fn into_property_declarations(self) -> Vec<Value> {
        self.properties.into_declarations()
    }

    fn entry(&mut self, member: &ValueSetMember) -> Value {
        let selection = &member.selection;
        let is_versioned = self.versioned_systems.contains(selection.url());
        let version = if is_versioned {
            selection.version()
        } else {
            None
        };

        let names = names_of(member);
        // The value set's display comes last, and overrides the code system's.
        let default = names.iter().rposition(|name| name.is_display);
        let shown = choose_name(&names, self.languages, default);

        // `extension` is filled in below, and is here to be the first member.
        let mut entry = json!({
            "extension": null,
            "system": selection.url(),
            "abstract": member.is_abstract().then_some(true),
            "inactive": member.is_inactive().then_some(true),
            "version": version,
            "code": member.code(),
            "display": shown.map(|index| names[index].text()),
            "designation": self.other_names(&names, shown, default),
        });
        add_extensions_and_properties(
            &mut entry,
            ExpansionElement::Contains,
            entry_extensions(member),
            self.properties.write(member),
            self.release,
        );
        without_empty_members(entry)
    }

    /// The requested designations, but for the name that is shown as the display.
    ///
    /// The default display becomes a designation if a name in another language is shown instead.
    fn other_names(
        &self,
        names: &[ConceptName<'_>],
        shown: Option<usize>,
        default: Option<usize>,
    ) -> Vec<Value> {
        let mut designations = Vec::new();
        for (index, name) in names.iter().enumerate() {
            let is_overridden_display = name.is_display && Some(index) != default;
            if Some(index) == shown || is_overridden_display {
                continue;
            }
            let mut designation = name.designation;
            if name.is_display {
                designation.usage = Some(RawJson(PREFERRED_FOR_LANGUAGE));
            }
            if self.designations.includes(&designation) {
                designations.push(designation_to_json(&designation));
            }
        }
        designations
    }
}

impl DesignationFilter {
    /// The parameter `designation` implies `includeDesignations`, unless that is false.
    fn read(parameters: &Parameters) -> Result<Self> {
        let is_included = parameters.flag("includeDesignations")?;
        if !is_included.unwrap_or(parameters.has("designation")) {
            return Ok(Self::Nothing);
        }
        let tokens: HashSet<_> = parameters
            .texts("designation")
            .map(str::to_lowercase)
            .collect();
        Ok(if tokens.is_empty() {
            Self::All
        } else {
            Self::Matching(tokens)
        })
    }

    fn includes(&self, designation: &Designation<'_>) -> bool {
        let tokens = match self {
            Self::Nothing => return false,
            Self::All => return true,
            Self::Matching(tokens) => tokens,
        };
        let is_requested = |system: &str, code: &str| {
            tokens.contains(&format!("{system}|{code}").to_lowercase())
                || tokens.contains(&code.to_lowercase())
        };

        if let Some(language) = designation.language
            && is_requested("urn:ietf:bcp:47", language)
        {
            return true;
        }
        let Some(usage) = designation.usage.map(RawJson::members) else {
            return false;
        };
        let system = usage.trimmed("system").unwrap_or_default();
        let code = usage.trimmed("code").unwrap_or_default();
        is_requested(&system, &code)
    }
}

/// The extensions of a code's layers. Of several with one url, that of the last layer counts.
fn entry_extensions(member: &ValueSetMember) -> Vec<Value> {
    let mut by_url = BTreeMap::new();
    for (index, layer) in member.layers().enumerate() {
        let is_code_system_layer = index == 0 && member.concept().is_some();
        for extension in layer.concept.extensions() {
            let url = extension.members().trimmed("url").unwrap_or_default();
            // The status that the code system gives a concept is written as a property instead.
            if is_code_system_layer && url.ends_with("standards-status") {
                continue;
            }
            by_url.insert(url, extension.to_value());
        }
    }
    by_url.into_values().collect()
}

fn designation_to_json(designation: &Designation<'_>) -> Value {
    without_empty_members(json!({
        "extension": designation.extensions.map(RawJson::to_value),
        "language": designation.language,
        "use": designation.usage.map(RawJson::to_value),
        "value": designation.value,
    }))
}
