//! What a resource says, apart from how it is written and from what a server adds.

use std::collections::BTreeSet;
use std::io;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

/// The system of the `meta.security` coding that holds a resource's hash.
pub const LABEL_SYSTEM: &str = "sha256";

// RENAME: ResourceTree
pub type Resource = Map<String, Value>;

/// The SHA-256 of the compact JSON without `meta`, with keys sorted and numbers as written.
pub fn label(resource: &Resource) -> String {
    let mut hasher = HashWriter(Sha256::new());
    // Neither the value nor the writer can fail.
    serde_json::to_writer(&mut hasher, &SortedObject(resource, Some("meta"))).ok();
    hex::encode(hasher.0.finalize())
}

/// What CRMI signs: the SHA-256 of the compact JSON without `id`, `text` and `meta`, with keys in their order.
pub fn signed_hash(resource: &Resource) -> String {
    let mut hasher = HashWriter(Sha256::new());
    let signed = resource
        .iter()
        .filter(|(key, _)| !matches!(key.as_str(), "id" | "text" | "meta"));
    serde_json::Serializer::new(&mut hasher)
        .collect_map(signed)
        .ok();
    hex::encode(hasher.0.finalize())
}

/// The elements in which two resources differ, but for `id` and `meta`.
pub fn differences<'a>(before: &'a Resource, after: &'a Resource) -> BTreeSet<&'a str> {
    let changed = before
        .keys()
        .chain(after.keys())
        .filter(|key| before.get(*key) != after.get(*key));
    changed
        .map(|key| key.trim_start_matches('_'))
        .filter(|key| !matches!(*key, "id" | "meta"))
        .collect()
}

/// A rebuild writes a new narrative and date, and retiring is no change either.
pub fn first_real_change<'a>(before: &'a Resource, after: &'a Resource) -> Option<&'a str> {
    let is_retired = after
        .get("status")
        .is_some_and(|status| status == "retired");
    differences(before, after).into_iter().find(|element| {
        !(matches!(*element, "text" | "date") || (*element == "status" && is_retired))
    })
}

/// An object, and one key to leave out.
struct SortedObject<'a>(&'a Resource, Option<&'a str>);

struct Sorted<'a>(&'a Value);

impl Serialize for SortedObject<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut members: Vec<_> = self
            .0
            .iter()
            .filter(|(key, _)| Some(key.as_str()) != self.1)
            .collect();
        members.sort_unstable_by_key(|(key, _)| *key);
        serializer.collect_map(members.into_iter().map(|(key, value)| (key, Sorted(value))))
    }
}

impl Serialize for Sorted<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Object(members) => SortedObject(members, None).serialize(serializer),
            Value::Array(items) => serializer.collect_seq(items.iter().map(Sorted)),
            plain => plain.serialize(serializer),
        }
    }
}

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
