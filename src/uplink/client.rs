//! Requests to one uplink, with redirects, retries and rests.

use std::fmt::Display;
use std::io::Read;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt};
use jiff::Timestamp;
use parking_lot::Mutex;
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Response, StatusCode};
use url::Url;

use super::ViaChain;
use super::breaker::Breaker;
use super::connection::Connection;
use crate::config::UplinkSettings;
use crate::error::{Error, Kind, Result, with_causes};
use crate::task::blocking;
use crate::text;

const BACK_OFF: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
/// A request waits out a `Retry-After` up to this long. A longer one is passed on to the caller.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// packages2 answers with a web page whenever `Accept` mentions HTML.
const JSON: &str = "application/json";
const MAX_REDIRECTS: usize = 10;
const MAX_DOCUMENT_BYTES: usize = 64 * 1024 * 1024;
/// A document that trickles in is given up after this many times the uplink's `timeout`.
const TIMEOUTS_PER_DOCUMENT: u32 = 4;

pub struct Uplink {
    pub settings: UplinkSettings,
    connection: Connection,
    breaker: Breaker,
    /// Searches are costly and fail by themselves, which must not stop downloads.
    search_breaker: Breaker,
    registry_id: String,
    health: Mutex<UplinkHealth>,
}

/// How an uplink has fared since the start.
#[derive(Clone, Default)]
pub struct UplinkHealth {
    pub name: String,
    pub answers: u64,
    pub failures: u64,
    pub last_answer: Option<Timestamp>,
    pub last_failure: Option<(Timestamp, String)>,
    pub is_rested: bool,
}

pub enum Document {
    Absent,
    Unchanged,
    Text { text: String, etag: Option<String> },
}

/// A tarball whose bytes are still to be read.
pub struct Download {
    pub length: Option<u64>,
    pub chunks: BoxStream<'static, Result<Bytes>>,
}

/// Why an attempt failed, and so what to do next.
enum Failure {
    /// Another attempt may well work.
    Passing(String),
    /// Another attempt would take as long again.
    TimedOut,
    AskedToWait(StatusCode, Duration),
    /// The uplink is up, and would answer the same again.
    Lasting(String),
}

impl Uplink {
    pub fn new(settings: &UplinkSettings, registry_id: &str, offline: bool) -> Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            connection: Connection::new(settings, offline)?,
            breaker: Breaker::default(),
            search_breaker: Breaker::default(),
            registry_id: registry_id.to_owned(),
            health: Mutex::new(UplinkHealth {
                name: settings.name().to_owned(),
                ..UplinkHealth::default()
            }),
        })
    }

    pub fn name(&self) -> &str {
        self.settings.name()
    }

    pub fn health(&self) -> UplinkHealth {
        UplinkHealth {
            is_rested: self.breaker.rest_left(Instant::now()).is_some(),
            ..self.health.lock().clone()
        }
    }

    /// An error that names this uplink. `fault` goes on from "the uplink …".
    pub fn fault(&self, fault: impl Display) -> Error {
        blame(self.name(), fault)
    }

    /// Begins to fetch a tarball. `None` means that the uplink says there is none.
    pub async fn download(&self, url: &Url, via_chain: &ViaChain) -> Result<Option<Download>> {
        // Whatever `Content-Encoding` then says, the bytes are the tarball: some servers call any .tgz "gzip".
        let headers = self.headers(via_chain, "application/octet-stream", "identity");
        let response = self
            .with_retries(&self.breaker, || self.follow(url, &headers))
            .await?;
        let name = self.name().to_owned();
        let broke_off = move |error: reqwest::Error| {
            blame(
                &name,
                format_args!(
                    "broke off a download ({}); try again",
                    with_causes(&error.without_url())
                ),
            )
        };
        Ok(response.map(|response| Download {
            length: response.content_length(),
            chunks: response
                .bytes_stream()
                .map(move |chunk| chunk.map_err(&broke_off))
                .boxed(),
        }))
    }

    /// How long a document, or the start of a tarball, may take in all.
    pub fn longest_transfer(&self) -> Duration {
        self.settings
            .timeout
            .0
            .saturating_mul(TIMEOUTS_PER_DOCUMENT)
    }

    /// Fetches a package document, and says whether the answer may be kept.
    pub(super) async fn document(
        &self,
        url: &Url,
        etag: Option<&str>,
        via_chain: &ViaChain,
    ) -> Result<(Document, bool)> {
        self.text(&self.breaker, url, (JSON, etag), via_chain).await
    }

    pub(super) async fn search_result(&self, url: &Url, via_chain: &ViaChain) -> Result<Document> {
        self.text(&self.search_breaker, url, (JSON, None), via_chain)
            .await
            .map(|(document, _)| document)
    }

    /// Fetches a page of a feed, or a Bundle that it links.
    pub async fn fetch(
        &self,
        url: &Url,
        accept: &'static str,
        etag: Option<&str>,
    ) -> Result<Document> {
        self.text(&self.breaker, url, (accept, etag), &ViaChain::default())
            .await
            .map(|(document, _)| document)
    }

    async fn text(
        &self,
        breaker: &Breaker,
        url: &Url,
        (accept, etag): (&'static str, Option<&str>),
        via_chain: &ViaChain,
    ) -> Result<(Document, bool)> {
        let mut headers = self.headers(via_chain, accept, "gzip");
        headers.extend(etag.and_then(|etag| Some((header::IF_NONE_MATCH, etag.parse().ok()?))));
        let patience = self.longest_transfer();
        let attempt = || async {
            let response = self.send(url, &headers).await?;
            let is_partial = response.headers().contains_key(ViaChain::PARTIAL_HEADER);
            let document = match checked(response)? {
                None => Document::Absent,
                Some(response) if response.status() == StatusCode::NOT_MODIFIED => {
                    Document::Unchanged
                }
                Some(response) => tokio::time::timeout(patience, read_document(response))
                    .await
                    .map_err(|_| Failure::TimedOut)??,
            };
            Ok((document, !is_partial))
        };
        self.with_retries(breaker, attempt).await
    }

    fn headers(
        &self,
        via_chain: &ViaChain,
        accept: &'static str,
        encoding: &'static str,
    ) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(header::ACCEPT, HeaderValue::from_static(accept));
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static(encoding));
        let via_chain = via_chain.extended_by(&self.registry_id).parse().ok();
        headers.extend(
            via_chain.map(|via_chain| (HeaderName::from_static(ViaChain::HEADER), via_chain)),
        );
        headers
    }

    async fn with_retries<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        breaker: &Breaker,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        let mut back_off = BACK_OFF.into_iter();
        loop {
            if let Some(left) = breaker.rest_left(Instant::now()) {
                return Err(self.unavailable(
                    "is being rested, since it failed or asked for a pause",
                    left,
                ));
            }
            let failure = match attempt().await {
                Ok(answer) => {
                    breaker.succeeded();
                    let mut health = self.health.lock();
                    (health.answers, health.last_answer) =
                        (health.answers + 1, Some(Timestamp::now()));
                    return Ok(answer);
                }
                Err(failure) => failure,
            };
            match (failure, back_off.next()) {
                (Failure::Passing(_), Some(pause)) => tokio::time::sleep(pause).await,
                (Failure::AskedToWait(_, asked), Some(pause)) if asked <= LONGEST_WAIT => {
                    tokio::time::sleep(asked.max(pause)).await;
                }
                (failure, _) => return Err(self.give_up(breaker, failure)),
            }
        }
    }

    fn give_up(&self, breaker: &Breaker, failure: Failure) -> Error {
        let outage = |fault: &dyn Display| {
            breaker.failed(Instant::now());
            self.fault(format_args!("{fault}; try again later"))
        };
        let error = match failure {
            Failure::Passing(fault) => outage(&fault),
            Failure::TimedOut => outage(&format_args!(
                "did not answer within {}",
                self.settings.timeout
            )),
            Failure::AskedToWait(status, asked) => {
                breaker.rest(Instant::now(), asked);
                self.unavailable(&format!("answered {status}"), asked)
            }
            Failure::Lasting(fault) => self.fault(fault),
        };
        tracing::warn!("{error}");
        let mut health = self.health.lock();
        (health.failures, health.last_failure) = (
            health.failures + 1,
            Some((Timestamp::now(), error.to_string())),
        );
        error
    }

    pub(super) fn unavailable(&self, fault: &str, wait: Duration) -> Error {
        let seconds = wait.as_secs_f64().ceil().max(1.0);
        Error::new(
            Kind::Unavailable(wait),
            format!(
                "the uplink {} {fault}; try again in {seconds} s",
                self.name()
            ),
        )
    }

    async fn follow(&self, url: &Url, headers: &HeaderMap) -> Result<Option<Response>, Failure> {
        checked(self.send(url, headers).await?)
    }

    async fn send(&self, url: &Url, headers: &HeaderMap) -> Result<Response, Failure> {
        let mut url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let request = self
                .connection
                .get(&url)
                .await
                .map_err(|error| Failure::Lasting(error.to_string()))?;
            let response = request.headers(headers.clone()).send().await?;
            let location = header_text(&response, header::LOCATION)
                .filter(|_| response.status().is_redirection());
            match location.map(|location| url.join(location)) {
                Some(Ok(next)) => url = next,
                Some(Err(_)) => {
                    return Err(Failure::Lasting(
                        "redirects to something that is not an address".into(),
                    ));
                }
                None => return Ok(response),
            }
        }
        Err(Failure::Lasting(format!(
            "redirects more than {MAX_REDIRECTS} times"
        )))
    }
}

fn blame(uplink: &str, fault: impl Display) -> Error {
    Error::new(Kind::Uplink, format!("the uplink {uplink} {fault}"))
}

fn checked(response: Response) -> Result<Option<Response>, Failure> {
    let status = response.status();
    match (status.as_u16(), retry_after(&response)) {
        (200 | 304, _) => Ok(Some(response)),
        (404 | 410, _) => Ok(None),
        (429 | 503, Some(asked)) => Err(Failure::AskedToWait(status, asked)),
        (408 | 429 | 500.., _) => Err(Failure::Passing(format!("answered {status}"))),
        (401 | 403 | 407, _) => Err(Failure::Lasting(format!(
            "answered {status}; have the operator check its credentials"
        ))),
        _ => Err(Failure::Lasting(format!(
            "answered {status}; have the operator check its url"
        ))),
    }
}

fn header_text(response: &Response, name: HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok().map(str::trim)
}

fn retry_after(response: &Response) -> Option<Duration> {
    let value = header_text(response, header::RETRY_AFTER)?;
    let until = |date: SystemTime| date.duration_since(SystemTime::now()).unwrap_or_default();
    let seconds = value
        .parse::<u32>()
        .ok()
        .map(|seconds| Duration::from_secs(seconds.into()));
    seconds.or_else(|| httpdate::parse_http_date(value).ok().map(until))
}

async fn read_document(mut response: Response) -> Result<Document, Failure> {
    let too_large = || Error::invalid("it is larger than the limit of 64 MB");
    let unreadable =
        |error: Error| Failure::Lasting(format!("sent a document that cannot be read: {error}"));
    let etag = header_text(&response, header::ETAG).map(str::to_owned);
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > MAX_DOCUMENT_BYTES {
            return Err(unreadable(too_large()));
        }
    }
    let mut decode = move || {
        if bytes.starts_with(&[0x1f, 0x8b]) {
            let packed = std::mem::take(&mut bytes);
            flate2::read::GzDecoder::new(&packed[..])
                .take(MAX_DOCUMENT_BYTES as u64 + 1)
                .read_to_end(&mut bytes)?;
        }
        if bytes.len() > MAX_DOCUMENT_BYTES {
            Err(too_large())
        } else {
            Ok(text::decode(&bytes)?.into_owned())
        }
    };
    Ok(Document::Text {
        text: blocking(move |_| decode()).await.map_err(unreadable)?,
        etag,
    })
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::TimedOut;
        }
        // A link may be signed, so it stays out of messages.
        Self::Passing(format!(
            "cannot be reached ({})",
            with_causes(&error.without_url())
        ))
    }
}
