//! Who is calling, and what they may do.

mod admin_token;
mod audit;
mod caller;
mod credentials;
mod federation;
mod keys;
mod login;
mod passwords;
mod permissions;
mod policy;
mod sessions;
mod sign_on;
mod throttle;
mod tokens;
mod users;

use std::net::IpAddr;
use std::sync::Arc;

pub use admin_token::{new_admin_token, read_admin_token, stored_admin_token};
use arc_swap::ArcSwap;
pub use audit::{AuditEntry, AuditPage, AuditQuery};
pub use caller::Caller;
use caller::Who;
pub use credentials::Credentials;
pub use permissions::Right;
pub use policy::Policy;
pub use sessions::SESSION_LASTS;
pub use sign_on::SignOn;
use subtle::ConstantTimeEq;
pub use tokens::{TokenOrder, TokenView};
use tokio::runtime::Handle;
pub use users::{UserOrder, UserView};

use crate::config::{AuthSettings, Settings};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;
use crate::store::Store;

pub struct Access {
    pub settings: AuthSettings,
    policy: ArcSwap<Policy>,
    store: Arc<Store>,
    /// Hashed, so that comparing takes the same time whatever the length of a guess.
    admin_token: ArcSwap<Sha256>,
    passwords: Arc<passwords::Passwords>,
    federation: federation::Federation,
}

impl Access {
    /// This calls no issuer: keys are fetched when a token needs them.
    pub fn new(settings: &Settings, store: Arc<Store>, admin_token: &str) -> Result<Self> {
        Ok(Self {
            settings: settings.auth.clone(),
            policy: ArcSwap::from_pointee(Policy::of(settings)?),
            admin_token: ArcSwap::from_pointee(Sha256::of(admin_token.trim().as_bytes())),
            passwords: Arc::new(passwords::Passwords::new(
                store.blobs.clone(),
                Handle::current(),
            )?),
            federation: federation::Federation::new(settings)?,
            store,
        })
    }

    pub fn check_settings(settings: &Settings) -> Result<()> {
        Policy::of(settings)
            .and_then(|_| federation::Federation::new(settings))
            .map(drop)
    }

    /// It holds from the next check on.
    pub fn replace_policy(&self, policy: Policy) {
        self.policy.store(policy.into());
    }

    /// Says whether it is another than before.
    pub fn replace_admin_token(&self, token: &str) -> bool {
        let hash = Sha256::of(token.trim().as_bytes());
        *self.admin_token.swap(hash.into()) != hash
    }

    /// Every request begins here, so this is where a node learns what the others have written.
    ///
    /// Wrong credentials count as none, since npm sends an old token with every request, public ones
    /// too. Why they were wrong is told only when something needs them.
    pub async fn identify(
        &self,
        credentials: Option<Credentials>,
        address: Option<IpAddr>,
    ) -> Caller {
        let who = match (self.store.refresh().await, credentials) {
            (_, None) => Ok(Who::Anonymous(None)),
            (Err(stale), Some(_)) => Err(stale),
            (Ok(()), Some(credentials)) => self.recognise(&credentials, address).await,
        };
        Caller::new(
            who.unwrap_or_else(|refusal| Who::Anonymous(Some(refusal))),
            address,
        )
    }

    async fn recognise(
        &self,
        Credentials { user, secret }: &Credentials,
        address: Option<IpAddr>,
    ) -> Result<Who> {
        let hash = Sha256::of(secret.trim().as_bytes());
        if hash.0.ct_eq(&self.admin_token.load().0).into() {
            return Ok(Who::Admin(None));
        }
        if let Some(holder) = self.token_holder(hash) {
            return holder;
        }
        match user {
            _ if federation::is_jwt(secret) => self
                .federation
                .identify(secret.trim(), hash)
                .await
                .map(|user| Who::Federated(user, None)),
            Some(user) if !tokens::is_ours(secret.trim()) => Ok(Who::User(
                self.check_password(user, secret, address).await?,
                None,
            )),
            _ => Err(unauthenticated(
                "the token is not known, or has been revoked; run `npm login`, or ask for a new one",
            )),
        }
    }
}

fn unauthenticated(message: impl Into<String>) -> Error {
    Error::new(Kind::Unauthenticated, message)
}

fn forbidden(message: impl Into<String>) -> Error {
    Error::new(Kind::Forbidden, message)
}
