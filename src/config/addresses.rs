//! The network addresses in settings: where the server listens, and where other servers are.

use std::fmt;
use std::str::FromStr;

use url::{Host, Url};

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// A host and a port to listen on.
#[derive(Clone, Debug, PartialEq)]
pub struct ListenAddress(String);

impl ListenAddress {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for ListenAddress {
    fn default() -> Self {
        Self("127.0.0.1:4873".to_owned())
    }
}

impl FromStr for ListenAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let address = text.trim();
        if let Some((host, port)) = address.rsplit_once(':')
            && Host::parse(host).is_ok()
            && port.parse::<u16>().is_ok()
        {
            return Ok(Self(address.to_owned()));
        }
        Err(Error::invalid(format!(
            "{} is not a host and port; write one like \"127.0.0.1:4873\"",
            quote(text)
        )))
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_string!(ListenAddress);

/// The http or https address of a server. It may have a path, but no credentials, query or
/// fragment, and it is shown without a final slash.
#[derive(Clone, Debug, PartialEq)]
pub struct BaseUrl(Url);

impl BaseUrl {
    pub fn url(&self) -> &Url {
        &self.0
    }

    /// Returns the address without a final slash.
    pub fn as_str(&self) -> &str {
        self.0.as_str().trim_end_matches('/')
    }

    /// Returns the path without a final slash, so it is either empty or like `/registry`.
    pub fn path(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }

    /// Returns this address with more path segments, each of them escaped.
    pub fn with_segments<'a>(&self, segments: impl IntoIterator<Item = &'a str>) -> Url {
        let mut url = self.0.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        url
    }
}

impl FromStr for BaseUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let url = Url::parse(text.trim()).map_err(|_| not_a_base_url(text))?;
        if !url.username().is_empty() || url.password().is_some() {
            // The message does not repeat the address, since that holds a secret.
            return Err(Error::invalid(
                "an address must not hold credentials; \
                 give an uplink token_env, or username and password_env",
            ));
        }

        let is_http = matches!(url.scheme(), "http" | "https");
        if !is_http || url.query().is_some() || url.fragment().is_some() {
            return Err(not_a_base_url(text));
        }
        Ok(Self(url))
    }
}

fn not_a_base_url(text: &str) -> Error {
    Error::invalid(format!(
        "{} is not an http or https address; write one like \"https://registry.example.org\"",
        quote(text)
    ))
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

serde_as_string!(BaseUrl);
