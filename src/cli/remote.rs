//! Calls to a running registry.

use std::time::Duration;

use clap::Args;
use reqwest::{Client, Method, RequestBuilder, Response};
use serde::de::DeserializeOwned;

use super::environment::{or_variable, variable};
use super::say;
use super::settings::Location;
use crate::access::read_admin_token;
use crate::config::{BaseUrl, Overrides};
use crate::error::{Context, Error, Kind, Result, with_causes};
use crate::store::StorageFolder;
use crate::uplink::client_builder;

const TIME_TO_CONNECT: Duration = Duration::from_secs(30);

/// The flags that say which registry to call.
#[derive(Args)]
#[command(next_help_heading = "Registry")]
pub struct Target {
    /// The registry to call [env: FHIR_REGISTRY_URL] [default: the one running on the storage folder]
    #[arg(long, global = true, value_name = "URL")]
    registry: Option<String>,
    /// The token to send [env: FHIR_REGISTRY_TOKEN] [default: the local registry's admin token]
    #[arg(long, global = true)]
    token: Option<String>,
    #[command(flatten)]
    location: Location,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

pub struct Remote {
    client: Client,
    url: BaseUrl,
    token: Option<String>,
}

impl Target {
    pub fn print(&self, json: serde_json::Value, text: impl std::fmt::Display) {
        if self.json { say(json) } else { say(text) }
    }

    pub fn connect(&self) -> Result<Remote> {
        let named: Option<BaseUrl> = or_variable(self.registry.clone(), "URL")?
            .map(|url| url.parse())
            .transpose()?;
        let (url, token) = match (named, or_variable(self.token.clone(), "TOKEN")?) {
            (Some(url), Some(token)) => (url, Some(token)),
            (named, token) => self.complete_from_storage(named, token)?,
        };
        Remote::new(url, token)
    }

    /// The admin token goes to the local registry, and never to another.
    fn complete_from_storage(
        &self,
        named: Option<BaseUrl>,
        token: Option<String>,
    ) -> Result<(BaseUrl, Option<String>)> {
        let settings = self.location.settings(Overrides::default())?;
        let folder = StorageFolder::new(&settings.storage);
        let local: BaseUrl = std::fs::read_to_string(folder.server_url())
            .unwrap_or(format!("http://{}", settings.listen))
            .parse()?;
        let url = named.unwrap_or_else(|| local.clone());
        let is_local =
            url == local || (is_loopback(&url) && url.url().port() == local.url().port());
        if token.is_some() || !is_local {
            return Ok((url, token));
        }
        Ok((
            url,
            variable("ADMIN_TOKEN")?
                .map_or_else(|| read_admin_token(&folder), |token| Ok(Some(token)))?,
        ))
    }
}

fn is_loopback(url: &BaseUrl) -> bool {
    let host = url.url().host_str().unwrap_or_default();
    host == "localhost"
        || host
            .trim_matches(['[', ']'])
            .parse()
            .is_ok_and(|address: std::net::IpAddr| address.is_loopback())
}

impl Remote {
    pub fn new(url: BaseUrl, token: Option<String>) -> Result<Self> {
        let builder = client_builder().connect_timeout(TIME_TO_CONNECT);
        let builder = if is_loopback(&url) {
            builder.no_proxy()
        } else {
            builder
        };
        // Without TLS no certificates are needed, and a container may have none.
        let builder = if url.url().scheme() == "http" {
            builder.tls_certs_only([])
        } else {
            builder
        };
        Ok(Self {
            client: builder
                .build()
                .map_err(|error| Error::internal(with_causes(&error)))?,
            url,
            token,
        })
    }

    pub fn request(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        let request = self
            .client
            .request(method, self.url.with_segments(segments.iter().copied()));
        match &self.token {
            Some(token) => request.bearer_auth(token.trim()),
            None => request,
        }
    }

    pub fn api(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        self.request(method, &[&["-", "api", "v1"], segments].concat())
    }

    /// A refusal becomes an error with the registry's own message.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().await.map_err(|error| self.broken(error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let body: serde_json::Value = response.json().await.unwrap_or_default();
        let message = body["error"]
            .as_str()
            .or(body["issue"][0]["diagnostics"].as_str())
            .map_or_else(|| format!("{} answered {status}", self.url), str::to_owned);
        Err(match status.as_u16() {
            401 => Error::new(
                Kind::Unauthenticated,
                format!("{message} (this command takes --token or FHIR_REGISTRY_TOKEN)"),
            ),
            403 => Error::new(Kind::Forbidden, message),
            404 => Error::not_found(message),
            409 => Error::new(Kind::Conflict, message),
            _ => Error::invalid(message),
        })
    }

    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let body = self
            .send(request)
            .await?
            .bytes()
            .await
            .map_err(|error| self.broken(error))?;
        serde_json::from_slice(&body)
            .map_err(Error::internal)
            .context(|| format!("{} is not a fhir-registry", self.url))
    }

    pub fn broken(&self, error: reqwest::Error) -> Error {
        let (is_connect, cause) = (error.is_connect(), with_causes(&error.without_url()));
        let advice = match is_connect {
            true if cause.contains("corrupt message") => {
                "it does not speak TLS, so write http:// in its address"
            }
            true if cause.contains("certificate") => {
                "use a name that its certificate has, and put its CA in SSL_CERT_FILE"
            }
            true => "start it, or name another with --registry",
            false if cause.contains("invalid HTTP version") => {
                "if it speaks TLS, write https:// in its address"
            }
            false => "try again",
        };
        Error::new(
            Kind::Uplink,
            format!(
                "cannot talk to the registry at {} ({cause}); {advice}",
                self.url
            ),
        )
    }

    pub async fn ping(&self) -> Result<()> {
        self.send(
            self.request(Method::GET, &["-", "ready"])
                .timeout(TIME_TO_CONNECT),
        )
        .await?;
        say(format_args!("{} is ready", self.url));
        Ok(())
    }
}
