//! The stored JSON that is not a record: the journal's identity, a backup's header and summary,
//! and the blobs that the store writes for itself. Every type here is frozen.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::values::{HexSha256, OrderedMap};

/// The version of the storage folder's layout. A new kind of record does not raise it, so that an
/// older release can open a folder in which that kind has not been used.
pub const FOLDER_FORMAT: u32 = 1;

/// The version of a backup's layout. A new kind of record does not raise it either.
pub const BACKUP_FORMAT: u32 = 1;

/// `journal/identity.json`.
#[derive(Serialize, Deserialize)]
pub struct IdentityV1 {
    pub format: u32,
    /// The registry's id. It is optional so that a later format without it is still seen as newer.
    #[serde(default)]
    pub id: String,
}

/// The first entry of a backup.
#[derive(Serialize, Deserialize)]
pub struct BackupHeaderV1 {
    pub format: u32,
    /// The registry's id. It is optional so that a later format without it is still seen as newer.
    #[serde(default)]
    pub id: String,
}

/// The last entry of a backup.
#[derive(Serialize, Deserialize)]
pub struct BackupSummaryV1 {
    pub id: String,
    pub created: Timestamp,
    pub records: u64,
    pub journal_sha256: HexSha256,
    pub blobs: u64,
    pub left_out: Vec<OmittedBlobV1>,
}

/// A blob that a backup lacks, and in `of` what it was for.
#[derive(Serialize, Deserialize)]
pub struct OmittedBlobV1 {
    pub blob: HexSha256,
    pub of: String,
}

/// The blob that holds a caller's address.
#[derive(Serialize, Deserialize)]
pub struct AddressV1 {
    pub address: IpAddr,
    /// Without it, hashing every possible address would find the one that gives the blob's name.
    pub salt: String,
}

/// The blob that lists, by package version, the artifacts that were unpublished with it.
pub type InventoryV1 = OrderedMap<Vec<InventoryItemV1>>;

/// An artifact's resource type and canonical, stored as an array of the two.
#[derive(Serialize, Deserialize)]
pub struct InventoryItemV1(pub String, pub CanonicalV1);

#[derive(Serialize, Deserialize)]
pub struct CanonicalV1 {
    pub url: String,
    pub version: Option<String>,
}

#[cfg(test)]
mod tests {
    use serde::de::DeserializeOwned;

    use super::*;

    #[track_caller]
    fn assert_round_trip<T: Serialize + DeserializeOwned>(json: &str) {
        let stored: T = serde_json::from_str(json).unwrap();
        assert_eq!(serde_json::to_string(&stored).unwrap(), json);
    }

    #[test]
    fn the_identity_and_the_backup_header_never_change() {
        let json = r#"{"format":1,"id":"e85bca69b8352061621dc186478a453f"}"#;
        assert_round_trip::<IdentityV1>(json);
        assert_round_trip::<BackupHeaderV1>(json);
    }

    #[test]
    fn an_address_blob_never_changes() {
        assert_round_trip::<AddressV1>(r#"{"address":"192.0.2.1","salt":"00ff"}"#);
        assert_round_trip::<AddressV1>(r#"{"address":"2001:db8::1","salt":"00ff"}"#);
    }
}
