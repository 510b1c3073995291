//! Renders a failure in the form that its client reads: a page, an OperationOutcome or npm's JSON.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use serde_json::json;

use super::call::Call;
use super::respond::FHIR_JSON;
use super::router::NoRoute;
use super::{errors, request_log, web};
use crate::error::{Error, ErrorKind};

/// Logs the error, and returns the response for it.
pub fn for_error(call: &Call<'_>, error: &Error) -> HttpResponse {
    let status = errors::log_failure(call, error);
    let mut response = if call.is_for_page() {
        web::failure::page(call, status, error.public_message())
    } else {
        json_response(call, status, error)
    };

    if let ErrorKind::Unavailable(wait) | ErrorKind::Throttled(wait) = error.kind() {
        let seconds = (wait.as_secs_f64().ceil() as u64).max(1);
        let headers = response.headers_mut();
        headers.insert(header::RETRY_AFTER, seconds.into());
    }
    response
}

/// Returns 404 if no route has the request's path, and 405 if only its method is wrong.
pub fn for_no_route(call: &Call<'_>, no_route: &NoRoute) -> HttpResponse {
    let path = request_log::path_without_secrets(call);
    if no_route.allowed_methods.is_empty() {
        let message = format!("there is nothing at {path}; {}", advice_on_paths(call));
        return for_error(call, &Error::not_found(message));
    }

    let method = call.request.method();
    let allowed = no_route.allowed_methods.iter().map(Method::as_str);
    let allowed = allowed.collect::<Vec<_>>().join(", ");
    let message = format!("{path} takes {allowed}, not {method}");

    let mut response = for_error(call, &Error::new(ErrorKind::MethodNotAllowed, message));
    if let Ok(allowed) = HeaderValue::try_from(allowed) {
        response.headers_mut().insert(header::ALLOW, allowed);
    }
    response
}

fn json_response(call: &Call<'_>, status: StatusCode, error: &Error) -> HttpResponse {
    let mut response = HttpResponse::build(status);

    // Some clients send credentials only when challenged. npm is not challenged, since it would
    // show the challenge and hide our message.
    if error.kind() == ErrorKind::Unauthenticated && !call.is_from_npm() {
        response.insert_header((header::WWW_AUTHENTICATE, "Basic realm=\"fhir-registry\""));
    }

    let message = error.public_message();
    if call.is_for_fhir() {
        let outcome = errors::operation_outcome(error);
        response.content_type(FHIR_JSON).json(outcome)
    } else if call.path().starts_with("/-/npm/v1/oidc/") {
        // On these routes npm reads `message`, and not `error`.
        response.json(json!({ "error": message, "message": message }))
    } else {
        response.json(json!({ "error": message }))
    }
}

fn advice_on_paths(call: &Call<'_>) -> &'static str {
    if call.is_for_fhir() {
        "read or search a type, as in /fhir/r4/ValueSet?url=…, or see what /fhir/r4/metadata lists"
    } else if call.is_for_page() {
        "check the address, or search for it"
    } else {
        "a package is at /{name}, and its tarball at /{name}/{version}"
    }
}
