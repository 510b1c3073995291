//! The state that authentication and authorisation need, and the parts of it that can be replaced
//! while the server runs.

use std::sync::Arc;

use arc_swap::ArcSwap;
use subtle::ConstantTimeEq;
use tokio::runtime::Handle;

use super::federation::Federation;
use super::passwords::Passwords;
use super::policy::AccessPolicy;
use crate::config::{AuthSettings, Settings};
use crate::error::Result;
use crate::package::Sha256;
use crate::store::Store;

/// Identifies callers, checks their permissions, and manages users and tokens.
pub struct Access {
    pub settings: AuthSettings,
    pub(super) policy: ArcSwap<AccessPolicy>,
    pub(super) store: Arc<Store>,
    pub(super) passwords: Arc<Passwords>,
    pub(super) federation: Federation,
    /// Hashes are compared, so that the time taken does not depend on the length of a guess.
    admin_token_hash: ArcSwap<Sha256>,
}

impl Access {
    /// This calls no issuer: their keys are fetched when a token needs them.
    pub fn new(settings: &Settings, store: Arc<Store>, admin_token: &str) -> Result<Self> {
        Ok(Self {
            settings: settings.auth.clone(),
            policy: ArcSwap::from_pointee(AccessPolicy::from_settings(settings)?),
            passwords: Arc::new(Passwords::new(store.clone(), Handle::current())?),
            federation: Federation::new(settings)?,
            admin_token_hash: ArcSwap::from_pointee(hash_of_secret(admin_token)),
            store,
        })
    }

    /// Fails on the settings that [`Self::new`] would fail on, but needs no store.
    pub fn check_settings(settings: &Settings) -> Result<()> {
        AccessPolicy::from_settings(settings)?;
        Federation::new(settings)?;
        Ok(())
    }

    /// The new policy applies from the next check on.
    pub fn replace_policy(&self, policy: AccessPolicy) {
        self.policy.store(Arc::new(policy));
    }

    /// Returns whether the token differs from the one before.
    pub fn replace_admin_token(&self, token: &str) -> bool {
        let hash = hash_of_secret(token);
        let previous = self.admin_token_hash.swap(Arc::new(hash));
        *previous != hash
    }

    /// Whether `hash` is that of the admin token. The comparison takes constant time.
    pub(super) fn is_admin_token(&self, hash: Sha256) -> bool {
        hash.0.ct_eq(&self.admin_token_hash.load().0).into()
    }

    /// Stands for the present admin token in the sessions and tokens that it has issued, so that
    /// they end when it is replaced.
    pub(super) fn admin_token_fingerprint(&self) -> Sha256 {
        let text = format!("{}{}", self.store.id(), self.admin_token_hash.load());
        Sha256::of(text.as_bytes())
    }
}

/// The hash by which a token is looked up. White space around the token does not count.
pub(super) fn hash_of_secret(secret: &str) -> Sha256 {
    Sha256::of(secret.trim().as_bytes())
}
