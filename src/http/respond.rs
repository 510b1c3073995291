//! Conditional requests, compression and streamed bodies.

use std::io::{Read, Write};
use std::time::SystemTime;

use actix_web::body::SizedStream;
use actix_web::http::{Method, header};
use actix_web::{HttpResponse, HttpResponseBuilder};
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use serde::Serialize;
use tokio::sync::mpsc;

use super::Call;
use crate::error::{Error, Result};
use crate::task::{blocking, read_chunks};

/// Below this, compressing saves less than it costs.
const MIN_BYTES_TO_COMPRESS: usize = 2048;

pub fn accepts_gzip(call: &Call<'_>) -> bool {
    let codings = call
        .header(header::ACCEPT_ENCODING)
        .unwrap_or_default()
        .split(',');
    codings
        .map(|coding| coding.split_once(';').unwrap_or((coding, "")))
        .any(|(name, weight)| {
            let is_refused = weight
                .trim()
                .strip_prefix("q=")
                .is_some_and(|weight| weight.parse() == Ok(0.0));
            name.trim().eq_ignore_ascii_case("gzip") && !is_refused
        })
}

/// Whether the client says that it has this version of the resource.
pub fn is_unchanged(call: &Call<'_>, etag: &str) -> bool {
    let opaque = etag.trim_start_matches("W/");
    let mut held = call
        .header(header::IF_NONE_MATCH)
        .into_iter()
        .flat_map(|list| list.split(','))
        .map(str::trim);
    held.any(|held| held == "*" || held.trim_start_matches("W/") == opaque)
}

/// Like [`is_unchanged`], for a resource that has a date too. The date counts only if no tag is sent.
pub fn is_current(call: &Call<'_>, etag: &str, modified: SystemTime) -> bool {
    if call.header(header::IF_NONE_MATCH).is_some() {
        return is_unchanged(call, etag);
    }
    let since = call
        .header(header::IF_MODIFIED_SINCE)
        .and_then(|date| httpdate::parse_http_date(date).ok());
    since.is_some_and(|since| modified <= since)
}

/// JSON that is made for one request, and may be long.
pub async fn json(call: &Call<'_>, value: impl Serialize + Send + 'static) -> Result<HttpResponse> {
    let may_compress = accepts_gzip(call);
    let (body, is_compressed) = blocking(move |_| {
        let text = serde_json::to_vec(&value).map_err(Error::internal)?;
        if !may_compress || text.len() < MIN_BYTES_TO_COMPRESS {
            return Ok((text, false));
        }
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&text)?;
        Ok((encoder.finish()?, true))
    })
    .await?;
    let mut response = HttpResponse::Ok();
    if is_compressed {
        response.insert_header((header::CONTENT_ENCODING, "gzip"));
    }
    Ok(response
        .content_type("application/json")
        .insert_header((header::VARY, "Accept, Accept-Encoding"))
        .body(body))
}

/// One line of JSON for each event, as it happens.
pub fn json_lines(mut events: mpsc::Receiver<impl Serialize + 'static>) -> HttpResponse {
    let events = stream::poll_fn(move |context| events.poll_recv(context));
    unbuffered("application/x-ndjson").streaming(
        events.map(|event| serde_json::to_string(&event).map(|line| Bytes::from(line + "\n"))),
    )
}

/// Keeps nginx from holding the body back.
pub fn unbuffered(media_type: &'static str) -> HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    response
        .content_type(media_type)
        .insert_header(("x-accel-buffering", "no"));
    response
}

/// A body that is read from the disk as fast as the client takes it.
pub fn read_out(
    call: &Call<'_>,
    mut response: HttpResponseBuilder,
    length: u64,
    source: impl Read + Send + 'static,
) -> HttpResponse {
    if call.request.method() == Method::HEAD {
        return response.body(SizedStream::new(length, stream::empty::<Result<_>>()));
    }
    response.body(SizedStream::new(
        length,
        read_chunks(source.take(length))
            .inspect_err(|error| tracing::error!("a download broke off: {error}")),
    ))
}
