//! A token as the API takes and shows one.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::config::Period;
use crate::error::{Error, Result};
use crate::package::NamePattern;
use crate::store::AccessToken;

const MAX_PATTERNS: usize = 100;
const MAX_NAME_BYTES: usize = 200;

/// The fields to set on a token. One that is left out stays as it is, which for a new token means
/// that it has no such limit.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct TokenFields {
    pub name: Option<String>,
    pub read_only: Option<bool>,
    /// The package names that the token is good for. An empty list means all.
    #[serde(rename = "match")]
    pub patterns: Option<Vec<NamePattern>>,
    /// How long the token lasts, counted from the time of the request.
    pub expires: Option<Period>,
    /// Whether the token stands for a login in a browser. No client can set this.
    #[serde(skip)]
    pub is_session: bool,
}

/// What may be shown of a token, with the member names of `npm token list`.
#[derive(Serialize, Deserialize)]
pub struct TokenView {
    /// What lists and commands call the token.
    pub key: String,
    /// The whole secret when the token is issued, and afterwards only its first characters.
    pub token: String,
    pub user: String,
    pub name: String,
    pub readonly: bool,
    #[serde(rename = "match")]
    pub patterns: Vec<NamePattern>,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
}

impl TokenFields {
    pub(super) fn for_npm_login(lifetime: Period) -> Self {
        Self {
            name: Some("npm login".to_owned()),
            expires: Some(lifetime),
            ..Self::default()
        }
    }

    /// The token with these fields set.
    pub(super) fn apply_to(self, mut token: AccessToken) -> Result<AccessToken> {
        if let Some(name) = self.name {
            if name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
                return Err(Error::invalid(
                    "a token's name must be one line of at most 200 bytes",
                ));
            }
            token.label = Some(name);
        }
        if let Some(patterns) = self.patterns {
            if patterns.len() > MAX_PATTERNS {
                return Err(Error::invalid("a token can have at most 100 patterns"));
            }
            token.patterns = patterns;
        }
        if let Some(lifetime) = self.expires {
            let expiry = Timestamp::now().checked_add(lifetime.0);
            token.expires = Some(expiry.map_err(Error::internal)?);
        }
        if let Some(read_only) = self.read_only {
            token.read_only = read_only;
        }
        token.is_session |= self.is_session;
        Ok(token)
    }
}

impl From<&AccessToken> for TokenView {
    fn from(token: &AccessToken) -> Self {
        Self {
            key: token.key(),
            token: token.hint.clone(),
            user: token.holder.name(),
            name: token.label.clone().unwrap_or_default(),
            readonly: token.read_only,
            patterns: token.patterns.clone(),
            created: token.created,
            expires: token.expires,
        }
    }
}
