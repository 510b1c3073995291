//! The client of an upstream terminology server, with a cache of its responses.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderMap};
use reqwest::{Client, redirect};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::credentials::bearer_headers;
use super::fhir_response::{MEDIA_TYPE, parse_resource, read_body, transport_error};
use super::tls::{TrustedRoots, client_builder};
use super::via_chain::ViaChain;
use crate::cache::Cache;
use crate::config::UpstreamSettings;
use crate::error::{Error, Result};
use crate::fhir::SharedJson;
use crate::task::MayBlock;

/// Each call holds a thread while it waits.
const MAX_CONCURRENT_CALLS: usize = 32;
/// For this long after a failure, calls fail at once. Otherwise a batch would wait out one timeout
/// after another.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(5);
/// An estimate of the memory that a cache entry takes beyond its request and response.
const ENTRY_OVERHEAD_BYTES: usize = 256;

pub struct TerminologyServer {
    settings: UpstreamSettings,
    credentials: HeaderMap,
    roots: TrustedRoots,
    registry_id: String,
    /// Made on first use, since loading the system's certificates takes time and memory.
    client: OnceLock<Result<Client>>,
    /// All callers share this cache, since nothing in a response depends on who asked.
    responses: Cache<UpstreamCall, SharedJson>,
    concurrent_calls: Semaphore,
    last_failure: Mutex<Option<FailedCall>>,
    runtime: Handle,
}

pub struct UpstreamResponse {
    pub status: u16,
    /// The result of the operation or, with another status than 200, usually an OperationOutcome.
    pub resource: SharedJson,
}

#[derive(PartialEq, Eq, Hash)]
struct UpstreamCall {
    /// The path below the server's base, such as `ValueSet/$expand`.
    operation: &'static str,
    /// A Parameters resource in JSON.
    parameters: Bytes,
}

struct UnparsedResponse {
    status: u16,
    /// False if the server left its own upstream out of the response, because of the via chain.
    is_cacheable: bool,
    body: Vec<u8>,
}

struct FailedCall {
    time: Instant,
    message: String,
}

impl TerminologyServer {
    /// Reads credentials and certificates. It sends no request.
    pub fn new(settings: &UpstreamSettings, registry_id: &str) -> Result<Self> {
        let responses = Cache::builder(settings.cache_size.0)
            .weigher(entry_weight)
            .evict_least_recently_used()
            .time_to_live(settings.max_age.0)
            .build();
        Ok(Self {
            settings: settings.clone(),
            credentials: bearer_headers(settings.token_env.as_deref())?,
            roots: TrustedRoots::load(settings.ca_file.as_deref())?,
            registry_id: registry_id.to_owned(),
            client: OnceLock::new(),
            responses,
            concurrent_calls: Semaphore::new(MAX_CONCURRENT_CALLS),
            last_failure: Mutex::new(None),
            runtime: Handle::current(),
        })
    }

    pub fn timeout(&self) -> Duration {
        self.settings.timeout.0
    }

    /// Whether the settings send questions about this code system to the server.
    pub fn covers(&self, system: &str) -> bool {
        let mut patterns = self.settings.systems.iter();
        patterns.any(|pattern| match pattern.strip_suffix('*') {
            Some(prefix) => system.starts_with(prefix),
            None => pattern == system,
        })
    }

    /// The code systems that the settings name in full, and not by a prefix.
    pub fn named_systems(&self) -> impl Iterator<Item = &str> {
        let patterns = self.settings.systems.iter().map(String::as_str);
        patterns.filter(|pattern| !pattern.ends_with('*'))
    }

    /// Posts `parameters` to an operation, unless the response is cached. An error completes a
    /// sentence that begins "the server".
    pub fn invoke(
        &self,
        may_block: MayBlock,
        operation: &'static str,
        parameters: Bytes,
        via_chain: &ViaChain,
    ) -> Result<UpstreamResponse, String> {
        let call = UpstreamCall {
            operation,
            parameters,
        };
        if let Some(resource) = self.responses.get(&call) {
            return Ok(UpstreamResponse {
                status: 200,
                resource,
            });
        }

        if let Some(failure) = &*self.last_failure.lock()
            && failure.time.elapsed() < PAUSE_AFTER_FAILURE
        {
            return Err(failure.message.clone());
        }
        let _permit = self
            .concurrent_calls
            .try_acquire()
            .map_err(|_| "is busy with the limit of 32 questions; try again")?;
        let response = self
            .post(may_block, &call, via_chain)
            .map_err(|error| self.record_failure(&error))?;

        let status = response.status;
        let resource = parse_resource(status, &response.body).map_err(|error| error.to_string())?;
        if status == 200 && response.is_cacheable {
            self.responses.insert(call, resource.clone());
        }
        Ok(UpstreamResponse { status, resource })
    }

    fn post(
        &self,
        _may_block: MayBlock,
        call: &UpstreamCall,
        via_chain: &ViaChain,
    ) -> Result<UnparsedResponse> {
        let client = self.client.get_or_init(|| self.build_client()).clone()?;
        let request = client
            .post(format!("{}/{}", self.settings.url.as_str(), call.operation))
            .headers(self.credentials.clone())
            .header(CONTENT_TYPE, MEDIA_TYPE)
            .header(ACCEPT, MEDIA_TYPE)
            .header(ViaChain::HEADER, via_chain.header_value(&self.registry_id))
            .timeout(self.timeout())
            .body(call.parameters.clone());

        self.runtime.block_on(async {
            let response = request
                .send()
                .await
                .map_err(|error| transport_error(&error, self.timeout()))?;
            Ok(UnparsedResponse {
                status: response.status().as_u16(),
                is_cacheable: !response.headers().contains_key(ViaChain::PARTIAL_HEADER),
                body: read_body(response, self.timeout()).await?,
            })
        })
    }

    fn build_client(&self) -> Result<Client> {
        self.roots
            .client(|| client_builder().redirect(redirect::Policy::none()))
    }

    /// Logs a failed call, and begins the pause after it. Returns the message for its caller.
    fn record_failure(&self, error: &Error) -> String {
        tracing::warn!("the upstream terminology server {error}");
        let message = error.to_string();
        *self.last_failure.lock() = Some(FailedCall {
            time: Instant::now(),
            message: message.clone(),
        });
        message
    }
}

fn entry_weight(call: &UpstreamCall, response: &SharedJson) -> u32 {
    let bytes = ENTRY_OVERHEAD_BYTES + call.parameters.len() + response.0.len();
    u32::try_from(bytes).unwrap_or(u32::MAX)
}
