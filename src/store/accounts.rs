//! Users and tokens. They are few and every request needs them, so all of them are in memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::config::{TeamName, UserName};
use crate::package::{NamePattern, Sha256};

/// How long an expired token is kept, so that its holder can be told that it has expired.
const KEEP_EXPIRED_TOKENS_FOR: SignedDuration = SignedDuration::from_hours(7 * 24);
/// How much of a token's hash is its key.
const TOKEN_KEY_BYTES: usize = 8;

/// A user who is registered here, and not with an issuer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct User {
    pub name: UserName,
    pub email: Option<String>,
    pub teams: BTreeSet<TeamName>,
    pub admin: bool,
    /// The blob that holds the password's hash. It is a blob so that it can be erased.
    pub password: Option<Sha256>,
    pub created: Timestamp,
}

/// A token that this registry has issued. Its secret is not stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessToken {
    /// The hash of the secret. The secret is random and long, so a fast hash is enough.
    pub hash: Sha256,
    /// The secret's first characters, by which its holder can recognise it.
    pub hint: String,
    pub holder: TokenHolder,
    pub label: Option<String>,
    pub read_only: bool,
    /// The package names that it is good for. An empty list means all of them.
    pub patterns: Vec<NamePattern>,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    /// Whether it stands for a login in a browser.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_session: bool,
}

/// Whom a token was issued to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenHolder {
    User(UserName),
    /// A CI job, named by the subject of its identity token.
    Job(String),
    /// A user of an issuer, as that issuer described them at their login.
    Federated {
        name: String,
        teams: BTreeSet<TeamName>,
    },
    /// Whoever had the admin token that this hash is made from.
    Admin(Sha256),
}

/// What a record does to a user or a token.
#[derive(Debug)]
pub enum AccountChange {
    UserAdded(Arc<User>),
    UserChanged(Arc<User>),
    /// The user's tokens are removed too.
    UserRemoved(UserName),
    TokenIssued(Arc<AccessToken>),
    TokenChanged(Arc<AccessToken>),
    TokenRevoked(Arc<AccessToken>),
}

/// All users and tokens.
#[derive(Default)]
pub struct Accounts {
    pub users: BTreeMap<UserName, Arc<User>>,
    /// The tokens, by the hash of their secret.
    pub tokens: HashMap<Sha256, Arc<AccessToken>>,
}

/// Sets one user or token or, with `None`, removes it. The catalog stores each one's last edit.
#[derive(Serialize, Deserialize)]
pub(super) enum AccountEdit {
    User(UserName, Option<Arc<User>>),
    Token(Sha256, Option<Arc<AccessToken>>),
}

impl AccessToken {
    /// The short name by which lists and commands refer to the token.
    pub fn key(&self) -> String {
        hex::encode(&self.hash.0[..TOKEN_KEY_BYTES])
    }

    pub fn belongs_to(&self, user: &UserName) -> bool {
        matches!(&self.holder, TokenHolder::User(holder) if holder == user)
    }

    fn expired_long_before(&self, time: Timestamp) -> bool {
        self.expires
            .is_some_and(|end| time.duration_since(end) > KEEP_EXPIRED_TOKENS_FOR)
    }
}

impl TokenHolder {
    /// What the holder of the admin token is called. No user can have this name.
    pub const ADMIN_NAME: &str = "admin-token";

    /// The name that lists and the audit log show.
    pub fn name(&self) -> String {
        match self {
            Self::User(user) => user.to_string(),
            Self::Federated { name, .. } => name.clone(),
            Self::Admin(_) => Self::ADMIN_NAME.to_owned(),
            Self::Job(subject) => format!("ci:{subject}"),
        }
    }
}

impl Accounts {
    /// The edits that carry out a change which was made at `time`. Issuing or changing a token
    /// also clears away the tokens that expired long before.
    pub(super) fn edits_for(&self, change: &AccountChange, time: Timestamp) -> Vec<AccountEdit> {
        match change {
            AccountChange::UserAdded(user) | AccountChange::UserChanged(user) => {
                vec![AccountEdit::User(user.name.clone(), Some(user.clone()))]
            }
            AccountChange::UserRemoved(name) => {
                let mut edits = self.token_removals(|token| token.belongs_to(name));
                edits.push(AccountEdit::User(name.clone(), None));
                edits
            }
            AccountChange::TokenIssued(token) | AccountChange::TokenChanged(token) => {
                let mut edits = self.token_removals(|other| other.expired_long_before(time));
                edits.push(AccountEdit::Token(token.hash, Some(token.clone())));
                edits
            }
            AccountChange::TokenRevoked(token) => vec![AccountEdit::Token(token.hash, None)],
        }
    }

    fn token_removals(&self, should_go: impl Fn(&AccessToken) -> bool) -> Vec<AccountEdit> {
        self.tokens
            .values()
            .filter(|token| should_go(token))
            .map(|token| AccountEdit::Token(token.hash, None))
            .collect()
    }

    pub(super) fn apply(&mut self, edit: AccountEdit) {
        match edit {
            AccountEdit::User(name, Some(user)) => {
                self.users.insert(name, user);
            }
            AccountEdit::User(name, None) => {
                self.users.remove(&name);
            }
            AccountEdit::Token(hash, Some(token)) => {
                self.tokens.insert(hash, token);
            }
            AccountEdit::Token(hash, None) => {
                self.tokens.remove(&hash);
            }
        }
    }
}

impl AccountEdit {
    pub fn is_removal(&self) -> bool {
        matches!(self, Self::User(_, None) | Self::Token(_, None))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(number: i64) -> Timestamp {
        Timestamp::UNIX_EPOCH + SignedDuration::from_hours(24 * number)
    }

    fn issue(user: &str, expires: Option<Timestamp>) -> AccountChange {
        AccountChange::TokenIssued(Arc::new(AccessToken {
            hash: Sha256::of(user.as_bytes()),
            hint: String::new(),
            holder: TokenHolder::User(user.parse().unwrap()),
            label: None,
            read_only: false,
            patterns: Vec::new(),
            created: day(0),
            expires,
            is_session: false,
        }))
    }

    /// Applies a change, and returns the names of those who hold a token afterwards.
    fn apply(accounts: &mut Accounts, change: &AccountChange, time: Timestamp) -> Vec<String> {
        for edit in accounts.edits_for(change, time) {
            accounts.apply(edit);
        }
        let tokens = accounts.tokens.values();
        let mut holders: Vec<_> = tokens.map(|token| token.holder.name()).collect();
        holders.sort();
        holders
    }

    #[test]
    fn removing_a_user_removes_only_their_tokens() {
        let mut accounts = Accounts::default();
        apply(&mut accounts, &issue("ada", None), day(0));
        apply(&mut accounts, &issue("bob", None), day(0));

        let removal = AccountChange::UserRemoved("ada".parse().unwrap());
        assert_eq!(apply(&mut accounts, &removal, day(1)), ["bob"]);
    }

    #[test]
    fn an_expired_token_is_kept_for_a_week() {
        let mut accounts = Accounts::default();
        apply(&mut accounts, &issue("ada", Some(day(1))), day(0));

        let other = issue("bob", None);
        assert_eq!(apply(&mut accounts, &other, day(8)), ["ada", "bob"]);
        assert_eq!(apply(&mut accounts, &other, day(9)), ["bob"]);
    }
}
