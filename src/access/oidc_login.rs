//! Logging a browser in through an OpenID Connect issuer: the authorization code flow, with PKCE.

use std::sync::Arc;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use url::Url;

use super::caller::{Caller, CallerIdentity};
use super::claims::user_from_claims;
use super::errors::unauthenticated;
use super::issuer::{OidcClientSecret, OidcIssuer};
use super::service::Access;
use crate::config::IssuerSettings;
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::text::quote;
use crate::uplink::secret_variable;

const DEFAULT_SCOPE: &str = "openid profile email";

/// One attempt to log in. The server stores nothing of it: the browser keeps the secret, and the
/// state, the nonce and the PKCE verifier are all derived from that.
pub struct OidcLoginAttempt {
    /// The issuer's name in the settings.
    pub issuer: String,
    pub secret: String,
    /// Where the issuer sends the browser back to.
    pub callback: String,
}

/// This registry as a client of one issuer.
struct OidcClient<'a> {
    id: &'a str,
    settings: &'a IssuerSettings,
    issuer: &'a Arc<OidcIssuer>,
}

impl OidcLoginAttempt {
    fn state(&self) -> String {
        self.derive("state")
    }

    fn nonce(&self) -> String {
        self.derive("nonce")
    }

    fn code_verifier(&self) -> String {
        self.derive("verifier")
    }

    fn code_challenge(&self) -> String {
        let hash = Sha256::of(self.code_verifier().as_bytes());
        BASE64_URL_SAFE_NO_PAD.encode(hash.0)
    }

    fn derive(&self, purpose: &str) -> String {
        let input = format!("{purpose} {} {}", self.issuer, self.secret);
        Sha256::of(input.as_bytes()).to_string()
    }
}

impl Access {
    /// The names of the issuers that a browser can log in with, which are those with a `client_id`.
    pub fn issuers_for_browsers(&self) -> Vec<String> {
        self.federation
            .user_issuers
            .iter()
            .filter(|configured| configured.settings.client_id.is_some())
            .map(|configured| configured.settings.name())
            .collect()
    }

    /// The address of the issuer's login page, to which the browser is to be sent.
    pub async fn begin_oidc_login(&self, attempt: &OidcLoginAttempt) -> Result<Url> {
        let client = self.oidc_client(&attempt.issuer)?;
        let scope = client.settings.scope.as_deref().unwrap_or(DEFAULT_SCOPE);

        let mut url = client.issuer.authorization_endpoint().await?;
        url.query_pairs_mut()
            .append_pair("response_type", "code")
            .append_pair("client_id", client.id)
            .append_pair("redirect_uri", &attempt.callback)
            .append_pair("scope", scope)
            .append_pair("state", &attempt.state())
            .append_pair("nonce", &attempt.nonce())
            .append_pair("code_challenge", &attempt.code_challenge())
            .append_pair("code_challenge_method", "S256");
        Ok(url)
    }

    /// Checks the `state` and `code` that the browser came back with, and begins a session. Returns
    /// the session's secret.
    pub async fn finish_oidc_login(
        &self,
        visitor: &Caller,
        attempt: &OidcLoginAttempt,
        state: &str,
        code: &str,
    ) -> Result<String> {
        let client = self.oidc_client(&attempt.issuer)?;
        if state != attempt.state() {
            return Err(wrong_attempt());
        }

        let id_token = client.fetch_id_token(attempt, code).await?;
        let claims = client.issuer.verify_for(client.id, &id_token).await?;
        if claims["nonce"] != attempt.nonce() {
            return Err(wrong_attempt());
        }

        let identity = CallerIdentity::Federated {
            user: Arc::new(user_from_claims(&claims, client.settings)?),
            token: None,
        };
        let caller = Caller::new(identity, visitor.address);
        self.issue_session(&caller).await
    }

    fn oidc_client(&self, issuer_name: &str) -> Result<OidcClient<'_>> {
        if let Some(configured) = self.federation.user_issuer_named(issuer_name)
            && let Some(id) = &configured.settings.client_id
        {
            return Ok(OidcClient {
                id,
                settings: &configured.settings,
                issuer: &configured.issuer,
            });
        }
        Err(Error::not_found(format!(
            "there is no issuer {} to log in with",
            quote(issuer_name)
        )))
    }
}

impl OidcClient<'_> {
    /// Trades an authorization code for an ID token, which is still to be verified.
    async fn fetch_id_token(&self, attempt: &OidcLoginAttempt, code: &str) -> Result<String> {
        let code_verifier = attempt.code_verifier();
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &attempt.callback),
            ("client_id", self.id),
            ("code_verifier", &code_verifier),
        ];
        let client_secret = match &self.settings.client_secret_env {
            Some(variable) => Some(OidcClientSecret {
                client_id: self.id,
                secret: secret_variable(variable)?,
            }),
            None => None,
        };
        self.issuer.request_id_token(&form, client_secret).await
    }
}

fn wrong_attempt() -> Error {
    unauthenticated("this answer belongs to another attempt to log in; try again")
}
