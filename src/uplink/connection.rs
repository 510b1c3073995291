//! How an uplink is reached: its credentials, its certificates, and where its links may lead.

use reqwest::header::HeaderMap;
use reqwest::{Client, RequestBuilder, redirect};
use tokio::sync::OnceCell;
use url::Url;

use super::address_guard::{AddressScope, GuardedResolver};
use super::credentials::uplink_headers;
use super::tls::{TrustedRoots, client_builder};
use crate::config::{Settings, UplinkSettings};
use crate::error::{Error, Result};
use crate::text::quote;

/// Whether this server may call other servers at all.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NetworkMode {
    Online,
    Offline,
}

impl NetworkMode {
    pub fn of(settings: &Settings) -> Self {
        if settings.offline {
            Self::Offline
        } else {
            Self::Online
        }
    }
}

/// The HTTP clients of one uplink. Each is made on first use, since loading the system's
/// certificates takes time and memory.
pub struct UplinkConnection {
    settings: UplinkSettings,
    credentials: HeaderMap,
    roots: TrustedRoots,
    /// Calls the origin that the operator configured, whatever kind of address it has.
    own_origin: OnceCell<Client>,
    other_origins: OnceCell<LinkClient>,
}

/// Follows an uplink's links and redirects to other origins.
struct LinkClient {
    client: Client,
    /// The most sensitive kind of address that a link may lead to.
    limit: AddressScope,
}

impl UplinkConnection {
    /// Reads the uplink's secrets and certificates. An offline server needs neither.
    pub fn new(settings: &UplinkSettings, network: NetworkMode) -> Result<Self> {
        let (credentials, ca_file) = match network {
            NetworkMode::Online => (uplink_headers(settings)?, settings.ca_file.as_deref()),
            NetworkMode::Offline => (HeaderMap::new(), None),
        };
        Ok(Self {
            settings: settings.clone(),
            credentials,
            roots: TrustedRoots::load(ca_file)?,
            own_origin: OnceCell::new(),
            other_origins: OnceCell::new(),
        })
    }

    /// Begins a GET. Only a request to the uplink's own origin carries its credentials.
    pub async fn get(&self, url: &Url) -> Result<RequestBuilder> {
        if url.origin() == self.settings.url.url().origin() {
            let client = self
                .own_origin
                .get_or_try_init(async || self.build_client(AddressScope::LinkLocal))
                .await?;
            return Ok(client.get(url.clone()).headers(self.credentials.clone()));
        }

        if !matches!(url.scheme(), "http" | "https") {
            return Err(Error::invalid(format!(
                "links to a {} address, not an http one",
                quote(url.scheme())
            )));
        }
        let links = self
            .other_origins
            .get_or_try_init(|| self.build_link_client())
            .await?;
        if AddressScope::of_host(url).await > links.limit {
            return Err(Error::invalid(format!(
                "links to the private address {}, which is refused; if that is meant, give the \
                 uplink allow_private_links = true",
                url.origin().ascii_serialization()
            )));
        }
        Ok(links.client.get(url.clone()))
    }

    async fn build_link_client(&self) -> Result<LinkClient> {
        let limit = match self.settings.allow_private_links {
            Some(true) => AddressScope::LinkLocal,
            Some(false) => AddressScope::Public,
            // By default, only an uplink on a private network may link to private addresses.
            None => {
                let own_scope = AddressScope::of_host(self.settings.url.url()).await;
                own_scope.min(AddressScope::Private)
            }
        };
        let client = self.build_client(limit)?;
        Ok(LinkClient { client, limit })
    }

    /// The client follows no redirect. The caller does that, so that each hop is checked and gets
    /// only its own credentials.
    fn build_client(&self, limit: AddressScope) -> Result<Client> {
        self.roots.client(|| {
            client_builder()
                .redirect(redirect::Policy::none())
                .connect_timeout(self.settings.timeout.0)
                .read_timeout(self.settings.timeout.0)
                .dns_resolver(GuardedResolver::new(limit))
        })
    }
}
