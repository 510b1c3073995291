//! Requests to one uplink, with redirects, retries, and pauses after failures.

use std::fmt::Display;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Response, StatusCode};
use url::Url;

use super::breaker::{CircuitBreaker, PauseCause};
use super::connection::{NetworkMode, UplinkConnection};
use super::health::UplinkHealth;
use super::response::{
    AttemptError, FetchedDocument, check_status, read_document, redirect_location,
};
use super::via_chain::ViaChain;
use crate::config::UplinkSettings;
use crate::error::{Error, ErrorKind, Result, with_causes};

/// The delay before each retry, which also sets the number of retries.
const RETRY_DELAYS: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
/// A request waits out a `Retry-After` up to this long. A longer one is passed on to the caller.
const MAX_RETRY_WAIT: Duration = Duration::from_secs(5);
/// packages2.fhir.org answers with a web page whenever `Accept` mentions HTML.
const ACCEPT_JSON: &str = "application/json";
const MAX_REDIRECTS: usize = 10;
/// A document that trickles in is abandoned after this many times the uplink's `timeout`.
const TIMEOUTS_PER_TRANSFER: u32 = 4;

/// The client of one other registry, or of a feed that this server follows.
pub struct Uplink {
    pub settings: UplinkSettings,
    connection: UplinkConnection,
    breaker: CircuitBreaker,
    /// Searches are costly and can fail while all else works, which must not pause downloads.
    search_breaker: CircuitBreaker,
    /// This registry's id, which it adds to the via chain of each request.
    registry_id: String,
    health: Mutex<UplinkHealth>,
}

/// A tarball whose bytes are still to be read.
pub struct UplinkDownload {
    /// The `Content-Length`, if the uplink sent one.
    pub length: Option<u64>,
    pub chunks: BoxStream<'static, Result<Bytes>>,
}

pub struct DocumentResponse {
    pub document: FetchedDocument,
    /// False if the uplink left its own uplinks out of the response, because of the via chain.
    pub is_cacheable: bool,
}

impl Uplink {
    /// Reads credentials and certificates. It sends no request.
    pub fn new(settings: &UplinkSettings, registry_id: &str, network: NetworkMode) -> Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            connection: UplinkConnection::new(settings, network)?,
            breaker: CircuitBreaker::default(),
            search_breaker: CircuitBreaker::default(),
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
        let mut health = self.health.lock().clone();
        health.is_paused = self.breaker.pause_at(Instant::now()).is_some();
        health
    }

    /// How long a document, or the start of a tarball, may take in all.
    pub fn transfer_timeout(&self) -> Duration {
        let timeout = self.settings.timeout.0;
        timeout.saturating_mul(TIMEOUTS_PER_TRANSFER)
    }

    /// An error whose message is "the uplink NAME", followed by `problem`.
    pub fn error(&self, problem: impl Display) -> Error {
        uplink_error(self.name(), problem)
    }

    /// An error that names this uplink, and tells the caller to try again after `wait`.
    pub(super) fn unavailable(&self, problem: &str, wait: Duration) -> Error {
        let name = self.name();
        let seconds = whole_seconds(wait);
        Error::new(
            ErrorKind::Unavailable(wait),
            format!("the uplink {name} {problem}; try again in {seconds} s"),
        )
    }

    /// Begins to fetch a tarball. `None` means that the uplink does not have it.
    pub async fn download(
        &self,
        url: &Url,
        via_chain: &ViaChain,
    ) -> Result<Option<UplinkDownload>> {
        // The body is never inflated, since some servers label any .tgz `Content-Encoding: gzip`.
        let headers = self.request_headers(via_chain, "application/octet-stream", "identity");
        let attempt = || async { check_status(self.send(url, &headers).await?) };
        let Some(response) = self.with_retries(&self.breaker, attempt).await? else {
            return Ok(None);
        };

        let length = response.content_length();
        let name = self.name().to_owned();
        let chunks = response.bytes_stream().map_err(move |error| {
            let causes = with_causes(&error.without_url());
            uplink_error(
                &name,
                format_args!("broke off a download ({causes}); try again"),
            )
        });
        Ok(Some(UplinkDownload {
            length,
            chunks: chunks.boxed(),
        }))
    }

    /// Fetches a page of a feed, or a Bundle that it links.
    pub async fn fetch(
        &self,
        url: &Url,
        accept: &'static str,
        etag: Option<&str>,
    ) -> Result<FetchedDocument> {
        let headers = self.document_headers(&ViaChain::default(), accept, etag);
        let response = self.fetch_document(&self.breaker, url, &headers).await?;
        Ok(response.document)
    }

    pub(super) async fn fetch_package_document(
        &self,
        url: &Url,
        etag: Option<&str>,
        via_chain: &ViaChain,
    ) -> Result<DocumentResponse> {
        let headers = self.document_headers(via_chain, ACCEPT_JSON, etag);
        self.fetch_document(&self.breaker, url, &headers).await
    }

    pub(super) async fn fetch_search_results(
        &self,
        url: &Url,
        via_chain: &ViaChain,
    ) -> Result<FetchedDocument> {
        let headers = self.document_headers(via_chain, ACCEPT_JSON, None);
        let response = self
            .fetch_document(&self.search_breaker, url, &headers)
            .await?;
        Ok(response.document)
    }

    async fn fetch_document(
        &self,
        breaker: &CircuitBreaker,
        url: &Url,
        headers: &HeaderMap,
    ) -> Result<DocumentResponse> {
        self.with_retries(breaker, || self.fetch_document_once(url, headers))
            .await
    }

    async fn fetch_document_once(
        &self,
        url: &Url,
        headers: &HeaderMap,
    ) -> Result<DocumentResponse, AttemptError> {
        let response = self.send(url, headers).await?;
        let is_cacheable = !response.headers().contains_key(ViaChain::PARTIAL_HEADER);

        let document = match check_status(response)? {
            None => FetchedDocument::NotFound,
            Some(response) if response.status() == StatusCode::NOT_MODIFIED => {
                FetchedDocument::NotModified
            }
            Some(response) => {
                let read = tokio::time::timeout(self.transfer_timeout(), read_document(response));
                read.await.map_err(|_| AttemptError::TimedOut)??
            }
        };
        Ok(DocumentResponse {
            document,
            is_cacheable,
        })
    }

    fn document_headers(
        &self,
        via_chain: &ViaChain,
        accept: &'static str,
        etag: Option<&str>,
    ) -> HeaderMap {
        let mut headers = self.request_headers(via_chain, accept, "gzip");
        if let Some(etag) = etag
            && let Ok(value) = etag.parse()
        {
            headers.insert(header::IF_NONE_MATCH, value);
        }
        headers
    }

    fn request_headers(
        &self,
        via_chain: &ViaChain,
        accept: &'static str,
        encoding: &'static str,
    ) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(header::ACCEPT, HeaderValue::from_static(accept));
        headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static(encoding));
        if let Ok(value) = via_chain.header_value(&self.registry_id).parse() {
            headers.insert(HeaderName::from_static(ViaChain::HEADER), value);
        }
        headers
    }

    /// Sends one GET, and follows its redirects.
    async fn send(&self, url: &Url, headers: &HeaderMap) -> Result<Response, AttemptError> {
        let mut url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let request = self
                .connection
                .get(&url)
                .await
                .map_err(|error| AttemptError::Permanent(error.to_string()))?;
            let response = request.headers(headers.clone()).send().await?;

            let Some(location) = redirect_location(&response) else {
                return Ok(response);
            };
            url = url.join(location).map_err(|_| {
                AttemptError::Permanent("redirects to something that is not an address".into())
            })?;
        }
        Err(AttemptError::Permanent(format!(
            "redirects more than {MAX_REDIRECTS} times"
        )))
    }

    /// Repeats `attempt` while that may help. Nothing is sent while `breaker` has a pause in force.
    async fn with_retries<T, F: Future<Output = Result<T, AttemptError>>>(
        &self,
        breaker: &CircuitBreaker,
        attempt: impl Fn() -> F,
    ) -> Result<T> {
        let mut retry_delays = RETRY_DELAYS.into_iter();
        loop {
            self.check_not_paused(breaker)?;
            let error = match attempt().await {
                Ok(value) => {
                    breaker.record_success();
                    self.health.lock().record_answer();
                    return Ok(value);
                }
                Err(error) => error,
            };

            let wait = match (&error, retry_delays.next()) {
                (AttemptError::Transient(_), Some(own_delay)) => own_delay,
                (&AttemptError::RetryAfter { delay, .. }, Some(own_delay))
                    if delay <= MAX_RETRY_WAIT =>
                {
                    delay.max(own_delay)
                }
                _ => return Err(self.record_failure(breaker, error)),
            };
            tokio::time::sleep(wait).await;
        }
    }

    fn check_not_paused(&self, breaker: &CircuitBreaker) -> Result<()> {
        let now = Instant::now();
        let Some(pause) = breaker.pause_at(now) else {
            return Ok(());
        };

        let name = self.name();
        let time_left = pause.until - now;
        let seconds = whole_seconds(time_left);
        let cause = match pause.cause {
            PauseCause::RepeatedFailures => "repeated failures".to_owned(),
            PauseCause::RetryAfter(status) => format!("a {}", status.as_u16()),
        };
        Err(Error::new(
            ErrorKind::Unavailable(time_left),
            format!("the uplink {name} is paused for {seconds} s after {cause}; try again then"),
        ))
    }

    /// Logs and counts a request whose last attempt has failed. Returns the error for its caller.
    fn record_failure(&self, breaker: &CircuitBreaker, last_attempt: AttemptError) -> Error {
        let error = match last_attempt {
            AttemptError::Transient(problem) => {
                breaker.record_failure(Instant::now());
                self.error(format_args!("{problem}; try again later"))
            }
            AttemptError::TimedOut => {
                breaker.record_failure(Instant::now());
                let timeout = &self.settings.timeout;
                self.error(format_args!(
                    "did not answer within {timeout}; try again later"
                ))
            }
            AttemptError::RetryAfter { status, delay } => {
                breaker.record_retry_after(Instant::now(), status, delay);
                self.unavailable(&format!("answered {status}"), delay)
            }
            AttemptError::Permanent(problem) => self.error(problem),
        };
        tracing::warn!("{error}");
        self.health.lock().record_failure(&error);
        error
    }
}

fn uplink_error(name: &str, problem: impl Display) -> Error {
    Error::new(ErrorKind::Uplink, format!("the uplink {name} {problem}"))
}

/// Rounds a wait up to whole seconds, and to one at least.
fn whole_seconds(wait: Duration) -> f64 {
    wait.as_secs_f64().ceil().max(1.0)
}
