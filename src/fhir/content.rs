//! Hashes and compares what resources say, apart from their formatting and what a server adds.

use std::collections::BTreeSet;
use std::io;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

/// The system of the `meta.security` coding that holds a resource's hash.
pub const LABEL_SYSTEM: &str = "sha256";

/// A resource that has been parsed into a tree, with its members in their order.
pub type ResourceTree = Map<String, Value>;

/// The hash for a resource's security label: the SHA-256 of the compact JSON without `meta`, with
/// keys sorted and numbers as written.
pub fn label_hash(resource: &ResourceTree) -> String {
    let sorted = SortedObject {
        members: resource,
        omitted_key: Some("meta"),
    };

    let mut writer = HashWriter(Sha256::new());
    // Neither the value nor the writer can fail.
    serde_json::to_writer(&mut writer, &sorted).ok();
    hex::encode(writer.0.finalize())
}

/// The hash that CRMI signs: the SHA-256 of the compact JSON without `id`, `text` and `meta`, with
/// keys in their order.
pub fn signed_hash(resource: &ResourceTree) -> String {
    let signed_members = resource
        .iter()
        .filter(|(key, _)| !matches!(key.as_str(), "id" | "text" | "meta"));

    let mut writer = HashWriter(Sha256::new());
    // Neither the values nor the writer can fail.
    serde_json::Serializer::new(&mut writer)
        .collect_map(signed_members)
        .ok();
    hex::encode(writer.0.finalize())
}

/// The names of the top-level elements in which two resources differ, except `id` and `meta`.
pub fn changed_elements<'a>(
    before: &'a ResourceTree,
    after: &'a ResourceTree,
) -> BTreeSet<&'a str> {
    let mut changed = BTreeSet::new();
    for key in before.keys().chain(after.keys()) {
        // The member `_name` holds the extensions of the primitive element `name`.
        let element = key.trim_start_matches('_');
        if !matches!(element, "id" | "meta") && before.get(key) != after.get(key) {
            changed.insert(element);
        }
    }
    changed
}

/// The first changed element that makes `after` a different artifact from `before`.
///
/// The narrative and the date do not count, since every rebuild writes new ones. Nor does retiring.
pub fn first_substantive_change<'a>(
    before: &'a ResourceTree,
    after: &'a ResourceTree,
) -> Option<&'a str> {
    let is_retired = after
        .get("status")
        .is_some_and(|status| status == "retired");
    changed_elements(before, after)
        .into_iter()
        .find(|element| match *element {
            "text" | "date" => false,
            "status" => !is_retired,
            _ => true,
        })
}

/// Serialises an object with its keys sorted, at every depth.
struct SortedObject<'a> {
    members: &'a ResourceTree,
    /// A key to leave out of this object, but not out of those within it.
    omitted_key: Option<&'a str>,
}

/// Serialises any value with the keys of its objects sorted.
struct SortedValue<'a>(&'a Value);

impl Serialize for SortedObject<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut members: Vec<_> = self
            .members
            .iter()
            .filter(|(key, _)| Some(key.as_str()) != self.omitted_key)
            .collect();
        members.sort_unstable_by_key(|(key, _)| *key);
        serializer.collect_map(
            members
                .into_iter()
                .map(|(key, value)| (key, SortedValue(value))),
        )
    }
}

impl Serialize for SortedValue<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Object(members) => SortedObject {
                members,
                omitted_key: None,
            }
            .serialize(serializer),
            Value::Array(items) => serializer.collect_seq(items.iter().map(SortedValue)),
            primitive => primitive.serialize(serializer),
        }
    }
}

/// Hashes what is written to it, so that the serialised JSON is never held in memory.
struct HashWriter(Sha256);

impl io::Write for HashWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tree(text: &str) -> ResourceTree {
        serde_json::from_str(text).unwrap()
    }

    #[test]
    fn the_label_hash_ignores_meta_and_key_order_but_not_precision() {
        let hash = label_hash(&tree(r#"{"a": {"b": 1.50, "c": 2}}"#));
        assert_eq!(
            label_hash(&tree(r#"{"meta": {}, "a": {"c": 2, "b": 1.50}}"#)),
            hash
        );
        assert_ne!(label_hash(&tree(r#"{"a": {"b": 1.5, "c": 2}}"#)), hash);
    }

    #[test]
    fn rebuilding_or_retiring_is_not_a_substantive_change() {
        let active = tree(r#"{"status": "active", "date": "2020"}"#);
        let retired = tree(r#"{"status": "retired", "date": "2021", "text": {}}"#);
        assert_eq!(first_substantive_change(&active, &retired), None);
        assert_eq!(first_substantive_change(&retired, &active), Some("status"));
    }
}
