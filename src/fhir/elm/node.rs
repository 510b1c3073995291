//! Reads the members of a node in ELM's JSON tree.

use serde_json::Value;

/// The value of a member that is a string.
pub fn text(node: &Value, key: &str) -> Option<String> {
    node[key].as_str().map(str::to_owned)
}

/// The nodes in a list. A lone object counts as a list of one.
pub fn items(list: &Value) -> &[Value] {
    match list {
        Value::Array(items) => items,
        Value::Object(_) => std::slice::from_ref(list),
        _ => &[],
    }
}
