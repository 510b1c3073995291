//! npm's login through a browser, `npm login --auth-type=web`.
//!
//! npm begins a login, opens a page for the user, and polls. Once the user has approved the login
//! on that page, the next poll gets a token. Nothing is stored until the approval.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::caller::Caller;
use super::errors::unauthenticated;
use super::service::Access;
use super::sessions::session_hash;
use super::token_fields::{TokenFields, TokenView};
use crate::error::{Error, Result};
use crate::ids;
use crate::package::Sha256;
use crate::store::{BlockingStore, SoftTable};
use crate::task::blocking;

/// How long a user has to approve a login.
const LOGIN_TIMEOUT_SECONDS: i64 = 600;

/// A login that npm has begun.
pub struct NpmWebLogin {
    /// Goes into the address that npm polls. It has the form `EXPIRY-RANDOM`, with the expiry in
    /// Unix seconds.
    pub secret: String,
    /// Goes into the address of the page that the user opens. It is the hash of the secret.
    pub id: Sha256,
}

/// An approved login in soft state. This form is frozen: nodes of different releases share it.
#[derive(Serialize, Deserialize)]
struct LoginApprovalWire {
    /// The login's id, which is also this value's key.
    id: Sha256,
    /// The hash of the session that gave the approval.
    session: Sha256,
    time: Timestamp,
}

impl Access {
    pub fn begin_npm_web_login(&self) -> Result<NpmWebLogin> {
        let expiry = Timestamp::now().as_second() + LOGIN_TIMEOUT_SECONDS;
        let secret = format!("{expiry}-{}", ids::random_hex::<32>()?);
        Ok(NpmWebLogin {
            id: Sha256::of(secret.as_bytes()),
            secret,
        })
    }

    /// Approves a login in the name of the caller, who must have a browser session.
    pub async fn approve_npm_web_login(&self, caller: &Caller, id: Sha256) -> Result<()> {
        let approval = LoginApprovalWire {
            id,
            session: session_hash(caller)?,
            time: Timestamp::now(),
        };
        let store = self.store.clone();
        blocking(move |may_block| save_approval(&store.blocking(may_block), &approval)).await
    }

    /// Gives `None` until the user has approved the login, and then a token, once.
    pub async fn poll_npm_web_login(
        &self,
        poller: &Caller,
        secret: &str,
    ) -> Result<Option<TokenView>> {
        if has_expired(secret, Timestamp::now()) {
            return Err(Error::not_found(
                "this login has expired; run `npm login` again",
            ));
        }

        let id = Sha256::of(secret.as_bytes());
        let store = self.store.clone();
        let approval = blocking(move |may_block| take_approval(&store.blocking(may_block), id));
        let Some(approval) = approval.await? else {
            return Ok(None);
        };

        // The session may have begun on another node since this request did.
        self.store.refresh().await?;
        let Some(identity) = self.identity_of_token(approval.session)? else {
            return Err(unauthenticated(
                "the session that approved this login has ended",
            ));
        };

        let approver = Caller::new(identity, poller.address);
        let owner = self.token_owner_for(&approver)?;
        let fields = TokenFields::for_npm_login(self.settings.login_lasts);
        let token = self.issue_token(approver.actor(), owner, fields).await?;
        Ok(Some(token))
    }
}

/// A malformed secret counts as expired.
fn has_expired(secret: &str, now: Timestamp) -> bool {
    let Some((expiry, _)) = secret.split_once('-') else {
        return true;
    };
    match expiry.parse::<i64>() {
        Ok(expiry) => expiry < now.as_second(),
        Err(_) => true,
    }
}

/// Saves an approval, and removes the old ones that npm never came for.
fn save_approval(store: &BlockingStore, approval: &LoginApprovalWire) -> Result<()> {
    let soft = store.soft_state();
    for earlier in soft
        .all::<LoginApprovalWire>(SoftTable::Logins, "")
        .flatten()
    {
        if approval.time.duration_since(earlier.time).as_secs() > LOGIN_TIMEOUT_SECONDS {
            take_approval(store, earlier.id)?;
        }
    }
    soft.put(SoftTable::Logins, &approval.id.to_string(), approval)
}

/// Removes an approval and returns it. Of polls that race for it, only one gets it.
fn take_approval(store: &BlockingStore, id: Sha256) -> Result<Option<LoginApprovalWire>> {
    store.soft_state().take(SoftTable::Logins, &id.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_good_up_to_the_second_that_it_names() {
        let now = Timestamp::from_second(1000).unwrap();
        assert!(!has_expired("1000-abc", now));
        for secret in ["999-abc", "soon-abc", "1000", ""] {
            assert!(has_expired(secret, now), "{secret}");
        }
    }

    #[test]
    fn the_stored_form_of_an_approval_is_frozen() {
        let stored = concat!(
            r#"{"id":"0101010101010101010101010101010101010101010101010101010101010101","#,
            r#""session":"0202020202020202020202020202020202020202020202020202020202020202","#,
            r#""time":"2024-01-02T03:04:05Z"}"#,
        );
        let approval: LoginApprovalWire = serde_json::from_str(stored).unwrap();
        assert_eq!(approval.session, Sha256([2; 32]));
        assert_eq!(serde_json::to_string(&approval).unwrap(), stored);
    }
}
