//! The terminology operations, and the two that HL7's tools call before them.

use std::sync::Arc;

use super::request::FhirRequest;
use super::response::{FhirResponse, ResponseBody};
use crate::error::Result;
use crate::fhir::ParametersWriter;
use crate::terminology::{self, TerminologyOperation};

/// Runs `$expand`, `$validate-code` or another operation on codes.
pub async fn run(
    request: &FhirRequest<'_>,
    operation: TerminologyOperation,
) -> Result<FhirResponse> {
    let input = terminology_request(request).await?;
    let service = &request.call.services.terminology;
    let result = service
        .run(request.requester(), request.base, operation, input)
        .await?;
    Ok(ResponseBody::Resource(result).into())
}

/// Runs `$cache-control`, with which a client starts or ends a cache of the resources it sends.
pub async fn cache_control(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    let input = terminology_request(request).await?;
    let service = &request.call.services.terminology;
    let result = service.control_cache(request.call.caller(), input).await?;
    Ok(ResponseBody::Resource(result).into())
}

/// Runs `$versions`, which gives the base's FHIR version as major and minor, such as `4.0`.
pub async fn versions(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    let repository = request.repository();
    let release = repository
        .release_of(request.requester(), request.base)
        .await?;
    let version = match release.version().rsplit_once('.') {
        Some((major_and_minor, _patch)) => major_and_minor,
        None => release.version(),
    };

    let mut output = ParametersWriter::default();
    output.add("version", "valueCode", version);
    output.add("default", "valueCode", version);
    Ok(ResponseBody::Resource(output.finish()).into())
}

async fn terminology_request(request: &FhirRequest<'_>) -> Result<terminology::TerminologyRequest> {
    let parameters = request.operation_parameters(parameter_for_type).await?;
    let threshold = request.header("x-too-costly-threshold");
    Ok(terminology::TerminologyRequest {
        parameters: Arc::new(parameters),
        id: request.path_parameters.get("id").map(str::to_owned),
        accept_language: request.header("accept-language"),
        manifest_header: request.manifest(),
        cache_id: request.header("x-cache-id"),
        expansion_limit: threshold.and_then(|limit| limit.parse().ok()),
        ..terminology::TerminologyRequest::default()
    })
}

/// A bare ValueSet in the body stands for the parameter `valueSet`, and so on.
fn parameter_for_type(resource_type: &str) -> Option<&'static str> {
    ["valueSet", "codeSystem", "conceptMap"]
        .into_iter()
        .find(|name| name.eq_ignore_ascii_case(resource_type))
}
