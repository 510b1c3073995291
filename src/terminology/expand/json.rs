//! Puts the JSON of an expanded value set together, in the form of the base's FHIR release.

use bytes::Bytes;
use serde_json::{Value, json};

use crate::error::Result;
use crate::fhir::Release;
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::model::ValueSet;
use crate::terminology::resources::LoadedResource;

/// The members of a value set that are never copied into its expanded form.
const OMITTED_MEMBERS: [&str; 5] = ["resourceType", "id", "meta", "text", "expansion"];

/// The elements of an expansion that have properties.
#[derive(Clone, Copy)]
pub enum ExpansionElement {
    /// `ValueSet.expansion`, which declares the properties.
    Expansion,
    /// `ValueSet.expansion.contains`, which has their values.
    Contains,
}

impl ExpansionElement {
    /// The url of the extension that stands for the element's `property` before R5.
    fn property_extension_url(self) -> String {
        let path = match self {
            Self::Expansion => "expansion",
            Self::Contains => "expansion.contains",
        };
        format!("http://hl7.org/fhir/5.0/StructureDefinition/extension-ValueSet.{path}.property")
    }
}

/// Sets an element's extensions and properties. Before R5, the properties are extensions too.
pub fn add_extensions_and_properties(
    json: &mut Value,
    element: ExpansionElement,
    mut extensions: Vec<Value>,
    properties: Vec<Value>,
    release: Release,
) {
    if release >= Release::R5 {
        json["property"] = properties.into();
    } else {
        for property in properties {
            extensions.push(json!({
                "url": element.property_extension_url(),
                "extension": property_as_subextensions(property),
            }));
        }
    }
    json["extension"] = extensions.into();
}

fn property_as_subextensions(property: Value) -> Vec<Value> {
    let Value::Object(members) = property else {
        return Vec::new();
    };
    let mut subextensions = Vec::new();
    for (key, value) in members {
        subextensions.push(match key.as_str() {
            "code" => json!({ "url": "code", "valueCode": value }),
            "uri" => json!({ "url": "uri", "valueUri": value }),
            _ => json!({ "url": "value", key: value }),
        });
    }
    subextensions
}

/// Removes an object's nulls and empty arrays, neither of which FHIR allows.
pub fn without_empty_members(mut object: Value) -> Value {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| match value {
            Value::Null => false,
            Value::Array(items) => !items.is_empty(),
            _ => true,
        });
    }
    object
}

/// The text of an object that is not empty, with these JSON texts appended as its `contains`.
pub fn with_contains(object: &Value, entries: Vec<String>) -> String {
    let mut text = object.to_string();
    if entries.is_empty() {
        return text;
    }

    // The object is reopened by taking off its closing brace.
    text.pop();
    text.push_str(r#","contains":["#);
    for (index, entry) in entries.into_iter().enumerate() {
        if index > 0 {
            text.push(',');
        }
        text.push_str(&entry);
    }
    text.push_str("]}");
    text
}

/// The whole answer: the value set's own members as they were written, and then the expansion.
///
/// With `includeDefinition` those are nearly all its members, and otherwise only a summary.
pub fn write_value_set(
    context: &EvaluationContext<'_>,
    value_set: &LoadedResource<ValueSet>,
    expansion: &str,
) -> Result<Bytes> {
    let mut text = String::from(r#"{"resourceType":"ValueSet""#);
    if context.is_set("includeDefinition")? {
        let definition = context.resources.read_json(&value_set.handle)?;
        for (key, value) in definition.raw().members().0 {
            if !OMITTED_MEMBERS.contains(&key.as_str()) {
                push_member(&mut text, &key, value.0);
            }
        }
    } else {
        for member in &value_set.compiled.summary {
            push_member(&mut text, &member.key, &member.json);
        }
    }

    push_member(&mut text, "expansion", expansion);
    text.push('}');
    Ok(text.into())
}

/// Appends a member to the text of an object that already has one.
fn push_member(text: &mut String, key: &str, json: &str) {
    let prefix = format!(",{}:", Value::from(key));
    // One more byte is reserved for the closing brace, so that a large text is not moved for it.
    text.reserve(prefix.len() + json.len() + 1);
    text.push_str(&prefix);
    text.push_str(json);
}
