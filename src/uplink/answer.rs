//! Reads what another FHIR server answers. Callers see the failures, so they have no address in them.

use std::time::Duration;

use reqwest::Response;

use crate::error::{Error, Result};
use crate::fhir::{Json, Members, json};
use crate::text;

pub const MEDIA_TYPE: &str = "application/fhir+json";
const MAX_BYTES: usize = 64 * 1024 * 1024;
const MAX_JSON_DEPTH: usize = 128;

/// The message goes on from "the server".
pub fn failure(error: &reqwest::Error, timeout: Duration) -> Error {
    match error.is_timeout() {
        true => Error::invalid(format!(
            "did not answer within {}",
            humantime::format_duration(timeout)
        )),
        false => Error::invalid("cannot be reached"),
    }
}

pub async fn body(mut response: Response, timeout: Duration) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(|error| failure(&error, timeout))?
    {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_BYTES {
            return Err(Error::invalid(
                "gave an answer of more than the limit of 64 MB",
            ));
        }
    }
    Ok(body)
}

pub fn resource(status: u16, body: &[u8]) -> Result<Json> {
    let text = text::decode(body).unwrap_or_default();
    if json::is_deeper_than(&text, MAX_JSON_DEPTH) || Members::parse(&text).is_err() {
        return Err(Error::invalid(format!(
            "answered {status}, and not with a FHIR resource in JSON"
        )));
    }
    Ok(Json(text.trim().to_owned().into()))
}
