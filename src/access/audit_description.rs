//! Puts each kind of change into the words of the audit log.

use crate::store::{AccessToken, AccountChange, Change, Provenance, Revision, Tarball, User};

/// How many bytes of the name of a password's blob are shown. That is enough to see when the
/// password changes, and says nothing of what it is.
const PASSWORD_MARK_BYTES: usize = 3;

pub struct ChangeDescription {
    /// A fixed word for the kind of change, such as `publish`. Programs may read it.
    pub action: &'static str,
    /// The user whose account or token was changed.
    pub account: Option<String>,
    /// The rest of the change, for people to read.
    pub detail: String,
}

impl ChangeDescription {
    pub fn of(change: &Change) -> Self {
        match change {
            Change::Published { tarball, .. } => Self::new("publish", &tarball.id().version),
            Change::Cached {
                tarball,
                provenance,
            } => Self::of_cached(tarball, provenance),
            Change::Pinned(id) => Self::new("pin", &id.version),
            Change::Evicted(id) => Self::new("evict", &id.version),
            Change::Purged(id) => Self::new("purge", &id.version),
            Change::Retracted { id, .. } => Self::new("retract", &id.version),
            Change::Unpublished { versions, .. } => Self::new("unpublish", comma_list(versions)),
            Change::Tagged { tag, version, .. } => match version {
                Some(version) => Self::new("tag", format_args!("{tag}: {version}")),
                None => Self::new("untag", tag),
            },
            Change::Deprecated { messages, .. } => {
                let messages = messages
                    .iter()
                    .map(|(version, message)| format!("{version}: {message:?}"));
                Self::new("deprecate", comma_list(messages))
            }
            Change::OwnersSet { owners, .. } => Self::new("set-owners", comma_list(owners)),
            Change::ResourcesWritten(written) => {
                let revisions = written.revisions.iter().map(describe_revision);
                Self::new("write-resources", comma_list(revisions))
            }
            Change::Account(change) => Self::of_account_change(change),
        }
    }

    /// Describes a change that concerns no account.
    fn new(action: &'static str, detail: impl ToString) -> Self {
        Self {
            action,
            account: None,
            detail: detail.to_string(),
        }
    }

    fn of_cached(tarball: &Tarball, provenance: &Provenance) -> Self {
        let version = &tarball.id().version;
        if let Some(uplink) = &provenance.uplink {
            Self::new("cache", format_args!("{version} from {uplink}"))
        } else if let Some(relay) = &provenance.relay {
            Self::new("follow", format_args!("{version} from {}", relay.feed))
        } else {
            Self::new("import", version)
        }
    }

    fn of_account_change(change: &AccountChange) -> Self {
        match change {
            AccountChange::UserAdded(user) => Self::of_user("add-user", user),
            AccountChange::UserChanged(user) => Self::of_user("change-user", user),
            AccountChange::UserRemoved(name) => Self {
                action: "remove-user",
                account: Some(name.to_string()),
                detail: String::new(),
            },
            AccountChange::TokenIssued(token) => Self::of_token("create-token", token),
            AccountChange::TokenChanged(token) => Self::of_token("change-token", token),
            AccountChange::TokenRevoked(token) => Self::of_token("revoke-token", token),
        }
    }

    fn of_user(action: &'static str, user: &User) -> Self {
        let role = if user.admin { "administrator; " } else { "" };
        let teams = comma_list(&user.teams);
        let password = match user.password {
            Some(blob) => format!("#{}", hex::encode(&blob.0[..PASSWORD_MARK_BYTES])),
            None => "none".to_owned(),
        };
        Self {
            action,
            account: Some(user.name.to_string()),
            detail: format!("{role}teams: [{teams}]; password: {password}"),
        }
    }

    fn of_token(action: &'static str, token: &AccessToken) -> Self {
        let mut parts = vec![token.key()];
        if token.read_only {
            parts.push("read-only".to_owned());
        }
        if !token.patterns.is_empty() {
            parts.push(format!("for [{}]", comma_list(&token.patterns)));
        }
        if let Some(expiry) = token.expires {
            parts.push(format!("until {expiry:.0}"));
        }
        Self {
            action,
            account: Some(token.holder.name()),
            detail: parts.join(", "),
        }
    }
}

/// Gives text like `r4/ValueSet/colours/_history/2`.
fn describe_revision(revision: &Revision) -> String {
    let key = &revision.key;
    let suffix = match revision.range {
        Some(_) => "",
        None => " (deleted)",
    };
    format!(
        "{}/{key}/_history/{}{suffix}",
        key.release.name(),
        revision.number
    )
}

fn comma_list(items: impl IntoIterator<Item = impl ToString>) -> String {
    let texts: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(", ")
}
