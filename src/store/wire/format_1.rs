//! The JSON of a record of format 1. Every type here is frozen: its names, the order of its fields
//! and its serde attributes are the stored bytes. The live types of the same names say what the
//! members mean.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::values::{HexSha256, OrderedMap};

/// The kinds in [`ChangeV1`], with each of [`AccountChangeV1`] in place of `account`.
pub const KINDS: [&str; 17] = [
    "published",
    "cached",
    "pinned",
    "evicted",
    "purged",
    "unpublished",
    "retracted",
    "tagged",
    "deprecated",
    "owners_set",
    "account.user_added",
    "account.user_changed",
    "account.user_removed",
    "account.token_issued",
    "account.token_changed",
    "account.token_revoked",
    "resources_written",
];

/// A record around its change. Later formats use it too, each with a `Change` of its own.
#[derive(Serialize, Deserialize)]
pub struct RecordV1<Change> {
    pub format: u32,
    pub position: u64,
    pub time: Timestamp,
    #[serde(default)]
    pub author: AuthorV1,
    pub change: Change,
}

#[derive(Default, Serialize, Deserialize)]
pub struct AuthorV1 {
    pub user: Option<String>,
    pub token: Option<String>,
    pub address: Option<HexSha256>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeV1 {
    Published {
        tarball: Box<TarballV1>,
        tags: Vec<String>,
    },
    Cached {
        tarball: Box<TarballV1>,
        provenance: ProvenanceV1,
    },
    Pinned(PackageIdV1),
    Evicted(PackageIdV1),
    Purged(PackageIdV1),
    Unpublished {
        name: String,
        versions: Vec<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        inventory: Option<HexSha256>,
    },
    Retracted {
        id: PackageIdV1,
        inventory: Option<HexSha256>,
    },
    Tagged {
        name: String,
        tag: String,
        version: Option<String>,
    },
    Deprecated {
        name: String,
        messages: OrderedMap<String>,
    },
    OwnersSet {
        name: String,
        owners: Vec<String>,
    },
    Account(AccountChangeV1),
    ResourcesWritten(ResourcesWrittenV1),
}

#[derive(Serialize, Deserialize)]
pub struct PackageIdV1 {
    pub name: String,
    pub version: String,
}

#[derive(Serialize, Deserialize)]
pub struct TarballV1 {
    pub manifest: PackageJsonV1,
    pub digests: DigestsV1,
    pub resources: usize,
    pub examples: usize,
}

#[derive(Serialize, Deserialize)]
pub struct PackageJsonV1 {
    pub id: PackageIdV1,
    pub members: Map<String, Value>,
}

#[derive(Serialize, Deserialize)]
pub struct DigestsV1 {
    pub sha256: HexSha256,
    #[serde(with = "hex")]
    pub sha1: [u8; 20],
    #[serde(with = "hex")]
    pub sha512: [u8; 64],
    pub size: u64,
}

#[derive(Serialize, Deserialize)]
pub struct ProvenanceV1 {
    pub uplink: Option<String>,
    pub released: Option<Timestamp>,
    pub pinned: bool,
    pub repacked: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relay: Option<RelayV1>,
}

#[derive(Serialize, Deserialize)]
pub struct RelayV1 {
    pub feed: String,
    pub via: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountChangeV1 {
    UserAdded(UserV1),
    UserChanged(UserV1),
    UserRemoved(String),
    TokenIssued(TokenV1),
    TokenChanged(TokenV1),
    TokenRevoked(TokenV1),
}

#[derive(Serialize, Deserialize)]
pub struct UserV1 {
    pub name: String,
    pub email: Option<String>,
    pub teams: Vec<String>,
    pub admin: bool,
    pub password: Option<HexSha256>,
    pub created: Timestamp,
}

#[derive(Serialize, Deserialize)]
pub struct TokenV1 {
    pub hash: HexSha256,
    pub hint: String,
    pub holder: TokenHolderV1,
    pub label: Option<String>,
    pub read_only: bool,
    pub patterns: Vec<String>,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_session: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenHolderV1 {
    User(String),
    Job(String),
    Federated { name: String, teams: Vec<String> },
    Admin(HexSha256),
}

#[derive(Serialize, Deserialize)]
pub struct ResourcesWrittenV1 {
    pub blob: HexSha256,
    pub time: Timestamp,
    pub revisions: Vec<RevisionV1>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub relay: Option<RelayV1>,
}

#[derive(Serialize, Deserialize)]
pub struct RevisionV1 {
    pub key: ResourceKeyV1,
    pub number: u64,
    #[serde(rename = "place")]
    pub range: Option<BlobRangeV1>,
    pub url: Option<String>,
    pub version: Option<String>,
    #[serde(rename = "standing", default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<ArtifactSummaryV1>,
}

#[derive(Serialize, Deserialize)]
pub struct ResourceKeyV1 {
    pub release: ReleaseV1,
    pub resource_type: String,
    pub id: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReleaseV1 {
    R3,
    R4,
    R4B,
    R5,
}

#[derive(Serialize, Deserialize)]
pub struct BlobRangeV1 {
    pub start: u64,
    pub length: u64,
}

#[derive(Serialize, Deserialize)]
pub struct ArtifactSummaryV1 {
    pub status: StatusV1,
    pub title: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatusV1 {
    Draft,
    Active,
    Retired,
}
