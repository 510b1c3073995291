//! What handlers share in building responses: conditional requests, compression and streaming.

use std::io::{Read, Write};
use std::time::{Duration, SystemTime};

use actix_web::body::SizedStream;
use actix_web::http::{Method, header};
use actix_web::{HttpResponse, HttpResponseBuilder};
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;
use tokio::sync::mpsc;

use super::call::Call;
use crate::error::{Error, Result};
use crate::task::{blocking, read_chunks};

/// The media type of every FHIR resource that is sent.
pub const FHIR_JSON: &str = "application/fhir+json; charset=utf-8";

/// Below this size, compressing saves less than it costs.
const MIN_BYTES_TO_COMPRESS: usize = 2048;

/// A JSON body that is ready to be sent.
enum EncodedJson {
    Plain(Vec<u8>),
    Gzipped(Vec<u8>),
}

pub fn accepts_gzip(call: &Call<'_>) -> bool {
    let accept_encoding = call.header(header::ACCEPT_ENCODING).unwrap_or_default();
    accept_encoding.split(',').any(allows_gzip)
}

/// Whether one item of `Accept-Encoding`, such as `gzip;q=0.5`, allows gzip.
fn allows_gzip(item: &str) -> bool {
    let (coding, weight) = item.split_once(';').unwrap_or((item, ""));
    let quality = weight.trim().strip_prefix("q=");
    let is_refused = quality.is_some_and(|quality| quality.parse() == Ok(0.0));
    coding.trim().eq_ignore_ascii_case("gzip") && !is_refused
}

/// Whether `If-None-Match` says that the client has the version with this ETag.
pub fn client_has_etag(call: &Call<'_>, etag: &str) -> bool {
    let Some(client_etags) = call.header(header::IF_NONE_MATCH) else {
        return false;
    };
    let etag = etag.trim_start_matches("W/");
    client_etags
        .split(',')
        .map(str::trim)
        .any(|theirs| theirs == "*" || theirs.trim_start_matches("W/") == etag)
}

/// Like [`client_has_etag`], for a resource that has a date too. `If-Modified-Since` counts only
/// if no ETag is sent.
pub fn client_has_version(call: &Call<'_>, etag: &str, modified: SystemTime) -> bool {
    if call.header(header::IF_NONE_MATCH).is_some() {
        return client_has_etag(call, etag);
    }
    let Some(since) = call.header(header::IF_MODIFIED_SINCE) else {
        return false;
    };
    httpdate::parse_http_date(since).is_ok_and(|since| modified <= since)
}

/// Drops the fraction of a second, which HTTP's dates cannot carry.
pub fn to_whole_second(time: Timestamp) -> SystemTime {
    let seconds = time.as_second().try_into().unwrap_or_default();
    SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
}

/// The answer to a change that has nothing more to report.
pub fn ok() -> HttpResponse {
    HttpResponse::Ok().json(json!({ "ok": true }))
}

/// Sends JSON that may be long. It is serialised and compressed away from the HTTP workers.
pub async fn json(call: &Call<'_>, value: impl Serialize + Send + 'static) -> Result<HttpResponse> {
    let may_compress = accepts_gzip(call);
    let encoded = blocking(move |_| {
        let text = serde_json::to_vec(&value).map_err(Error::internal)?;
        if !may_compress || text.len() < MIN_BYTES_TO_COMPRESS {
            return Ok(EncodedJson::Plain(text));
        }
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&text)?;
        Ok(EncodedJson::Gzipped(encoder.finish()?))
    })
    .await?;

    let mut response = HttpResponse::Ok();
    let body = match encoded {
        EncodedJson::Plain(body) => body,
        EncodedJson::Gzipped(body) => {
            response.insert_header((header::CONTENT_ENCODING, "gzip"));
            body
        }
    };
    response.content_type("application/json");
    response.insert_header((header::VARY, "Accept, Accept-Encoding"));
    Ok(response.body(body))
}

/// Sends one line of JSON for each event, as it happens.
pub fn json_lines(mut events: mpsc::Receiver<impl Serialize + 'static>) -> HttpResponse {
    let events = stream::poll_fn(move |context| events.poll_recv(context));
    let lines = events.map(|event| {
        let line = serde_json::to_string(&event)? + "\n";
        Ok::<_, serde_json::Error>(Bytes::from(line))
    });
    unbuffered("application/x-ndjson").streaming(lines)
}

/// Begins a response whose body nginx must pass on as it comes, and not hold back.
pub fn unbuffered(media_type: &'static str) -> HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    response.content_type(media_type);
    response.insert_header(("x-accel-buffering", "no"));
    response
}

/// Sends `length` bytes of `source`, which is read only as fast as the client takes them.
pub fn from_reader(
    call: &Call<'_>,
    mut response: HttpResponseBuilder,
    length: u64,
    source: impl Read + Send + 'static,
) -> HttpResponse {
    if call.request.method() == Method::HEAD {
        return response.body(SizedStream::new(length, stream::empty::<Result<_>>()));
    }
    let chunks = read_chunks(source.take(length))
        .inspect_err(|error| tracing::error!("a download broke off: {error}"));
    response.body(SizedStream::new(length, chunks))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gzip_is_allowed_unless_its_quality_is_zero() {
        assert!(allows_gzip(" GZIP"));
        assert!(allows_gzip("gzip; q=0.5"));
        assert!(!allows_gzip("gzip;q=0"));
        assert!(!allows_gzip("br"));
    }
}
