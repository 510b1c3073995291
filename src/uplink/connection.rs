//! How an uplink is reached: its credentials, its certificates, and where its links may lead.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, RequestBuilder, redirect};
use tokio::sync::OnceCell;
use url::Url;

use super::guard::{Depth, GuardedResolver};
use super::tls::{Trust, client_builder};
use crate::config::UplinkSettings;
use crate::error::{Error, Result};
use crate::text::quote;

pub struct Connection {
    settings: UplinkSettings,
    credentials: HeaderMap,
    trust: Trust,
    // Made on first use, since loading the system's certificates takes time and memory.
    own_origin: OnceCell<Client>,
    elsewhere: OnceCell<(Depth, Client)>,
}

impl Connection {
    /// An offline server needs none of its uplinks' secrets.
    pub fn new(settings: &UplinkSettings, offline: bool) -> Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            credentials: if offline {
                HeaderMap::new()
            } else {
                credentials(settings)?
            },
            trust: Trust::load(settings.ca_file.as_deref().filter(|_| !offline))?,
            own_origin: OnceCell::new(),
            elsewhere: OnceCell::new(),
        })
    }

    /// Begins a GET. Only a request to the uplink's own origin carries its credentials.
    pub async fn get(&self, url: &Url) -> Result<RequestBuilder> {
        if url.origin() == self.settings.url.url().origin() {
            let client = self
                .own_origin
                .get_or_try_init(async || self.client(Depth::LinkLocal))
                .await?;
            return Ok(client.get(url.clone()).headers(self.credentials.clone()));
        }
        if !matches!(url.scheme(), "http" | "https") {
            return Err(Error::invalid(format!(
                "links to a {} address, not an http one",
                quote(url.scheme())
            )));
        }
        let (limit, client) = self
            .elsewhere
            .get_or_try_init(|| self.client_for_links())
            .await?;
        if Depth::of_host(url).await > *limit {
            return Err(Error::invalid(format!(
                "links to the private address {}, which is refused; if that is meant, give the uplink \
                 allow_private_links = true",
                url.origin().ascii_serialization()
            )));
        }
        Ok(client.get(url.clone()))
    }

    async fn client_for_links(&self) -> Result<(Depth, Client)> {
        let limit = match self.settings.allow_private_links {
            Some(true) => Depth::LinkLocal,
            Some(false) => Depth::Public,
            None => Depth::of_host(self.settings.url.url())
                .await
                .min(Depth::Private),
        };
        Ok((limit, self.client(limit)?))
    }

    fn client(&self, limit: Depth) -> Result<Client> {
        let builder = || {
            // Redirects are followed by hand, so that each hop is checked and gets only its own credentials.
            client_builder()
                .redirect(redirect::Policy::none())
                .connect_timeout(self.settings.timeout.0)
                .read_timeout(self.settings.timeout.0)
                .dns_resolver(GuardedResolver::new(limit))
        };
        self.trust.client(builder)
    }
}

/// The header for the token in a variable, if one is named.
pub fn bearer(token_env: Option<&str>) -> Result<HeaderMap> {
    let header = |source| {
        Ok((
            AUTHORIZATION,
            secret(format!("Bearer {}", secret_variable(source)?), source)?,
        ))
    };
    token_env.into_iter().map(header).collect()
}

fn secret(value: String, source: &str) -> Result<HeaderValue> {
    let mut value = HeaderValue::try_from(value).map_err(|_| {
        Error::invalid(format!(
            "the variable {source} holds a character that no header may"
        ))
    })?;
    value.set_sensitive(true);
    Ok(value)
}

fn credentials(settings: &UplinkSettings) -> Result<HeaderMap> {
    let mut headers = bearer(settings.token_env.as_deref())?;
    let mut add = |name: HeaderName, value: String, source: &str| {
        secret(value, source).map(|value| drop(headers.insert(name, value)))
    };
    if let Some(source) = &settings.password_env {
        let username = settings
            .username_env
            .as_deref()
            .map(secret_variable)
            .transpose()?;
        let username = username
            .or_else(|| settings.username.clone())
            .unwrap_or_default();
        let pair = BASE64_STANDARD.encode(format!("{username}:{}", secret_variable(source)?));
        add(AUTHORIZATION, format!("Basic {pair}"), source)?;
    }
    for (name, source) in &settings.headers_env {
        let name = name
            .trim()
            .parse()
            .map_err(|_| Error::invalid(format!("{} is not a header name", quote(name))))?;
        add(name, secret_variable(source)?, source)?;
    }
    Ok(headers)
}

pub fn secret_variable(name: &str) -> Result<String> {
    let value = std::env::var(name.trim())
        .ok()
        .map(|value| value.trim().to_owned());
    value.filter(|value| !value.is_empty()).ok_or_else(|| {
        Error::invalid(format!(
            "the variable {} is not set; set it, or remove the setting that names it",
            quote(name)
        ))
    })
}
