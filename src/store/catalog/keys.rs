//! The catalog's keys. All of them are in one sled tree, so that a record's changes and the
//! checkpoint which says that it was applied can be one atomic batch. The values are JSON.
//!
//! ```text
//! mark                                      the checkpoint
//! last-write                                the position of the last write of resources
//! head/<name>                               a package's tags, owners and tombstones
//! version/<name>|<version>                  one of its versions
//! account/user/<name>                       a user
//! account/token/<hash>                      a token
//! resource/<release>/<type>/<id>            a written resource's last revision
//! history/<release>/<type>/<id>/<number>    each of its revisions
//! url/<release>/<type>/<hash of url>/<id>   an artifact's last revision, by its url
//! news/<sequence>                           a feed entry
//! news-of-packages/<sequence>               the same entry again, if it is about a package
//! news-place/<entry id>                     the entry's sequence, as plain text
//! ```

use crate::fhir::Release;
use crate::package::{PackageName, Sha256};
use crate::store::accounts::AccountEdit;
use crate::store::feed::FeedScope;
use crate::store::resources::{ResourceKey, Revision};

/// Raise this when the keys, the values or the meaning of a record change. Every catalog is then
/// rebuilt.
pub const CODE_VERSION: u32 = 5;

pub const CHECKPOINT: &str = "mark";
pub const LAST_RESOURCE_WRITE: &str = "last-write";
pub const PACKAGE_HEAD_PREFIX: &str = "head/";
pub const ACCOUNT_PREFIX: &str = "account/";
/// Sorts after the sequence of every feed entry.
pub const AFTER_ALL_SEQUENCES: &str = "~";

pub fn package_head(name: &PackageName) -> String {
    format!("{PACKAGE_HEAD_PREFIX}{}", name.key())
}

/// With an empty `version`, this is the prefix of all the name's versions.
pub fn package_version(name: &PackageName, version: &str) -> String {
    format!("version/{}|{version}", name.key())
}

pub fn account(edit: &AccountEdit) -> String {
    match edit {
        AccountEdit::User(name, _) => format!("{ACCOUNT_PREFIX}user/{name}"),
        AccountEdit::Token(hash, _) => format!("{ACCOUNT_PREFIX}token/{hash}"),
    }
}

pub fn last_revision(key: &ResourceKey) -> String {
    format!("resource/{}/{key}", key.release.name())
}

pub fn revision(key: &ResourceKey, number: u64) -> String {
    format!("history/{}/{key}/{number:020}", key.release.name())
}

/// The prefix of all artifacts that have this type and url.
pub fn url_prefix(release: Release, resource_type: &str, url: &str) -> String {
    let url_hash = Sha256::of(url.as_bytes());
    format!("url/{}/{resource_type}/{url_hash}/", release.name())
}

/// It is `None` for a deletion, and for a resource that has no url.
pub fn by_url(revision: &Revision) -> Option<String> {
    match (&revision.url, revision.range) {
        (Some(url), Some(_)) => {
            let key = &revision.key;
            Some(url_prefix(key.release, &key.resource_type, url) + &key.id)
        }
        _ => None,
    }
}

/// Orders the feed's entries by their record's position, and then by their number in the record.
pub fn feed_sequence(position: u64, number: usize) -> String {
    format!("{position:020}/{number:010}")
}

/// With an empty `sequence`, this is the prefix of all entries in the scope.
pub fn feed_entry(scope: FeedScope, sequence: &str) -> String {
    match scope {
        FeedScope::Everything => format!("news/{sequence}"),
        FeedScope::Packages => format!("news-of-packages/{sequence}"),
    }
}

pub fn feed_sequence_by_id(entry_id: &str) -> String {
    format!("news-place/{entry_id}")
}
