//! Lets tools in a browser call the FHIR bases from other origins.
//!
//! Credentials are never allowed, so a browser attaches none of its own to such a call.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderMap, HeaderValue};

use crate::http::call::Call;

const ALLOWED_METHODS: &str = "GET, HEAD, POST, PUT, DELETE";
const PREFLIGHT_MAX_AGE_SECONDS: &str = "3600";
/// The response headers that a script may read.
const EXPOSED_HEADERS: &str = "ETag, Location, Content-Location, Last-Modified, Retry-After, \
    Content-Disposition, Fhir-Registry-Unresolved, Fhir-Registry-Warnings";

/// Answers a browser's OPTIONS request. [`add_headers`] then says whether its origin is allowed.
pub fn preflight(call: &Call<'_>) -> HttpResponse {
    let mut response = HttpResponse::NoContent();
    response.insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, ALLOWED_METHODS));
    response.insert_header((header::ACCESS_CONTROL_MAX_AGE, PREFLIGHT_MAX_AGE_SECONDS));
    if let Some(requested) = call.header(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        response.insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, requested));
    }
    response.finish()
}

/// Lets the script that sent a request read the response, if its origin is allowed.
pub fn add_headers(call: &Call<'_>, headers: &mut HeaderMap) {
    let Some(origin) = call.header(header::ORIGIN) else {
        return;
    };
    headers.append(header::VARY, HeaderValue::from_static("Origin"));

    if let Some(allowed) = allowed_origin(&call.services.cors_origins, origin)
        && let Ok(allowed) = HeaderValue::from_str(allowed)
    {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static(EXPOSED_HEADERS),
        );
    }
}

/// The value of `Access-Control-Allow-Origin` for a request from `origin`, if it is allowed.
fn allowed_origin<'a>(configured: &[String], origin: &'a str) -> Option<&'a str> {
    for allowed in configured {
        if allowed == "*" {
            return Some("*");
        }
        if allowed.trim_end_matches('/').eq_ignore_ascii_case(origin) {
            return Some(origin);
        }
    }
    None
}
