//! Where a request came from, and which address it was sent to. Only a trusted proxy has a say in that.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;

use crate::config::AuthSettings;

const MAX_HOST_BYTES: usize = 260;

/// Each proxy adds the address that it heard from, so the last one that is no proxy of ours is the caller's.
pub fn client_address(request: &HttpRequest, settings: &AuthSettings) -> Option<IpAddr> {
    let mut address = request.peer_addr()?.ip();
    if settings.trusts(address) {
        for hop in listed(request, "x-forwarded-for").into_iter().rev() {
            match hop
                .parse()
                .or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip()))
            {
                Ok(earlier) if settings.trusts(address) => address = earlier,
                _ => break,
            }
        }
    }
    Some(address.to_canonical())
}

/// The scheme and host that the client used.
pub fn origin(request: &HttpRequest, settings: &AuthSettings) -> String {
    let is_trusted = request
        .peer_addr()
        .is_some_and(|peer| settings.trusts(peer.ip()));
    let forwarded = |name| {
        if is_trusted {
            listed(request, name).first().copied()
        } else {
            None
        }
    };
    let is_host = |host: &&str| {
        (1..=MAX_HOST_BYTES).contains(&host.len())
            && host
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
    };
    let is_secure = forwarded("x-forwarded-proto")
        .map_or(request.app_config().secure(), |scheme| {
            scheme.eq_ignore_ascii_case("https")
        });
    let scheme = if is_secure { "https" } else { "http" };
    // HTTP/2 has the host in the address, and not in a header.
    let host = || {
        request.headers().get("host").map_or(
            request.uri().authority().map(|host| host.as_str()),
            |host| host.to_str().ok(),
        )
    };
    match forwarded("x-forwarded-host").or_else(host).filter(is_host) {
        Some(host) => [scheme, "://", host].concat(),
        None => format!("{scheme}://{}", request.app_config().local_addr()),
    }
}

fn listed<'a>(request: &'a HttpRequest, header: &str) -> Vec<&'a str> {
    request
        .headers()
        .get_all(header)
        .flat_map(|value| value.to_str().unwrap_or("?").split(','))
        .map(str::trim)
        .collect()
}
