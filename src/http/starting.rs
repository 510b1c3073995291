//! Requests that come while the indexes are being built.

use std::time::Duration;

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;
use tokio::sync::SetOnce;

use super::{Services, fhir};
use crate::error::Label;
use crate::fhir::outcome;

const LONGEST_WAIT: Duration = Duration::from_secs(30);
const MESSAGE: &str =
    "the registry is building its indexes, and its log says how far it is; try again";

/// Probes are answered at once. Other requests wait, since most starts take only a moment.
pub async fn wait<'a>(
    services: &'a SetOnce<Services>,
    request: &HttpRequest,
) -> Result<&'a Services, HttpResponse> {
    match request.path() {
        path if path.ends_with("/-/health") => {
            Err(HttpResponse::Ok().json(json!({ "status": "starting" })))
        }
        path if path.ends_with("/-/ready") => Err(not_ready(request)),
        _ => tokio::time::timeout(LONGEST_WAIT, services.wait())
            .await
            .map_err(|_| not_ready(request)),
    }
}

pub fn not_ready(request: &HttpRequest) -> HttpResponse {
    let mut response = HttpResponse::ServiceUnavailable();
    response.insert_header((header::RETRY_AFTER, 2));
    if request.path().contains("/fhir/") {
        let issue = outcome::issue("error", Label::of("transient"), MESSAGE, None);
        return response
            .content_type(fhir::MEDIA_TYPE)
            .json(json!({ "resourceType": "OperationOutcome", "issue": [issue] }));
    }
    response.json(json!({ "error": MESSAGE }))
}
