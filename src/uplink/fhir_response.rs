//! Reads the responses of other FHIR servers.
//!
//! Each error message here completes a sentence that begins "the server". Callers of the registry
//! see these messages, so none contains an address.

use std::time::Duration;

use reqwest::Response;

use crate::error::{Error, Result};
use crate::fhir::{RawObject, SharedJson, json};
use crate::text;

pub const MEDIA_TYPE: &str = "application/fhir+json";
const MAX_BODY_BYTES: usize = 64 * 1024 * 1024;
const MAX_JSON_DEPTH: usize = 128;

/// Describes a request that failed without a whole response.
pub fn transport_error(error: &reqwest::Error, timeout: Duration) -> Error {
    if error.is_timeout() {
        let timeout = humantime::format_duration(timeout);
        Error::invalid(format!("did not answer within {timeout}"))
    } else {
        Error::invalid("cannot be reached")
    }
}

/// Reads a body up to the size limit. `timeout` is the request's, and is only quoted in errors.
pub async fn read_body(mut response: Response, timeout: Duration) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(|error| transport_error(&error, timeout))?
    {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_BODY_BYTES {
            return Err(Error::invalid(
                "gave an answer of more than the limit of 64 MB",
            ));
        }
    }
    Ok(body)
}

/// Checks that a body is a JSON object of bounded depth. `status` is only quoted in errors.
pub fn parse_resource(status: u16, body: &[u8]) -> Result<SharedJson> {
    let text = text::decode(body).unwrap_or_default();
    if json::is_deeper_than(&text, MAX_JSON_DEPTH) || RawObject::parse(&text).is_err() {
        return Err(Error::invalid(format!(
            "answered {status}, and not with a FHIR resource in JSON"
        )));
    }
    Ok(SharedJson(text.trim().to_owned().into()))
}
