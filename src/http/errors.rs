//! The one place where a failure becomes a status and a body.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use serde_json::{Value, json};

use super::router::Miss;
use super::{Call, fhir, tracking, web};
use crate::error::{Error, Kind, Label};
use crate::fhir::outcome;

/// The status, and the issue code for an OperationOutcome.
fn classify(kind: Kind) -> (StatusCode, &'static str) {
    match kind {
        Kind::Invalid => (StatusCode::BAD_REQUEST, "invalid"),
        Kind::Unauthenticated => (StatusCode::UNAUTHORIZED, "login"),
        Kind::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
        Kind::NotFound => (StatusCode::NOT_FOUND, "not-found"),
        Kind::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "not-supported"),
        Kind::Gone => (StatusCode::GONE, "deleted"),
        Kind::NotAcceptable => (StatusCode::NOT_ACCEPTABLE, "not-supported"),
        Kind::UnsupportedMedia => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "not-supported"),
        Kind::Precondition => (StatusCode::PRECONDITION_FAILED, "conflict"),
        Kind::Refused => (StatusCode::UNPROCESSABLE_ENTITY, "business-rule"),
        Kind::Conflict => (StatusCode::CONFLICT, "conflict"),
        Kind::Exists => (StatusCode::UNPROCESSABLE_ENTITY, "duplicate"),
        Kind::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "too-costly"),
        Kind::TimedOut => (StatusCode::REQUEST_TIMEOUT, "timeout"),
        Kind::Uplink => (StatusCode::BAD_GATEWAY, "transient"),
        Kind::Unavailable(_) => (StatusCode::SERVICE_UNAVAILABLE, "transient"),
        Kind::Throttled(_) => (StatusCode::TOO_MANY_REQUESTS, "throttled"),
        Kind::StorageFull => (StatusCode::INSUFFICIENT_STORAGE, "no-store"),
        Kind::Damaged | Kind::Internal => (StatusCode::INTERNAL_SERVER_ERROR, "exception"),
    }
}

/// Logs the failure too.
pub fn as_outcome(call: &Call<'_>, error: &Error) -> (StatusCode, Value) {
    let (status, code) = classify(error.kind());
    log(call, status, error);
    let issue = outcome::issue(
        "error",
        error.label().unwrap_or(Label::of(code)),
        error.public_message(),
        error.place(),
    );
    let outcome = json!({ "resourceType": "OperationOutcome", "issue": [issue] });
    (status, outcome)
}

pub fn render(call: &Call<'_>, error: &Error) -> HttpResponse {
    let ((status, outcome), message) = (as_outcome(call, error), error.public_message());
    if call.is_for_page() {
        return with_retry_after(web::failure(call, status, message), error);
    }
    let mut response = HttpResponse::build(status);
    // Some clients send credentials only when challenged. npm would show the challenge and hide our message.
    if error.kind() == Kind::Unauthenticated && !call.is_from_npm() {
        response.insert_header((header::WWW_AUTHENTICATE, "Basic realm=\"fhir-registry\""));
    }
    let response = if call.is_for_fhir() {
        response.content_type(fhir::MEDIA_TYPE).json(outcome)
    } else if call.path().starts_with("/-/npm/v1/oidc/") {
        // Here npm reads another member.
        response.json(json!({ "error": message, "message": message }))
    } else {
        response.json(json!({ "error": message }))
    };
    with_retry_after(response, error)
}

fn with_retry_after(mut response: HttpResponse, error: &Error) -> HttpResponse {
    if let Kind::Unavailable(wait) | Kind::Throttled(wait) = error.kind() {
        response.headers_mut().insert(
            header::RETRY_AFTER,
            (wait.as_secs_f64().ceil() as u64).max(1).into(),
        );
    }
    response
}

pub fn render_miss(call: &Call<'_>, miss: &Miss) -> HttpResponse {
    let (method, path) = (call.request.method(), tracking::path(call));
    if miss.allowed.is_empty() {
        let advice = if call.is_for_fhir() {
            "read or search a type, as in /fhir/r4/ValueSet?url=…, or see what /fhir/r4/metadata lists"
        } else if call.is_for_page() {
            "check the address, or search for it"
        } else {
            "a package is at /{name}, and its tarball at /{name}/{version}"
        };
        return render(
            call,
            &Error::not_found(format!("there is nothing at {path}; {advice}")),
        );
    }
    let allowed = miss
        .allowed
        .iter()
        .map(Method::as_str)
        .collect::<Vec<_>>()
        .join(", ");
    let mut response = render(
        call,
        &Error::new(
            Kind::MethodNotAllowed,
            format!("{path} takes {allowed}, not {method}"),
        ),
    );
    if let Ok(allowed) = HeaderValue::try_from(allowed) {
        response.headers_mut().insert(header::ALLOW, allowed);
    }
    response
}

/// A read that finds nothing is everyday traffic. A refused write, or refused credentials, are not.
fn log(call: &Call<'_>, status: StatusCode, error: &Error) {
    let (method, status) = (call.request.method(), status.as_u16());
    let (path, from) = (tracking::path(call), tracking::caller(call));
    let is_denied = status == 403 || (status == 401 && call.credentials().is_some());
    let is_everyday = method.is_safe() && !is_denied;

    match status {
        500 | 507 => tracing::error!("{method} {path} {status} for {from}: {error}"),
        429 | 501.. => tracing::warn!("{method} {path} {status} for {from}: {error}"),
        _ if is_everyday => tracing::debug!("{method} {path} {status} for {from}: {error}"),
        _ => tracing::info!("{method} {path} {status} for {from}: {error}"),
    }
}
