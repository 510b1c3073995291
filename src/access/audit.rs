//! The audit log, which is the journal read as who did what, when and from where.

use std::collections::VecDeque;
use std::net::IpAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::audit_description::ChangeDescription;
use super::caller::Caller;
use super::service::Access;
use crate::error::Result;
use crate::package::PackageName;
use crate::store::{BlockingStore, Record};
use crate::task::blocking;

const MAX_PAGE_SIZE: usize = 1000;
/// When the log is read backwards, each range of records is this many times as long as the last.
const RANGE_GROWTH: u64 = 4;

/// Which entries are wanted. A filter that is `None` lets every entry through.
#[derive(Default)]
pub struct AuditQuery {
    pub package: Option<PackageName>,
    /// Who made the change, or whose account was changed.
    pub user: Option<String>,
    /// The earliest time that is included.
    pub since: Option<Timestamp>,
    /// The earliest time that is no longer included.
    pub until: Option<Timestamp>,
    /// The `next` of the page before, when reading forwards.
    pub after: u64,
    pub count: Option<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct AuditPage {
    pub entries: Vec<AuditEntry>,
    /// The position from which to read the next page, if there may be one.
    pub next: Option<u64>,
}

/// One record of the journal, as the audit log shows it.
#[derive(Serialize, Deserialize)]
pub struct AuditEntry {
    pub position: u64,
    pub time: Timestamp,
    /// Who made the change: a name, `$anonymous`, or `$registry` for the server itself.
    pub user: String,
    /// The key of the token that was used.
    pub token: Option<String>,
    pub address: Option<IpAddr>,
    pub action: String,
    pub package: Option<PackageName>,
    /// The user whose account or token was changed.
    pub account: Option<String>,
    pub detail: String,
}

impl Access {
    /// A page of the log, oldest first. This is for administrators.
    pub async fn audit(&self, caller: &Caller, query: AuditQuery) -> Result<AuditPage> {
        self.check_admin_read(caller)?;
        let store = self.store.clone();
        blocking(move |may_block| query.read_forwards(&store.blocking(may_block))).await
    }

    /// A page of the log, newest first, from the record below `before`. The page's `next` is the
    /// `before` of the following page. This is for administrators.
    pub async fn audit_backwards(
        &self,
        caller: &Caller,
        query: AuditQuery,
        before: Option<u64>,
    ) -> Result<AuditPage> {
        self.check_admin_read(caller)?;
        let store = self.store.clone();
        blocking(move |may_block| query.read_backwards(&store.blocking(may_block), before)).await
    }
}

impl AuditQuery {
    fn page_size(&self) -> usize {
        self.count.unwrap_or(MAX_PAGE_SIZE).clamp(1, MAX_PAGE_SIZE)
    }

    fn read_forwards(&self, store: &BlockingStore) -> Result<AuditPage> {
        let mut entries = Vec::new();
        for record in store.records_after(self.after) {
            let record = record?;
            let Some(entry) = self.entry_for(store, &record) else {
                continue;
            };
            entries.push(entry);
            if entries.len() == self.page_size() {
                let next = Some(record.position);
                return Ok(AuditPage { entries, next });
            }
        }
        Ok(AuditPage {
            entries,
            next: None,
        })
    }

    /// The journal can only be read forwards, so this reads ever longer ranges of it, each ending
    /// where the one before began. One entry more than fits on the page shows that another follows.
    fn read_backwards(&self, store: &BlockingStore, before: Option<u64>) -> Result<AuditPage> {
        let page_size = self.page_size();
        let mut range_end = store.position();
        if let Some(before) = before {
            range_end = range_end.min(before.saturating_sub(1));
        }

        let mut entries = Vec::new();
        let mut range_length = page_size as u64;
        while range_end > 0 && entries.len() <= page_size {
            let after = range_end.saturating_sub(range_length);
            let mut newest_first = VecDeque::new();
            for record in store
                .records_after(after)
                .take((range_end - after) as usize)
            {
                if let Some(entry) = self.entry_for(store, &record?) {
                    newest_first.push_front(entry);
                    newest_first.truncate(page_size + 1);
                }
            }
            entries.extend(newest_first);

            range_end = after;
            range_length = range_length.saturating_mul(RANGE_GROWTH);
        }

        let mut next = None;
        if entries.len() > page_size {
            entries.truncate(page_size);
            next = entries.last().map(|last| last.position);
        }
        Ok(AuditPage { entries, next })
    }

    /// The entry for a record, or `None` if the query's filters leave it out.
    fn entry_for(&self, store: &BlockingStore, record: &Record) -> Option<AuditEntry> {
        if !self.matches_time_and_package(record) {
            return None;
        }

        let author = &record.author;
        let user = match &author.user {
            Some(user) => user,
            None if author.address.is_some() => "$anonymous",
            None => "$registry",
        };
        let description = ChangeDescription::of(&record.change);
        if !self.matches_user(user, description.account.as_deref()) {
            return None;
        }

        Some(AuditEntry {
            position: record.position,
            time: record.time,
            user: user.to_owned(),
            token: author.token.clone(),
            address: author.address.and_then(|blob| store.caller_address(blob)),
            action: description.action.to_owned(),
            package: record.change.package().cloned(),
            account: description.account,
            detail: description.detail,
        })
    }

    fn matches_time_and_package(&self, record: &Record) -> bool {
        let is_too_early = self.since.is_some_and(|since| record.time < since);
        let is_too_late = self.until.is_some_and(|until| record.time >= until);
        let is_other_package =
            self.package.is_some() && record.change.package() != self.package.as_ref();
        !(is_too_early || is_too_late || is_other_package)
    }

    fn matches_user(&self, author: &str, account: Option<&str>) -> bool {
        let Some(wanted) = &self.user else {
            return true;
        };
        author.eq_ignore_ascii_case(wanted)
            || account.is_some_and(|account| account.eq_ignore_ascii_case(wanted))
    }
}
