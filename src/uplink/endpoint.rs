//! The client of the FHIR servers that a request names. It calls only those that the operator allows.

use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Method, redirect};
use tokio::runtime::Handle;
use url::Url;

use super::answer::{self, MEDIA_TYPE};
use super::{Trust, ViaChain, client_builder};
use crate::config::{BaseUrl, Settings};
use crate::error::{Error, Kind, Result};
use crate::fhir::Json;
use crate::text::quote;

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REDIRECTS: usize = 5;
/// They would change where a request goes or how it is framed, or speak for the client.
const FORBIDDEN_HEADERS: [&str; 9] = [
    "host",
    "connection",
    "content-",
    "transfer-",
    "upgrade",
    "proxy-",
    "forwarded",
    "x-forwarded-",
    ViaChain::HEADER,
];

/// An allowed server, with the headers that the caller gave for it.
pub struct Endpoint {
    pub base: BaseUrl,
    headers: HeaderMap,
}

pub struct EndpointClient {
    allowed: Vec<BaseUrl>,
    registry_id: String,
    client: OnceLock<Result<Client>>,
    runtime: Handle,
}

impl EndpointClient {
    pub fn new(settings: &Settings, registry_id: &str) -> Self {
        let allowed = if settings.offline {
            Vec::new()
        } else {
            settings.fhir.allowed_endpoints.clone()
        };
        Self {
            allowed,
            registry_id: registry_id.to_owned(),
            client: OnceLock::new(),
            runtime: Handle::current(),
        }
    }

    pub fn allows_any(&self) -> bool {
        !self.allowed.is_empty()
    }

    /// `headers` are lines like `Name: value`, and may hold secrets.
    pub fn endpoint(&self, address: &str, headers: &[String]) -> Result<Endpoint> {
        let base: BaseUrl = address.parse()?;
        if !self.allows(base.url()) {
            let fault = format!("the endpoint {} is not allowed", quote(base.as_str()));
            return Err(Error::new(
                Kind::Refused,
                format!("{fault}; have the operator add it to fhir.allowed_endpoints"),
            ));
        }
        let header = |line: &String| {
            let (name, value) = line.split_once(':')?;
            let (name, mut value) = (
                name.trim().parse::<HeaderName>().ok()?,
                value.trim().parse::<HeaderValue>().ok()?,
            );
            value.set_sensitive(true);
            (!FORBIDDEN_HEADERS
                .iter()
                .any(|start| name.as_str().starts_with(start)))
            .then_some((name, value))
        };
        let malformed = || {
            Error::invalid(
                "an endpoint has a header that cannot be sent; write one like \"Authorization: Bearer …\"",
            )
        };
        Ok(Endpoint {
            headers: headers
                .iter()
                .map(header)
                .collect::<Option<_>>()
                .ok_or_else(malformed)?,
            base,
        })
    }

    /// A GET or, with a body, a POST. It blocks. The message of a failure goes on from "the endpoint".
    pub fn call(
        &self,
        endpoint: &Endpoint,
        url: Url,
        body: Option<Bytes>,
        via_chain: &ViaChain,
    ) -> Result<(u16, Option<Json>)> {
        let build =
            || Trust::load(None)?.client(|| client_builder().redirect(redirect::Policy::none()));
        let client = self.client.get_or_init(build).clone()?;
        let (status, body) = self
            .runtime
            .block_on(self.follow(&client, endpoint, url, body, via_chain))?;
        Ok((
            status,
            (status == 200)
                .then(|| answer::resource(status, &body))
                .transpose()?,
        ))
    }

    async fn follow(
        &self,
        client: &Client,
        endpoint: &Endpoint,
        mut url: Url,
        body: Option<Bytes>,
        via_chain: &ViaChain,
    ) -> Result<(u16, Vec<u8>)> {
        for _ in 0..=MAX_REDIRECTS {
            if !self.allows(&url) {
                return Err(Error::invalid(
                    "leads to an address that is not among fhir.allowed_endpoints",
                ));
            }
            let is_own = url.origin() == endpoint.base.url().origin();
            let mut request = client
                .request(
                    if body.is_some() {
                        Method::POST
                    } else {
                        Method::GET
                    },
                    url.clone(),
                )
                .header(header::ACCEPT, MEDIA_TYPE)
                .header(ViaChain::HEADER, via_chain.extended_by(&self.registry_id))
                .headers(if is_own {
                    endpoint.headers.clone()
                } else {
                    HeaderMap::new()
                })
                .timeout(TIMEOUT);
            if let Some(body) = &body {
                request = request
                    .header(header::CONTENT_TYPE, MEDIA_TYPE)
                    .body(body.clone());
            }
            let response = request
                .send()
                .await
                .map_err(|error| answer::failure(&error, TIMEOUT))?;
            let location = response
                .headers()
                .get(header::LOCATION)
                .filter(|_| response.status().is_redirection());
            match location.and_then(|location| url.join(location.to_str().ok()?).ok()) {
                Some(next) => url = next,
                None => {
                    return Ok((
                        response.status().as_u16(),
                        answer::body(response, TIMEOUT).await?,
                    ));
                }
            }
        }
        Err(Error::invalid("redirects more than the limit of 5 times"))
    }

    fn allows(&self, url: &Url) -> bool {
        let is_below = |allowed: &BaseUrl| {
            url.path()
                .strip_prefix(allowed.path())
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        // Some servers decode these before they resolve `..`.
        let hides_a_step = ["%2f", "%5c", "..;"]
            .iter()
            .any(|mark| url.path().to_ascii_lowercase().contains(mark));
        let fits =
            |allowed: &BaseUrl| allowed.path().is_empty() || (is_below(allowed) && !hides_a_step);
        self.allowed
            .iter()
            .any(|allowed| allowed.url().origin() == url.origin() && fits(allowed))
    }
}
