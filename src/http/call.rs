//! One request, and the parsing that handlers share.

use std::cell::{OnceCell, RefCell};
use std::str::FromStr;
use std::time::{Duration, Instant};

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::header::{self, AsHeaderName, HeaderName};
use futures_util::stream::{self, StreamExt, TryStreamExt};
use serde::de::DeserializeOwned;

use super::router::Parameters;
use super::{Services, forwarding, web};
use crate::access::{Caller, Credentials};
use crate::config::ByteSize;
use crate::error::{Context, Error, Kind, Result};
use crate::fhir::Release;
use crate::package::{Dependency, PackageName, Selector};
use crate::registry::{Requester, Upload};
use crate::task::Ticket;
use crate::text::{quote, shorten};
use crate::uplink::ViaChain;

const MAX_BODY_BYTES: u64 = 16 * 1024 * 1024;
const MAX_ANONYMOUS_BODY_BYTES: u64 = 1024 * 1024;
/// A body above this size needs a turn before it is held in memory.
const LARGE_BODY_BYTES: usize = 1024 * 1024;
/// Below a kilobyte a second, a sender runs out of time.
const TIME_PER_BYTE: Duration = Duration::from_millis(1);

pub struct Call<'a> {
    pub services: &'a Services,
    pub request: &'a HttpRequest,
    pub requester: Requester,
    pub parameters: Parameters,
    body: RefCell<Payload>,
    /// Held for as long as a large body is.
    turn_for_body: OnceCell<Ticket>,
}

impl<'a> Call<'a> {
    pub async fn new(services: &'a Services, request: &'a HttpRequest, body: Payload) -> Self {
        let address = forwarding::client_address(request, &services.access.settings);
        let caller = services
            .access
            .identify(
                credentials(request).or_else(|| of_session(request, services)),
                address,
            )
            .await;
        let hops = request
            .headers()
            .get_all(ViaChain::HEADER)
            .filter_map(|value| value.to_str().ok());
        let requester = Requester {
            caller,
            via_chain: ViaChain::read(hops, services.registry.id()),
        };
        Self {
            services,
            request,
            requester,
            parameters: Parameters::default(),
            body: RefCell::new(body),
            turn_for_body: OnceCell::new(),
        }
    }

    pub fn caller(&self) -> &Caller {
        &self.requester.caller
    }

    pub fn credentials(&self) -> Option<Credentials> {
        credentials(self.request)
    }

    /// The path below the public URL. A reverse proxy may have taken that URL's own path off, or not.
    pub fn path(&self) -> &'a str {
        path_below(self.request, self.prefix())
    }

    /// The public URL's own path.
    pub fn prefix(&self) -> &'a str {
        self.services.prefix()
    }

    pub fn is_for_page(&self) -> bool {
        let is_read_by_person = || {
            self.parameters.get("id").is_some()
                && self.path().ends_with(self.parameter("id"))
                && web::is_from_browser(self)
        };
        self.path().starts_with("/-/web/") || is_read_by_person()
    }

    pub fn is_for_fhir(&self) -> bool {
        self.path().starts_with("/fhir/")
    }

    /// What links begin with. A client sends its token only to the very address that it was given.
    pub fn base(&self) -> String {
        let public = self
            .services
            .public_url
            .as_ref()
            .map(|url| url.as_str().to_owned());
        public.unwrap_or_else(|| forwarding::origin(self.request, &self.services.access.settings))
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&'a str> {
        self.request
            .headers()
            .get(name)?
            .to_str()
            .ok()
            .map(str::trim)
    }

    /// Whether the client is npm or one of its kind, and not a FHIR tool.
    pub fn is_from_npm(&self) -> bool {
        let product = self
            .header(header::USER_AGENT)
            .and_then(|agent| agent.split(['/', ' ']).next());
        product.is_some_and(|product| {
            ["npm", "pnpm", "yarn", "bun"]
                .iter()
                .any(|known| known.eq_ignore_ascii_case(product))
        }) || self.header("npm-command").is_some()
    }

    /// A parameter of the route's pattern.
    pub fn parameter(&self, key: &str) -> &str {
        self.parameters.get(key).unwrap_or_default()
    }

    /// The name in the path. Nothing can exist under one that is not valid.
    pub fn name(&self) -> Result<PackageName> {
        self.parameter("name")
            .parse()
            .map_err(|error: Error| Error::not_found(error.to_string()))
    }

    pub fn wanted(&self) -> Result<Dependency> {
        Ok(Dependency::new(
            self.name()?,
            Selector::new(self.parameter("version")),
        ))
    }

    pub fn query_pairs(&self) -> impl Iterator<Item = (String, String)> + 'a {
        url::form_urlencoded::parse(self.request.query_string().as_bytes()).into_owned()
    }

    /// Every value of a query parameter, whatever the case of its name. An empty one counts as none.
    pub fn query_all<T: FromStr>(&self, key: &str) -> Result<Vec<T>>
    where
        T::Err: std::fmt::Display,
    {
        let values = self
            .query_pairs()
            .filter(|(name, value)| name.eq_ignore_ascii_case(key) && !value.trim().is_empty());
        let parsed = values.map(|(_, value)| {
            value
                .trim()
                .parse()
                .map_err(|error: T::Err| Error::invalid(error.to_string()))
        });
        parsed
            .collect::<Result<_>>()
            .context(|| format!("the parameter {key}"))
    }

    pub fn query<T: FromStr>(&self, key: &str) -> Result<Option<T>>
    where
        T::Err: std::fmt::Display,
    {
        Ok(self.query_all(key)?.pop())
    }

    pub fn flag(&self, key: &str) -> Result<Option<bool>> {
        let flag = |text: String| {
            let neither = |_| {
                Error::invalid(format!(
                    "the parameter {key} is {}; write true or false",
                    quote(&text)
                ))
            };
            text.to_ascii_lowercase().parse().map_err(neither)
        };
        self.query(key)?.map(flag).transpose()
    }

    pub fn upload(&self) -> Upload<'_> {
        let timeout = self.services.client_timeout;
        let chunks = stream::try_unfold(timeout, move |time_left| async move {
            let (began, next) = (
                Instant::now(),
                std::future::poll_fn(|context| self.body.borrow_mut().poll_next_unpin(context)),
            );
            match tokio::time::timeout(time_left, next).await {
                Ok(Some(Ok(chunk))) => {
                    let earned =
                        TIME_PER_BYTE.saturating_mul(chunk.len().try_into().unwrap_or(u32::MAX));
                    Ok(Some((
                        chunk,
                        (time_left.saturating_sub(began.elapsed()) + earned).min(timeout),
                    )))
                }
                Ok(Some(Err(_))) => Err(Error::invalid(
                    "the request's body is cut short; send it again",
                )),
                Ok(None) => Ok(None),
                Err(_) => Err(Error::new(
                    Kind::TimedOut,
                    "the request's body has stalled, or comes at under 1 KB a second; send it again",
                )),
            }
        });
        let length = self
            .header(header::CONTENT_LENGTH)
            .and_then(|length| length.parse().ok());
        Upload {
            length,
            chunks: chunks.boxed_local(),
        }
    }

    /// A body that is small enough to be held in memory.
    pub async fn body(&self) -> Result<Vec<u8>> {
        let limit = if self.caller().name().is_ok() {
            MAX_BODY_BYTES
        } else {
            MAX_ANONYMOUS_BODY_BYTES
        };
        self.body_within(
            limit,
            Error::new(
                Kind::TooLarge,
                format!(
                    "the request's body is larger than the limit of {}",
                    ByteSize(limit)
                ),
            ),
        )
        .await
    }

    pub async fn body_within(&self, limit: u64, too_large: Error) -> Result<Vec<u8>> {
        let (Upload { length, mut chunks }, mut body) = (self.upload(), Vec::new());
        while length.unwrap_or_default().max(body.len() as u64) <= limit {
            let Some(chunk) = chunks.try_next().await? else {
                return Ok(body);
            };
            body.extend_from_slice(&chunk);
            if body.len() > LARGE_BODY_BYTES && self.turn_for_body.get().is_none() {
                self.turn_for_body
                    .set(self.services.large_bodies.enter().await?)
                    .ok();
            }
        }
        Err(too_large)
    }

    pub async fn json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&crate::text::decode(&self.body().await?)?).map_err(|error| {
            // serde repeats a value of the wrong type, which could be a password.
            let fault = match error.to_string() {
                fault if fault.starts_with("invalid type") => {
                    format!("a value has the wrong type at column {}", error.column())
                }
                fault => fault,
            };
            Error::invalid(format!(
                "the request's body is not the JSON that this route takes: {}",
                shorten(&fault, 400)
            ))
        })
    }
}

fn credentials(request: &HttpRequest) -> Option<Credentials> {
    let text = |name: HeaderName| request.headers().get(name)?.to_str().ok();
    let api_key = || text(HeaderName::from_static("api-key")).map(Credentials::token);
    // A browser adds a password that it remembers to a form that any other site sends here.
    let may_be_forged = |given: &Credentials| {
        given.user.is_some()
            && !request.method().is_safe()
            && text(HeaderName::from_static("sec-fetch-site"))
                .is_some_and(|site| site.ends_with("-site"))
    };
    text(header::AUTHORIZATION)
        .and_then(Credentials::from_authorization)
        .filter(|given| !may_be_forged(given))
        .or_else(api_key)
}

/// A browser's cookie counts for reading, and for the pages' own forms, which are guarded.
fn of_session(request: &HttpRequest, services: &Services) -> Option<Credentials> {
    let secret = web::session::cookie(request, web::session::SESSION_COOKIE)?;
    let is_form = path_below(request, services.prefix()).starts_with("/-/web/");
    (request.method().is_safe() || is_form).then(|| Credentials::token(secret))
}

fn path_below<'a>(request: &'a HttpRequest, prefix: &str) -> &'a str {
    let path = request.uri().path();
    let is_fhir_base = |rest: &str| {
        prefix == "/fhir"
            && rest
                .split('/')
                .nth(1)
                .is_some_and(|base| base == "packages" || Release::from_name(base).is_some())
    };
    path.strip_prefix(prefix)
        .filter(|rest| rest.is_empty() || (rest.starts_with('/') && !is_fhir_base(rest)))
        .unwrap_or(path)
}
