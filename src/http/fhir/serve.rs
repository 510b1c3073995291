//! Serves one FHIR interaction over HTTP: reads the request, queues it if costly, and runs it.

use actix_web::HttpResponse;
use actix_web::http::Method;
use bytes::Bytes;

use super::format::{self, ResponseFormat};
use super::interaction::{Cost, Interaction};
use super::request::FhirRequest;
use super::response::{FhirResponse, JsonStyle};
use super::{operations, request_body};
use crate::error::Result;
use crate::http::call::Call;
use crate::operations::PackageOutput;
use crate::repository::Base;

pub async fn serve(call: &Call<'_>, interaction: &Interaction) -> Result<HttpResponse> {
    let base = call.fhir_base()?;
    let request = read_request(call, &base, interaction).await?;

    // The body has been read by here, so a slow sender does not hold a place in the queue.
    let _permit = match interaction.cost {
        Cost::Cheap => None,
        Cost::Costly => Some(call.services.costly_queue.enter().await?),
    };
    let response = interaction.run(&request).await?;

    let style = match request.query_value("_pretty") {
        Some("true") => JsonStyle::Pretty,
        _ => JsonStyle::Unchanged,
    };
    Ok(response.into_http(call, style))
}

/// Sends the result of `$package`, for a route that is on no FHIR base.
pub fn send_package(call: &Call<'_>, package: PackageOutput) -> HttpResponse {
    FhirResponse::from(operations::package_body(package)).into_http(call, JsonStyle::Unchanged)
}

async fn read_request<'a>(
    call: &'a Call<'a>,
    base: &'a Base,
    interaction: &Interaction,
) -> Result<FhirRequest<'a>> {
    let mut request = FhirRequest {
        call,
        base,
        path_parameters: &call.path_parameters,
        query: call.query_pairs().collect(),
        body: Bytes::new(),
        if_match: lossy_header(call, "if-match"),
        if_none_exist: lossy_header(call, "if-none-exist"),
        wants_tarball: false,
    };
    request.wants_tarball = format::negotiate(&request, interaction)? == ResponseFormat::Tarball;

    if interaction.method != Method::GET {
        // The box keeps this large future out of the future of a plain read.
        Box::pin(request_body::read(&mut request, interaction)).await?;
    }
    Ok(request)
}

/// Reads a header even if it is not ASCII, since a condition must never be dropped.
fn lossy_header(call: &Call<'_>, name: &str) -> Option<String> {
    let value = call.request.headers().get(name)?;
    Some(String::from_utf8_lossy(value.as_bytes()).into_owned())
}
