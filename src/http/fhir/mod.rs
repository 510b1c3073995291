//! The FHIR bases.

mod bundle;

use actix_web::HttpResponse;
use serde_json::{Value, json};

use super::{Call, respond};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::repository::{Base, Search};
use crate::task::read_chunks;
use crate::text::quote;

pub const MEDIA_TYPE: &str = "application/fhir+json; charset=utf-8";

pub async fn read(call: &Call<'_>) -> Result<HttpResponse> {
    let (resource_type, id) = (call.parameter("type"), call.parameter("id"));
    let resource = call.services.repository.read(&call.asker, &base(call)?, resource_type, id).await?;
    let mut response = HttpResponse::Ok();
    response.content_type(MEDIA_TYPE);
    Ok(respond::read_out(call, response, resource.length, resource.text))
}

pub async fn search(call: &Call<'_>) -> Result<HttpResponse> {
    let search = Search::parse(call.parameter("type"), call.query_pairs())?;
    let matches = call.services.repository.search(&call.asker, &base(call)?, &search).await?;
    let type_url = format!("{}{}", call.base(), call.path().trim_end_matches('/'));
    Ok(HttpResponse::Ok()
        .content_type(MEDIA_TYPE)
        .streaming(read_chunks(bundle::searchset(type_url, &search, matches))))
}

pub fn outcome(severity: &str, code: &str, messages: &[String]) -> Value {
    let issue = |text| json!({ "severity": severity, "code": code, "details": { "text": text }, "diagnostics": text });
    json!({ "resourceType": "OperationOutcome", "issue": Vec::from_iter(messages.iter().map(issue)) })
}

fn base(call: &Call<'_>) -> Result<Base> {
    let Some(release) = call.parameters.get("release") else { return call.wanted().map(Base::Package) };
    Release::from_name(release).map(Base::Release).ok_or_else(|| {
        let bases = "/fhir/r3, /fhir/r4, /fhir/r4b, /fhir/r5 or /fhir/packages/{name}/{version}";
        Error::not_found(format!("there is no FHIR base named {}; use {bases}", quote(release)))
    })
}
