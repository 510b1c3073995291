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
mod web;

use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::{App, HttpResponse, HttpServer};
use call::Call;
use jiff::Timestamp;
use router::Router;
use routes::Target;
use tokio::net::TcpSocket;

use crate::access::Access;
use crate::browse::Browse;
use crate::config::{BaseUrl, ListenAddress};
use crate::error::Result;
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::syndication::Syndication;
use crate::terminology::Terminology;
use crate::uplink::Trail;

/// Longer than the idle time of the usual load balancers, which must be the first to hang up.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const TIME_FOR_HEADERS: Duration = Duration::from_secs(30);
/// How long the rest of a refused upload is read, so that its sender gets to see the refusal.
const LINGER: Duration = Duration::from_secs(10);
const MAX_WAITING_CONNECTIONS: u32 = 2048;
const SECONDS_FOR_OPEN_REQUESTS: u64 = 60;

pub struct Services {
    pub access: Arc<Access>,
    pub registry: Arc<Registry>,
    pub repository: Arc<Repository>,
    pub terminology: Arc<Terminology>,
    pub operations: Arc<Operations>,
    pub syndication: Arc<Syndication>,
    pub browse: Arc<Browse>,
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

/// Takes the port. The standard library's queue of 128 connections is too short for a build farm.
pub fn listen(address: &ListenAddress) -> io::Result<TcpListener> {
    let address = address.as_str().to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
    let address = address.ok_or_else(|| io::Error::other("the name has no address"))?;
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(MAX_WAITING_CONNECTIONS)?.into_std()
}

/// Serves until `stop` completes, and then finishes the requests that are open.
pub async fn serve(
    listener: TcpListener,
    services: Services,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<()> {
    let services = Arc::new(services);
    let app = move || {
        let worker = Rc::new((Router::new(routes::all()), services.clone()));
        App::new().default_service(fn_service(move |request: ServiceRequest| {
            let worker = worker.clone();
            async move {
                let (request, body) = request.into_parts();
                let response = answer(&worker.0, Call::new(&worker.1, &request, body).await).await;
                Ok(ServiceResponse::new(request, response))
            }
        }))
    };
    let server = HttpServer::new(app)
        .keep_alive(KEEP_ALIVE)
        .client_request_timeout(TIME_FOR_HEADERS)
        .client_disconnect_timeout(LINGER)
        .tcp_nodelay(true)
        .shutdown_signal(stop)
        .shutdown_timeout(SECONDS_FOR_OPEN_REQUESTS);
    Ok(server.listen(listener)?.run().await?)
}

async fn answer(router: &Router<Target>, mut call: Call<'_>) -> HttpResponse {
    let mut response = match router.find(call.request.method(), call.path()) {
        Ok((target, parameters)) => {
            call.parameters = parameters;
            let outcome = match target {
                Target::Handler(handler) => handler(&call).await,
                Target::Fhir(interaction) if interaction.is_read() && web::is_from_browser(&call) => {
                    Box::pin(web::resource::page(&call)).await
                }
                Target::Fhir(interaction) => Box::pin(fhir::serve(&call, interaction)).await,
            };
            outcome.unwrap_or_else(|error| errors::render(&call, &error))
        }
        Err(_) if call.is_for_fhir() && call.request.method() == Method::OPTIONS => fhir::cors::preflight(&call),
        Err(miss) => errors::render_miss(&call, &miss),
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    // Unless a handler knows better, what a caller sees depends on who they are.
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
    }
    if call.is_for_fhir() {
        fhir::cors::allow(&call, headers);
    }
    if call.asker.trail.ends_here() {
        headers.insert(HeaderName::from_static(Trail::PARTIAL_HEADER), HeaderValue::from_static("true"));
    }
    response
}
