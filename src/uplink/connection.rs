//! How an uplink is reached: its credentials, its certificates, and where its links may lead.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Certificate, Client, ClientBuilder, RequestBuilder, redirect};
use tokio::sync::OnceCell;
use url::Url;

use super::guard::{Depth, GuardedResolver};
use crate::config::UplinkSettings;
use crate::error::{Context, Error, Result, with_causes};
use crate::text::{self, quote};

/// What every client of ours starts from. It honours `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
pub fn client_builder() -> ClientBuilder {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds far more quickly than aws-lc")]
    let provider = rustls::crypto::ring::default_provider();
    // This fails only if a provider is installed already.
    provider.install_default().ok();
    Client::builder().user_agent(concat!("fhir-registry/", env!("CARGO_PKG_VERSION")))
}

pub struct Connection {
    settings: UplinkSettings,
    credentials: HeaderMap,
    certificates: Vec<Certificate>,
    // Made on first use, since loading the system's certificates takes time and memory.
    own_origin: OnceCell<Client>,
    elsewhere: OnceCell<(Depth, Client)>,
}

impl Connection {
    /// An offline server needs none of its uplinks' secrets.
    pub fn new(settings: &UplinkSettings, offline: bool) -> Result<Self> {
        Ok(Self {
            settings: settings.clone(),
            credentials: if offline { HeaderMap::new() } else { credentials(settings)? },
            certificates: if offline { Vec::new() } else { certificates(settings)? },
            own_origin: OnceCell::new(),
            elsewhere: OnceCell::new(),
        })
    }

    /// Begins a GET. Only a request to the uplink's own origin carries its credentials.
    pub async fn get(&self, url: &Url) -> Result<RequestBuilder> {
        if url.origin() == self.settings.url.url().origin() {
            let client = self.own_origin.get_or_try_init(async || self.client(Depth::LinkLocal)).await?;
            return Ok(client.get(url.clone()).headers(self.credentials.clone()));
        }
        if !matches!(url.scheme(), "http" | "https") {
            return Err(Error::invalid(format!("links to a {} address, not an http one", quote(url.scheme()))));
        }
        let (limit, client) = self.elsewhere.get_or_try_init(|| self.client_for_links()).await?;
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
            None => Depth::of_host(self.settings.url.url()).await.min(Depth::Private),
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
        let with_system_roots = builder().tls_certs_merge(self.certificates.clone()).build();
        // A machine with no certificates of its own can still reach http uplinks, and those with a ca_file.
        with_system_roots
            .or_else(|_| builder().tls_certs_only(self.certificates.clone()).build())
            .map_err(|error| Error::internal(format!("cannot be called: {}", with_causes(&error))))
    }
}

fn credentials(settings: &UplinkSettings) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    let mut add = |name: HeaderName, value: String, source: &str| -> Result<()> {
        let mut value = HeaderValue::try_from(value)
            .map_err(|_| Error::invalid(format!("the variable {source} holds a character that no header may")))?;
        value.set_sensitive(true);
        headers.insert(name, value);
        Ok(())
    };
    if let Some(source) = &settings.token_env {
        add(AUTHORIZATION, format!("Bearer {}", variable(source)?), source)?;
    }
    if let Some(source) = &settings.password_env {
        let username = settings.username_env.as_deref().map(variable).transpose()?;
        let username = username.or_else(|| settings.username.clone()).unwrap_or_default();
        let pair = BASE64_STANDARD.encode(format!("{username}:{}", variable(source)?));
        add(AUTHORIZATION, format!("Basic {pair}"), source)?;
    }
    for (name, source) in &settings.headers_env {
        let name = name.trim().parse().map_err(|_| Error::invalid(format!("{} is not a header name", quote(name))))?;
        add(name, variable(source)?, source)?;
    }
    Ok(headers)
}

fn variable(name: &str) -> Result<String> {
    let value = std::env::var(name.trim()).ok().map(|value| value.trim().to_owned());
    value.filter(|value| !value.is_empty()).ok_or_else(|| {
        Error::invalid(format!("the variable {} is not set; set it, or remove the setting that names it", quote(name)))
    })
}

fn certificates(settings: &UplinkSettings) -> Result<Vec<Certificate>> {
    let Some(path) = &settings.ca_file else { return Ok(Vec::new()) };
    let bytes = std::fs::read(path).context(|| format!("cannot read its ca_file {}", path.display()))?;
    // Windows exports a certificate as DER unless told otherwise.
    let certificates = match (text::decode(&bytes), &bytes[..]) {
        (_, [0x30, 0x82, ..]) => Certificate::from_der(&bytes).map(|one| vec![one]).ok(),
        (Ok(text), _) => {
            let lines: Vec<_> = text.split(['\r', '\n']).map(str::trim).collect();
            Certificate::from_pem_bundle(lines.join("\n").as_bytes()).ok()
        }
        _ => None,
    };
    certificates.filter(|found| !found.is_empty()).ok_or_else(|| {
        Error::invalid(format!("its ca_file {} holds no certificate; give a PEM or DER file", path.display()))
    })
}
