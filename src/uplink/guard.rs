//! Keeps an uplink's links from leading this server into the network that it runs in.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

/// Behind a proxy, public names may not resolve at all, and that must not cost much time.
const LOOKUP_TIME: Duration = Duration::from_secs(2);

/// How far inside an address is. An uplink's links may go as far as its limit, and no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    Public,
    Private,
    /// Where cloud providers serve a machine's credentials.
    LinkLocal,
}

impl Depth {
    fn of(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) if v4.is_link_local() => Self::LinkLocal,
            IpAddr::V4(v4) => match v4.octets() {
                [0 | 10 | 127 | 224..=255, ..]
                | [100, 64..128, ..]
                | [172, 16..32, ..]
                | [192, 168, ..] => Self::Private,
                [192, 0, 0, _] | [198, 18 | 19, ..] => Self::Private,
                _ => Self::Public,
            },
            IpAddr::V6(v6) => match v6.segments() {
                // An IPv4 address inside an IPv6 one: compatible (with :: and ::1), mapped, NAT64 and 6to4.
                [0, 0, 0, 0, 0, 0 | 0xffff, high, low]
                | [0x64, 0xff9b, .., high, low]
                | [0x2002, high, low, ..] => {
                    Self::of(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into())
                }
                [0xfe80..0xfec0, ..] => Self::LinkLocal,
                [0xfc00..=0xffff, ..] => Self::Private,
                _ => Self::Public,
            },
        }
    }

    /// The deepest of a host's addresses. A name that does not resolve here is for a proxy to find.
    pub async fn of_host(url: &Url) -> Self {
        match url.host() {
            Some(Host::Ipv4(address)) => Self::of(address.into()),
            Some(Host::Ipv6(address)) => Self::of(address.into()),
            Some(Host::Domain(name))
                if name.trim_end_matches('.').rsplit('.').next() == Some("localhost") =>
            {
                Self::Private
            }
            Some(Host::Domain(name)) => {
                let found =
                    tokio::time::timeout(LOOKUP_TIME, tokio::net::lookup_host((name, 0))).await;
                let addresses = found.ok().and_then(Result::ok).into_iter().flatten();
                addresses
                    .map(|address| Self::of(address.ip()))
                    .max()
                    .unwrap_or(Self::Public)
            }
            None => Self::LinkLocal,
        }
    }
}

/// Checks again when connecting, since a name can change its address between two look-ups.
pub struct GuardedResolver {
    limit: Depth,
    proxies: Vec<String>,
}

impl GuardedResolver {
    pub fn new(limit: Depth) -> Self {
        let variables = [
            "HTTP_PROXY",
            "HTTPS_PROXY",
            "ALL_PROXY",
            "http_proxy",
            "https_proxy",
            "all_proxy",
        ];
        let host = |proxy: String| {
            let address = proxy
                .split_once("://")
                .map_or(proxy.as_str(), |(_, rest)| rest);
            Url::parse(&format!("http://{address}"))
                .ok()?
                .host_str()
                .map(str::to_owned)
        };
        Self {
            limit,
            proxies: variables
                .iter()
                .filter_map(|name| host(std::env::var(name).ok()?))
                .collect(),
        }
    }
}

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let is_proxy = self
            .proxies
            .iter()
            .any(|proxy| proxy.eq_ignore_ascii_case(name.as_str()));
        let limit = if is_proxy {
            Depth::LinkLocal
        } else {
            self.limit
        };
        Box::pin(async move {
            let addresses: Vec<_> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if addresses
                .iter()
                .any(|address| Depth::of(address.ip()) > limit)
            {
                return Err("the name has a private address".into());
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_judged_alike_in_every_notation() {
        let cases = [
            (
                Depth::Public,
                "203.0.113.7 172.32.0.1 100.128.0.1 2001:db8::1 ::ffff:203.0.113.7",
            ),
            (
                Depth::Private,
                "127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 100.64.0.1 :: ::1 fd00::1",
            ),
            (
                Depth::Private,
                "::ffff:127.0.0.1 64:ff9b::10.0.0.1 2002:c0a8:101::",
            ),
            (Depth::LinkLocal, "169.254.0.7 ::ffff:169.254.0.7 fe80::1"),
        ];
        for (depth, addresses) in cases {
            addresses.split(' ').for_each(|address| {
                assert_eq!(Depth::of(address.parse().unwrap()), depth, "{address}")
            });
        }
    }
}
