//! The client of an upstream terminology server.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::Mutex;
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderMap};
use reqwest::{Client, redirect};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::answer::{self, MEDIA_TYPE};
use super::{Trust, ViaChain, client_builder, connection};
use crate::config::UpstreamSettings;
use crate::error::Result;
use crate::fhir::Json;

/// Each call holds a thread while it waits.
const MAX_OPEN_CALLS: usize = 32;
/// After a failure, so that a batch does not wait out one time limit after another.
const REST: Duration = Duration::from_secs(5);

pub struct TerminologyServer {
    settings: UpstreamSettings,
    credentials: HeaderMap,
    trust: Trust,
    registry_id: String,
    client: OnceLock<Result<Client>>,
    /// By operation and question. Nothing in an answer depends on who asked.
    answers: Cache<(&'static str, Bytes), Json>,
    open_calls: Semaphore,
    last_failure: Mutex<Option<(Instant, String)>>,
    runtime: Handle,
}

impl TerminologyServer {
    /// Reads credentials and certificates, and calls nobody.
    pub fn new(settings: &UpstreamSettings, registry_id: &str) -> Result<Self> {
        let weight = |(_, question): &(_, Bytes), answer: &Json| {
            u32::try_from(256 + question.len() + answer.0.len()).unwrap_or(u32::MAX)
        };
        let answers = Cache::builder()
            .max_capacity(settings.cache_size.0)
            .weigher(weight)
            .eviction_policy(EvictionPolicy::lru());
        Ok(Self {
            credentials: connection::bearer(settings.token_env.as_deref())?,
            trust: Trust::load(settings.ca_file.as_deref())?,
            registry_id: registry_id.to_owned(),
            client: OnceLock::new(),
            answers: answers.time_to_live(settings.max_age.0).build(),
            open_calls: Semaphore::new(MAX_OPEN_CALLS),
            last_failure: Mutex::new(None),
            runtime: Handle::current(),
            settings: settings.clone(),
        })
    }

    pub fn timeout(&self) -> Duration {
        self.settings.timeout.0
    }

    pub fn covers(&self, system: &str) -> bool {
        self.settings.systems.iter().any(|pattern| {
            pattern
                .strip_suffix('*')
                .map_or(pattern == system, |start| system.starts_with(start))
        })
    }

    /// Those that the settings name in full.
    pub fn named_systems(&self) -> impl Iterator<Item = &str> {
        self.settings
            .systems
            .iter()
            .map(String::as_str)
            .filter(|pattern| !pattern.ends_with('*'))
    }

    /// Gives the status and the resource. This blocks. A failure goes on from "the server".
    pub fn ask(
        &self,
        operation: &'static str,
        question: Bytes,
        via_chain: &ViaChain,
    ) -> Result<(u16, Json), String> {
        let key = (operation, question);
        if let Some(answer) = self.answers.get(&key) {
            return Ok((200, answer));
        }
        if let Some((_, reason)) = self
            .last_failure
            .lock()
            .clone()
            .filter(|(time, _)| time.elapsed() < REST)
        {
            return Err(reason);
        }
        let _place = self
            .open_calls
            .try_acquire()
            .map_err(|_| "is busy with the limit of 32 questions; try again")?;
        let client = self.client.get_or_init(|| {
            self.trust
                .client(|| client_builder().redirect(redirect::Policy::none()))
        });
        let called = client
            .clone()
            .and_then(|client| self.runtime.block_on(self.call(&client, &key, via_chain)));
        let (status, is_partial, body) = called.map_err(|error| {
            tracing::warn!("the upstream terminology server {error}");
            self.last_failure
                .lock()
                .insert((Instant::now(), error.to_string()))
                .1
                .clone()
        })?;
        let answer = answer::resource(status, &body).map_err(|error| error.to_string())?;
        if status == 200 && !is_partial {
            self.answers.insert(key, answer.clone());
        }
        Ok((status, answer))
    }

    async fn call(
        &self,
        client: &Client,
        (operation, question): &(&str, Bytes),
        via_chain: &ViaChain,
    ) -> Result<(u16, bool, Vec<u8>)> {
        let request = client
            .post(format!("{}/{operation}", self.settings.url.as_str()))
            .headers(self.credentials.clone());
        let request = request
            .header(CONTENT_TYPE, MEDIA_TYPE)
            .header(ACCEPT, MEDIA_TYPE)
            .header(ViaChain::HEADER, via_chain.extended_by(&self.registry_id));
        let sent = request
            .timeout(self.timeout())
            .body(question.clone())
            .send()
            .await;
        let response = sent.map_err(|error| answer::failure(&error, self.timeout()))?;
        let (status, is_partial) = (
            response.status().as_u16(),
            response.headers().contains_key(ViaChain::PARTIAL_HEADER),
        );
        Ok((
            status,
            is_partial,
            answer::body(response, self.timeout()).await?,
        ))
    }
}
