//! Turns a request's credentials into a caller.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;

use super::caller::{Caller, CallerIdentity, FederatedUser};
use super::credentials::Credentials;
use super::errors::unauthenticated;
use super::federation::looks_like_jwt;
use super::service::{Access, hash_of_secret};
use super::tokens::looks_like_our_token;
use crate::error::Result;
use crate::package::Sha256;
use crate::store::TokenHolder;

impl Access {
    /// Finds out who is calling. Every request begins here, so this is also where a node catches
    /// up with what other nodes have written.
    ///
    /// Wrong credentials count as none, since npm sends an old token with every request, even for
    /// a public package. The caller learns why they were wrong only if something needs them.
    pub async fn identify(
        &self,
        credentials: Option<Credentials>,
        address: Option<IpAddr>,
    ) -> Caller {
        let refreshed = self.store.refresh().await;
        let Some(credentials) = credentials else {
            return Caller::anonymous_at(address);
        };

        // A node that is behind cannot know whether a token has been revoked.
        let authenticated = match refreshed {
            Ok(()) => self.authenticate(&credentials, address).await,
            Err(error) => Err(error),
        };
        let identity = authenticated.unwrap_or_else(|error| CallerIdentity::Anonymous {
            rejection: Some(error),
        });
        Caller::new(identity, address)
    }

    /// Tries the secret as the admin token, a token of ours, an issuer's token and a password.
    async fn authenticate(
        &self,
        credentials: &Credentials,
        address: Option<IpAddr>,
    ) -> Result<CallerIdentity> {
        let secret = &credentials.secret;
        let hash = hash_of_secret(secret);
        if self.is_admin_token(hash) {
            return Ok(CallerIdentity::Admin { token: None });
        }
        if let Some(identity) = self.identity_of_token(hash)? {
            return Ok(identity);
        }

        if looks_like_jwt(secret) {
            let user = self.federation.identify(secret.trim(), hash).await?;
            return Ok(CallerIdentity::Federated { user, token: None });
        }

        if let Some(name) = &credentials.user
            && !looks_like_our_token(secret.trim())
        {
            let user = self.check_password(name, secret, address).await?;
            return Ok(CallerIdentity::User { user, token: None });
        }
        Err(unauthenticated(
            "the token is not known, or has been revoked; run `npm login`, or ask for a new one",
        ))
    }

    /// Whom the token with this hash stands for. It is `None` if there is no such token or its
    /// owner is gone, and an error if the token has expired.
    pub(super) fn identity_of_token(&self, hash: Sha256) -> Result<Option<CallerIdentity>> {
        let accounts = self.store.accounts();
        let Some(token) = accounts.tokens.get(&hash) else {
            return Ok(None);
        };
        if let Some(expiry) = token.expires
            && expiry <= Timestamp::now()
        {
            return Err(unauthenticated(format!(
                "the token expired at {expiry:.0}; run `npm login`, or ask for a new one"
            )));
        }

        let identity = match &token.holder {
            TokenHolder::User(name) => {
                let Some(user) = accounts.users.get(name) else {
                    return Ok(None);
                };
                CallerIdentity::User {
                    user: user.clone(),
                    token: Some(token.clone()),
                }
            }
            TokenHolder::Job(_) => CallerIdentity::Job {
                token: token.clone(),
            },
            TokenHolder::Federated { name, teams } if self.federation.has_issuer_of(name) => {
                let user = FederatedUser {
                    name: name.clone(),
                    teams: teams.clone(),
                };
                CallerIdentity::Federated {
                    user: Arc::new(user),
                    token: Some(token.clone()),
                }
            }
            TokenHolder::Admin(fingerprint) if *fingerprint == self.admin_token_fingerprint() => {
                CallerIdentity::Admin {
                    token: Some(token.clone()),
                }
            }
            // The issuer has been removed from the settings, or the admin token has been replaced.
            TokenHolder::Federated { .. } | TokenHolder::Admin(_) => return Ok(None),
        };
        Ok(Some(identity))
    }
}
