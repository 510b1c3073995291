//! Lets tools in a browser call the FHIR bases. A browser never attaches credentials of its own to such a call.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderMap, HeaderValue};

use crate::http::Call;

pub fn preflight(call: &Call<'_>) -> HttpResponse {
    let mut response = HttpResponse::NoContent();
    response.insert_header((
        header::ACCESS_CONTROL_ALLOW_METHODS,
        "GET, HEAD, POST, PUT, DELETE",
    ));
    response.insert_header((header::ACCESS_CONTROL_MAX_AGE, "3600"));
    if let Some(asked) = call.header(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        response.insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, asked));
    }
    response.finish()
}

pub fn allow(call: &Call<'_>, headers: &mut HeaderMap) {
    let Some(origin) = call.header(header::ORIGIN) else {
        return;
    };
    let is_allowed = |allowed: &&String| {
        *allowed == "*" || allowed.trim_end_matches('/').eq_ignore_ascii_case(origin)
    };
    let allowed = call
        .services
        .cors_origins
        .iter()
        .find(is_allowed)
        .map(|allowed| if allowed == "*" { "*" } else { origin });
    headers.append(header::VARY, HeaderValue::from_static("Origin"));
    if let Some(Ok(allowed)) = allowed.map(HeaderValue::from_str) {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
        headers.insert(
            header::ACCESS_CONTROL_EXPOSE_HEADERS,
            HeaderValue::from_static("ETag, Location, Content-Location, Last-Modified, Retry-After, Content-Disposition, Fhir-Registry-Unresolved, Fhir-Registry-Warnings"),
        );
    }
}
