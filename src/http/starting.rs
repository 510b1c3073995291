//! Answers the requests that come while the server is still building its indexes.

use std::time::Duration;

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;
use tokio::sync::SetOnce;

use super::respond::FHIR_JSON;
use super::services::Services;
use crate::error::IssueClassification;
use crate::fhir::outcome;

const LONGEST_WAIT: Duration = Duration::from_secs(30);
const RETRY_AFTER_SECONDS: u32 = 2;
const NOT_READY: &str =
    "the registry is building its indexes, and its log says how far it is; try again";

/// Waits for the services, since most starts take only a moment.
///
/// The error is the response to send without them: for a probe at once, and for any other request
/// when it has waited too long.
pub async fn wait_for_services<'a>(
    services: &'a SetOnce<Services>,
    request: &HttpRequest,
) -> Result<&'a Services, HttpResponse> {
    if request.path().ends_with("/-/health") {
        return Err(HttpResponse::Ok().json(json!({ "status": "starting" })));
    }
    if request.path().ends_with("/-/ready") {
        return Err(not_ready(request));
    }
    tokio::time::timeout(LONGEST_WAIT, services.wait())
        .await
        .map_err(|_| not_ready(request))
}

/// A 503 that tells the client to try again.
pub fn not_ready(request: &HttpRequest) -> HttpResponse {
    let mut response = HttpResponse::ServiceUnavailable();
    response.insert_header((header::RETRY_AFTER, RETRY_AFTER_SECONDS));
    if !request.path().contains("/fhir/") {
        return response.json(json!({ "error": NOT_READY }));
    }

    let issue = outcome::issue(
        "error",
        IssueClassification::of("transient"),
        NOT_READY,
        None,
    );
    let outcome = json!({ "resourceType": "OperationOutcome", "issue": [issue] });
    response.content_type(FHIR_JSON).json(outcome)
}
