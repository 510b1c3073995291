//! The client of the FHIR servers that a request names as its endpoints. It calls only those that
//! the operator lists in `fhir.allowed_endpoints`.

use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{self, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Method, Response, redirect};
use tokio::runtime::Handle;
use url::Url;

use super::fhir_response::{MEDIA_TYPE, parse_resource, read_body, transport_error};
use super::tls::{TrustedRoots, client_builder};
use super::via_chain::ViaChain;
use crate::config::{BaseUrl, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::SharedJson;
use crate::task::MayBlock;
use crate::text::quote;

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REDIRECTS: usize = 5;

/// A caller may not set a header whose name begins with one of these. Such headers change where a
/// request goes or how it is framed, or speak for the client.
const FORBIDDEN_HEADER_PREFIXES: [&str; 9] = [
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

/// Some servers decode these before they resolve `..`, which would lead out of an allowed path.
const PATH_TRAVERSAL_MARKS: [&str; 3] = ["%2f", "%5c", "..;"];

/// A server that the operator allows, with the headers that the caller gave for it.
pub struct AllowedEndpoint {
    pub base: BaseUrl,
    headers: HeaderMap,
}

pub struct EndpointResponse {
    pub status: u16,
    /// The body, if the status is 200.
    pub resource: Option<SharedJson>,
}

pub struct EndpointClient {
    allowed: Vec<BaseUrl>,
    registry_id: String,
    /// Made on first use, since loading the system's certificates takes time and memory.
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

    /// Whether there is any endpoint that this client would call.
    pub fn allows_any(&self) -> bool {
        !self.allowed.is_empty()
    }

    /// Checks an endpoint that a request names. Each of `header_lines` is like `Name: value`, and
    /// may hold a secret, so no error quotes one.
    pub fn check_endpoint(
        &self,
        address: &str,
        header_lines: &[String],
    ) -> Result<AllowedEndpoint> {
        let base: BaseUrl = address.parse()?;
        if !self.allows(base.url()) {
            let message = format!(
                "the endpoint {} is not allowed; have the operator add it to \
                 fhir.allowed_endpoints",
                quote(base.as_str())
            );
            return Err(Error::new(ErrorKind::Refused, message));
        }

        let mut headers = HeaderMap::new();
        for line in header_lines {
            let Some((name, value)) = parse_header(line) else {
                return Err(Error::invalid(
                    "an endpoint has a header that cannot be sent; write one like \
                     \"Authorization: Bearer …\"",
                ));
            };
            headers.append(name, value);
        }
        Ok(AllowedEndpoint { base, headers })
    }

    /// Sends a GET or, given a body, a POST. An error's message completes a sentence that begins
    /// "the endpoint".
    pub fn send(
        &self,
        _may_block: MayBlock,
        endpoint: &AllowedEndpoint,
        url: Url,
        body: Option<Bytes>,
        via_chain: &ViaChain,
    ) -> Result<EndpointResponse> {
        let client = self.client.get_or_init(build_client).clone()?;
        let request = self.follow_redirects(&client, endpoint, url, body, via_chain);
        let response = self.runtime.block_on(request)?;

        let status = response.status().as_u16();
        let body = self.runtime.block_on(read_body(response, TIMEOUT))?;
        let resource = match status {
            200 => Some(parse_resource(status, &body)?),
            _ => None,
        };
        Ok(EndpointResponse { status, resource })
    }

    /// Every hop must be allowed, and only the endpoint's own origin gets the caller's headers.
    async fn follow_redirects(
        &self,
        client: &Client,
        endpoint: &AllowedEndpoint,
        mut url: Url,
        body: Option<Bytes>,
        via_chain: &ViaChain,
    ) -> Result<Response> {
        let method = match body {
            Some(_) => Method::POST,
            None => Method::GET,
        };
        for _ in 0..=MAX_REDIRECTS {
            if !self.allows(&url) {
                return Err(Error::invalid(
                    "leads to an address that is not among fhir.allowed_endpoints",
                ));
            }

            let mut request = client
                .request(method.clone(), url.clone())
                .header(header::ACCEPT, MEDIA_TYPE)
                .header(ViaChain::HEADER, via_chain.header_value(&self.registry_id))
                .timeout(TIMEOUT);
            if url.origin() == endpoint.base.url().origin() {
                request = request.headers(endpoint.headers.clone());
            }
            if let Some(body) = &body {
                request = request
                    .header(header::CONTENT_TYPE, MEDIA_TYPE)
                    .body(body.clone());
            }
            let response = request
                .send()
                .await
                .map_err(|error| transport_error(&error, TIMEOUT))?;

            match redirect_target(&url, &response) {
                Some(next) => url = next,
                None => return Ok(response),
            }
        }
        Err(Error::invalid("redirects more than the limit of 5 times"))
    }

    fn allows(&self, url: &Url) -> bool {
        self.allowed.iter().any(|base| is_within(base, url))
    }
}

fn build_client() -> Result<Client> {
    TrustedRoots::load(None)?.client(|| client_builder().redirect(redirect::Policy::none()))
}

/// Parses `Name: value`. Gives `None` if the line is malformed or the header is forbidden.
fn parse_header(line: &str) -> Option<(HeaderName, HeaderValue)> {
    let (name, value) = line.split_once(':')?;
    let name: HeaderName = name.trim().parse().ok()?;
    let is_forbidden = FORBIDDEN_HEADER_PREFIXES
        .iter()
        .any(|prefix| name.as_str().starts_with(prefix));
    if is_forbidden {
        return None;
    }

    let mut value: HeaderValue = value.trim().parse().ok()?;
    value.set_sensitive(true);
    Some((name, value))
}

/// Where the response to a request for `url` redirects, if it is a well-formed redirect.
fn redirect_target(url: &Url, response: &Response) -> Option<Url> {
    if !response.status().is_redirection() {
        return None;
    }
    let location = response.headers().get(header::LOCATION)?.to_str().ok()?;
    url.join(location).ok()
}

/// Whether `url` has the origin of `base`, and a path at or below that of `base`.
fn is_within(base: &BaseUrl, url: &Url) -> bool {
    if base.url().origin() != url.origin() {
        return false;
    }
    if base.path().is_empty() {
        return true;
    }

    let Some(rest) = url.path().strip_prefix(base.path()) else {
        return false;
    };
    let lower_path = url.path().to_ascii_lowercase();
    let may_traverse = PATH_TRAVERSAL_MARKS
        .iter()
        .any(|mark| lower_path.contains(mark));
    (rest.is_empty() || rest.starts_with('/')) && !may_traverse
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_allowed_path_covers_only_whole_segments_below_it() {
        let base: BaseUrl = "https://tx.test/fhir".parse().unwrap();
        for (url, expected) in [
            ("https://tx.test/fhir", true),
            ("https://tx.test/fhir/ValueSet?url=a%2Fb", true),
            ("https://tx.test/fhir-admin", false),
            ("https://tx.test/fhir/..%2Fadmin", false),
            ("https://tx.test/fhir/..;/admin", false),
            ("http://tx.test/fhir", false),
            ("https://tx.test:8443/fhir", false),
        ] {
            assert_eq!(is_within(&base, &url.parse().unwrap()), expected, "{url}");
        }
    }

    #[test]
    fn a_header_is_kept_secret_and_may_not_reroute_the_request() {
        let (name, value) = parse_header(" Authorization : Bearer a:b ").unwrap();
        assert_eq!(name, header::AUTHORIZATION);
        assert_eq!(value, "Bearer a:b");
        assert!(value.is_sensitive());

        for line in [
            "no colon",
            "Host: a.test",
            "X-Forwarded-For: a",
            "CDN-Loop: a",
        ] {
            assert!(parse_header(line).is_none(), "{line}");
        }
    }
}
