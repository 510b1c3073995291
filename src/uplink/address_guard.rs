//! Keeps an uplink's links from leading this server into the network that it runs in.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::net::lookup_host;
use url::{Host, Url};

/// Behind a proxy, public names may not resolve at all, and that must not cost much time.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

const PROXY_VARIABLES: [&str; 6] = [
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "ALL_PROXY",
    "http_proxy",
    "https_proxy",
    "all_proxy",
];

/// The kinds of address, from the least sensitive to the most. An uplink's links may lead to any
/// kind up to the uplink's limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AddressScope {
    Public,
    /// Loopback, private networks, and other ranges that the internet does not route.
    Private,
    /// The range in which cloud providers serve a machine's credentials.
    LinkLocal,
}

impl AddressScope {
    /// The scope of the most sensitive address that the URL's host has.
    pub async fn of_host(url: &Url) -> Self {
        match url.host() {
            Some(Host::Ipv4(address)) => Self::of_ipv4(address),
            Some(Host::Ipv6(address)) => Self::of_ipv6(address),
            Some(Host::Domain(name)) => Self::of_domain(name).await,
            None => Self::LinkLocal,
        }
    }

    /// A name that does not resolve here counts as public, since it is for a proxy to resolve.
    async fn of_domain(name: &str) -> Self {
        let top_level = name.trim_end_matches('.').rsplit('.').next();
        if top_level == Some("localhost") {
            return Self::Private;
        }

        let lookup = tokio::time::timeout(LOOKUP_TIMEOUT, lookup_host((name, 0)));
        let Ok(Ok(addresses)) = lookup.await else {
            return Self::Public;
        };
        let scopes = addresses.map(|address| Self::of(address.ip()));
        scopes.max().unwrap_or(Self::Public)
    }

    fn of(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::of_ipv4(address),
            IpAddr::V6(address) => Self::of_ipv6(address),
        }
    }

    fn of_ipv4(address: Ipv4Addr) -> Self {
        if address.is_link_local() {
            return Self::LinkLocal;
        }
        match address.octets() {
            // "This network", loopback, multicast and reserved addresses.
            [0 | 127 | 224..=255, ..] => Self::Private,
            // Private networks (RFC 1918).
            [10, ..] | [172, 16..32, ..] | [192, 168, ..] => Self::Private,
            // Carrier-grade NAT, protocol assignments and benchmarking.
            [100, 64..128, ..] | [192, 0, 0, _] | [198, 18 | 19, ..] => Self::Private,
            _ => Self::Public,
        }
    }

    fn of_ipv6(address: Ipv6Addr) -> Self {
        match address.segments() {
            // An IPv4 address inside an IPv6 one: compatible (which includes :: and ::1), mapped,
            // NAT64 and 6to4.
            [0, 0, 0, 0, 0, 0 | 0xffff, high, low]
            | [0x64, 0xff9b, .., high, low]
            | [0x2002, high, low, ..] => {
                Self::of_ipv4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)))
            }
            [0xfe80..0xfec0, ..] => Self::LinkLocal,
            // Unique local, site-local and multicast addresses.
            [0xfc00..=0xffff, ..] => Self::Private,
            _ => Self::Public,
        }
    }
}

/// A DNS resolver that refuses addresses beyond a limit. It repeats the check when connecting,
/// since a name can change its address between two look-ups.
pub struct GuardedResolver {
    limit: AddressScope,
    /// The operator's proxies, which may have any address.
    proxy_hosts: Vec<String>,
}

impl GuardedResolver {
    pub fn new(limit: AddressScope) -> Self {
        let proxy_hosts = PROXY_VARIABLES
            .iter()
            .filter_map(|variable| std::env::var(variable).ok())
            .filter_map(|proxy| host_of_proxy(&proxy))
            .collect();
        Self { limit, proxy_hosts }
    }
}

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let is_proxy = self
            .proxy_hosts
            .iter()
            .any(|host| host.eq_ignore_ascii_case(name.as_str()));
        let limit = if is_proxy {
            AddressScope::LinkLocal
        } else {
            self.limit
        };

        Box::pin(async move {
            let addresses: Vec<SocketAddr> = lookup_host((name.as_str(), 0)).await?.collect();
            for address in &addresses {
                if AddressScope::of(address.ip()) > limit {
                    return Err("the name has a private address".into());
                }
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// The host in a proxy variable's value, which may have any scheme or none.
fn host_of_proxy(proxy: &str) -> Option<String> {
    let authority = proxy.split_once("://").map_or(proxy, |(_, rest)| rest);
    let url = Url::parse(&format!("http://{authority}")).ok()?;
    url.host_str().map(str::to_owned)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_the_same_scope_in_every_notation() {
        let cases = [
            (
                AddressScope::Public,
                "203.0.113.7 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:203.0.113.7",
            ),
            (
                AddressScope::Private,
                "127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1 :: ::1 fd00::1",
            ),
            (
                AddressScope::Private,
                "::ffff:127.0.0.1 64:ff9b::10.0.0.1 2002:c0a8:101::",
            ),
            (
                AddressScope::LinkLocal,
                "169.254.0.7 ::ffff:169.254.0.7 fe80::1",
            ),
        ];
        for (scope, addresses) in cases {
            for address in addresses.split(' ') {
                assert_eq!(
                    AddressScope::of(address.parse().unwrap()),
                    scope,
                    "{address}"
                );
            }
        }
    }

    #[test]
    fn a_proxy_may_be_written_with_or_without_a_scheme() {
        for proxy in ["proxy.test:3128", "socks5://user:secret@proxy.test:1080"] {
            assert_eq!(host_of_proxy(proxy).as_deref(), Some("proxy.test"));
        }
    }
}
