//! Logging in through an OpenID Connect issuer: the code flow, with PKCE.

use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use url::Url;

use super::caller::Who;
use super::federation::user_in;
use super::keys::Issuer;
use super::{Access, Caller, unauthenticated};
use crate::config::IssuerSettings;
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::text::quote;

/// One attempt. The browser keeps its secret, and the state, the nonce and the verifier all follow from that.
pub struct SignOn {
    pub issuer: String,
    pub secret: String,
    /// Where the issuer sends the browser back to.
    pub callback: String,
}

impl SignOn {
    fn derived(&self, purpose: &str) -> String {
        Sha256::of(format!("{purpose} {} {}", self.issuer, self.secret).as_bytes()).to_string()
    }
}

impl Access {
    /// Those that have a `client_id`.
    pub fn issuers_for_browsers(&self) -> Vec<String> {
        self.federation
            .for_people
            .iter()
            .filter(|(settings, _)| settings.client_id.is_some())
            .map(|(settings, _)| settings.name())
            .collect()
    }

    fn client_of(&self, name: &str) -> Result<(&IssuerSettings, &Arc<Issuer>, &str)> {
        let named = self
            .federation
            .for_people
            .iter()
            .find(|(settings, _)| settings.name() == name);
        let client = named.and_then(|(settings, issuer)| {
            Some((settings, issuer, settings.client_id.as_deref()?))
        });
        client.ok_or_else(|| {
            Error::not_found(format!("there is no issuer {} to log in with", quote(name)))
        })
    }

    /// Where to send the browser.
    pub async fn begin_sign_on(&self, attempt: &SignOn) -> Result<Url> {
        let (settings, issuer, client_id) = self.client_of(&attempt.issuer)?;
        let (mut url, challenge) = (
            issuer.login_page().await?,
            Sha256::of(attempt.derived("verifier").as_bytes()),
        );
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", client_id),
            ("redirect_uri", &attempt.callback),
            (
                "scope",
                settings.scope.as_deref().unwrap_or("openid profile email"),
            ),
            ("state", &attempt.derived("state")),
            ("nonce", &attempt.derived("nonce")),
            (
                "code_challenge",
                &BASE64_URL_SAFE_NO_PAD.encode(challenge.0),
            ),
            ("code_challenge_method", "S256"),
        ]);
        Ok(url)
    }

    /// Gives the session's secret.
    pub async fn finish_sign_on(
        &self,
        visitor: &Caller,
        attempt: &SignOn,
        state: &str,
        code: &str,
    ) -> Result<String> {
        let not_ours =
            || unauthenticated("this answer belongs to another attempt to log in; try again");
        let (settings, issuer, client_id) = self.client_of(&attempt.issuer)?;
        if state != attempt.derived("state") {
            return Err(not_ours());
        }
        let verifier = attempt.derived("verifier");
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &attempt.callback),
            ("client_id", client_id),
            ("code_verifier", &verifier),
        ];
        let secret = settings
            .client_secret_env
            .as_deref()
            .map(crate::uplink::secret_variable)
            .transpose()?;
        let token = issuer
            .redeem(&form, secret.as_deref().map(|secret| (client_id, secret)))
            .await?;
        let claims = issuer.verify_for(client_id, &token).await?;
        if claims["nonce"] != attempt.derived("nonce") {
            return Err(not_ours());
        }
        self.session_for(&Caller::new(
            Who::Federated(Arc::new(user_in(&claims, settings)?), None),
            visitor.address,
        ))
        .await
    }
}
