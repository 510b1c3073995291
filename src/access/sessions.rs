//! Logging in with a browser. A session is a token like any other, so every rule on tokens holds for it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::caller::Who;
use super::{Access, Caller, Credentials, TokenOrder, TokenView, forbidden, unauthenticated};
use crate::config::Period;
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::store::{Holder, Shelf};
use crate::task::blocking;

pub const SESSION_LASTS: Period = Period::seconds(12 * 3600);
const SECONDS_FOR_A_HANDOVER: i64 = 600;

/// npm's login through a browser. Nothing is stored until a user approves it.
pub struct Handover {
    /// For the address that npm polls. It has its own time of expiry in it.
    pub secret: String,
    /// For the page that the user opens.
    pub id: Sha256,
}

#[derive(Serialize, Deserialize)]
struct Approval {
    id: Sha256,
    /// The hash of the session that gave it.
    session: Sha256,
    time: Timestamp,
}

impl Access {
    /// With a user's name and password, or with the admin token. Gives the session's secret.
    pub async fn open_session(
        &self,
        visitor: &Caller,
        name: &str,
        password: String,
    ) -> Result<String> {
        let caller = self
            .identify(
                Some(Credentials {
                    user: Some(name.trim().to_owned()),
                    secret: password,
                }),
                visitor.address,
            )
            .await;
        caller.name()?;
        if !matches!(caller.who, Who::User(_, None) | Who::Admin(None)) {
            return Err(unauthenticated("a token cannot log in; give your password"));
        }
        self.session_for(&caller).await
    }

    pub(super) async fn session_for(&self, caller: &Caller) -> Result<String> {
        let order = TokenOrder {
            name: Some("browser session".to_owned()),
            expires: Some(SESSION_LASTS),
            is_session: true,
            ..TokenOrder::default()
        };
        Ok(self
            .issue(caller.actor(), self.holder_for(caller)?, order)
            .await?
            .token)
    }

    /// Only a session makes tokens with no password, so that a limited token cannot make a wider one.
    pub async fn create_token_in_session(
        &self,
        caller: &Caller,
        mut order: TokenOrder,
    ) -> Result<TokenView> {
        session_of(caller)?;
        let holder = self.holder_for(caller)?;
        // The issuer cannot tell us when its user leaves.
        if matches!(holder, Holder::Federated { .. }) {
            order.expires = order
                .expires
                .filter(|asked| asked.0 < self.settings.login_lasts.0)
                .or(Some(self.settings.login_lasts));
        }
        self.issue(caller.actor(), holder, order).await
    }

    fn holder_for(&self, caller: &Caller) -> Result<Holder> {
        match &caller.who {
            Who::User(user, _) => Ok(Holder::User(user.name.clone())),
            Who::Federated(user, _) => Ok(Holder::Federated {
                name: user.name.clone(),
                teams: user.teams.clone(),
            }),
            Who::Admin(_) => Ok(Holder::Admin(self.admin_seal())),
            _ => Err(unauthenticated("log in first")),
        }
    }

    /// What the admin token has issued ends when that token is replaced.
    pub(super) fn admin_seal(&self) -> Sha256 {
        Sha256::of(format!("{}{}", self.store.id(), self.admin_token.load()).as_bytes())
    }

    pub fn begin_handover(&self) -> Result<Handover> {
        let secret = format!(
            "{}-{}",
            Timestamp::now().as_second() + SECONDS_FOR_A_HANDOVER,
            crate::ids::random_hex::<32>()?
        );
        Ok(Handover {
            id: Sha256::of(secret.as_bytes()),
            secret,
        })
    }

    pub async fn approve_handover(&self, caller: &Caller, id: Sha256) -> Result<()> {
        let (approval, soft) = (
            Approval {
                id,
                session: session_of(caller)?,
                time: Timestamp::now(),
            },
            self.store.soft.clone(),
        );
        blocking(move |_| {
            let is_stale = |old: &Approval| {
                approval.time.duration_since(old.time).as_secs() > SECONDS_FOR_A_HANDOVER
            };
            for old in soft.all(Shelf::Logins, "").flatten().filter(is_stale) {
                soft.take::<Approval>(Shelf::Logins, &old.id.to_string())?;
            }
            soft.put(Shelf::Logins, &id.to_string(), &approval)
        })
        .await
    }

    /// `None` until the user has approved. A token is given once.
    pub async fn collect_handover(
        &self,
        poller: &Caller,
        secret: &str,
    ) -> Result<Option<TokenView>> {
        let end = secret
            .split_once('-')
            .and_then(|(end, _)| end.parse::<i64>().ok());
        end.filter(|end| *end >= Timestamp::now().as_second())
            .ok_or_else(|| Error::not_found("this login has expired; run `npm login` again"))?;
        let (soft, key) = (
            self.store.soft.clone(),
            Sha256::of(secret.as_bytes()).to_string(),
        );
        let Some(approval) = blocking(move |_| soft.take::<Approval>(Shelf::Logins, &key)).await?
        else {
            return Ok(None);
        };
        // The session may have begun on another node since this request did.
        self.store.refresh().await?;
        let who = self
            .token_holder(approval.session)
            .ok_or_else(|| unauthenticated("the session that approved this login has ended"))??;
        let caller = Caller::new(who, poller.address);
        let order = TokenOrder {
            name: Some("npm login".to_owned()),
            expires: Some(self.settings.login_lasts),
            ..TokenOrder::default()
        };
        self.issue(caller.actor(), self.holder_for(&caller)?, order)
            .await
            .map(Some)
    }
}

fn session_of(caller: &Caller) -> Result<Sha256> {
    caller.name()?;
    let session = caller.token().filter(|token| token.is_session);
    session
        .map(|token| token.hash)
        .ok_or_else(|| forbidden("this is done in a browser; log in there"))
}
