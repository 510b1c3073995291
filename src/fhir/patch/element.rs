//! A resource's elements as FHIRPath sees them, which differs from how JSON writes them.
//!
//! JSON puts a choice's type into its key, as in `valueCode`, and spreads a primitive over the two
//! members `name` and `_name`. To FHIRPath, each is one element.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::value_types::{complex_type_of, split_choice, text_type_of};
use crate::fhir::content::ResourceTree;

/// The members that tell the items of a list apart, whatever else has changed in them. The first
/// that an item has counts.
const IDENTIFYING_KEYS: [&str; 8] = [
    "id",
    "linkId",
    "resource",
    "url",
    "code",
    "system",
    "name",
    "contentType",
];

/// One element, or one item of a repeating element.
#[derive(Clone, Copy, PartialEq)]
pub struct PatchElement<'a> {
    /// The name without a choice's type: `value` for `valueCode`.
    name: &'a str,
    /// The type of a choice: `Code` for `valueCode`.
    pub choice_type: Option<&'a str>,
    /// Null for a primitive that has only extensions.
    pub value: &'a Value,
    /// The object under `_name` that has a primitive's id and extensions, or else null.
    primitive_extensions: &'a Value,
}

/// The elements of an object that have the same name.
#[derive(Default)]
pub struct ChildElements<'a> {
    pub elements: Vec<PatchElement<'a>>,
    /// Whether JSON has them as an array, so that a path to one needs an index.
    pub is_list: bool,
}

impl ChildElements<'_> {
    /// A text for each element. Two lists are aligned by matching equal texts.
    pub fn alignment_keys(&self) -> Vec<String> {
        self.elements
            .iter()
            .map(PatchElement::alignment_key)
            .collect()
    }
}

/// The elements of an object, by name.
pub fn children_of(object: &ResourceTree) -> BTreeMap<&str, ChildElements<'_>> {
    let mut keys: BTreeSet<_> = object
        .keys()
        .map(|key| key.strip_prefix('_').unwrap_or(key))
        .collect();
    keys.remove("resourceType");

    let mut children: BTreeMap<_, ChildElements<'_>> = BTreeMap::new();
    for key in keys {
        let value_member = object.get(key);
        let extensions_member = object.get(&format!("_{key}"));
        let (name, choice_type) = split_choice(key);

        let child = children.entry(name).or_default();
        child.is_list |= value_member.is_some_and(Value::is_array)
            || extensions_member.is_some_and(Value::is_array);

        // The two arrays run in parallel, with null wherever one of them has nothing.
        let values = as_items(value_member);
        let extensions = as_items(extensions_member);
        for index in 0..values.len().max(extensions.len()) {
            let value = values.get(index).unwrap_or(&Value::Null);
            let primitive_extensions = extensions.get(index).unwrap_or(&Value::Null);
            if !value.is_null() || !primitive_extensions.is_null() {
                child.elements.push(PatchElement {
                    name,
                    choice_type,
                    value,
                    primitive_extensions,
                });
            }
        }
    }
    children
}

/// The items of an array. Any other value counts as an array of one.
fn as_items(member: Option<&Value>) -> &[Value] {
    match member {
        Some(Value::Array(items)) => items,
        Some(value) => std::slice::from_ref(value),
        None => &[],
    }
}

impl PatchElement<'_> {
    /// What identifies this item within its list, if it has one of [`IDENTIFYING_KEYS`].
    pub fn identity(&self) -> Option<&str> {
        let text = IDENTIFYING_KEYS
            .iter()
            .find_map(|key| self.value.get(key)?.as_str())?;
        Some(without_version(text))
    }

    fn alignment_key(&self) -> String {
        if let Some(identity) = self.identity() {
            // Related artifacts of different types may refer to the same resource.
            let item_type = self.value["type"].as_str().unwrap_or_default();
            return format!("{identity} {item_type}");
        }
        match self.value.as_str() {
            Some(text) => without_version(text).to_owned(),
            None => self.value.to_string(),
        }
    }

    /// This element as a part of a Parameters resource, under the given name.
    pub fn to_part(self, part_name: &str) -> Value {
        match self.value {
            Value::Object(resource) if resource.contains_key("resourceType") => {
                json!({ "name": part_name, "resource": resource })
            }
            Value::Object(object) => match self.choice_type.or(complex_type_of(self.name)) {
                Some(value_type) => self.to_typed_part(part_name, value_type),
                None => json!({ "name": part_name, "part": nested_parts(object) }),
            },
            _ => self.to_typed_part(part_name, self.choice_type.unwrap_or(self.primitive_type())),
        }
    }

    /// The type that a primitive is likely to have, by its JSON and its name.
    fn primitive_type(&self) -> &'static str {
        match self.value {
            Value::Bool(_) => "Boolean",
            Value::Number(number) if number.is_i64() => "Integer",
            Value::Number(_) => "Decimal",
            _ => text_type_of(self.name).unwrap_or("String"),
        }
    }

    fn to_typed_part(self, part_name: &str, value_type: &str) -> Value {
        let mut part = json!({ "name": part_name });
        if !self.value.is_null() {
            part[format!("value{value_type}")] = self.value.clone();
        }
        if !self.primitive_extensions.is_null() {
            part[format!("_value{value_type}")] = self.primitive_extensions.clone();
        }
        part
    }
}

/// A complex value of unknown type, as one part for each of its elements.
fn nested_parts(object: &ResourceTree) -> Vec<Value> {
    children_of(object)
        .into_values()
        .flat_map(|child| child.elements)
        .map(|element| element.to_part(element.name))
        .collect()
}

/// Strips the `|version` of a reference, so that a new version is a change and not another item.
fn without_version(text: &str) -> &str {
    text.split_once('|').map_or(text, |(url, _)| url)
}
