//! Reads the pages' forms, and refuses those that another site has forged (CSRF).

use std::collections::HashMap;

use actix_web::http::header;
use subtle::ConstantTimeEq;

use crate::error::{Error, ErrorKind, Result};
use crate::http::call::Call;
use crate::http::cookies;
use crate::package::Sha256;

/// The name of the hidden field that carries the CSRF token.
pub const CSRF_FIELD: &str = "guard";

/// The fields of a form that a browser has posted.
pub struct PostedForm(HashMap<String, String>);

impl PostedForm {
    /// Reads a form from a user who is logged in, and checks its origin and its CSRF token.
    pub async fn from_session(call: &Call<'_>) -> Result<Self> {
        let form = Self::before_login(call).await?;
        check_csrf_token(call, form.field(CSRF_FIELD))?;
        Ok(form)
    }

    /// Reads the login form. Only its origin is checked, since without a session it has no token.
    pub async fn before_login(call: &Call<'_>) -> Result<Self> {
        check_origin(call)?;
        let body = call.body().await?;
        let fields = url::form_urlencoded::parse(&body).into_owned().collect();
        Ok(Self(fields))
    }

    /// A field's value, which is empty if the field is missing.
    pub fn field(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// A field's value, trimmed, unless it is missing or blank.
    pub fn filled_field(&self, name: &str) -> Option<&str> {
        let value = self.field(name).trim();
        (!value.is_empty()).then_some(value)
    }
}

/// The session's CSRF token, which only a page that was shown to this session can know.
pub fn csrf_token(call: &Call<'_>) -> Option<String> {
    let secret = cookies::get(call.request, cookies::SESSION)?;
    Some(Sha256::of(format!("form {secret}").as_bytes()).to_string())
}

/// Checks that the caller is logged in, and sent `token` from a page of this session.
pub fn check_csrf_token(call: &Call<'_>, token: &str) -> Result<()> {
    call.caller().name()?;
    let Some(expected) = csrf_token(call) else {
        return Err(forged_form());
    };
    let is_equal: bool = expected.as_bytes().ct_eq(token.as_bytes()).into();
    if !is_equal {
        return Err(forged_form());
    }
    check_origin(call)
}

/// Browsers say which site a form was on. A client that does not say is no browser, and so has
/// nobody else's cookies.
fn check_origin(call: &Call<'_>) -> Result<()> {
    let is_from_here = if let Some(site) = call.header("sec-fetch-site") {
        site == "same-origin" || site == "none"
    } else if let Some(origin) = call.header(header::ORIGIN) {
        is_own_origin(call, origin)
    } else {
        true
    };
    if !is_from_here {
        return Err(forged_form());
    }
    Ok(())
}

fn is_own_origin(call: &Call<'_>, origin: &str) -> bool {
    let Some((_scheme, host)) = origin.split_once("://") else {
        return false;
    };
    let server_url = call.server_url();
    let public_host = server_url.split('/').nth(2);
    call.header(header::HOST) == Some(host) || public_host == Some(host)
}

fn forged_form() -> Error {
    Error::new(
        ErrorKind::Forbidden,
        "the form is out of date, or came from another site; load its page again",
    )
}
