//! The entries of a followed feed, and a follower's progress through them.

use jiff::Timestamp;
use url::Url;

use crate::fhir::Release;
use crate::package::{PackageId, Sha256};

/// An entry is passed on by no more feeds than this.
pub const MAX_HOPS: usize = 16;

/// An entry of another registry's feed, Atom or RSS.
#[derive(Debug, PartialEq)]
pub struct FollowedEntry {
    /// A hash by which the entry is recognised. It changes whenever the entry is changed.
    pub key: Sha256,
    pub title: String,
    pub updated: Option<Timestamp>,
    /// The ids of the feeds that the entry has been in, ending with the followed one.
    pub via: Vec<String>,
    pub action: FollowerAction,
}

/// What an entry asks a follower to do.
#[derive(Debug, PartialEq)]
pub enum FollowerAction {
    FetchPackage {
        tarball: Url,
        /// The package that the entry's title names.
        named: Option<PackageId>,
        /// False for RSS, where a title may disagree with its tarball.
        is_name_reliable: bool,
    },
    RetractPackage(PackageId),
    ApplyBundle {
        bundle: Url,
        release: Release,
    },
    /// Nothing can be done with the entry, for the reason that is given.
    Unusable(String),
}

/// An entry that has been queued, and is still to be applied.
#[derive(Debug, PartialEq)]
pub struct PendingEntry {
    /// The entry's place among all that have been queued from this feed, counting from 1.
    pub number: u64,
    pub entry: FollowedEntry,
    /// The number of attempts that have failed.
    pub attempts: u32,
    /// The earliest time for the next attempt.
    pub due: Timestamp,
    /// Why the last attempt failed.
    pub error: Option<String>,
}

/// How far a feed has been read.
#[derive(Debug, Default, PartialEq)]
pub struct FeedCheckpoint {
    /// The number of entries that have ever been queued.
    pub entries: u64,
    /// The ETag that the first page had when all entries up to it were queued.
    pub etag: Option<String>,
    /// When the feed was last read to its end.
    pub last_full_read: Option<Timestamp>,
    /// When the feed was last polled, with or without success.
    pub last_poll: Option<Timestamp>,
    /// Why the last poll failed.
    pub error: Option<String>,
}
