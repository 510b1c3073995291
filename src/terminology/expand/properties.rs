//! Chooses the properties that the entries of an expansion are given.

use std::collections::{BTreeMap, HashSet};

use serde_json::{Value, json};

use super::json::without_empty_members;
use crate::fhir::Parameters;
use crate::terminology::model::{CONCEPT_PROPERTIES, Concept, HierarchyDirection, PropertyRole};
use crate::terminology::plan::ValueSetMember;

/// Writes the properties of entries, and remembers them so that the expansion can declare them.
pub struct PropertyWriter<'a> {
    /// The values of the parameter `property`, each a code, a url or `*`.
    requested: HashSet<&'a str>,
    /// The url of each property that has been written, by its code.
    used: BTreeMap<String, Option<String>>,
}

/// One value of one property of an entry.
struct EntryProperty<'a> {
    code: &'a str,
    uri: Option<String>,
    /// The name of the `value[x]` member, such as `valueCode`.
    value_key: &'a str,
    value: Value,
}

impl<'a> EntryProperty<'a> {
    /// A value of one of FHIR's standard concept properties.
    fn standard(code: &'a str, value_key: &'a str, value: &str) -> Self {
        Self {
            code,
            uri: Some(standard_uri(code)),
            value_key,
            value: value.into(),
        }
    }
}

impl<'a> PropertyWriter<'a> {
    pub fn new(parameters: &'a Parameters) -> Self {
        Self {
            requested: parameters.texts("property").collect(),
            used: BTreeMap::new(),
        }
    }

    /// The `property` elements of one entry, in R5's form.
    pub fn write(&mut self, member: &ValueSetMember) -> Vec<Value> {
        let mut properties = self.stated_properties(member);
        self.add_standard_properties(&mut properties, member);

        let mut elements = Vec::with_capacity(properties.len());
        for EntryProperty {
            code,
            uri,
            value_key,
            value,
        } in properties
        {
            self.used.entry(code.to_owned()).or_insert(uri);
            elements.push(json!({ "code": code, value_key: value }));
        }
        elements
    }

    /// The `property` elements of the expansion itself, which declare all that were written.
    pub fn into_declarations(self) -> Vec<Value> {
        self.used
            .into_iter()
            .map(|(code, uri)| without_empty_members(json!({ "code": code, "uri": uri })))
            .collect()
    }

    /// The requested properties that resources state for the code, and its order, label and weight.
    fn stated_properties<'m>(&self, member: &'m ValueSetMember) -> Vec<EntryProperty<'m>> {
        let mut properties = Vec::new();
        let mut presentation_codes = HashSet::new();
        // The last layer comes first, since its order, label and weight override the others'.
        for layer in member.layers().rev() {
            for value in layer.concept.property_values() {
                let property = value.property;
                let code = property.code.as_str();
                let is_written = if property.role == PropertyRole::Presentation {
                    presentation_codes.insert(code)
                } else {
                    // Parents and children are taken from the hierarchy, which has them all.
                    !matches!(code, "parent" | "child")
                        && self.is_requested(code, property.uri.as_deref())
                };
                if is_written {
                    properties.push(EntryProperty {
                        code,
                        uri: property.uri.clone(),
                        value_key: value.value_key,
                        value: value.to_json(),
                    });
                }
            }
        }
        properties
    }

    /// Adds the definition, parents and children if they are requested, and any warning status.
    fn add_standard_properties(
        &self,
        properties: &mut Vec<EntryProperty<'_>>,
        member: &ValueSetMember,
    ) {
        let concept = member.concept();
        if let Some(definition) = concept.and_then(Concept::definition)
            && self.is_standard_requested("definition")
        {
            properties.push(EntryProperty::standard(
                "definition",
                "valueString",
                definition,
            ));
        }

        for direction in [HierarchyDirection::Up, HierarchyDirection::Down] {
            let code = direction.property_code();
            if self.is_standard_requested(code) {
                for neighbour in member.neighbours(direction) {
                    properties.push(EntryProperty::standard(code, "valueCode", neighbour.code()));
                }
            }
        }

        let stated_status = concept.and_then(Concept::status);
        if let Some(status) = stated_status.or(member.is_inactive().then_some("inactive"))
            && properties.iter().all(|property| property.code != "status")
        {
            properties.push(EntryProperty::standard("status", "valueCode", status));
        }
    }

    fn is_requested(&self, code: &str, uri: Option<&str>) -> bool {
        self.requested.contains("*")
            || self.requested.contains(code)
            || uri.is_some_and(|uri| self.requested.contains(uri))
    }

    fn is_standard_requested(&self, code: &str) -> bool {
        // Most requests ask for none, and the first test saves building the url for each entry.
        !self.requested.is_empty() && self.is_requested(code, Some(&standard_uri(code)))
    }
}

fn standard_uri(code: &str) -> String {
    format!("{CONCEPT_PROPERTIES}{code}")
}
