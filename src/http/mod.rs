//! The HTTP edge. Handlers parse, call one service and render; only this module knows actix-web.

mod api;
mod call;
mod errors;
mod feeds;
mod fhir;
mod forwarding;
mod npm;
mod respond;
mod router;
mod routes;
mod server;
mod starting;
mod tracking;
mod web;

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use actix_web::http::Method;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::{HttpRequest, HttpResponse, dev};
use call::Call;
use jiff::Timestamp;
use router::Router;
use routes::Target;
pub use server::{Certificate, Listeners, serve};

use crate::access::Access;
use crate::browse::Browse;
use crate::config::BaseUrl;
use crate::maintenance::Maintenance;
use crate::metrics;
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::syndication::Syndication;
use crate::task::Queue;
use crate::terminology::Terminology;
use crate::uplink::ViaChain;

static ROUTER: LazyLock<Router<Target>> = LazyLock::new(|| Router::new(routes::all()));

pub struct Services {
    pub access: Arc<Access>,
    pub registry: Arc<Registry>,
    pub repository: Arc<Repository>,
    pub terminology: Arc<Terminology>,
    pub operations: Arc<Operations>,
    pub syndication: Arc<Syndication>,
    pub browse: Arc<Browse>,
    pub maintenance: Arc<Maintenance>,
    /// For operations that can take seconds of a core.
    pub costly: Queue,
    /// For large bodies that are held in memory.
    pub large_bodies: Queue,
    pub client_timeout: std::time::Duration,
    pub cors_origins: Vec<String>,
    /// Where long responses are gathered.
    pub scratch: PathBuf,
    pub started: Timestamp,
    pub public_url: Option<BaseUrl>,
}

impl Services {
    fn prefix(&self) -> &str {
        self.public_url.as_ref().map_or("", |url| url.path())
    }
}

async fn answer(services: &Services, request: &HttpRequest, body: dev::Payload) -> HttpResponse {
    let (began, mut labels) = (
        Instant::now(),
        metrics::Route {
            method: "other",
            route: "other",
        },
    );
    let mut call = Call::new(services, request, body).await;
    let mut response = match ROUTER.find(request.method(), call.path()) {
        Ok((route, parameters)) => {
            call.parameters = parameters;
            labels = metrics::Route {
                method: route.method.as_str(),
                route: &route.pattern,
            };
            let outcome = match &route.target {
                Target::Handler(handler) => handler(&call).await,
                Target::Fhir(interaction)
                    if interaction.is_read() && web::is_from_browser(&call) =>
                {
                    Box::pin(web::resource::page(&call)).await
                }
                Target::Fhir(interaction) => Box::pin(fhir::serve(&call, interaction)).await,
            };
            outcome.unwrap_or_else(|error| errors::render(&call, &error))
        }
        Err(_) if call.is_for_fhir() && call.request.method() == Method::OPTIONS => {
            fhir::cors::preflight(&call)
        }
        Err(miss) => errors::render_miss(&call, &miss),
    };
    let headers = response.headers_mut();
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    // Unless a handler knows better, what a caller sees depends on who they are.
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(
            header::CACHE_CONTROL,
            HeaderValue::from_static("private, no-cache"),
        );
    }
    if call.is_for_fhir() {
        fhir::cors::allow(&call, headers);
    }
    if call.requester.via_chain.ends_here() {
        headers.insert(
            HeaderName::from_static(ViaChain::PARTIAL_HEADER),
            HeaderValue::from_static("true"),
        );
    }
    let (status, took) = (response.status().as_u16(), began.elapsed());
    labels.count(status, took);
    tracing::debug!(
        "{} {} {status} in {took:.1?} for {}",
        request.method(),
        tracking::path(&call),
        tracking::caller(&call)
    );
    response
}
