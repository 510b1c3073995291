//! Logging in at an OpenID Connect issuer: sending the browser there, and taking it back.

use std::time::Duration;

use actix_web::HttpResponse;

use super::login::{remove_cookie, set_cookie, start_session};
use super::page::redirect;
use crate::access::OidcLoginAttempt;
use crate::error::{Error, ErrorKind, Result};
use crate::http::call::Call;
use crate::http::cookies;
use crate::ids::random_hex;
use crate::text::quote;

/// How long a user has to log in at the issuer.
const ATTEMPT_LIFETIME: Duration = Duration::from_secs(600);
const SECRET_BYTES: usize = 32;

/// What the browser keeps in a cookie while it is at the issuer.
#[derive(Debug, PartialEq)]
struct SignOnCookie {
    issuer: String,
    /// Ties the issuer's answer to the browser that began the login.
    secret: String,
    /// The page to go back to.
    next: String,
}

/// Sends the browser to the issuer that the path names.
pub async fn begin(call: &Call<'_>) -> Result<HttpResponse> {
    let cookie = SignOnCookie {
        issuer: call.path_parameter("issuer").to_owned(),
        secret: random_hex::<SECRET_BYTES>()?,
        next: call.query("next")?.unwrap_or_default(),
    };
    let access = &call.services.access;
    let address = access.begin_oidc_login(&cookie.attempt(call)).await?;

    let mut response = redirect(address.as_str());
    let value = cookie.encode();
    set_cookie(
        &mut response,
        call,
        cookies::SIGN_ON,
        &value,
        ATTEMPT_LIFETIME,
    );
    Ok(response)
}

/// Takes the browser back from the issuer, and starts its session.
pub async fn callback(call: &Call<'_>) -> Result<HttpResponse> {
    if let Some(error) = call.query::<String>("error")? {
        let message = format!(
            "the issuer answered {}; try again, or ask its administrator",
            quote(&error)
        );
        return Err(Error::new(ErrorKind::Unauthenticated, message));
    }
    let cookie = cookies::get(call.request, cookies::SIGN_ON);
    let Some(cookie) = cookie.and_then(SignOnCookie::decode) else {
        return Err(Error::new(
            ErrorKind::Unauthenticated,
            "this login was begun in another browser, or too long ago; try again",
        ));
    };
    let state: String = call.query("state")?.unwrap_or_default();
    let code: String = call.query("code")?.unwrap_or_default();

    let access = &call.services.access;
    let session_secret = access
        .finish_oidc_login(call.caller(), &cookie.attempt(call), &state, &code)
        .await?;

    let mut response = start_session(call, &session_secret, &cookie.next);
    remove_cookie(&mut response, call, cookies::SIGN_ON);
    Ok(response)
}

impl SignOnCookie {
    /// The three parts in hex, with dots between them. Any node of a cluster may have to read this.
    fn encode(&self) -> String {
        [&self.issuer, &self.secret, &self.next]
            .map(hex::encode)
            .join(".")
    }

    fn decode(value: &str) -> Option<Self> {
        let parts: Vec<String> = value
            .split('.')
            .filter_map(|part| String::from_utf8(hex::decode(part).ok()?).ok())
            .collect();
        let [issuer, secret, next] = parts.try_into().ok()?;
        Some(Self {
            issuer,
            secret,
            next,
        })
    }

    fn attempt(&self, call: &Call<'_>) -> OidcLoginAttempt {
        OidcLoginAttempt {
            issuer: self.issuer.clone(),
            secret: self.secret.clone(),
            callback: format!("{}/-/web/login/callback", call.server_url()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cookie_is_three_parts_in_hex() {
        let cookie = SignOnCookie {
            issuer: "a.b".to_owned(),
            secret: "s".to_owned(),
            next: String::new(),
        };
        assert_eq!(cookie.encode(), "612e62.73.");
        assert_eq!(SignOnCookie::decode("612e62.73."), Some(cookie));
        assert_eq!(SignOnCookie::decode("612e62.73"), None);
    }
}
