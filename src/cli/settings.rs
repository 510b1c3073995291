//! The flags that stand for settings, and the commands that show settings.

use std::io::Write;
use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;

use super::environment::{or_variable, switch, variable};
use super::services;
use crate::config::{ListenAddress, LogFormat, Overrides, Settings, UplinkSettings};
use crate::error::{Context, Error, Result};

/// The flags that say which registry on this machine is meant.
#[derive(Args, Clone)]
pub struct Location {
    /// The configuration file [env: FHIR_REGISTRY_CONFIG] [default: fhir-registry.toml, if it exists]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder that holds all data [env: FHIR_REGISTRY_STORAGE] [default: storage]
    #[arg(long, global = true, value_name = "DIR")]
    storage: Option<PathBuf>,
}

#[derive(Args, Clone)]
pub struct ServerFlags {
    #[command(flatten)]
    pub location: Location,
    #[command(flatten)]
    shared: SharedFlags,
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
    /// text or json [env: FHIR_REGISTRY_LOG_FORMAT] [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<LogFormat>,
}

/// The flags that say what several nodes share.
#[derive(Args, Clone)]
pub struct SharedFlags {
    /// PostgreSQL for the journal, as in postgres://USER@HOST/NAME; needs --blobs [env: FHIR_REGISTRY_DATABASE]
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// s3://BUCKET/PREFIX or file:///PATH for the blobs; needs --database [env: FHIR_REGISTRY_BLOBS]
    #[arg(long, value_name = "URL")]
    blobs: Option<String>,
}

#[derive(Args)]
pub struct ShowConfig {
    #[command(flatten)]
    flags: ServerFlags,
    /// Print JSON, and not TOML
    #[arg(long)]
    json: bool,
}

impl Location {
    pub fn file(&self) -> Result<Option<PathBuf>> {
        or_variable(self.config.clone(), "CONFIG").map(Settings::find_file)
    }

    pub fn settings(&self, flags: Overrides) -> Result<Settings> {
        let overrides = Overrides {
            listen: or_variable(flags.listen, "LISTEN")?,
            storage: or_variable(self.storage.clone(), "STORAGE")?,
            public_url: or_variable(flags.public_url, "PUBLIC_URL")?,
            offline: flags
                .offline
                .map_or_else(|| switch("OFFLINE"), |flag| Ok(Some(flag)))?,
            log_format: or_variable(flags.log_format, "LOG_FORMAT")?,
            database: or_variable(flags.database, "DATABASE")?,
            blobs: or_variable(flags.blobs, "BLOBS")?,
            uplinks: flags
                .uplinks
                .map_or_else(uplinks_from_variables, |flags| Ok(Some(flags)))?,
        };
        Settings::load(self.file()?.as_deref(), overrides)
    }
}

impl SharedFlags {
    pub fn overrides(&self) -> Result<Overrides> {
        Ok(Overrides {
            database: address(&self.database, "--database")?,
            blobs: address(&self.blobs, "--blobs")?,
            ..Overrides::default()
        })
    }
}

impl ServerFlags {
    pub fn settings(&self) -> Result<Settings> {
        let uplinks = uplinks_at(self.uplink.iter().map(String::as_str)).context(|| "--uplink")?;
        self.location.settings(Overrides {
            listen: self.listen.clone(),
            public_url: address(&self.public_url, "--public-url")?,
            offline: self.offline.then_some(true),
            log_format: self.log_format,
            uplinks: (self.no_uplinks || !uplinks.is_empty()).then_some(uplinks),
            ..self.shared.overrides()?
        })
    }
}

impl ShowConfig {
    /// Settings hold no secret but in addresses, which are shown without them.
    pub fn run(self) -> Result<()> {
        let settings = self.flags.settings()?;
        super::logging::start(settings.log_format)?;
        services::check(&settings)?;
        let text = match self.json {
            true => serde_json::to_string_pretty(&settings).map_err(Error::internal)? + "\n",
            false => toml::to_string(&settings).map_err(Error::internal)?,
        };
        Ok(std::io::stdout().write_all(text.as_bytes())?)
    }
}

/// Addresses are parsed here and not by clap, whose message would repeat a password in one.
fn address<T: FromStr<Err = Error>>(given: &Option<String>, flag: &str) -> Result<Option<T>> {
    given
        .as_deref()
        .map(str::parse)
        .transpose()
        .context(|| flag)
}

fn uplinks_from_variables() -> Result<Option<Vec<UplinkSettings>>> {
    if switch("NO_UPLINKS")? == Some(true) {
        return Ok(Some(Vec::new()));
    }
    let listed = |list: String| {
        uplinks_at(list.split([',', ' ']).filter(|url| !url.is_empty()))
            .context(|| "FHIR_REGISTRY_UPLINK")
    };
    variable("UPLINK")?.map(listed).transpose()
}

fn uplinks_at<'a>(urls: impl Iterator<Item = &'a str>) -> Result<Vec<UplinkSettings>> {
    urls.map(|url| url.parse().map(UplinkSettings::at))
        .collect()
}
