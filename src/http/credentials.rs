//! Finds the credentials that a request carries. Whether they are right is for `access` to say.

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderName};

use super::cookies;
use crate::access::Credentials;

const API_KEY: HeaderName = HeaderName::from_static("api-key");
const SEC_FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// The credentials in `Authorization`, or else the token in `Api-Key`.
pub fn from_headers(request: &HttpRequest) -> Option<Credentials> {
    if let Some(authorization) = header_text(request, header::AUTHORIZATION)
        && let Some(credentials) = Credentials::from_authorization(authorization)
        && !may_be_forged(request, &credentials)
    {
        return Some(credentials);
    }
    header_text(request, API_KEY).map(Credentials::token)
}

/// The token of a browser's session.
pub fn from_session_cookie(request: &HttpRequest) -> Option<Credentials> {
    cookies::get(request, cookies::SESSION).map(Credentials::token)
}

/// A browser adds a password that it remembers to a form that any other site sends here.
fn may_be_forged(request: &HttpRequest, credentials: &Credentials) -> bool {
    credentials.user.is_some()
        && !request.method().is_safe()
        && header_text(request, SEC_FETCH_SITE).is_some_and(|site| site.ends_with("-site"))
}

fn header_text(request: &HttpRequest, name: HeaderName) -> Option<&str> {
    request.headers().get(name)?.to_str().ok()
}
