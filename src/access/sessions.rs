//! Logging in with a browser. A session is a token like any other, so every rule on tokens applies
//! to it.

use super::caller::{Caller, CallerIdentity};
use super::credentials::Credentials;
use super::errors::{forbidden, unauthenticated};
use super::service::Access;
use super::token_fields::{TokenFields, TokenView};
use crate::config::Period;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::TokenHolder;

pub const SESSION_LIFETIME: Period = Period::seconds(12 * 3600);

impl Access {
    /// Logs in with a user's name and password, or with the admin token as the password. Returns
    /// the session's secret.
    pub async fn open_session(
        &self,
        visitor: &Caller,
        name: &str,
        password: String,
    ) -> Result<String> {
        let credentials = Credentials {
            user: Some(name.trim().to_owned()),
            secret: password,
        };
        let caller = self.identify(Some(credentials), visitor.address).await;
        caller.check_authenticated()?;

        match caller.identity {
            CallerIdentity::User { token: None, .. } | CallerIdentity::Admin { token: None } => {
                self.issue_session(&caller).await
            }
            _ => Err(unauthenticated("a token cannot log in; give your password")),
        }
    }

    /// Makes a token without asking for the password. Only a session may do that, so that a limited
    /// token cannot make a wider one.
    pub async fn create_token_in_session(
        &self,
        caller: &Caller,
        mut fields: TokenFields,
    ) -> Result<TokenView> {
        session_hash(caller)?;
        let owner = self.token_owner_for(caller)?;

        // An issuer cannot tell us when its user leaves, so that user's tokens must expire.
        if matches!(owner, TokenHolder::Federated { .. }) {
            let longest = self.settings.login_lasts;
            if fields.expires.is_none_or(|asked| asked.0 >= longest.0) {
                fields.expires = Some(longest);
            }
        }
        self.issue_token(caller.actor(), owner, fields).await
    }

    /// Begins a session for a caller who has just logged in, and returns its secret.
    pub(super) async fn issue_session(&self, caller: &Caller) -> Result<String> {
        let fields = TokenFields {
            name: Some("browser session".to_owned()),
            expires: Some(SESSION_LIFETIME),
            is_session: true,
            ..TokenFields::default()
        };
        let owner = self.token_owner_for(caller)?;
        let session = self.issue_token(caller.actor(), owner, fields).await?;
        Ok(session.token)
    }

    /// Whom a token belongs to when a caller makes one for themselves.
    pub(super) fn token_owner_for(&self, caller: &Caller) -> Result<TokenHolder> {
        match &caller.identity {
            CallerIdentity::User { user, .. } => Ok(TokenHolder::User(user.name.clone())),
            CallerIdentity::Federated { user, .. } => Ok(TokenHolder::Federated {
                name: user.name.clone(),
                teams: user.teams.clone(),
            }),
            CallerIdentity::Admin { .. } => Ok(TokenHolder::Admin(self.admin_token_fingerprint())),
            _ => Err(unauthenticated("log in first")),
        }
    }
}

/// The hash of the caller's session. Fails if they came with any other credentials.
pub(super) fn session_hash(caller: &Caller) -> Result<Sha256> {
    caller.check_authenticated()?;
    match caller.token() {
        Some(token) if token.is_session => Ok(token.hash),
        _ => Err(forbidden("this is done in a browser; log in there")),
    }
}
