//! What the server sets in a written resource: its `id`, and in its `meta` the version, the time,
//! the label with the content's hash, and the signature. The rest of `meta` is the client's.

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::fhir::content::{LABEL_SYSTEM, ResourceTree};
use crate::repository::signing::Signer;

/// The server's part of a version's `meta`.
pub struct ServerMeta<'a> {
    /// The `versionId`.
    pub number: u64,
    /// The `lastUpdated`.
    pub time: Timestamp,
    /// The hash of the content, which becomes a security label.
    pub content_hash: &'a str,
    /// The extension with the signature, if the resource is signed.
    pub signature: Option<Value>,
}

/// Returns the members of a resource's `meta` without what the server sets, so that a resource
/// which was read and is sent back compares as unchanged.
pub fn client_members(content: &ResourceTree, signer: Option<&Signer>) -> Result<ResourceTree> {
    let mut meta = match content.get("meta") {
        None => ResourceTree::new(),
        Some(Value::Object(meta)) => meta.clone(),
        Some(_) => return Err(malformed_meta()),
    };
    for name in ["tag", "security", "profile"] {
        if meta.get(name).is_some_and(|list| !list.is_array()) {
            return Err(malformed_meta());
        }
    }

    if let Some(Value::Array(labels)) = meta.get_mut("security") {
        labels.retain(|label| label["system"] != LABEL_SYSTEM);
    }
    if let Some(signer) = signer
        && let Some(Value::Array(extensions)) = meta.get_mut("extension")
    {
        extensions.retain(|extension| !signer.is_own_signature(extension));
    }
    meta.retain(|name, value| {
        let is_set_by_server = matches!(name.as_str(), "versionId" | "lastUpdated");
        let is_empty_list = value.as_array().is_some_and(Vec::is_empty);
        !is_set_by_server && !is_empty_list
    });
    Ok(meta)
}

fn malformed_meta() -> Error {
    Error::invalid("its meta must be an object, with arrays as tag, security and profile")
}

/// Replaces a resource's `meta` with the server's part and the client's.
pub fn set_meta(content: &mut ResourceTree, client_members: ResourceTree, server: ServerMeta<'_>) {
    let mut meta = json!({
        "versionId": server.number.to_string(),
        "lastUpdated": format!("{:.3}", server.time),
    });
    for (name, value) in client_members {
        meta[name] = value;
    }

    let label = json!({ "system": LABEL_SYSTEM, "code": server.content_hash });
    push_item(&mut meta["security"], label);
    if let Some(signature) = server.signature {
        push_item(&mut meta["extension"], signature);
    }
    set_member(content, "meta", meta, "id");
}

pub fn set_id(content: &mut ResourceTree, id: &str) {
    set_member(content, "id", id.into(), "resourceType");
}

/// Appends to a JSON array. A value that is not an array is replaced by one.
fn push_item(list: &mut Value, item: Value) {
    match list {
        Value::Array(items) => items.push(item),
        _ => *list = Value::Array(vec![item]),
    }
}

/// Sets a member of a resource. One that is there already keeps its place, and a new one goes after
/// the member named `after`, or first if there is no such member.
fn set_member(content: &mut ResourceTree, name: &str, value: Value, after: &str) {
    if let Some(existing) = content.get_mut(name) {
        *existing = value;
        return;
    }
    let index = match content.keys().position(|key| key == after) {
        Some(previous) => previous + 1,
        None => 0,
    };
    content.shift_insert(index, name.to_owned(), value);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resource(value: Value) -> ResourceTree {
        serde_json::from_value(value).unwrap()
    }

    fn stamp(content: &mut ResourceTree) {
        let client = client_members(content, None).unwrap();
        let server = ServerMeta {
            number: 2,
            time: Timestamp::UNIX_EPOCH,
            content_hash: "hash",
            signature: None,
        };
        set_meta(content, client, server);
    }

    #[test]
    fn a_new_id_and_meta_go_right_after_the_resource_type() {
        let mut content = resource(json!({ "resourceType": "Library", "url": "http://a" }));
        set_id(&mut content, "a");
        stamp(&mut content);

        let names: Vec<_> = content.keys().collect();
        assert_eq!(names, ["resourceType", "id", "meta", "url"]);
        assert_eq!(content["meta"]["versionId"], "2");
        assert_eq!(content["meta"]["lastUpdated"], "1970-01-01T00:00:00.000Z");
    }

    #[test]
    fn what_the_server_has_set_is_not_taken_for_the_clients() {
        for meta in [json!({}), json!({ "security": [{ "code": "R" }] })] {
            let mut content = resource(json!({ "meta": meta }));
            stamp(&mut content);
            assert_eq!(client_members(&content, None).unwrap(), resource(meta));
        }
    }

    #[test]
    fn a_meta_of_the_wrong_shape_is_refused() {
        for meta in [json!("text"), json!({ "tag": {} })] {
            let content = resource(json!({ "meta": meta }));
            assert!(client_members(&content, None).is_err());
        }
    }
}
