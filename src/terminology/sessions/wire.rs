//! How sessions are stored in soft state.
//!
//! Nodes of different releases share these values through PostgreSQL, so everything here is frozen:
//! no key, member or type may change.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::session::SessionKey;
use crate::package::Sha256;

/// Frozen: the value in the table `CacheIds` that describes a session.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct WireSessionHead {
    /// The key that this value is stored under.
    pub name: String,
    pub is_sealed: bool,
    /// The keys of the session's parts, in the order in which they were added.
    pub parts: Vec<String>,
    /// What the session counts for against the limits on size.
    pub bytes: usize,
    /// When the session was last used, to within a minute.
    pub used: Timestamp,
}

/// Frozen: a value in the table `CachedResources`, with the resources that one request added.
///
/// It is written from borrowed texts, and read into owned ones.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct WireSessionPart<Text> {
    /// The JSON of each resource, as a string.
    pub resources: Vec<Text>,
}

/// Frozen: the key of a session's head. It is a hash, so the database does not reveal cache ids.
pub fn head_key(key: &SessionKey) -> String {
    let cache_id = &key.cache_id;
    // `{:?}` quotes and escapes the strings, so that no two keys give the same text.
    let text = match &key.owner {
        Some(owner) => format!("{cache_id:?} Some({owner:?})"),
        None => format!("{cache_id:?} None"),
    };
    Sha256::of(text.as_bytes()).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_keeps_its_stored_form() {
        let stored = concat!(
            r#"{"name":"0a1b","is_sealed":true,"parts":["2c3d"],"bytes":65600,"#,
            r#""used":"2025-01-02T03:04:05.678Z"}"#,
        );
        let head = WireSessionHead {
            name: "0a1b".to_owned(),
            is_sealed: true,
            parts: vec!["2c3d".to_owned()],
            bytes: 65600,
            used: "2025-01-02T03:04:05.678Z".parse().unwrap(),
        };

        assert_eq!(serde_json::to_string(&head).unwrap(), stored);
        assert_eq!(
            serde_json::from_str::<WireSessionHead>(stored).unwrap(),
            head
        );
    }

    #[test]
    fn a_part_keeps_its_stored_form() {
        let stored = r#"["{\"resourceType\":\"ValueSet\"}"]"#;
        let part = WireSessionPart {
            resources: vec![r#"{"resourceType":"ValueSet"}"#],
        };

        assert_eq!(serde_json::to_string(&part).unwrap(), stored);
        let read: WireSessionPart<String> = serde_json::from_str(stored).unwrap();
        assert_eq!(read.resources, part.resources);
    }

    #[test]
    fn the_key_of_a_head_keeps_its_stored_form() {
        let owned = SessionKey {
            cache_id: "abc".to_owned(),
            owner: Some("ada".to_owned()),
        };
        let anonymous = SessionKey {
            cache_id: "abc".to_owned(),
            owner: None,
        };

        // These are the hashes of `"abc" Some("ada")` and `"abc" None`.
        assert_eq!(
            head_key(&owned),
            "4b274c8555d8a550358644483374044c32b1febcc39912aac5426c05bc8d379b"
        );
        assert_eq!(
            head_key(&anonymous),
            "2bd0cb869db7a6c48cc39aadd8581778ae0241188972c3fca82857c412ef72d6"
        );
    }
}
