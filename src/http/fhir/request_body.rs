//! Reads the body of a FHIR request, and checks that it is JSON within the limits.

use actix_web::http::header;
use bytes::Bytes;

use super::interaction::Interaction;
use super::request::{FhirRequest, parse_query};
use crate::config::{Limit, Limits};
use crate::error::{Error, ErrorContext, ErrorKind, Result};
use crate::fhir::RawObject;
use crate::task::parsing;
use crate::text;

/// The limit for callers who may only read, whose bodies are searches and batches of reads.
const MAX_READ_ONLY_BODY_BYTES: u64 = 16 * 1024 * 1024;

/// Puts the body into `request`. The form that is posted to `_search` is added to its query.
///
/// `Content-Type` is ignored, since curl labels JSON as a form.
pub async fn read(request: &mut FhirRequest<'_>, interaction: &Interaction) -> Result<()> {
    let body = receive(request, interaction).await?;
    if interaction.takes_form() {
        let form = text::decode(&body)?;
        request.query.extend(parse_query(form.trim()));
        return Ok(());
    }

    let limits = request.repository().limits;
    request.body = parsing(body.len(), move || checked_json(body.into(), &limits))
        .await
        .context(|| "the request's body")?;
    Ok(())
}

/// Receives the body, within the limit that applies to its sender.
async fn receive(request: &FhirRequest<'_>, interaction: &Interaction) -> Result<Vec<u8>> {
    let call = request.call;
    let encoding = call.header(header::CONTENT_ENCODING);
    if encoding.is_some_and(|encoding| !encoding.eq_ignore_ascii_case("identity")) {
        return Err(Error::new(
            ErrorKind::UnsupportedMedia,
            "a compressed body is not taken; send it without Content-Encoding",
        ));
    }

    let repository = request.repository();
    let limit = repository.limits.value_of(Limit::FhirRequestSize);
    if let Err(refusal) = repository.check_write(call.caller(), request.base) {
        if interaction.writes() {
            return Err(refusal);
        }
        // A larger body must be meant as a write, so its sender is told why they may not write.
        if limit > MAX_READ_ONLY_BODY_BYTES {
            return call.body_within(MAX_READ_ONLY_BODY_BYTES, refusal).await;
        }
    }
    let too_large = repository.limits.exceeded(Limit::FhirRequestSize);
    call.body_within(limit, too_large).await
}

/// Returns the body as trimmed UTF-8, if it is a JSON object or empty.
fn checked_json(body: Bytes, limits: &Limits) -> Result<Bytes> {
    let decoded = text::decode(&body)?;
    let json = decoded.trim();
    if json.starts_with('<') {
        return Err(Error::new(
            ErrorKind::UnsupportedMedia,
            "it is XML, and this server takes only JSON; convert it",
        ));
    }
    if !json.is_empty() {
        // The untrimmed text is parsed, so that an error gives the line that the sender sees.
        RawObject::parse(&decoded)?;
        limits.check_depth(json)?;
    }

    // A body that was UTF-8 already need not be copied.
    if body.as_ptr_range().contains(&json.as_ptr()) {
        Ok(body.slice_ref(json.as_bytes()))
    } else {
        Ok(Bytes::copy_from_slice(json.as_bytes()))
    }
}
