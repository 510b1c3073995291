//! What the server sets in a written resource, and what is the client's.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::Signer;
use crate::error::{Error, Result};
use crate::fhir::content::{LABEL_SYSTEM, Resource};

/// `meta` without what the server sets.
pub fn clients_part(content: &Resource, signer: Option<&Signer>) -> Result<Resource> {
    let malformed =
        || Error::invalid("its meta must be an object, with arrays as tag, security and profile");
    let mut meta = content
        .get("meta")
        .map_or(Some(Resource::new()), |meta| meta.as_object().cloned())
        .ok_or_else(malformed)?;
    if ["tag", "security", "profile"]
        .iter()
        .filter_map(|key| meta.get(*key))
        .any(|list| !list.is_array())
    {
        return Err(malformed());
    }
    if let Some(Value::Array(labels)) = meta.get_mut("security") {
        labels.retain(|label| label["system"] != LABEL_SYSTEM);
    }
    if let (Some(Value::Array(extensions)), Some(signer)) = (meta.get_mut("extension"), signer) {
        extensions.retain(|extension| !signer.is_own(extension));
    }
    meta.retain(|key, value| {
        !matches!(key.as_str(), "versionId" | "lastUpdated")
            && !value.as_array().is_some_and(Vec::is_empty)
    });
    Ok(meta)
}

pub fn stamp(
    content: &mut Resource,
    clients: Resource,
    (number, time): (u64, Timestamp),
    label: &str,
    signature: Option<Value>,
) {
    let mut meta = json!({ "versionId": number.to_string(), "lastUpdated": format!("{time:.3}") });
    clients
        .into_iter()
        .for_each(|(key, value)| meta[key] = value);
    let added = [
        (
            "security",
            Some(json!({ "system": LABEL_SYSTEM, "code": label })),
        ),
        ("extension", signature),
    ];
    for (key, own) in added.into_iter().filter(|(_, own)| own.is_some()) {
        meta[key] = meta[key]
            .as_array()
            .cloned()
            .into_iter()
            .flatten()
            .chain(own)
            .collect();
    }
    put_after(content, "id", "meta", meta);
}

/// A member that is there already keeps its place.
pub fn put_after(content: &mut Resource, earlier: &str, key: &str, value: Value) {
    let after = content
        .keys()
        .position(|name| name == earlier)
        .map_or(0, |place| place + 1);
    match content.get_mut(key) {
        Some(old) => *old = value,
        None => drop(content.shift_insert(after, key.to_owned(), value)),
    }
}
