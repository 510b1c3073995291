//! Issuing, listing, changing and revoking tokens.

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::caller::{FederatedUser, Who};
use super::permissions::check_not_read_only;
use super::users::existing;
use super::{Access, Caller, forbidden, unauthenticated};
use crate::config::{Period, UserName};
use crate::error::{Error, Result};
use crate::package::{NamePattern, Sha256};
use crate::store::{AccountChange, Actor, Catalog, Change, Files, Holder, Token};

/// Lets secret scanners find a token, and tells one from a password.
const PREFIX: &str = "fhr_";
const SECRET_BYTES: usize = 32;
const HINT_LENGTH: usize = PREFIX.len() + 4;
const MAX_TOKENS_PER_HOLDER: usize = 10_000;
const MAX_PATTERNS: usize = 100;
const MAX_LABEL_BYTES: usize = 200;

/// What to set of a token. What is left out stays as it is, which for a new token means unlimited.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct TokenOrder {
    pub name: Option<String>,
    pub read_only: Option<bool>,
    #[serde(rename = "match")]
    pub patterns: Option<Vec<NamePattern>>,
    /// Counted from now.
    pub expires: Option<Period>,
    #[serde(skip)]
    pub is_session: bool,
}

/// A token in the words of npm's lists.
#[derive(Serialize, Deserialize)]
pub struct TokenView {
    pub key: String,
    /// All of it when it is made, and ever after its first characters.
    pub token: String,
    pub user: String,
    pub name: String,
    pub readonly: bool,
    #[serde(rename = "match")]
    pub patterns: Vec<NamePattern>,
    pub created: Timestamp,
    pub expires: Option<Timestamp>,
}

impl From<&Token> for TokenView {
    fn from(token: &Token) -> Self {
        let Token {
            hint,
            holder,
            label,
            read_only,
            patterns,
            created,
            expires,
            ..
        } = token.clone();
        let name = label.unwrap_or_default();
        Self {
            key: token.key(),
            token: hint,
            user: holder.name(),
            name,
            readonly: read_only,
            patterns,
            created,
            expires,
        }
    }
}

pub(super) fn is_ours(secret: &str) -> bool {
    secret.starts_with(PREFIX) && secret.len() == PREFIX.len() + 2 * SECRET_BYTES
}

impl Access {
    /// `None` if no token has this hash.
    pub(super) fn token_holder(&self, hash: Sha256) -> Option<Result<Who>> {
        let accounts = self.store.catalog.accounts();
        let token = accounts.tokens.get(&hash)?;
        if let Some(end) = token.expires.filter(|end| *end <= Timestamp::now()) {
            return Some(Err(unauthenticated(format!(
                "the token expired at {end:.0}; run `npm login`, or ask for a new one"
            ))));
        }
        Some(Ok(match &token.holder {
            Holder::User(name) => Who::User(accounts.users.get(name)?.clone(), Some(token.clone())),
            Holder::Job(_) => Who::Job(token.clone()),
            Holder::Federated { name, teams } if self.federation.has_issuer_of(name) => {
                Who::Federated(
                    Arc::new(FederatedUser {
                        name: name.clone(),
                        teams: teams.clone(),
                    }),
                    Some(token.clone()),
                )
            }
            Holder::Admin(seal) if *seal == self.admin_seal() => Who::Admin(Some(token.clone())),
            Holder::Federated { .. } | Holder::Admin(_) => return None,
        }))
    }

    pub async fn create_token(
        &self,
        caller: &Caller,
        user: UserName,
        order: TokenOrder,
    ) -> Result<TokenView> {
        self.check_admin(caller)?;
        self.issue(caller.actor(), Holder::User(user), order).await
    }

    /// The caller's right to do this has been checked.
    pub(super) async fn issue(
        &self,
        actor: Actor,
        holder: Holder,
        order: TokenOrder,
    ) -> Result<TokenView> {
        let secret = format!("{PREFIX}{}", crate::ids::random_hex::<SECRET_BYTES>()?);
        let token = Arc::new(order.applied_to(Token {
            hash: Sha256::of(secret.as_bytes()),
            hint: secret[..HINT_LENGTH].to_owned(),
            holder,
            label: None,
            read_only: false,
            patterns: Vec::new(),
            created: Timestamp::now(),
            expires: None,
            is_session: false,
        })?);
        let view = TokenView {
            token: secret,
            ..TokenView::from(&*token)
        };
        let decide = move |catalog: &Catalog| {
            let accounts = catalog.accounts();
            if let Holder::User(name) = &token.holder {
                existing(&accounts, name)?;
            }
            if accounts
                .tokens
                .values()
                .filter(|other| other.holder == token.holder)
                .count()
                >= MAX_TOKENS_PER_HOLDER
            {
                return Err(forbidden(
                    "there are 10,000 tokens in this name, which is the limit; revoke some",
                ));
            }
            Ok(Some(Change::Account(AccountChange::TokenIssued(token))))
        };
        self.store.commit(actor, Files::None, decide).await?;
        tracing::info!(
            "issued the token {} to {}",
            view.key,
            crate::text::quote(&view.user)
        );
        Ok(view)
    }

    #[deprecated(note = "use own_tokens for false, and visible_tokens for true")]
    pub fn tokens(&self, caller: &Caller, wants_all: bool) -> Result<Vec<TokenView>> {
        self.list_tokens(caller, wants_all)
    }

    /// The caller's own tokens, oldest first.
    pub fn own_tokens(&self, caller: &Caller) -> Result<Vec<TokenView>> {
        self.list_tokens(caller, false)
    }

    /// Every token for an administrator, and their own tokens for anyone else. Oldest first.
    pub fn visible_tokens(&self, caller: &Caller) -> Result<Vec<TokenView>> {
        self.list_tokens(caller, true)
    }

    fn list_tokens(&self, caller: &Caller, wants_all: bool) -> Result<Vec<TokenView>> {
        caller.name()?;
        let sees_all = wants_all && self.check_overseer(caller).is_ok();
        let accounts = self.store.catalog.accounts();
        let visible = accounts
            .tokens
            .values()
            .filter(|token| sees_all || is_own(caller, token));
        let mut tokens: Vec<_> = visible.map(|token| TokenView::from(&**token)).collect();
        tokens.sort_by_key(|token| token.created);
        Ok(tokens)
    }

    pub async fn change_token(
        &self,
        caller: &Caller,
        key: &str,
        order: TokenOrder,
    ) -> Result<TokenView> {
        self.check_admin(caller)?;
        let hash = self.find_token(caller, key)?.hash;
        let decide = move |catalog: &Catalog| {
            let before = catalog
                .accounts()
                .tokens
                .get(&hash)
                .cloned()
                .ok_or_else(no_such_token)?;
            Ok(Some(Change::Account(AccountChange::TokenChanged(
                Arc::new(order.applied_to(Token::clone(&before))?),
            ))))
        };
        self.store
            .commit(caller.actor(), Files::None, decide)
            .await?;
        self.find_token(caller, key)
            .map(|token| TokenView::from(&*token))
    }

    /// A limited token may revoke itself, and no other.
    pub async fn revoke_token(&self, caller: &Caller, key_or_secret: &str) -> Result<TokenView> {
        let token = self.find_token(caller, key_or_secret)?;
        if caller.token().is_none_or(|used| used.hash != token.hash) {
            check_not_read_only(caller)?;
            if !caller.reaches(None) {
                return Err(forbidden(
                    "this token is limited to some packages, and cannot revoke another; log in",
                ));
            }
        }
        self.revoke(caller, token).await
    }

    /// Knowing a token is right enough to end it. One that has ended already is no fault, or
    /// `npm logout` would leave it in `.npmrc`.
    pub async fn log_out(&self, caller: &Caller, secret: &str) -> Result<()> {
        let token = self
            .store
            .catalog
            .accounts()
            .tokens
            .get(&Sha256::of(secret.as_bytes()))
            .cloned();
        match token {
            Some(token) => self.revoke(caller, token).await.map(drop),
            None => Ok(()),
        }
    }

    async fn revoke(&self, caller: &Caller, token: Arc<Token>) -> Result<TokenView> {
        let view = TokenView::from(&*token);
        let decide = move |catalog: &Catalog| {
            let is_there = catalog.accounts().tokens.contains_key(&token.hash);
            Ok(is_there.then_some(Change::Account(AccountChange::TokenRevoked(token))))
        };
        self.store
            .commit(caller.actor(), Files::None, decide)
            .await?;
        tracing::info!("revoked the token {}", view.key);
        Ok(view)
    }

    fn find_token(&self, caller: &Caller, key_or_secret: &str) -> Result<Arc<Token>> {
        caller.name()?;
        let (accounts, wanted) = (self.store.catalog.accounts(), key_or_secret.trim());
        let by_key = || accounts.tokens.values().find(|token| token.key() == wanted);
        let token = accounts
            .tokens
            .get(&Sha256::of(wanted.as_bytes()))
            .or_else(by_key);
        token
            .filter(|token| is_own(caller, token) || self.check_overseer(caller).is_ok())
            .cloned()
            .ok_or_else(no_such_token)
    }
}

fn is_own(caller: &Caller, token: &Token) -> bool {
    match (&caller.who, &token.holder) {
        (Who::User(user, _), _) => token.belongs_to(&user.name),
        (Who::Federated(user, _), Holder::Federated { name, .. }) => user.name == *name,
        (who, holder) => matches!((who, holder), (Who::Admin(_), Holder::Admin(_))),
    }
}

fn no_such_token() -> Error {
    Error::not_found("there is no such token; `fhir-registry token list` shows their keys")
}

impl TokenOrder {
    fn applied_to(self, before: Token) -> Result<Token> {
        if self
            .name
            .as_ref()
            .is_some_and(|name| name.len() > MAX_LABEL_BYTES || name.contains(char::is_control))
        {
            return Err(Error::invalid(
                "a token's name must be one line of at most 200 bytes",
            ));
        }
        if self
            .patterns
            .as_ref()
            .is_some_and(|patterns| patterns.len() > MAX_PATTERNS)
        {
            return Err(Error::invalid("a token can have at most 100 patterns"));
        }
        let end = self
            .expires
            .map(|lifetime| Timestamp::now().checked_add(lifetime.0))
            .transpose()
            .map_err(Error::internal)?;
        Ok(Token {
            label: self.name.or(before.label),
            read_only: self.read_only.unwrap_or(before.read_only),
            patterns: self.patterns.unwrap_or(before.patterns),
            expires: end.or(before.expires),
            is_session: self.is_session || before.is_session,
            ..before
        })
    }
}
