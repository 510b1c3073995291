//! Sockets, TLS and timeouts.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::header::HeaderValue;
use actix_web::{App, HttpServer};
use arc_swap::ArcSwap;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::ServerConfig;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::net::TcpSocket;
use tokio::sync::SetOnce;

use super::{Services, starting, tracking};
use crate::config::{ListenAddress, Settings, tls};
use crate::error::{Error, Result};
use crate::task::for_request;

/// Longer than the idle time of the usual load balancers, which must be the first to hang up.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const TIME_FOR_HEADERS: Duration = Duration::from_secs(30);
/// How long the rest of a refused upload is read, so that its sender gets to see the refusal.
const LINGER: Duration = Duration::from_secs(10);
/// The standard library's queue of 128 connections is too short for a build farm.
const MAX_WAITING_CONNECTIONS: u32 = 2048;
const MAX_CONNECTIONS: u64 = 50_000;
const SECONDS_FOR_OPEN_REQUESTS: u64 = 60;

pub struct Listeners {
    plain: TcpListener,
    /// With TLS, the plain one is on loopback, for commands on this machine: the certificate does not name it.
    secure: Option<(TcpListener, Arc<Certificate>)>,
    client_timeout: Duration,
}

/// The one that new connections are shown.
#[derive(Debug)]
pub struct Certificate(ArcSwap<CertifiedKey>);

impl Certificate {
    pub fn replace(&self, key: CertifiedKey) {
        self.0.store(key.into());
    }
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

impl Listeners {
    pub fn bind(settings: &Settings) -> Result<Self> {
        let (address, client_timeout) = (
            &settings.listen,
            settings.limits.client_timeout.0.max(Duration::from_secs(1)),
        );
        let key = settings.tls.as_ref().map(|tls| tls.load()).transpose()?;
        let public = listen(address, client_timeout).map_err(|error| {
            Error::invalid(match error.kind() {
                io::ErrorKind::AddrInUse => {
                    format!("the address {address} is already in use; stop what holds the port, or choose another with --listen")
                }
                _ => format!("cannot listen on {address}: {error}; choose another address with --listen"),
            })
        })?;
        Ok(match key {
            None => Self {
                plain: public,
                secure: None,
                client_timeout,
            },
            Some(key) => {
                let certificate = Arc::new(Certificate(ArcSwap::from_pointee(key)));
                Self {
                    plain: listen(&"127.0.0.1:0".parse()?, client_timeout)?,
                    secure: Some((public, certificate)),
                    client_timeout,
                }
            }
        })
    }

    pub fn certificate(&self) -> Option<Arc<Certificate>> {
        self.secure
            .as_ref()
            .map(|(_, certificate)| certificate.clone())
    }

    pub fn url_for_commands(&self) -> Result<String> {
        url_of("http", &self.plain)
    }

    pub fn url(&self) -> Result<String> {
        self.secure.as_ref().map_or_else(
            || self.url_for_commands(),
            |(listener, _)| url_of("https", listener),
        )
    }
}

/// Serves until `stop` completes, and then finishes the requests that are open. Until there are services, it only
/// says that it is not ready.
pub fn serve(
    Listeners {
        plain,
        secure,
        client_timeout,
    }: Listeners,
    services: Arc<SetOnce<Services>>,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<impl Future<Output = io::Result<()>> + Send> {
    let app = move || {
        let services = services.clone();
        App::new().default_service(fn_service(move |request| take(services.clone(), request)))
    };
    let workers = crate::task::cores();
    let server = HttpServer::new(app)
        .workers(workers)
        .max_connections((connections_that_fit() as usize).div_ceil(workers))
        .keep_alive(KEEP_ALIVE)
        .client_request_timeout(TIME_FOR_HEADERS.min(client_timeout))
        .tls_handshake_timeout(TIME_FOR_HEADERS.min(client_timeout))
        .client_disconnect_timeout(LINGER)
        .tcp_nodelay(true)
        .shutdown_signal(stop)
        .shutdown_timeout(SECONDS_FOR_OPEN_REQUESTS)
        .listen(plain)?;
    let Some((listener, certificate)) = secure else {
        return Ok(server.run());
    };
    let config = ServerConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()
        .map_err(Error::internal)?;
    Ok(server
        .listen_rustls_0_23(
            listener,
            config.with_no_client_auth().with_cert_resolver(certificate),
        )?
        .run())
}

async fn take(
    services: Arc<SetOnce<Services>>,
    request: ServiceRequest,
) -> actix_web::Result<ServiceResponse> {
    let (request, body) = request.into_parts();
    let ready = match services.get() {
        Some(services) => Ok(services),
        None => Box::pin(starting::wait(&services, &request)).await,
    };
    let id = tracking::id_for(&request);
    let mut response = match ready {
        Ok(services) => for_request(id.clone(), super::answer(services, &request, body)).await,
        Err(response) => response,
    };
    if let Ok(id) = HeaderValue::from_maybe_shared(id) {
        response.headers_mut().insert(tracking::ID_HEADER, id);
    }
    Ok(ServiceResponse::new(request, response))
}

fn listen(address: &ListenAddress, client_timeout: Duration) -> io::Result<TcpListener> {
    let address = address
        .as_str()
        .to_socket_addrs()?
        .min_by_key(SocketAddr::is_ipv6);
    let address = address.ok_or_else(|| io::Error::other("the name has no address"))?;
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()
    } else {
        TcpSocket::new_v6()
    }?;
    socket.set_reuseaddr(true)?;
    // Connections inherit this. It ends one whose client takes no more of a response.
    #[cfg(target_os = "linux")]
    rustix::net::sockopt::set_tcp_user_timeout(
        &socket,
        client_timeout.as_millis().min(i32::MAX as u128) as u32,
    )
    .ok();
    socket.bind(address)?;
    socket.listen(MAX_WAITING_CONNECTIONS)?.into_std()
}

/// Takes all the file descriptors that the system allows, and leaves half of them for files.
fn connections_that_fit() -> u64 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    )
    .ok();
    getrlimit(Resource::Nofile)
        .current
        .map_or(MAX_CONNECTIONS, |files| (files / 2).min(MAX_CONNECTIONS))
}

fn url_of(scheme: &str, listener: &TcpListener) -> Result<String> {
    let mut address = listener.local_addr()?;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    Ok(format!("{scheme}://{address}"))
}
