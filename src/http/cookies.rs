//! The names of the cookies that the web pages set, and reading them from a request.

use actix_web::HttpRequest;
use actix_web::http::header;

/// Holds the token of a browser's session.
pub const SESSION: &str = "fhir_registry_session";
/// Holds the state of a single sign-on while the browser is away at the issuer.
pub const SIGN_ON: &str = "fhir_registry_login";

/// The value of the first cookie that has this name.
pub fn get<'a>(request: &'a HttpRequest, name: &str) -> Option<&'a str> {
    let headers = request.headers().get_all(header::COOKIE);
    for list in headers.filter_map(|list| list.to_str().ok()) {
        for cookie in list.split(';') {
            if let Some((key, value)) = cookie.trim().split_once('=')
                && key == name
            {
                return Some(value);
            }
        }
    }
    None
}
