//! The tree of a profile's elements.

use std::collections::HashSet;

use crate::fhir::elements::{ElementRule, TypeRule};
use crate::fhir::{CORE_DEFINITIONS, Canonical, RawObject};

/// Elements that are nested deeper than this are shown at this depth.
const MAX_DEPTH: usize = 32;

/// One element in the tree.
pub struct ElementRow {
    pub depth: usize,
    /// The last segment of the element's id.
    pub name: String,
    pub rule: ElementRule,
}

impl ElementRow {
    fn new(depth: usize, rule: ElementRule) -> Self {
        let name = rule.id.rsplit('.').next().unwrap_or_default().to_owned();
        Self { depth, name, rule }
    }

    /// The StructureDefinition of a type. A code that is not a url names one of FHIR's own types.
    pub fn definition_of(rule: &TypeRule) -> Canonical {
        if rule.code.contains(':') {
            Canonical::parse(&rule.code)
        } else {
            Canonical::parse(&format!("{CORE_DEFINITIONS}{}", rule.code))
        }
    }

    /// The types, profiles and value set that the row names.
    pub(super) fn references(&self) -> Vec<Canonical> {
        let mut references = Vec::new();
        for type_rule in &self.rule.types {
            references.extend(type_rule.profiles.iter().cloned());
            references.extend(type_rule.targets.iter().cloned());
            references.push(Self::definition_of(type_rule));
        }
        if let Some(binding) = &self.rule.binding {
            references.extend(binding.value_set.clone());
        }
        references
    }
}

/// The rows of a profile's `differential` or `snapshot`, whichever `view` names.
///
/// A differential leaves out the ancestors of the elements that it changes, so they get empty rows.
pub fn element_rows(profile: &RawObject<'_>, view: &str) -> Vec<ElementRow> {
    let mut rows = Vec::new();
    let mut shown_ids = HashSet::new();
    for rule in ElementRule::all_in(profile, view) {
        let ancestors = ancestor_ids(&rule.id);
        let depth = ancestors.len();
        for (ancestor_depth, id) in ancestors.into_iter().enumerate() {
            if shown_ids.insert(id.clone()) {
                let unchanged = ElementRule {
                    id,
                    ..ElementRule::default()
                };
                rows.push(ElementRow::new(ancestor_depth, unchanged));
            }
        }
        shown_ids.insert(rule.id.clone());
        rows.push(ElementRow::new(depth, rule));
    }
    rows
}

/// The ids of an element's ancestors, the outermost first.
fn ancestor_ids(id: &str) -> Vec<String> {
    let mut ancestors = Vec::new();
    let mut current = id;
    while ancestors.len() < MAX_DEPTH
        && let Some(parent) = ElementRule::parent_of(current)
    {
        ancestors.push(parent.to_owned());
        current = parent;
    }
    ancestors.reverse();
    ancestors
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fhir::RawJson;

    #[test]
    fn the_ancestors_that_a_differential_leaves_out_are_shown_once() {
        let elements =
            ["Patient.name.given", "Patient.name.family"].map(|id| json!({ "id": id, "path": id }));
        let profile = json!({ "differential": { "element": elements } }).to_string();

        let rows = element_rows(&RawJson(&profile).members(), "differential");
        let tree: Vec<_> = rows
            .iter()
            .map(|row| (row.depth, row.name.as_str()))
            .collect();
        assert_eq!(
            tree,
            [(0, "Patient"), (1, "name"), (2, "given"), (2, "family")]
        );
    }
}
