//! An OpenID Connect issuer's signing keys: found by discovery, and fetched again as they rotate.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use parking_lot::RwLock;
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use tokio::runtime::Handle;
use tokio::sync::OnceCell;
use url::{Url, form_urlencoded};

use super::unauthenticated;
use crate::config::{Algorithms, BaseUrl};
use crate::error::{Error, Kind, Result, with_causes};
use crate::task::{SharedTasks, result_of};
use crate::uplink::{TrustedRoots, client_builder};

/// A key that the issuer has withdrawn stops working after this time.
const FRESH_FOR: Duration = Duration::from_secs(300);
/// While the issuer cannot be reached, its last keys are used for this long.
const USABLE_FOR: Duration = Duration::from_secs(24 * 3600);
/// Tokens with made-up key ids cause no more fetches than this allows.
const PAUSE_BETWEEN_FETCHES: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(10);
const PATIENCE_WITH_STALE_KEYS: Duration = Duration::from_millis(500);
const MAX_DOCUMENT_BYTES: usize = 1024 * 1024;
const CLOCK_SKEW_SECONDS: u64 = 30;

pub struct Issuer {
    url: BaseUrl,
    audience: String,
    algorithms: Algorithms,
    trust: TrustedRoots,
    client: OnceCell<Client>,
    keys: RwLock<Option<Arc<KeySet>>>,
    last_fetch: RwLock<Option<Instant>>,
    fetches: SharedTasks<(), Option<Result<Arc<KeySet>>>>,
}

struct KeySet {
    fetched: Instant,
    /// As the issuer itself writes its name, which tokens must repeat exactly.
    issuer: String,
    keys: Vec<(Option<String>, DecodingKey)>,
    discovery: Value,
}

impl Issuer {
    pub fn new(
        url: &BaseUrl,
        audience: &str,
        algorithms: &Algorithms,
        ca_file: Option<&Path>,
    ) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            url: url.clone(),
            audience: audience.trim().to_owned(),
            algorithms: algorithms.clone(),
            trust: TrustedRoots::load(ca_file)
                .map_err(|error| error.about(format_args!("the issuer {url}")))?,
            client: OnceCell::new(),
            keys: RwLock::default(),
            last_fetch: RwLock::default(),
            fetches: SharedTasks::new(Handle::current()),
        }))
    }

    /// Whether a token says that it is from this issuer. That proves nothing yet.
    pub fn is_named_by(&self, token: &str) -> bool {
        let claims =
            jsonwebtoken::dangerous::insecure_decode_claims::<Value>(token).unwrap_or_default();
        claims["iss"]
            .as_str()
            .is_some_and(|issuer| self.is_called(issuer))
    }

    fn is_called(&self, name: &str) -> bool {
        name.parse()
            .is_ok_and(|url: BaseUrl| url.as_str() == self.url.as_str())
    }

    /// The claims of a token whose algorithm, signature, issuer, audience and time are all right.
    pub async fn verify(self: &Arc<Self>, token: &str) -> Result<Value> {
        self.verify_for(&self.audience, token).await
    }

    pub async fn verify_for(self: &Arc<Self>, audience: &str, token: &str) -> Result<Value> {
        let refused =
            |why: &str| unauthenticated(format!("the token from {} is refused: {why}", self.url));
        let header = jsonwebtoken::decode_header(token)
            .ok()
            .filter(|header| self.algorithms.include(header.alg));
        let header = header.ok_or_else(|| refused("its algorithm is not accepted"))?;
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_audience(&[audience]);
        (validation.leeway, validation.validate_nbf) = (CLOCK_SKEW_SECONDS, true);
        let mut decode = |set: &KeySet| {
            validation.set_issuer(&[&set.issuer]);
            let keys = set.keys.iter().filter(|(id, key)| {
                (header.kid.is_none() || *id == header.kid) && key.family() == header.alg.family()
            });
            let mut outcomes =
                keys.map(|(_, key)| jsonwebtoken::decode::<Value>(token, key, &validation));
            outcomes.find(|outcome| {
                !outcome
                    .as_ref()
                    .is_err_and(|error| *error.kind() == ErrorKind::InvalidSignature)
            })
        };
        // If no key that we know signed it, the issuer may have a new one.
        let outcome = match self.known_keys().await.and_then(|set| decode(&set)) {
            Some(outcome) => outcome,
            None => decode(&*self.fetch_shared().await?)
                .ok_or_else(|| refused("none of the issuer's keys signed it"))?,
        };
        outcome
            .map(|decoded| decoded.claims)
            .map_err(|error| match error.kind() {
                ErrorKind::ExpiredSignature => refused("it has expired; get a new one"),
                ErrorKind::ImmatureSignature => refused("it is not valid yet; check the clocks"),
                ErrorKind::InvalidAudience => refused(&format!("its audience must be {audience}")),
                _ => refused(&error.to_string()),
            })
    }

    pub async fn login_page(self: &Arc<Self>) -> Result<Url> {
        self.endpoint("authorization_endpoint").await
    }

    /// Trades the code of a login for an identity token. `client` is an id and a secret.
    pub async fn redeem(
        self: &Arc<Self>,
        form: &[(&str, &str)],
        client: Option<(&str, &str)>,
    ) -> Result<String> {
        let encode =
            |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let body = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form)
            .finish();
        let request = self
            .client()
            .await?
            .post(self.endpoint("token_endpoint").await?);
        let request = client.into_iter().fold(request, |request, (id, secret)| {
            request.basic_auth(encode(id), Some(encode(secret)))
        });
        let answer = read(
            request
                .header("content-type", "application/x-www-form-urlencoded")
                .body(body),
        )
        .await;
        let answer = answer
            .inspect_err(|cause| tracing::warn!("the issuer {} gave no token: {cause}", self.url))
            .unwrap_or_default();
        let refused = || {
            unauthenticated(format!(
                "the issuer {} did not confirm the login; try again",
                self.url
            ))
        };
        answer["id_token"]
            .as_str()
            .map(str::to_owned)
            .ok_or_else(refused)
    }

    async fn endpoint(self: &Arc<Self>, name: &str) -> Result<Url> {
        let set = match self.known_keys().await {
            Some(known) => known,
            None => self.fetch_shared().await?,
        };
        let url = set.discovery[name]
            .as_str()
            .and_then(|url| url.parse().ok());
        url.filter(|url: &Url| matches!(url.scheme(), "http" | "https"))
            .ok_or_else(|| {
                Error::new(
                    Kind::Uplink,
                    format!("the issuer {} names no {name}", self.url),
                )
            })
    }

    async fn known_keys(self: &Arc<Self>) -> Option<Arc<KeySet>> {
        let known = self
            .keys
            .read()
            .clone()
            .filter(|set| set.fetched.elapsed() < USABLE_FOR)?;
        if known.fetched.elapsed() < FRESH_FOR {
            return Some(known);
        }
        Some(
            tokio::time::timeout(PATIENCE_WITH_STALE_KEYS, self.fetch_shared())
                .await
                .ok()
                .and_then(Result::ok)
                .unwrap_or(known),
        )
    }

    async fn fetch_shared(self: &Arc<Self>) -> Result<Arc<KeySet>> {
        let issuer = self.clone();
        let fetch = async move {
            let since = issuer
                .last_fetch
                .read()
                .map_or(Duration::MAX, |last| last.elapsed());
            tokio::time::sleep(PAUSE_BETWEEN_FETCHES.saturating_sub(since)).await;
            *issuer.last_fetch.write() = Some(Instant::now());
            let fetched = issuer.fetch().await.map(Arc::new).map_err(|cause| {
                tracing::warn!("cannot get the keys of the issuer {}: {cause}", issuer.url);
                Error::new(
                    Kind::Unavailable(TIMEOUT),
                    format!(
                        "the keys of the issuer {} cannot be had; try again",
                        issuer.url
                    ),
                )
            });
            Some(fetched.inspect(|set| *issuer.keys.write() = Some(set.clone())))
        };
        result_of(self.fetches.join((), |_| fetch)).await
    }

    async fn fetch(&self) -> Result<KeySet> {
        let discovery = self
            .get(
                self.url
                    .with_segments([".well-known", "openid-configuration"])
                    .as_str(),
            )
            .await?;
        let issuer = discovery["issuer"]
            .as_str()
            .filter(|issuer| self.is_called(issuer));
        let issuer = issuer
            .ok_or_else(|| Error::invalid("its discovery document names another issuer"))?
            .to_owned();
        let listed = self
            .get(discovery["jwks_uri"].as_str().unwrap_or_default())
            .await?;
        // A key of a kind that we do not know must not spoil the others.
        let key = |jwk: &Value| {
            let jwk: Jwk = serde_json::from_str(&jwk.to_string()).ok()?;
            let is_for_signing = jwk
                .common
                .public_key_use
                .as_ref()
                .is_none_or(|purpose| *purpose == PublicKeyUse::Signature);
            Some((
                jwk.common.key_id.clone(),
                DecodingKey::from_jwk(&jwk)
                    .ok()
                    .filter(|_| is_for_signing)?,
            ))
        };
        let keys = listed["keys"]
            .as_array()
            .ok_or_else(|| Error::invalid("its key set has no \"keys\""))?;
        Ok(KeySet {
            fetched: Instant::now(),
            issuer,
            keys: keys.iter().filter_map(key).collect(),
            discovery,
        })
    }

    async fn get(&self, url: &str) -> Result<Value> {
        read(self.client().await?.get(url)).await
    }

    async fn client(&self) -> Result<&Client> {
        let is_secure = self.url.url().scheme() == "https";
        self.client
            .get_or_try_init(async || {
                self.trust
                    .client(|| client_builder().timeout(TIMEOUT).https_only(is_secure))
            })
            .await
    }
}

async fn read(request: RequestBuilder) -> Result<Value> {
    let failed = |error: reqwest::Error| Error::internal(with_causes(&error));
    let mut response = request
        .send()
        .await
        .and_then(reqwest::Response::error_for_status)
        .map_err(failed)?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(failed)? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_DOCUMENT_BYTES {
            return Err(Error::invalid(
                "its answer is larger than the limit of 1 MB",
            ));
        }
    }
    serde_json::from_slice(&body).map_err(Error::internal)
}
