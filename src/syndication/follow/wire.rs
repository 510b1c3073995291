//! The forms in which a ledger is kept in soft state.
//!
//! Every type here is frozen: nodes of different releases read and write the same ledger.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::entry::{FeedCheckpoint, FollowedEntry, FollowerAction, PendingEntry};
use crate::fhir::Release;
use crate::package::{PackageId, Sha256};

/// The frozen form of a [`FeedCheckpoint`].
#[derive(Serialize, Deserialize)]
pub struct WireFeedCheckpoint {
    entries: u64,
    etag: Option<String>,
    read_whole: Option<Timestamp>,
    checked: Option<Timestamp>,
    failure: Option<String>,
}

/// The frozen form of a [`PendingEntry`].
#[derive(Serialize, Deserialize)]
pub struct WirePendingEntry {
    number: u64,
    entry: WireFollowedEntry,
    attempts: u32,
    due: Timestamp,
    failure: Option<String>,
}

/// The frozen mark of an entry that has been queued. Only its key says anything.
#[derive(Serialize, Deserialize)]
pub struct WireSeenMark;

/// The frozen number of the newest entry about a package or an artifact.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct WireEntryNumber(pub u64);

/// The frozen form of a [`FollowedEntry`].
#[derive(Serialize, Deserialize)]
struct WireFollowedEntry {
    key: String,
    title: String,
    updated: Option<Timestamp>,
    via: Vec<String>,
    order: WireFollowerAction,
}

/// The frozen form of a [`FollowerAction`].
#[derive(Serialize, Deserialize)]
enum WireFollowerAction {
    Fetch {
        tarball: String,
        named: Option<WireFollowedPackageId>,
        is_sure: bool,
    },
    Retract(WireFollowedPackageId),
    Apply {
        bundle: String,
        release: WireFollowedRelease,
    },
    Unusable(String),
}

/// The frozen form of a [`PackageId`] in a ledger.
#[derive(Serialize, Deserialize)]
struct WireFollowedPackageId {
    name: String,
    version: String,
}

/// The frozen form of a [`Release`] in a ledger.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum WireFollowedRelease {
    R3,
    R4,
    R4B,
    R5,
}

impl WireFeedCheckpoint {
    pub fn new(checkpoint: &FeedCheckpoint) -> Self {
        Self {
            entries: checkpoint.entries,
            etag: checkpoint.etag.clone(),
            read_whole: checkpoint.last_full_read,
            checked: checkpoint.last_poll,
            failure: checkpoint.error.clone(),
        }
    }

    pub fn into_live(self) -> FeedCheckpoint {
        FeedCheckpoint {
            entries: self.entries,
            etag: self.etag,
            last_full_read: self.read_whole,
            last_poll: self.checked,
            error: self.failure,
        }
    }
}

impl WirePendingEntry {
    pub fn new(pending: &PendingEntry) -> Self {
        let entry = &pending.entry;
        Self {
            number: pending.number,
            entry: WireFollowedEntry {
                key: entry.key.to_string(),
                title: entry.title.clone(),
                updated: entry.updated,
                via: entry.via.clone(),
                order: WireFollowerAction::new(&entry.action),
            },
            attempts: pending.attempts,
            due: pending.due,
            failure: pending.error.clone(),
        }
    }

    /// `None` if this release does not accept one of the values.
    pub fn into_live(self) -> Option<PendingEntry> {
        Some(PendingEntry {
            number: self.number,
            entry: FollowedEntry {
                key: Sha256::from_hex(&self.entry.key)?,
                title: self.entry.title,
                updated: self.entry.updated,
                via: self.entry.via,
                action: self.entry.order.into_live()?,
            },
            attempts: self.attempts,
            due: self.due,
            error: self.failure,
        })
    }
}

impl WireFollowerAction {
    fn new(action: &FollowerAction) -> Self {
        match action {
            FollowerAction::FetchPackage {
                tarball,
                named,
                is_name_reliable,
            } => Self::Fetch {
                tarball: tarball.to_string(),
                named: named.as_ref().map(WireFollowedPackageId::new),
                is_sure: *is_name_reliable,
            },
            FollowerAction::RetractPackage(id) => Self::Retract(WireFollowedPackageId::new(id)),
            FollowerAction::ApplyBundle { bundle, release } => Self::Apply {
                bundle: bundle.to_string(),
                release: WireFollowedRelease::new(*release),
            },
            FollowerAction::Unusable(reason) => Self::Unusable(reason.clone()),
        }
    }

    fn into_live(self) -> Option<FollowerAction> {
        Some(match self {
            Self::Fetch {
                tarball,
                named,
                is_sure,
            } => FollowerAction::FetchPackage {
                tarball: tarball.parse().ok()?,
                named: match named {
                    Some(id) => Some(id.into_live()?),
                    None => None,
                },
                is_name_reliable: is_sure,
            },
            Self::Retract(id) => FollowerAction::RetractPackage(id.into_live()?),
            Self::Apply { bundle, release } => FollowerAction::ApplyBundle {
                bundle: bundle.parse().ok()?,
                release: release.into_live(),
            },
            Self::Unusable(reason) => FollowerAction::Unusable(reason),
        })
    }
}

impl WireFollowedPackageId {
    fn new(id: &PackageId) -> Self {
        Self {
            name: id.name.as_str().to_owned(),
            version: id.version.as_str().to_owned(),
        }
    }

    fn into_live(self) -> Option<PackageId> {
        Some(PackageId {
            name: self.name.parse().ok()?,
            version: self.version.parse().ok()?,
        })
    }
}

impl WireFollowedRelease {
    fn new(release: Release) -> Self {
        match release {
            Release::R3 => Self::R3,
            Release::R4 => Self::R4,
            Release::R4B => Self::R4B,
            Release::R5 => Self::R5,
        }
    }

    fn into_live(self) -> Release {
        match self {
            Self::R3 => Release::R3,
            Self::R4 => Release::R4,
            Self::R4B => Release::R4B,
            Self::R5 => Release::R5,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_checkpoint_keeps_its_stored_form() {
        let stored = concat!(
            r#"{"entries":3,"etag":"W/\"a\"","read_whole":"2024-01-02T03:04:05Z","#,
            r#""checked":null,"failure":"down"}"#,
        );

        let live = serde_json::from_str::<WireFeedCheckpoint>(stored)
            .unwrap()
            .into_live();

        assert!(live.last_full_read.is_some());
        assert_eq!(
            serde_json::to_string(&WireFeedCheckpoint::new(&live)).unwrap(),
            stored
        );
    }

    #[test]
    fn a_pending_entry_keeps_its_stored_form_with_every_action() {
        let actions = [
            r#"{"Fetch":{"tarball":"http://a.test/a.tgz","named":null,"is_sure":false}}"#,
            concat!(
                r#"{"Fetch":{"tarball":"http://a.test/a.tgz","#,
                r#""named":{"name":"A.b","version":"1.0"},"is_sure":true}}"#,
            ),
            r#"{"Retract":{"name":"a.b","version":"1.0.0"}}"#,
            r#"{"Apply":{"bundle":"http://a.test/1","release":"r4b"}}"#,
            r#"{"Unusable":"it links no tarball"}"#,
        ];
        let template = concat!(
            r#"{"number":7,"entry":{"key":"KEY","title":"a.b#1.0.0","#,
            r#""updated":"2024-01-02T03:04:05.5Z","via":["urn:a"],"order":ACTION},"#,
            r#""attempts":2,"due":"1970-01-01T00:00:00Z","failure":null}"#,
        );

        for action in actions {
            let stored = template
                .replace("KEY", &"0f".repeat(32))
                .replace("ACTION", action);
            let wire: WirePendingEntry = serde_json::from_str(&stored).unwrap();
            let live = wire.into_live().unwrap();

            assert_eq!(
                serde_json::to_string(&WirePendingEntry::new(&live)).unwrap(),
                stored
            );
        }
    }

    #[test]
    fn marks_and_numbers_are_stored_bare() {
        assert_eq!(serde_json::to_string(&WireSeenMark).unwrap(), "null");
        assert!(serde_json::from_str::<WireSeenMark>("null").is_ok());
        assert_eq!(serde_json::to_string(&WireEntryNumber(7)).unwrap(), "7");
    }
}
