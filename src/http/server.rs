//! Runs the HTTP server: its workers, its timeouts and its limit on connections.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::header::HeaderValue;
use actix_web::{App, HttpServer};
use rustix::process::{Resource, getrlimit, setrlimit};
use rustls::ServerConfig;
use tokio::sync::SetOnce;

use super::listeners::Listeners;
use super::services::Services;
use super::{dispatch, request_log, starting};
use crate::config::tls;
use crate::error::{Error, Result};
use crate::task::{cores, for_request};

/// This is longer than the idle time of the usual load balancers, which must hang up first.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
/// The longest that a client may take over its headers, or over a TLS handshake.
const MAX_TIME_FOR_HEADERS: Duration = Duration::from_secs(30);
/// How long the rest of a refused upload is read, so that its sender gets to see the refusal.
const LINGER: Duration = Duration::from_secs(10);
const MAX_CONNECTIONS: u64 = 50_000;
/// How long open requests have to finish when the server stops.
const SHUTDOWN_SECONDS: u64 = 60;

/// Serves until `stop` completes, and then finishes the requests that are open.
///
/// Until `services` is set, the server only says that it is not ready.
pub fn serve(
    listeners: Listeners,
    services: Arc<SetOnce<Services>>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<impl Future<Output = io::Result<()>> + Send> {
    let new_app = move || {
        let services = services.clone();
        App::new().default_service(fn_service(move |request| handle(services.clone(), request)))
    };
    let workers = cores();
    let max_connections = raise_open_file_limit().map_or(MAX_CONNECTIONS, connections_within);
    let time_for_headers = MAX_TIME_FOR_HEADERS.min(listeners.client_timeout);

    let mut server = HttpServer::new(new_app)
        .workers(workers)
        .max_connections((max_connections as usize).div_ceil(workers))
        .keep_alive(KEEP_ALIVE)
        .client_request_timeout(time_for_headers)
        .tls_handshake_timeout(time_for_headers)
        .client_disconnect_timeout(LINGER)
        .tcp_nodelay(true)
        .shutdown_signal(stop)
        .shutdown_timeout(SHUTDOWN_SECONDS)
        .listen(listeners.plain)?;

    if let Some(listener) = listeners.tls {
        let config = ServerConfig::builder_with_provider(tls::install_crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(Error::internal)?
            .with_no_client_auth()
            .with_cert_resolver(listener.certificate);
        server = server.listen_rustls_0_23(listener.socket, config)?;
    }
    Ok(server.run())
}

/// Gives a request its id, and has it answered once the services are up.
async fn handle(
    services: Arc<SetOnce<Services>>,
    request: ServiceRequest,
) -> actix_web::Result<ServiceResponse> {
    let (request, body) = request.into_parts();
    let ready = match services.get() {
        Some(services) => Ok(services),
        None => Box::pin(starting::wait_for_services(&services, &request)).await,
    };

    let id = request_log::request_id(&request);
    let mut response = match ready {
        Ok(services) => for_request(id.clone(), dispatch::answer(services, &request, body)).await,
        Err(early_response) => early_response,
    };
    if let Ok(id) = HeaderValue::from_maybe_shared(id) {
        response.headers_mut().insert(request_log::ID_HEADER, id);
    }
    Ok(ServiceResponse::new(request, response))
}

/// Takes all the file descriptors that the system allows. Returns their number, if it is limited.
fn raise_open_file_limit() -> Option<u64> {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).ok();
    getrlimit(Resource::Nofile).current
}

/// Half of the file descriptors are left for files.
fn connections_within(open_file_limit: u64) -> u64 {
    (open_file_limit / 2).min(MAX_CONNECTIONS)
}
