//! The sockets that the server listens on, and its TLS certificate.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::net::TcpSocket;

use crate::config::{ListenAddress, Settings};
use crate::error::{Error, Result};

/// The standard library's queue of 128 connections is too short for a build farm.
const MAX_WAITING_CONNECTIONS: u32 = 2048;
const MIN_CLIENT_TIMEOUT: Duration = Duration::from_secs(1);

/// Sockets that are bound, and not served yet.
pub struct Listeners {
    /// Without TLS, this is the public socket. With TLS it is on loopback, for commands on this
    /// machine, since the certificate does not name the address that they use.
    pub(super) plain: TcpListener,
    pub(super) tls: Option<TlsListener>,
    pub(super) client_timeout: Duration,
}

/// The public socket of a server that speaks TLS itself.
pub(super) struct TlsListener {
    pub socket: TcpListener,
    pub certificate: Arc<Certificate>,
}

/// The certificate that new connections are shown. It can be replaced while the server runs.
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
        let client_timeout = settings.limits.client_timeout.0.max(MIN_CLIENT_TIMEOUT);
        let key = settings.tls.as_ref().map(|tls| tls.load()).transpose()?;
        let public = listen(&settings.listen, client_timeout)
            .map_err(|error| cannot_listen(&settings.listen, &error))?;

        let Some(key) = key else {
            return Ok(Self {
                plain: public,
                tls: None,
                client_timeout,
            });
        };
        Ok(Self {
            plain: listen(&"127.0.0.1:0".parse()?, client_timeout)?,
            tls: Some(TlsListener {
                socket: public,
                certificate: Arc::new(Certificate(ArcSwap::from_pointee(key))),
            }),
            client_timeout,
        })
    }

    pub fn certificate(&self) -> Option<Arc<Certificate>> {
        self.tls.as_ref().map(|tls| tls.certificate.clone())
    }

    /// The url at which commands on this machine reach the server.
    pub fn url_for_commands(&self) -> Result<String> {
        url_of("http", &self.plain)
    }

    /// The url of the public socket.
    pub fn url(&self) -> Result<String> {
        match &self.tls {
            Some(tls) => url_of("https", &tls.socket),
            None => self.url_for_commands(),
        }
    }
}

/// Binds a socket. Of the addresses that a host name has, one for IPv4 is preferred.
fn listen(address: &ListenAddress, client_timeout: Duration) -> io::Result<TcpListener> {
    let candidates = address.as_str().to_socket_addrs()?;
    let Some(address) = candidates.min_by_key(SocketAddr::is_ipv6) else {
        return Err(io::Error::other("the name has no address"));
    };

    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;

    // Connections inherit this timeout. It ends one whose client takes no more of a response.
    #[cfg(target_os = "linux")]
    {
        let milliseconds = client_timeout.as_millis().min(i32::MAX as u128) as u32;
        rustix::net::sockopt::set_tcp_user_timeout(&socket, milliseconds).ok();
    }

    socket.bind(address)?;
    socket.listen(MAX_WAITING_CONNECTIONS)?.into_std()
}

fn cannot_listen(address: &ListenAddress, error: &io::Error) -> Error {
    if error.kind() == io::ErrorKind::AddrInUse {
        return Error::invalid(format!(
            "the address {address} is already in use; stop what holds the port, or choose another \
             with --listen"
        ));
    }
    Error::invalid(format!(
        "cannot listen on {address}: {error}; choose another address with --listen"
    ))
}

fn url_of(scheme: &str, listener: &TcpListener) -> Result<String> {
    let mut address = listener.local_addr()?;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    Ok(format!("{scheme}://{address}"))
}
