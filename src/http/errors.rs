//! The one place where an error's kind becomes an HTTP status, and where a failure is logged.

use actix_web::http::StatusCode;
use serde_json::{Value, json};

use super::call::Call;
use super::request_log;
use crate::error::{Error, ErrorKind, IssueClassification};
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
    let label = error
        .classification()
        .unwrap_or(IssueClassification::of(issue_code));
    let issue = outcome::issue("error", label, error.public_message(), error.expression());
    json!({ "resourceType": "OperationOutcome", "issue": [issue] })
}

fn status_and_issue_code(kind: ErrorKind) -> (StatusCode, &'static str) {
    match kind {
        ErrorKind::Invalid => (StatusCode::BAD_REQUEST, "invalid"),
        ErrorKind::Unauthenticated => (StatusCode::UNAUTHORIZED, "login"),
        ErrorKind::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
        ErrorKind::NotFound => (StatusCode::NOT_FOUND, "not-found"),
        ErrorKind::MethodNotAllowed => (StatusCode::METHOD_NOT_ALLOWED, "not-supported"),
        ErrorKind::Gone => (StatusCode::GONE, "deleted"),
        ErrorKind::NotAcceptable => (StatusCode::NOT_ACCEPTABLE, "not-supported"),
        ErrorKind::UnsupportedMedia => (StatusCode::UNSUPPORTED_MEDIA_TYPE, "not-supported"),
        ErrorKind::Precondition => (StatusCode::PRECONDITION_FAILED, "conflict"),
        ErrorKind::Refused => (StatusCode::UNPROCESSABLE_ENTITY, "business-rule"),
        ErrorKind::Conflict => (StatusCode::CONFLICT, "conflict"),
        ErrorKind::Exists => (StatusCode::UNPROCESSABLE_ENTITY, "duplicate"),
        ErrorKind::TooLarge => (StatusCode::PAYLOAD_TOO_LARGE, "too-costly"),
        ErrorKind::TimedOut => (StatusCode::REQUEST_TIMEOUT, "timeout"),
        ErrorKind::Uplink => (StatusCode::BAD_GATEWAY, "transient"),
        ErrorKind::Unavailable(_) => (StatusCode::SERVICE_UNAVAILABLE, "transient"),
        ErrorKind::Throttled(_) => (StatusCode::TOO_MANY_REQUESTS, "throttled"),
        ErrorKind::StorageFull => (StatusCode::INSUFFICIENT_STORAGE, "no-store"),
        ErrorKind::Damaged | ErrorKind::Internal => {
            (StatusCode::INTERNAL_SERVER_ERROR, "exception")
        }
    }
}
