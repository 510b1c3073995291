//! Starts the registry: settings, storage, services, and a greeting.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::environment::{switch, variable};
use super::say;
use crate::access::{self, Access};
use crate::browse::{self, Browse};
use crate::config::{BaseUrl, ListenAddress, Overrides, Settings, UplinkSettings};
use crate::error::{Context, Error, Result};
use crate::http::{self, Services};
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::store::{Store, write_private_file};
use crate::syndication::Syndication;
use crate::task::blocking;
use crate::terminology::Terminology;

/// The flags that say which registry on this machine is meant.
#[derive(Args)]
pub struct Location {
    /// The configuration file [env: FHIR_REGISTRY_CONFIG] [default: fhir-registry.toml, if it exists]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder that holds all data [env: FHIR_REGISTRY_STORAGE] [default: storage]
    #[arg(long, global = true, value_name = "DIR")]
    storage: Option<PathBuf>,
}

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    location: Location,
    /// The address to listen on [env: FHIR_REGISTRY_LISTEN] [default: 127.0.0.1:4873]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<ListenAddress>,
    /// The address that clients use, behind a reverse proxy [env: FHIR_REGISTRY_PUBLIC_URL]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// A registry to proxy in place of the configured ones; repeat it for more [env: FHIR_REGISTRY_UPLINK]
    #[arg(long, value_name = "URL")]
    uplink: Vec<String>,
    /// Proxy nothing [env: FHIR_REGISTRY_NO_UPLINKS]
    #[arg(long, conflicts_with = "uplink")]
    no_uplinks: bool,
    /// Ask no uplink, and list only what is stored [env: FHIR_REGISTRY_OFFLINE]
    #[arg(long)]
    offline: bool,
}

impl Location {
    pub fn settings(&self, flags: Overrides) -> Result<Settings> {
        let overrides = Overrides {
            listen: or_variable(flags.listen, "LISTEN")?,
            storage: or_variable(self.storage.clone(), "STORAGE")?,
            public_url: or_variable(flags.public_url, "PUBLIC_URL")?,
            offline: flags.offline.map_or_else(|| switch("OFFLINE"), |flag| Ok(Some(flag)))?,
            uplinks: flags.uplinks.map_or_else(uplinks_from_variables, |flags| Ok(Some(flags)))?,
        };
        Settings::load(or_variable(self.config.clone(), "CONFIG")?.as_deref(), overrides)
    }
}

pub fn or_variable<T: std::str::FromStr<Err: std::fmt::Display>>(flag: Option<T>, name: &str) -> Result<Option<T>> {
    flag.map_or_else(|| variable(name), |flag| Ok(Some(flag)))
}

fn uplinks_from_variables() -> Result<Option<Vec<UplinkSettings>>> {
    if switch("NO_UPLINKS")? == Some(true) {
        return Ok(Some(Vec::new()));
    }
    let listed = |list: String| {
        uplinks_at(list.split([',', ' ']).filter(|url| !url.is_empty())).context(|| "FHIR_REGISTRY_UPLINK")
    };
    variable("UPLINK")?.map(listed).transpose()
}

/// Addresses are parsed here and not by clap, whose message would repeat a password in one.
fn uplinks_at<'a>(urls: impl Iterator<Item = &'a str>) -> Result<Vec<UplinkSettings>> {
    urls.map(|url| url.parse().map(UplinkSettings::at)).collect()
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        let uplinks = uplinks_at(self.uplink.iter().map(String::as_str)).context(|| "--uplink")?;
        let settings = self.location.settings(Overrides {
            listen: self.listen,
            storage: None,
            public_url: self.public_url.map(|url| url.parse()).transpose().context(|| "--public-url")?,
            offline: self.offline.then_some(true),
            uplinks: (self.no_uplinks || !uplinks.is_empty()).then_some(uplinks),
        })?;
        start_logging()?;
        let listener = bind(&settings.listen)?;
        let storage = settings.storage.clone();
        let store = Arc::new(blocking(move || Store::open(&storage)).await?);

        let given_token: Option<String> = variable("ADMIN_TOKEN")?;
        let token_file = given_token.is_none().then(|| store.folder().admin_token());
        let admin_token = given_token.map_or_else(|| access::stored_admin_token(store.folder()), Ok)?;
        let access = Arc::new(Access::new(&settings, store.clone(), &admin_token)?);
        let registry = Registry::start(&settings, store.clone(), access.clone())?;
        let repository = Arc::new(Repository::new(&settings, store.clone(), access.clone(), registry.clone())?);

        let terminology = Arc::new(Terminology::new(&settings, repository.clone(), store.id())?);
        let operations = Arc::new(Operations::new(&settings, &store, repository.clone(), terminology.clone()));
        let syndication = Syndication::start(
            &settings,
            store.clone(),
            access.clone(),
            (registry.clone(), repository.clone(), operations.clone()),
        )?;
        let browse = Arc::new(Browse::new(browse::Sources {
            store: store.clone(),
            access: access.clone(),
            registry: registry.clone(),
            repository: repository.clone(),
            terminology: terminology.clone(),
            operations: operations.clone(),
            syndication: syndication.clone(),
        }));
        let stop = stop_signal()?;
        let local_url = local_url(listener.local_addr()?);
        write_private_file(&store.folder().server_url(), local_url.as_bytes())?;
        greet(&settings, &local_url, token_file.as_deref());
        let services = Services {
            access,
            browse,
            registry: registry.clone(),
            repository,
            terminology,
            operations,
            syndication,
            public_url: settings.public_url,
            cors_origins: settings.fhir.cors_origins,
            scratch: store.folder().staging(),
            started: jiff::Timestamp::now(),
        };
        let served = http::serve(listener, services, stop).await;
        std::fs::remove_file(store.folder().server_url()).ok();
        registry.save_downloads();
        served.and(blocking(move || store.close()).await)
    }
}

fn start_logging() -> Result<()> {
    let level = variable("LOG")?.unwrap_or(Level::INFO);
    // Libraries may log addresses and headers, which can hold secrets.
    let ours = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level).with_target("actix_server", Level::WARN);
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(ours).try_init().map_err(Error::internal)
}

fn bind(address: &ListenAddress) -> Result<TcpListener> {
    http::listen(address).map_err(|error| {
        Error::invalid(match error.kind() {
            ErrorKind::AddrInUse => {
                format!(
                    "the address {address} is already in use; stop what holds the port, or choose another with --listen"
                )
            }
            _ => format!("cannot listen on {address}: {error}; choose another address with --listen"),
        })
    })
}

fn local_url(mut address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    format!("http://{address}")
}

/// Completes at the first Ctrl-C or SIGTERM. A second one ends the process at once.
fn stop_signal() -> Result<impl Future<Output = ()> + Send + 'static> {
    let mut signals = [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?];
    let (stop, stopped) = tokio::sync::oneshot::channel();
    tokio::spawn(async move {
        futures_util::future::select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
        tracing::info!("stopping once the open requests are finished; press Ctrl-C again to stop now");
        stop.send(()).ok();
        futures_util::future::select_all(signals.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
        std::process::exit(130);
    });
    Ok(async move { stopped.await.unwrap_or_default() })
}

fn greet(settings: &Settings, local_url: &str, token_file: Option<&Path>) {
    let url = settings.public_url.as_ref().map_or(local_url, BaseUrl::as_str);
    let uplinks: Vec<_> = settings.uplinks.iter().map(|uplink| uplink.url.as_str()).collect();
    let uplinks = match (&uplinks[..], settings.offline) {
        ([], _) => "none".to_owned(),
        (_, true) => "none, since the registry is offline".to_owned(),
        (all, false) => all.join(", "),
    };
    let token = token_file.map_or("FHIR_REGISTRY_ADMIN_TOKEN".to_owned(), |file| file.display().to_string());
    let program = shell_word(&std::env::args_os().next().unwrap_or_default().to_string_lossy());
    let storage = match settings.storage.to_string_lossy() {
        default if default == "storage" => String::new(),
        other => format!(" --storage {}", shell_word(&other)),
    };
    let write_example =
        if Path::new("examples/package").is_dir() { String::new() } else { format!("  {program} example\n") };
    say(format_args!(
        "fhir-registry is listening on {local_url}\n\n\
         Storage:     {}\n\
         Admin token: in {token}\n\
         Uplinks:     {uplinks}\n\n\
         To try it, in another terminal in this folder:\n\n\
         {write_example}  {program} publish examples/package{storage}\n  \
         npm install --prefix demo --registry {url} @example/fhir.base\n",
        settings.storage.display(),
    ));
}

fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
