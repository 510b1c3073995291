//! The journal, told as who did what, when and from where.

use std::collections::VecDeque;
use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Access, Caller};
use crate::error::Result;
use crate::package::PackageName;
use crate::store::{AccountChange, Change, Record, Revision, Store, Token, User};
use crate::task::blocking;

const MAX_PAGE: usize = 1000;

#[derive(Default)]
pub struct AuditQuery {
    pub package: Option<PackageName>,
    /// Who made the change, or whose account was changed.
    pub user: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// The `next` of the page before.
    pub after: u64,
    pub count: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct AuditPage {
    pub entries: Vec<AuditEntry>,
    pub next: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct AuditEntry {
    pub position: u64,
    pub time: Timestamp,
    pub user: String,
    pub token: Option<String>,
    pub address: Option<IpAddr>,
    pub action: String,
    pub package: Option<PackageName>,
    /// The user whose account or token was changed.
    pub account: Option<String>,
    pub detail: String,
}

impl Access {
    /// Newest first, from the record below `before`. The page's `next` is the next `before`.
    pub async fn audit_backwards(
        &self,
        caller: &Caller,
        query: AuditQuery,
        before: Option<u64>,
    ) -> Result<AuditPage> {
        self.check_overseer(caller)?;
        let (store, count) = (
            self.store.clone(),
            query.count.unwrap_or(MAX_PAGE).clamp(1, MAX_PAGE),
        );
        blocking(move |_| {
            let last = before
                .map_or(u64::MAX, |before| before.saturating_sub(1))
                .min(store.catalog.position());
            // The journal is read forwards, so it is taken in ever longer stretches.
            let (mut entries, mut end, mut stretch) = (Vec::new(), last, count as u64);
            while end > 0 && entries.len() <= count {
                let (start, mut found) = (end.saturating_sub(stretch), VecDeque::new());
                for record in store.records_after(start).take((end - start) as usize) {
                    query
                        .select(&record?, &store)
                        .into_iter()
                        .for_each(|entry| found.push_front(entry));
                    found.truncate(count + 1);
                }
                entries.extend(found);
                (end, stretch) = (start, stretch.saturating_mul(4));
            }
            let has_more = entries.len() > count;
            entries.truncate(count);
            Ok(AuditPage {
                next: entries
                    .last()
                    .filter(|_| has_more)
                    .map(|last| last.position),
                entries,
            })
        })
        .await
    }

    /// Oldest first.
    pub async fn audit(&self, caller: &Caller, query: AuditQuery) -> Result<AuditPage> {
        self.check_overseer(caller)?;
        let store = self.store.clone();
        blocking(move |_| {
            let count = query.count.unwrap_or(MAX_PAGE).clamp(1, MAX_PAGE);
            let mut entries = Vec::new();
            for record in store.records_after(query.after) {
                entries.extend(query.select(&record?, &store));
                if entries.len() == count {
                    return Ok(AuditPage {
                        next: entries.last().map(|last| last.position),
                        entries,
                    });
                }
            }
            Ok(AuditPage {
                entries,
                next: None,
            })
        })
        .await
    }
}

impl AuditQuery {
    fn select(&self, record: &Record, store: &Store) -> Option<AuditEntry> {
        let Record {
            position,
            time,
            author,
            change,
            ..
        } = record;
        let nobody = if author.address.is_some() {
            "$anonymous"
        } else {
            "$registry"
        };
        let (user, (action, account, detail)) =
            (author.user.as_deref().unwrap_or(nobody), describe(change));
        let concerns = |wanted: &String| {
            [Some(user), account.as_deref()]
                .into_iter()
                .flatten()
                .any(|name| name.eq_ignore_ascii_case(wanted))
        };
        let is_wanted = self.since.is_none_or(|since| *time >= since)
            && self.until.is_none_or(|until| *time < until)
            && self
                .package
                .as_ref()
                .is_none_or(|package| change.package() == Some(package))
            && self.user.as_ref().is_none_or(concerns);
        is_wanted.then(|| AuditEntry {
            position: *position,
            time: *time,
            user: user.to_owned(),
            token: author.token.clone(),
            address: author.address.and_then(|blob| store.addresses.read(blob)),
            action: action.to_owned(),
            package: change.package().cloned(),
            account,
            detail,
        })
    }
}

fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}

/// The action, the account that it concerns, and the rest in words.
fn describe(change: &Change) -> (&'static str, Option<String>, String) {
    let (action, detail) = match change {
        Change::Published { tarball, .. } => ("publish", tarball.id().version.to_string()),
        Change::Cached {
            tarball,
            provenance,
        } => match (&provenance.uplink, &provenance.relay) {
            (Some(uplink), _) => ("cache", format!("{} from {uplink}", tarball.id().version)),
            (_, Some(relay)) => (
                "follow",
                format!("{} from {}", tarball.id().version, relay.feed),
            ),
            _ => ("import", tarball.id().version.to_string()),
        },
        Change::Pinned(id) => ("pin", id.version.to_string()),
        Change::Evicted(id) => ("evict", id.version.to_string()),
        Change::Purged(id) => ("purge", id.version.to_string()),
        Change::Retracted { id, .. } => ("retract", id.version.to_string()),
        Change::Unpublished { versions, .. } => ("unpublish", listed(versions)),
        Change::Tagged {
            tag,
            version: Some(version),
            ..
        } => ("tag", format!("{tag}: {version}")),
        Change::Tagged {
            tag, version: None, ..
        } => ("untag", tag.to_string()),
        Change::Deprecated { messages, .. } => (
            "deprecate",
            listed(
                messages
                    .iter()
                    .map(|(version, message)| format!("{version}: {message:?}")),
            ),
        ),
        Change::OwnersSet { owners, .. } => ("set-owners", listed(owners)),
        Change::ResourcesWritten(written) => {
            let describe = |revision: &Revision| {
                let deleted = if revision.place.is_none() {
                    " (deleted)"
                } else {
                    ""
                };
                format!(
                    "{}/{}/_history/{}{deleted}",
                    revision.key.release.name(),
                    revision.key,
                    revision.number
                )
            };
            (
                "write-resources",
                listed(written.revisions.iter().map(describe)),
            )
        }
        Change::Account(change) => return describe_account(change),
    };
    (action, None, detail)
}

fn describe_account(change: &AccountChange) -> (&'static str, Option<String>, String) {
    let of_user = |action, user: &User| {
        // The start of its blob's name shows when it changes, and nothing of what it is.
        let password = user.password.map_or("none".to_owned(), |blob| {
            format!("#{}", hex::encode(&blob.0[..3]))
        });
        let admin = if user.admin { "administrator; " } else { "" };
        (
            action,
            Some(user.name.to_string()),
            format!(
                "{admin}teams: [{}]; password: {password}",
                listed(&user.teams)
            ),
        )
    };
    let of_token = |action, token: &Token| {
        let limits = [
            token.read_only.then(|| "read-only".to_owned()),
            (!token.patterns.is_empty()).then(|| format!("for [{}]", listed(&token.patterns))),
            token.expires.map(|end| format!("until {end:.0}")),
        ];
        (
            action,
            Some(token.holder.name()),
            listed(
                [token.key()]
                    .into_iter()
                    .chain(limits.into_iter().flatten()),
            ),
        )
    };
    match change {
        AccountChange::UserAdded(user) => of_user("add-user", user),
        AccountChange::UserChanged(user) => of_user("change-user", user),
        AccountChange::UserRemoved(name) => ("remove-user", Some(name.to_string()), String::new()),
        AccountChange::TokenIssued(token) => of_token("create-token", token),
        AccountChange::TokenChanged(token) => of_token("change-token", token),
        AccountChange::TokenRevoked(token) => of_token("revoke-token", token),
    }
}
