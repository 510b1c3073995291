//! Issuing, listing, changing and revoking tokens. Only the hash of a token's secret is stored.

use std::sync::Arc;

use jiff::Timestamp;

use super::caller::{Caller, CallerIdentity};
use super::errors::forbidden;
use super::service::{Access, hash_of_secret};
use super::token_fields::{TokenFields, TokenView};
use super::users::existing_user;
use crate::config::UserName;
use crate::error::{Error, Result};
use crate::ids;
use crate::package::Sha256;
use crate::store::{
    AccessToken, AccountChange, Accounts, Actor, CatalogView, Change, StagedFiles, TokenHolder,
};
use crate::text::quote;

/// Lets secret scanners find a token, and tells one from a password.
const PREFIX: &str = "fhr_";
/// The random bytes of a secret, which follow the prefix in hex.
const SECRET_BYTES: usize = 32;
/// How much of a secret is stored, so that its owner can recognise it in a list.
const HINT_LENGTH: usize = PREFIX.len() + 4;
const MAX_TOKENS_PER_OWNER: usize = 10_000;

/// Whether a secret has the shape of the tokens that this registry issues.
pub(super) fn looks_like_our_token(secret: &str) -> bool {
    secret.starts_with(PREFIX) && secret.len() == PREFIX.len() + 2 * SECRET_BYTES
}

impl Access {
    /// Issues a token to any user. This is for administrators.
    pub async fn create_token(
        &self,
        caller: &Caller,
        user: UserName,
        fields: TokenFields,
    ) -> Result<TokenView> {
        self.check_admin_write(caller)?;
        self.issue_token(caller.actor(), TokenHolder::User(user), fields)
            .await
    }

    /// The caller's own tokens, oldest first.
    pub fn own_tokens(&self, caller: &Caller) -> Result<Vec<TokenView>> {
        caller.check_authenticated()?;
        Ok(self.tokens_where(|token| is_owner(caller, token)))
    }

    /// Every token for an administrator, and their own tokens for anyone else, oldest first.
    pub fn visible_tokens(&self, caller: &Caller) -> Result<Vec<TokenView>> {
        if self.check_admin_read(caller).is_ok() {
            Ok(self.tokens_where(|_| true))
        } else {
            self.own_tokens(caller)
        }
    }

    /// Changes a token's name or its limits. This is for administrators.
    pub async fn change_token(
        &self,
        caller: &Caller,
        key: &str,
        fields: TokenFields,
    ) -> Result<TokenView> {
        self.check_admin_write(caller)?;
        let hash = self.find_token(caller, key)?.hash;

        let decide = move |catalog: &CatalogView| {
            let accounts = catalog.accounts();
            let before = accounts.tokens.get(&hash).ok_or_else(no_such_token)?;
            let after = Arc::new(fields.apply_to(AccessToken::clone(before))?);
            Ok(Some(Change::Account(AccountChange::TokenChanged(after))))
        };
        self.store
            .commit(caller.actor(), StagedFiles::None, decide)
            .await?;

        let changed = self.find_token(caller, key)?;
        Ok(TokenView::from(&*changed))
    }

    /// Revokes one of the caller's tokens or, for an administrator, any token. A limited token may
    /// revoke itself, and no other.
    pub async fn revoke_token(&self, caller: &Caller, key_or_secret: &str) -> Result<TokenView> {
        let token = self.find_token(caller, key_or_secret)?;
        let revokes_itself = caller.token().is_some_and(|used| used.hash == token.hash);
        if !revokes_itself {
            caller.check_not_read_only()?;
            if !caller.token_covers(None) {
                return Err(forbidden(
                    "this token is limited to some packages, and cannot revoke another; log in",
                ));
            }
        }
        self.commit_revocation(caller, token).await
    }

    /// Revokes a token for anyone who knows its secret. A token that is gone already is no error,
    /// or `npm logout` would leave it in `.npmrc`.
    pub async fn log_out(&self, caller: &Caller, secret: &str) -> Result<()> {
        let hash = Sha256::of(secret.as_bytes());
        let token = self.store.accounts().tokens.get(&hash).cloned();
        if let Some(token) = token {
            self.commit_revocation(caller, token).await?;
        }
        Ok(())
    }

    /// Makes a token, and returns the only view that has its secret. It does not check the actor's
    /// permission.
    pub(super) async fn issue_token(
        &self,
        actor: Actor,
        owner: TokenHolder,
        fields: TokenFields,
    ) -> Result<TokenView> {
        let secret = format!("{PREFIX}{}", ids::random_hex::<SECRET_BYTES>()?);
        let unlimited = AccessToken {
            hash: hash_of_secret(&secret),
            hint: secret[..HINT_LENGTH].to_owned(),
            holder: owner,
            label: None,
            read_only: false,
            patterns: Vec::new(),
            created: Timestamp::now(),
            expires: None,
            is_session: false,
        };
        let token = Arc::new(fields.apply_to(unlimited)?);
        let view = TokenView {
            token: secret,
            ..TokenView::from(&*token)
        };

        let decide = move |catalog: &CatalogView| {
            check_can_own_another_token(&catalog.accounts(), &token.holder)?;
            Ok(Some(Change::Account(AccountChange::TokenIssued(token))))
        };
        self.store.commit(actor, StagedFiles::None, decide).await?;
        tracing::info!("issued the token {} to {}", view.key, quote(&view.user));
        Ok(view)
    }

    async fn commit_revocation(
        &self,
        caller: &Caller,
        token: Arc<AccessToken>,
    ) -> Result<TokenView> {
        let view = TokenView::from(&*token);
        let decide = move |catalog: &CatalogView| {
            if !catalog.accounts().tokens.contains_key(&token.hash) {
                return Ok(None);
            }
            Ok(Some(Change::Account(AccountChange::TokenRevoked(token))))
        };
        self.store
            .commit(caller.actor(), StagedFiles::None, decide)
            .await?;
        tracing::info!("revoked the token {}", view.key);
        Ok(view)
    }

    /// The tokens that `is_wanted` accepts, oldest first.
    fn tokens_where(&self, is_wanted: impl Fn(&AccessToken) -> bool) -> Vec<TokenView> {
        let accounts = self.store.accounts();
        let mut views: Vec<TokenView> = accounts
            .tokens
            .values()
            .filter(|token| is_wanted(token))
            .map(|token| TokenView::from(&**token))
            .collect();
        views.sort_by_key(|view| view.created);
        views
    }

    /// A token that the caller may see. Another's token is reported as not found.
    fn find_token(&self, caller: &Caller, key_or_secret: &str) -> Result<Arc<AccessToken>> {
        caller.check_authenticated()?;
        let accounts = self.store.accounts();
        let wanted = key_or_secret.trim();
        let found = match accounts.tokens.get(&hash_of_secret(wanted)) {
            Some(token) => Some(token),
            None => accounts.tokens.values().find(|token| token.key() == wanted),
        };

        match found {
            Some(token) if is_owner(caller, token) || self.check_admin_read(caller).is_ok() => {
                Ok(token.clone())
            }
            _ => Err(no_such_token()),
        }
    }
}

fn check_can_own_another_token(accounts: &Accounts, owner: &TokenHolder) -> Result<()> {
    if let TokenHolder::User(name) = owner {
        existing_user(accounts, name)?;
    }
    let owned = accounts
        .tokens
        .values()
        .filter(|token| token.holder == *owner);
    if owned.count() >= MAX_TOKENS_PER_OWNER {
        return Err(forbidden(
            "there are 10,000 tokens in this name, which is the limit; revoke some",
        ));
    }
    Ok(())
}

fn is_owner(caller: &Caller, token: &AccessToken) -> bool {
    match (&caller.identity, &token.holder) {
        (CallerIdentity::User { user, .. }, _) => token.belongs_to(&user.name),
        (CallerIdentity::Federated { user, .. }, TokenHolder::Federated { name, .. }) => {
            user.name == *name
        }
        (CallerIdentity::Admin { .. }, TokenHolder::Admin(_)) => true,
        _ => false,
    }
}

fn no_such_token() -> Error {
    Error::not_found("there is no such token; `fhir-registry token list` shows their keys")
}
