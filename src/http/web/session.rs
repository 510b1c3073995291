//! Cookies, and the guard on forms.

use std::collections::HashMap;

use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpRequest, HttpResponse};
use subtle::ConstantTimeEq;

use crate::error::{Error, Kind, Result};
use crate::http::Call;
use crate::package::Sha256;

pub const SESSION_COOKIE: &str = "fhir_registry_session";
pub const FORM_FIELD: &str = "guard";

pub struct Form(HashMap<String, String>);

pub fn cookie<'a>(request: &'a HttpRequest, name: &str) -> Option<&'a str> {
    let all = request
        .headers()
        .get_all(header::COOKIE)
        .filter_map(|list| list.to_str().ok())
        .flat_map(|list| list.split(';'));
    all.filter_map(|pair| pair.trim().split_once('='))
        .find(|(own, _)| *own == name)
        .map(|(_, value)| value)
}

/// No seconds remove it.
pub fn with_cookie(
    mut response: HttpResponse,
    call: &Call<'_>,
    name: &str,
    value: &str,
    seconds: u64,
) -> HttpResponse {
    let secure = if call.base().starts_with("https:") {
        "; Secure"
    } else {
        ""
    };
    let cookie = format!(
        "{name}={value}; Path={}/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}",
        call.prefix()
    );
    HeaderValue::try_from(cookie)
        .into_iter()
        .for_each(|cookie| response.headers_mut().append(header::SET_COOKIE, cookie));
    response
}

/// Only a page that was shown to this session has it.
pub fn form_token(call: &Call<'_>) -> Option<String> {
    cookie(call.request, SESSION_COOKIE)
        .map(|secret| Sha256::of(format!("form {secret}").as_bytes()).to_string())
}

pub fn check_guard(call: &Call<'_>, given: &str) -> Result<()> {
    call.caller().name()?;
    let is_right =
        form_token(call).is_some_and(|own| own.as_bytes().ct_eq(given.as_bytes()).into());
    if is_right {
        check_origin(call)
    } else {
        Err(forged())
    }
}

/// Browsers say where a form was. A client that says nothing has no cookies of anyone else's.
fn check_origin(call: &Call<'_>) -> Result<()> {
    let is_ours = |origin: &str| {
        let host = origin.split_once("://").map(|(_, host)| host);
        host.is_some()
            && (host == call.header(header::HOST) || host == call.base().split('/').nth(2))
    };
    let is_own = match call.header("sec-fetch-site") {
        Some(site) => site == "same-origin" || site == "none",
        None => call.header(header::ORIGIN).is_none_or(is_ours),
    };
    if is_own { Ok(()) } else { Err(forged()) }
}

fn forged() -> Error {
    Error::new(
        Kind::Forbidden,
        "the form is out of date, or came from another site; load its page again",
    )
}

impl Form {
    pub async fn guarded(call: &Call<'_>) -> Result<Self> {
        let form = Self::before_login(call).await?;
        check_guard(call, form.field(FORM_FIELD)).map(|()| form)
    }

    pub async fn before_login(call: &Call<'_>) -> Result<Self> {
        check_origin(call)?;
        Ok(Self(
            url::form_urlencoded::parse(&call.body().await?)
                .into_owned()
                .collect(),
        ))
    }

    pub fn field(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }
}
