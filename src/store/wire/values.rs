//! Plain values that several stored formats use. They are frozen.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::package::Sha256;

/// A SHA-256 digest, as 64 hex digits.
#[derive(Serialize, Deserialize)]
pub struct HexSha256(#[serde(with = "hex")] [u8; 32]);

impl From<Sha256> for HexSha256 {
    fn from(digest: Sha256) -> Self {
        Self(digest.0)
    }
}

impl From<HexSha256> for Sha256 {
    fn from(stored: HexSha256) -> Self {
        Self(stored.0)
    }
}

/// A JSON object whose members are written in the order given, such as that of versions, where
/// 1.9.0 comes before 1.10.0. They are read back in the order of their text.
pub struct OrderedMap<V>(pub Vec<(String, V)>);

impl<V: Serialize> Serialize for OrderedMap<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

impl<'de, V: Deserialize<'de>> Deserialize<'de> for OrderedMap<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let members = BTreeMap::<String, V>::deserialize(deserializer)?;
        Ok(Self(members.into_iter().collect()))
    }
}
