//! How commands find a running registry, and call it over HTTP.

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use clap::Args;
use futures_util::{Stream, TryStreamExt, stream};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode};
use serde::de::DeserializeOwned;
use tokio::io::AsyncBufReadExt;
use tokio_util::io::StreamReader;

use super::environment::{flag_or_variable, variable};
use super::flags::LocationFlags;
use super::terminal::{OutputFormat, print_line};
use crate::access::load_admin_token;
use crate::config::{BaseUrl, SettingsOverrides};
use crate::error::{Error, ErrorContext, ErrorKind, Result, with_causes};
use crate::store::StorageFolder;
use crate::task::MayBlock;
use crate::uplink::client_builder;

const TIME_TO_CONNECT: Duration = Duration::from_secs(30);

/// The flags that say which registry to call.
#[derive(Args)]
#[command(next_help_heading = "Registry")]
pub struct RegistryFlags {
    /// The registry to call [env: FHIR_REGISTRY_URL]
    /// [default: the one running on the storage folder]
    #[arg(long, global = true, value_name = "URL")]
    registry: Option<String>,
    /// The token to send [env: FHIR_REGISTRY_TOKEN] [default: the local registry's admin token]
    #[arg(long, global = true)]
    token: Option<String>,
    #[command(flatten)]
    location: LocationFlags,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
}

/// An HTTP client for one registry, with the token that it sends.
pub struct RegistryClient {
    http: Client,
    url: BaseUrl,
    token: Option<String>,
}

impl RegistryFlags {
    pub fn output_format(&self) -> OutputFormat {
        if self.json {
            OutputFormat::Json
        } else {
            OutputFormat::Text
        }
    }

    /// Prints a command's result in the form that was asked for.
    pub fn print(&self, json: serde_json::Value, text: impl std::fmt::Display) {
        self.output_format().print(json, text);
    }

    /// Makes a client. What the flags and variables leave open is taken from the local registry.
    pub fn connect(&self) -> Result<RegistryClient> {
        let named_url: Option<BaseUrl> = match flag_or_variable(self.registry.clone(), "URL")? {
            Some(url) => Some(url.parse()?),
            None => None,
        };
        let mut token = flag_or_variable(self.token.clone(), "TOKEN")?;
        if let Some(url) = &named_url
            && token.is_some()
        {
            return RegistryClient::new(url.clone(), token);
        }

        let settings = self.location.settings(SettingsOverrides::default())?;
        let folder = StorageFolder::new(&settings.storage);
        let local_url: BaseUrl = match std::fs::read_to_string(folder.server_url()) {
            Ok(url) => url.parse()?,
            Err(_) => format!("http://{}", settings.listen).parse()?,
        };
        let url = named_url.unwrap_or_else(|| local_url.clone());

        // The admin token goes to the local registry, and never to another.
        if token.is_none() && is_same_registry(&url, &local_url) {
            token = match variable("ADMIN_TOKEN")? {
                Some(token) => Some(token),
                None => load_admin_token(MayBlock::on_own_thread(), &folder)?,
            };
        }
        RegistryClient::new(url, token)
    }
}

fn is_same_registry(url: &BaseUrl, local_url: &BaseUrl) -> bool {
    url == local_url || (is_loopback(url) && url.url().port() == local_url.url().port())
}

fn is_loopback(url: &BaseUrl) -> bool {
    let host = url.url().host_str().unwrap_or_default();
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.is_loopback(),
        Err(_) => host == "localhost",
    }
}

impl RegistryClient {
    pub fn new(url: BaseUrl, token: Option<String>) -> Result<Self> {
        let mut builder = client_builder().connect_timeout(TIME_TO_CONNECT);
        if is_loopback(&url) {
            builder = builder.no_proxy();
        }
        // Without TLS no certificates are needed, and a container may have none.
        if url.url().scheme() == "http" {
            builder = builder.tls_certs_only([]);
        }
        let http = builder
            .build()
            .map_err(|error| Error::internal(with_causes(&error)))?;
        Ok(Self { http, url, token })
    }

    /// Begins a request for the path with these segments.
    pub fn request(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        let url = self.url.with_segments(segments.iter().copied());
        let request = self.http.request(method, url);
        match &self.token {
            Some(token) => request.bearer_auth(token.trim()),
            None => request,
        }
    }

    /// Begins a request for a path below `/-/api/v1`.
    pub fn api(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        self.request(method, &[&["-", "api", "v1"], segments].concat())
    }

    /// Sends a request. A status other than 2xx becomes an error with the registry's own message.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let response = request
            .send()
            .await
            .map_err(|error| self.connection_error(error))?;
        if response.status().is_success() {
            Ok(response)
        } else {
            Err(self.error_from(response).await)
        }
    }

    /// Sends a request, and parses the answer as JSON.
    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        let response = self.send(request).await?;
        let body = response
            .bytes()
            .await
            .map_err(|error| self.connection_error(error))?;
        serde_json::from_slice(&body)
            .map_err(Error::internal)
            .context(|| format!("{} is not a fhir-registry", self.url))
    }

    /// Sends a request to a route that answers with one line of JSON for each event.
    pub async fn events<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
    ) -> Result<impl Stream<Item = Result<T>> + Unpin> {
        let response = self.send(request).await?;
        let chunks = response
            .bytes_stream()
            .map_err(|error| self.connection_error(error));
        let lines = StreamReader::new(chunks).lines();
        let events = stream::try_unfold(lines, |mut lines| async move {
            let Some(line) = lines.next_line().await? else {
                return Ok(None);
            };
            let event = serde_json::from_str(&line).map_err(Error::internal)?;
            Ok(Some((event, lines)))
        });
        Ok(Box::pin(events))
    }

    /// The next part of a response's body, or `None` at its end.
    pub async fn next_chunk(&self, response: &mut Response) -> Result<Option<Bytes>> {
        response
            .chunk()
            .await
            .map_err(|error| self.connection_error(error))
    }

    /// The `ping` command, which succeeds if the registry is ready.
    pub async fn ping(&self) -> Result<()> {
        let request = self
            .request(Method::GET, &["-", "ready"])
            .timeout(TIME_TO_CONNECT);
        self.send(request).await?;
        print_line(format_args!("{} is ready", self.url));
        Ok(())
    }

    /// Reads the message from npm's form of an error, or from an OperationOutcome.
    async fn error_from(&self, response: Response) -> Error {
        let status = response.status();
        let body: serde_json::Value = response.json().await.unwrap_or_default();
        let npm_message = body["error"].as_str();
        let fhir_message = body["issue"][0]["diagnostics"].as_str();
        let message = match npm_message.or(fhir_message) {
            Some(message) => message.to_owned(),
            None => format!("{} answered {status}", self.url),
        };
        match status {
            StatusCode::UNAUTHORIZED => Error::new(
                ErrorKind::Unauthenticated,
                format!("{message} (this command takes --token or FHIR_REGISTRY_TOKEN)"),
            ),
            StatusCode::FORBIDDEN => Error::new(ErrorKind::Forbidden, message),
            StatusCode::NOT_FOUND => Error::not_found(message),
            StatusCode::CONFLICT => Error::new(ErrorKind::Conflict, message),
            _ => Error::invalid(message),
        }
    }

    /// Explains a failure of the connection itself, with advice for its usual causes.
    fn connection_error(&self, error: reqwest::Error) -> Error {
        let was_connecting = error.is_connect();
        let cause = with_causes(&error.without_url());
        let advice = if was_connecting && cause.contains("corrupt message") {
            "it does not speak TLS, so write http:// in its address"
        } else if was_connecting && cause.contains("certificate") {
            "use a name that its certificate has, and put its CA in SSL_CERT_FILE"
        } else if was_connecting {
            "start it, or name another with --registry"
        } else if cause.contains("invalid HTTP version") {
            "if it speaks TLS, write https:// in its address"
        } else {
            "try again"
        };
        let url = &self.url;
        let message = format!("cannot talk to the registry at {url} ({cause}); {advice}");
        Error::new(ErrorKind::Uplink, message)
    }
}
