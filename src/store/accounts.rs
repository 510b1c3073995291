//! Users and tokens. They are few and are needed for every request, so all of them are in memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::record::AccountChange;
use crate::config::{TeamName, UserName};
use crate::package::{NamePattern, Sha256};

/// So long after its end, a token is still known, and its holder is told that it has expired.
const EXPIRED_TOKENS_STAY: SignedDuration = SignedDuration::from_hours(7 * 24);

/// This is part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct User {
    pub name: UserName,
    pub email: Option<String>,
    pub teams: BTreeSet<TeamName>,
    pub admin: bool,
    /// The blob that holds the password's hash, so that it can be erased.
    pub password: Option<Sha256>,
    pub created: Timestamp,
}

/// This is part of the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Token {
    /// Of the secret, which is random and long, so that a fast hash is enough.
    pub hash: Sha256,
    /// The secret's first characters, by which its owner can tell it.
    pub hint: String,
    pub holder: Holder,
    pub label: Option<String>,
    pub read_only: bool,
    /// The names that it is good for. Empty means all.
    pub patterns: Vec<NamePattern>,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
    /// Whether it stands for a login in a browser.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_session: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Holder {
    User(UserName),
    /// A CI job, by the subject of its identity token.
    Job(String),
    /// A user of an issuer, as that issuer described them at their login.
    Federated {
        name: String,
        teams: BTreeSet<TeamName>,
    },
    /// Whoever had the admin token that this hash is made from.
    Admin(Sha256),
}

#[derive(Default)]
pub struct Accounts {
    pub users: BTreeMap<UserName, Arc<User>>,
    pub tokens: HashMap<Sha256, Arc<Token>>,
}

/// What applying a record does to one account.
#[derive(Serialize, Deserialize)]
pub(super) enum Edit {
    User(UserName, Option<Arc<User>>),
    Token(Sha256, Option<Arc<Token>>),
}

impl Token {
    /// What lists and commands call the token.
    pub fn key(&self) -> String {
        hex::encode(&self.hash.0[..8])
    }

    pub fn belongs_to(&self, user: &UserName) -> bool {
        matches!(&self.holder, Holder::User(holder) if holder == user)
    }
}

impl Holder {
    /// What the holder of the admin token is called. No user can have this name.
    pub const ADMIN_NAME: &str = "admin-token";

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
    pub(super) fn edits_for(&self, change: &AccountChange, time: Timestamp) -> Vec<Edit> {
        let dropping = |is_dropped: &dyn Fn(&Token) -> bool| {
            Vec::from_iter(
                self.tokens
                    .values()
                    .filter(|token| is_dropped(token))
                    .map(|token| Edit::Token(token.hash, None)),
            )
        };
        let (edit, mut others) = match change {
            AccountChange::UserAdded(user) | AccountChange::UserChanged(user) => (
                Edit::User(user.name.clone(), Some(user.clone())),
                Vec::new(),
            ),
            AccountChange::UserRemoved(name) => (
                Edit::User(name.clone(), None),
                dropping(&|token| token.belongs_to(name)),
            ),
            AccountChange::TokenIssued(token) | AccountChange::TokenChanged(token) => (
                Edit::Token(token.hash, Some(token.clone())),
                dropping(&|token| {
                    token
                        .expires
                        .is_some_and(|end| time.duration_since(end) > EXPIRED_TOKENS_STAY)
                }),
            ),
            AccountChange::TokenRevoked(token) => (Edit::Token(token.hash, None), Vec::new()),
        };
        others.push(edit);
        others
    }

    pub(super) fn apply(&mut self, edit: Edit) {
        match edit {
            Edit::User(name, Some(user)) => drop(self.users.insert(name, user)),
            Edit::User(name, None) => drop(self.users.remove(&name)),
            Edit::Token(hash, Some(token)) => drop(self.tokens.insert(hash, token)),
            Edit::Token(hash, None) => drop(self.tokens.remove(&hash)),
        }
    }
}

impl Edit {
    pub fn key(&self) -> String {
        match self {
            Self::User(name, _) => format!("user/{name}"),
            Self::Token(hash, _) => format!("token/{hash}"),
        }
    }

    pub fn is_removal(&self) -> bool {
        matches!(self, Self::User(_, None) | Self::Token(_, None))
    }
}
