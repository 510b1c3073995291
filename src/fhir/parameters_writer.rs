//! Writes the Parameters resource that an operation returns, straight into bytes.

use bytes::Bytes;
use serde::Serialize;

/// A Parameters resource, or the parts of one parameter, as it is being written.
///
/// In each method, `key` is the member that holds the value, such as `valueCode` or `resource`.
#[derive(Default)]
pub struct ParametersWriter {
    /// The JSON of the parameters so far, with commas between them and no brackets around them.
    items: Vec<u8>,
}

impl ParametersWriter {
    pub fn add(&mut self, name: &str, key: &str, value: impl Serialize) {
        self.begin_parameter(name, key);
        self.write_json(value);
        self.items.push(b'}');
    }

    /// Adds a parameter only if it has a value.
    pub fn add_some(&mut self, name: &str, key: &str, value: Option<impl Serialize>) {
        if let Some(value) = value {
            self.add(name, key, value);
        }
    }

    /// Adds a parameter whose value is JSON text already.
    pub fn add_json(&mut self, name: &str, key: &str, json: &[u8]) {
        self.begin_parameter(name, key);
        self.items.extend(json.iter().chain(b"}"));
    }

    /// Adds a parameter that has the parameters of `parts` as its parts.
    pub fn add_parts(&mut self, name: &str, parts: Self) {
        let array = [b"[", parts.items.as_slice(), b"]"].concat();
        self.add_json(name, "part", &array);
    }

    /// Adds all the parameters of another writer.
    pub fn append(&mut self, other: Self) {
        if !self.is_empty() && !other.is_empty() {
            self.items.push(b',');
        }
        self.items.extend(other.items);
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// The text of the whole Parameters resource.
    pub fn finish(self) -> Bytes {
        // FHIR allows no empty array.
        if self.is_empty() {
            return Bytes::from_static(br#"{"resourceType":"Parameters"}"#);
        }
        let opening = br#"{"resourceType":"Parameters","parameter":["#;
        [opening, self.items.as_slice(), b"]}"].concat().into()
    }

    /// Writes a parameter up to where its value goes.
    fn begin_parameter(&mut self, name: &str, key: &str) {
        if !self.is_empty() {
            self.items.push(b',');
        }
        self.items.extend_from_slice(br#"{"name":"#);
        self.write_json(name);
        self.items.push(b',');
        self.write_json(key);
        self.items.push(b':');
    }

    fn write_json(&mut self, value: impl Serialize) {
        // Writing to memory cannot fail.
        serde_json::to_writer(&mut self.items, &value).ok();
    }
}
