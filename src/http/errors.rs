//! The one place where an error's kind becomes an HTTP status, and where a failure is logged.

use actix_web::http::StatusCode;
use serde_json::{Value, json};

use super::call::Call;
use super::request_log;
use crate::error::{Error, Kind, Label};
use crate::fhir::outcome;

/// Logs a failed request, or a failed entry of a Bundle, and returns its status.
pub fn log_failure(call: &Call<'_>, error: &Error) -> StatusCode {
    let (status_code, _) = status_and_issue_code(error.kind());
    let status = status_code.as_u16();
    let method = call.request.method();
    let path = request_log::path_without_secrets(call);
    let caller = request_log::describe_caller(call);

    // A read that finds nothing is everyday traffic, unlike a refused write or wrong credentials.
    let is_denied = status == 403 || (status == 401 && call.credentials().is_some());
    let is_everyday = method.is_safe() && !is_denied;

    match status {
        500 | 507 => tracing::error!("{method} {path} {status} for {caller}: {error}"),
        429 | 501.. => tracing::warn!("{method} {path} {status} for {caller}: {error}"),
        _ if is_everyday => tracing::debug!("{method} {path} {status} for {caller}: {error}"),
        _ => tracing::info!("{method} {path} {status} for {caller}: {error}"),
    }
    status_code
}

/// The OperationOutcome that tells a FHIR client of an error.
pub fn operation_outcome(error: &Error) -> Value {
    let (_, issue_code) = status_and_issue_code(error.kind());
    let label = error.label().unwrap_or(Label::of(issue_code));
    let issue = outcome::issue("error", label, error.public_message(), error.place());
    json!({ "resourceType": "OperationOutcome", "issue": [issue] })
}

fn status_and_issue_code(kind: Kind) -> (StatusCode, &'static str) {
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
