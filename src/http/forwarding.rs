//! Works out where a request came from, and which address it was sent to.
//!
//! The `X-Forwarded-*` headers count only if they come from a trusted proxy.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use actix_web::http::header;

use crate::config::AuthSettings;

const MAX_HOST_BYTES: usize = 260;

/// The caller's address. Each proxy adds the address that it heard from to `X-Forwarded-For`, so
/// the last one there that is not a trusted proxy's is the caller's.
pub fn client_address(request: &HttpRequest, settings: &AuthSettings) -> Option<IpAddr> {
    let mut address = request.peer_addr()?.ip();
    if !settings.is_trusted_proxy(address) {
        return Some(address.to_canonical());
    }

    for hop in header_items(request, "x-forwarded-for").into_iter().rev() {
        let Some(earlier) = parse_address(hop) else {
            break;
        };
        address = earlier;
        if !settings.is_trusted_proxy(address) {
            break;
        }
    }
    Some(address.to_canonical())
}

/// The scheme and host that the client used, such as `https://registry.example.org`.
pub fn origin(request: &HttpRequest, settings: &AuthSettings) -> String {
    let mut is_https = request.app_config().secure();
    let mut forwarded_host = None;

    let peer = request.peer_addr();
    if peer.is_some_and(|peer| settings.is_trusted_proxy(peer.ip())) {
        if let Some(scheme) = header_items(request, "x-forwarded-proto").first() {
            is_https = scheme.eq_ignore_ascii_case("https");
        }
        forwarded_host = header_items(request, "x-forwarded-host").first().copied();
    }

    let scheme = if is_https { "https" } else { "http" };
    match forwarded_host.or_else(|| requested_host(request)) {
        Some(host) if is_valid_host(host) => [scheme, "://", host].concat(),
        _ => format!("{scheme}://{}", request.app_config().local_addr()),
    }
}

fn requested_host(request: &HttpRequest) -> Option<&str> {
    match request.headers().get(header::HOST) {
        Some(host) => host.to_str().ok(),
        // HTTP/2 has the host in the address, and not in a header.
        None => Some(request.uri().authority()?.as_str()),
    }
}

fn is_valid_host(host: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte);
    (1..=MAX_HOST_BYTES).contains(&host.len()) && host.bytes().all(is_allowed)
}

/// Parses an IP address, which some proxies write with a port.
fn parse_address(text: &str) -> Option<IpAddr> {
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    let with_port: SocketAddr = text.parse().ok()?;
    Some(with_port.ip())
}

/// The comma-separated items of a header that may be repeated. A value that is not text becomes
/// `?`, so that it keeps its place in the list and is never taken for an address or a host.
fn header_items<'a>(request: &'a HttpRequest, name: &str) -> Vec<&'a str> {
    request
        .headers()
        .get_all(name)
        .flat_map(|value| value.to_str().unwrap_or("?").split(','))
        .map(str::trim)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_may_have_a_port() {
        assert_eq!(parse_address("192.0.2.1:443"), "192.0.2.1".parse().ok());
        assert_eq!(parse_address("[::1]:443"), "::1".parse().ok());
        assert_eq!(parse_address("unknown"), None);
    }

    #[test]
    fn a_host_cannot_carry_a_path_or_a_user() {
        assert!(is_valid_host("example.org:8080"));
        assert!(!is_valid_host("example.org/path"));
        assert!(!is_valid_host("ada@example.org"));
    }
}
