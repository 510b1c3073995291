//! Interprets one response from an uplink: what its status means, and the document in its body.

use std::io::Read;
use std::time::{Duration, SystemTime};

use flate2::read::GzDecoder;
use reqwest::header::{self, HeaderName};
use reqwest::{Response, StatusCode};

use crate::error::{Error, Result, with_causes};
use crate::task::blocking;
use crate::text;

/// The limit holds both for the bytes that arrive and for what they inflate to.
const MAX_DOCUMENT_BYTES: usize = 64 * 1024 * 1024;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// The result of a GET for text, such as a package document or a page of a feed.
pub enum FetchedDocument {
    /// The uplink answered 404 or 410.
    NotFound,
    /// The ETag that was sent is still current.
    NotModified,
    Text {
        text: String,
        etag: Option<String>,
    },
}

/// Why one attempt at a request failed, which decides whether there is another.
///
/// Each message completes a sentence that begins "the uplink NAME".
pub enum AttemptError {
    /// Another attempt may well work.
    Transient(String),
    /// Another attempt would take as long again.
    TimedOut,
    /// The uplink asked us to wait before the next request.
    RetryAfter { status: StatusCode, delay: Duration },
    /// The uplink is up, and would give the same response again.
    Permanent(String),
}

impl From<reqwest::Error> for AttemptError {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::TimedOut;
        }
        // A link may be signed, so it stays out of messages.
        let causes = with_causes(&error.without_url());
        Self::Transient(format!("cannot be reached ({causes})"))
    }
}

/// Passes a response with status 200 or 304 through, and gives `None` for "not found".
pub fn check_status(response: Response) -> Result<Option<Response>, AttemptError> {
    let status = response.status();
    match (status.as_u16(), retry_after(&response)) {
        (200 | 304, _) => Ok(Some(response)),
        (404 | 410, _) => Ok(None),
        (429 | 503, Some(delay)) => Err(AttemptError::RetryAfter { status, delay }),
        (408 | 429 | 500.., _) => Err(AttemptError::Transient(format!("answered {status}"))),
        (401 | 403 | 407, _) => Err(AttemptError::Permanent(format!(
            "answered {status}; have the operator check its credentials"
        ))),
        _ => Err(AttemptError::Permanent(format!(
            "answered {status}; have the operator check its url"
        ))),
    }
}

/// The `Location` of a redirect, as it was written.
pub fn redirect_location(response: &Response) -> Option<&str> {
    if !response.status().is_redirection() {
        return None;
    }
    header_text(response, header::LOCATION)
}

/// Reads a response's body as text.
pub async fn read_document(mut response: Response) -> Result<FetchedDocument, AttemptError> {
    let etag = header_text(&response, header::ETAG).map(str::to_owned);

    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_DOCUMENT_BYTES {
            return Err(unreadable(too_large()));
        }
    }

    let text = blocking(move |_| decode_body(body))
        .await
        .map_err(unreadable)?;
    Ok(FetchedDocument::Text { text, etag })
}

/// Inflates a body if it is gzip, whatever the headers said, and decodes it as text.
fn decode_body(mut body: Vec<u8>) -> Result<String> {
    if body.starts_with(&GZIP_MAGIC) {
        let mut inflated = Vec::new();
        GzDecoder::new(&body[..])
            .take(MAX_DOCUMENT_BYTES as u64 + 1)
            .read_to_end(&mut inflated)?;
        body = inflated;
    }
    if body.len() > MAX_DOCUMENT_BYTES {
        return Err(too_large());
    }
    Ok(text::decode(&body)?.into_owned())
}

/// The delay in a `Retry-After` header, which holds either a number of seconds or a date.
fn retry_after(response: &Response) -> Option<Duration> {
    let value = header_text(response, header::RETRY_AFTER)?;
    if let Ok(seconds) = value.parse::<u32>() {
        return Some(Duration::from_secs(seconds.into()));
    }
    let date = httpdate::parse_http_date(value).ok()?;
    Some(date.duration_since(SystemTime::now()).unwrap_or_default())
}

fn header_text(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok().map(str::trim)
}

fn too_large() -> Error {
    Error::invalid("it is larger than the limit of 64 MB")
}

fn unreadable(error: Error) -> AttemptError {
    AttemptError::Permanent(format!("sent a document that cannot be read: {error}"))
}
