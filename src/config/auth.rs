//! The settings for this registry's own accounts, and for the proxies in front of it.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::time::Period;
use crate::error::{Error, Result};
use crate::text::quote;

/// The `[auth]` section.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuthSettings {
    /// Whether anyone may create an account for themselves.
    pub self_registration: bool,
    /// How long the token of an `npm login` works.
    pub login_lasts: Period,
    /// The addresses whose `X-Forwarded-*` headers are trusted. Anyone else's are ignored.
    pub trusted_proxies: Vec<IpRange>,
}

impl Default for AuthSettings {
    fn default() -> Self {
        Self {
            self_registration: false,
            login_lasts: Period::seconds(90 * 24 * 3600),
            trusted_proxies: Vec::new(),
        }
    }
}

impl AuthSettings {
    /// Whether an address is among `trusted_proxies`.
    pub fn is_trusted_proxy(&self, address: IpAddr) -> bool {
        // On a dual-stack socket, an IPv4 client has an IPv6 address that stands for its own.
        let address = address.to_canonical();
        self.trusted_proxies
            .iter()
            .any(|IpRange(range)| range.contains(&address))
    }
}

/// A single IP address, or a range such as `10.0.0.0/8`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct IpRange(IpNet);

impl TryFrom<String> for IpRange {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        if let Ok(range) = text.trim().parse::<IpNet>() {
            return Ok(Self(range));
        }
        if let Ok(address) = text.trim().parse::<IpAddr>() {
            return Ok(Self(IpNet::from(address)));
        }
        Err(Error::invalid(format!(
            "{} is not an address; write one like \"10.0.0.0/8\"",
            quote(&text)
        )))
    }
}
