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
mod sessions;
mod sign_on;
mod throttle;
mod tokens;
mod users;

use std::net::IpAddr;
use std::sync::Arc;

pub use admin_token::{read_admin_token, stored_admin_token};
pub use audit::{AuditEntry, AuditPage, AuditQuery};
pub use caller::Caller;
use caller::Who;
pub use credentials::Credentials;
pub use permissions::Right;
pub use sessions::SESSION_LASTS;
pub use sign_on::SignOn;
use subtle::ConstantTimeEq;
pub use tokens::{TokenOrder, TokenView};
use tokio::runtime::Handle;
pub use users::{UserOrder, UserView};

use crate::config::{AuthSettings, FhirSettings, Principal, Rules, Settings};
use crate::error::{Error, Kind, Result};
use crate::package::Sha256;
use crate::store::Store;

pub struct Access {
    pub settings: AuthSettings,
    rules: Rules,
    fhir: FhirSettings,
    store: Arc<Store>,
    /// Hashed, so that comparing takes the same time whatever the length of a guess.
    admin_token: Sha256,
    passwords: Arc<passwords::Passwords>,
    federation: federation::Federation,
}

impl Access {
    /// This calls no issuer: keys are fetched when a token needs them.
    pub fn new(settings: &Settings, store: Arc<Store>, admin_token: &str) -> Result<Self> {
        check_rules(settings)?;
        Ok(Self {
            settings: settings.auth.clone(),
            rules: settings.rules.clone(),
            fhir: settings.fhir.clone(),
            admin_token: Sha256::of(admin_token.trim().as_bytes()),
            passwords: Arc::new(passwords::Passwords::new(store.blobs.clone(), Handle::current())?),
            federation: federation::Federation::new(settings)?,
            store,
        })
    }

    /// Wrong credentials count as none, since npm sends an old token with every request, public ones
    /// too. Why they were wrong is told only when something needs them.
    pub async fn identify(&self, credentials: Option<Credentials>, address: Option<IpAddr>) -> Caller {
        let Some(credentials) = credentials else { return Caller::new(Who::Anonymous(None), address) };
        let who = self.recognise(&credentials, address).await;
        Caller::new(who.unwrap_or_else(|refusal| Who::Anonymous(Some(refusal))), address)
    }

    async fn recognise(&self, Credentials { user, secret }: &Credentials, address: Option<IpAddr>) -> Result<Who> {
        let hash = Sha256::of(secret.trim().as_bytes());
        if hash.0.ct_eq(&self.admin_token.0).into() {
            return Ok(Who::Admin(None));
        }
        if let Some(holder) = self.token_holder(hash) {
            return holder;
        }
        match user {
            _ if federation::is_jwt(secret) => {
                self.federation.identify(secret.trim(), hash).await.map(|user| Who::Federated(user, None))
            }
            Some(user) if !tokens::is_ours(secret.trim()) => {
                Ok(Who::User(self.check_password(user, secret, address).await?, None))
            }
            _ => Err(unauthenticated(
                "the token is not known, or has been revoked; run `npm login`, or ask for a new one",
            )),
        }
    }
}

/// A rule that cannot work would leave its packages open, or closed, with no sign of it.
fn check_rules(settings: &Settings) -> Result<()> {
    let mut shadowed =
        settings.rules.iter().skip_while(|rule| !matches!(rule.pattern.to_string().as_str(), "*" | "**")).skip(1);
    if let Some(rule) = shadowed.next() {
        tracing::warn!("the [[packages]] rule for {} never applies, since one for * comes before it", rule.pattern);
    }
    let is_configured =
        |user: &str| settings.issuers.iter().any(|issuer| user.split(':').next() == Some(&issuer.name()));
    let mut principals = settings
        .rules
        .iter()
        .flat_map(|rule| rule.principals())
        .chain(&settings.fhir.access)
        .chain(&settings.fhir.write);
    match principals.find(|principal| matches!(principal, Principal::Federated(user) if !is_configured(user))) {
        Some(unknown) => Err(Error::invalid(format!(
            "a rule admits {unknown}, but no [[issuers]] section has that name; for a team, write team:NAME"
        ))),
        None => Ok(()),
    }
}

fn unauthenticated(message: impl Into<String>) -> Error {
    Error::new(Kind::Unauthenticated, message)
}

fn forbidden(message: impl Into<String>) -> Error {
    Error::new(Kind::Forbidden, message)
}
