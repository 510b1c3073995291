//! One named expression, function or parameter of an ELM library, with all that it refers to.

use serde_json::Value;

use super::node::items;
use super::reference::{ElmName, ElmReference};
use super::retrieve::ElmRetrieve;
use super::types::fhir_type;

/// The members in which a compiler may state a definition's type. The first that is there counts.
const TYPE_KEYS: [&str; 4] = [
    "parameterTypeSpecifier",
    "resultTypeSpecifier",
    "parameterType",
    "resultTypeName",
];

/// What is kept of a named expression, a function or a parameter.
#[derive(Default)]
pub struct ElmDefinition {
    /// The number of a function's operands, or `None` if this is not a function.
    pub arity: Option<usize>,
    /// What the definition refers to, in the order of the text and with repeats.
    pub references: Vec<ElmReference>,
    pub retrieves: Vec<ElmRetrieve>,
    /// The FHIR type of the result, or of its items, if the compiler has stated a type.
    pub fhir_type: Option<String>,
    /// Whether the result is a list.
    pub is_list: bool,
}

impl ElmDefinition {
    pub(super) fn read(node: &Value) -> Self {
        let is_function = node["type"] == "FunctionDef" || node.get("operand").is_some();
        let stated_type = TYPE_KEYS.iter().find_map(|key| node.get(key));
        let item_type = stated_type.and_then(|stated| stated.get("elementType"));

        let mut definition = Self {
            arity: is_function.then(|| items(&node["operand"]).len()),
            fhir_type: item_type.or(stated_type).and_then(fhir_type),
            is_list: item_type.is_some(),
            ..Self::default()
        };
        definition.collect_within(&node["default"]);
        definition.collect_within(&node["expression"]);
        definition
    }

    /// Collects the references and retrieves anywhere in an expression, in the order of the text.
    fn collect_within(&mut self, expression: &Value) {
        // Expressions nest very deep, so the walk has a stack of its own. Children are pushed last
        // first, so that they are popped in their order.
        let mut stack = vec![expression];
        while let Some(node) = stack.pop() {
            match node {
                Value::Array(items) => stack.extend(items.iter().rev()),
                Value::Object(members) => {
                    self.collect_from(node);
                    for (key, child) in members.iter().rev() {
                        if key != "annotation" {
                            stack.push(child);
                        }
                    }
                }
                _ => {}
            }
        }
    }

    /// Collects what one node itself refers to or retrieves.
    fn collect_from(&mut self, node: &Value) {
        self.references.extend(ElmReference::read(node));

        // The references within the first three kinds of node seldom have a `type` of their own, so
        // the walk would not recognise them.
        match node["type"].as_str() {
            Some("InValueSet" | "AnyInValueSet") => {
                self.references
                    .extend(ElmName::read(&node["valueset"]).map(ElmReference::ValueSet));
            }
            Some("InCodeSystem" | "AnyInCodeSystem") => {
                self.references
                    .extend(ElmName::read(&node["codesystem"]).map(ElmReference::CodeSystem));
            }
            Some("Concept") => self.references.extend(ElmReference::literals_in(node)),
            Some("Retrieve") => self.retrieves.extend(ElmRetrieve::read(node)),
            _ => {}
        }
    }
}
