//! The client of one OpenID Connect issuer. It finds the issuer's signing keys by discovery,
//! fetches them again as they rotate, and verifies tokens with them.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jsonwebtoken::errors::{Error as JwtError, ErrorKind as JwtErrorKind};
use parking_lot::RwLock;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Client, RequestBuilder, Response};
use serde_json::Value;
use tokio::runtime::Handle;
use tokio::sync::OnceCell;
use url::{Url, form_urlencoded};

use super::errors::unauthenticated;
use super::key_set::{KeySet, TokenVerdict};
use crate::config::{AllowedAlgorithms, BaseUrl};
use crate::error::{Error, ErrorContext, ErrorKind, Result, with_causes};
use crate::task::{SharedTasks, result_of};
use crate::uplink::{TrustedRoots, client_builder};

/// Keys are fetched again after this time, so a key that the issuer has withdrawn stops working.
const KEYS_FRESH_FOR: Duration = Duration::from_secs(300);
/// While the issuer cannot be reached, its last keys are used for this long.
const KEYS_USABLE_FOR: Duration = Duration::from_secs(24 * 3600);
/// How long a request waits for fresh keys before it goes on with the stale ones.
const REFRESH_WAIT: Duration = Duration::from_millis(500);
/// Tokens with made-up key ids cause no more fetches than this allows.
const MIN_FETCH_INTERVAL: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_RESPONSE_BYTES: usize = 1024 * 1024;

pub struct OidcIssuer {
    url: BaseUrl,
    audience: String,
    algorithms: AllowedAlgorithms,
    roots: TrustedRoots,
    /// Made on first use, since loading the system's certificates takes time and memory.
    client: OnceCell<Client>,
    /// The result of the last fetch that succeeded.
    keys: RwLock<Option<Arc<KeySet>>>,
    /// When the last fetch began, whether or not it succeeded.
    last_fetch: RwLock<Option<Instant>>,
    /// The one fetch that may be under way, which all who need keys share.
    fetches: SharedTasks<(), Option<Result<Arc<KeySet>>>>,
}

/// What a confidential client authenticates with at the token endpoint.
pub struct OidcClientSecret<'a> {
    pub client_id: &'a str,
    pub secret: String,
}

impl OidcIssuer {
    /// Reads certificates. It sends no request.
    pub fn new(
        url: &BaseUrl,
        audience: &str,
        algorithms: &AllowedAlgorithms,
        ca_file: Option<&Path>,
    ) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            url: url.clone(),
            audience: audience.trim().to_owned(),
            algorithms: algorithms.clone(),
            roots: TrustedRoots::load(ca_file).context(|| format!("the issuer {url}"))?,
            client: OnceCell::new(),
            keys: RwLock::default(),
            last_fetch: RwLock::default(),
            fetches: SharedTasks::new(Handle::current()),
        }))
    }

    /// Whether a token says that it is from this issuer. That proves nothing until it is verified.
    pub fn is_named_by(&self, token: &str) -> bool {
        let claims: Value =
            jsonwebtoken::dangerous::insecure_decode_claims(token).unwrap_or_default();
        claims["iss"].as_str().is_some_and(|url| self.has_url(url))
    }

    /// The claims of a token whose algorithm, signature, issuer, audience and times are all right.
    pub async fn verify(self: &Arc<Self>, token: &str) -> Result<Value> {
        self.verify_for(&self.audience, token).await
    }

    /// Like [`Self::verify`], with another audience than the configured one.
    pub async fn verify_for(self: &Arc<Self>, audience: &str, token: &str) -> Result<Value> {
        let header = match jsonwebtoken::decode_header(token) {
            Ok(header) if self.algorithms.allows(header.alg) => header,
            _ => return Err(self.refusal("its algorithm is not accepted")),
        };

        let mut verdict = match self.cached_keys().await {
            Some(keys) => keys.verify(token, &header, audience),
            None => TokenVerdict::UnknownSigner,
        };
        // If no key that we know signed it, the issuer may have a new one.
        if matches!(verdict, TokenVerdict::UnknownSigner) {
            verdict = self.refresh_keys().await?.verify(token, &header, audience);
        }

        match verdict {
            TokenVerdict::Valid(claims) => Ok(claims),
            TokenVerdict::Invalid(error) => Err(self.refusal(explain(&error, audience))),
            TokenVerdict::UnknownSigner => Err(self.refusal("none of the issuer's keys signed it")),
        }
    }

    /// The address of the issuer's login page.
    pub async fn authorization_endpoint(self: &Arc<Self>) -> Result<Url> {
        self.endpoint("authorization_endpoint").await
    }

    /// Posts a form to the token endpoint, and returns the ID token in the response.
    pub async fn request_id_token(
        self: &Arc<Self>,
        form: &[(&str, &str)],
        client_secret: Option<OidcClientSecret<'_>>,
    ) -> Result<String> {
        let client = self.client().await?;
        let mut request = client.post(self.endpoint("token_endpoint").await?);
        if let Some(OidcClientSecret { client_id, secret }) = client_secret {
            // OAuth has both parts form-encoded before they go into the header (RFC 6749, 2.3.1).
            request = request.basic_auth(form_encode(client_id), Some(form_encode(&secret)));
        }
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form)
            .finish();
        let request = request
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .body(body);

        match fetch_json(request).await {
            Ok(response) => {
                if let Some(id_token) = response["id_token"].as_str() {
                    return Ok(id_token.to_owned());
                }
            }
            Err(cause) => tracing::warn!("the issuer {} gave no token: {cause}", self.url),
        }
        Err(unauthenticated(format!(
            "the issuer {} did not confirm the login; try again",
            self.url
        )))
    }

    /// The address that the discovery document gives under `name`.
    async fn endpoint(self: &Arc<Self>, name: &str) -> Result<Url> {
        let keys = match self.cached_keys().await {
            Some(keys) => keys,
            None => self.refresh_keys().await?,
        };
        if let Some(text) = keys.discovery[name].as_str()
            && let Ok(url) = Url::parse(text)
            && matches!(url.scheme(), "http" | "https")
        {
            return Ok(url);
        }
        let message = format!("the issuer {} names no {name}", self.url);
        Err(Error::new(ErrorKind::Uplink, message))
    }

    /// The keys of an earlier fetch, unless they are too old to use. Stale keys are refreshed if
    /// that can be done quickly.
    async fn cached_keys(self: &Arc<Self>) -> Option<Arc<KeySet>> {
        let cached = self.keys.read().clone()?;
        let age = cached.fetched_at.elapsed();
        if age >= KEYS_USABLE_FOR {
            return None;
        }
        if age < KEYS_FRESH_FOR {
            return Some(cached);
        }

        match tokio::time::timeout(REFRESH_WAIT, self.refresh_keys()).await {
            Ok(Ok(fresh)) => Some(fresh),
            _ => Some(cached),
        }
    }

    /// Fetches the keys, or waits for the fetch that is under way.
    async fn refresh_keys(self: &Arc<Self>) -> Result<Arc<KeySet>> {
        let this = self.clone();
        let fetch = async move { Some(this.fetch_and_cache_keys().await) };
        result_of(self.fetches.join((), |_| fetch)).await
    }

    async fn fetch_and_cache_keys(&self) -> Result<Arc<KeySet>> {
        let last_fetch = *self.last_fetch.read();
        if let Some(last_fetch) = last_fetch {
            tokio::time::sleep(MIN_FETCH_INTERVAL.saturating_sub(last_fetch.elapsed())).await;
        }
        *self.last_fetch.write() = Some(Instant::now());

        let url = &self.url;
        match self.fetch_keys().await {
            Ok(keys) => {
                let keys = Arc::new(keys);
                *self.keys.write() = Some(keys.clone());
                Ok(keys)
            }
            Err(cause) => {
                tracing::warn!("cannot get the keys of the issuer {url}: {cause}");
                let message = format!("the keys of the issuer {url} cannot be had; try again");
                Err(Error::new(ErrorKind::Unavailable(TIMEOUT), message))
            }
        }
    }

    /// Fetches the discovery document, and then the key set that it links.
    async fn fetch_keys(&self) -> Result<KeySet> {
        let client = self.client().await?;
        let discovery_url = self
            .url
            .with_segments([".well-known", "openid-configuration"]);
        let discovery = fetch_json(client.get(discovery_url)).await?;
        let issuer = match discovery["issuer"].as_str() {
            Some(issuer) if self.has_url(issuer) => issuer.to_owned(),
            _ => {
                return Err(Error::invalid(
                    "its discovery document names another issuer",
                ));
            }
        };

        let jwks_url = discovery["jwks_uri"].as_str().unwrap_or_default();
        let jwks = fetch_json(client.get(jwks_url)).await?;
        KeySet::new(issuer, discovery, &jwks)
    }

    /// An issuer that is configured with https is never called over plain http.
    async fn client(&self) -> Result<&Client> {
        let is_https = self.url.url().scheme() == "https";
        let builder = || client_builder().timeout(TIMEOUT).https_only(is_https);
        self.client
            .get_or_try_init(async || self.roots.client(builder))
            .await
    }

    /// Whether `text` is this issuer's URL, once both are normalised.
    fn has_url(&self, text: &str) -> bool {
        text.parse::<BaseUrl>()
            .is_ok_and(|url| url.as_str() == self.url.as_str())
    }

    fn refusal(&self, reason: impl Display) -> Error {
        unauthenticated(format!("the token from {} is refused: {reason}", self.url))
    }
}

/// Says why a token was refused and, for the usual reasons, what to do about it.
fn explain(error: &JwtError, audience: &str) -> String {
    match error.kind() {
        JwtErrorKind::ExpiredSignature => "it has expired; get a new one".to_owned(),
        JwtErrorKind::ImmatureSignature => "it is not valid yet; check the clocks".to_owned(),
        JwtErrorKind::InvalidAudience => format!("its audience must be {audience}"),
        _ => error.to_string(),
    }
}

fn form_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

/// Sends a request, and parses the response. An error status is a failure.
async fn fetch_json(request: RequestBuilder) -> Result<Value> {
    let mut response = request
        .send()
        .await
        .and_then(Response::error_for_status)
        .map_err(request_error)?;

    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(request_error)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_RESPONSE_BYTES {
            return Err(Error::invalid(
                "its answer is larger than the limit of 1 MB",
            ));
        }
    }
    serde_json::from_slice(&body).map_err(Error::internal)
}

fn request_error(error: reqwest::Error) -> Error {
    Error::internal(with_causes(&error))
}
