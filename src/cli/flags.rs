//! The flags that stand for settings, and how they combine with variables and the file.

use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;

use super::environment::{boolean_variable, flag_or_variable, variable};
use crate::config::{ListenAddress, LogFormat, Settings, SettingsOverrides, UplinkSettings};
use crate::error::{Error, ErrorContext, Result};

/// The flags that say which registry on this machine is meant.
#[derive(Args, Clone)]
pub struct LocationFlags {
    /// The configuration file [env: FHIR_REGISTRY_CONFIG]
    /// [default: fhir-registry.toml, if it exists]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The folder that holds all data [env: FHIR_REGISTRY_STORAGE] [default: storage]
    #[arg(long, global = true, value_name = "DIR")]
    storage: Option<PathBuf>,
}

#[derive(Args, Clone)]
pub struct ServerFlags {
    #[command(flatten)]
    pub location: LocationFlags,
    #[command(flatten)]
    cluster: ClusterFlags,
    /// The address to listen on [env: FHIR_REGISTRY_LISTEN] [default: 127.0.0.1:4873]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<ListenAddress>,
    /// The address that clients use, behind a reverse proxy [env: FHIR_REGISTRY_PUBLIC_URL]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// A registry to proxy in place of the configured ones; repeat it for more
    /// [env: FHIR_REGISTRY_UPLINK]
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
pub struct ClusterFlags {
    /// PostgreSQL for the journal, as in postgres://USER@HOST/NAME; needs --blobs
    /// [env: FHIR_REGISTRY_DATABASE]
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// s3://BUCKET/PREFIX or file:///PATH for the blobs; needs --database
    /// [env: FHIR_REGISTRY_BLOBS]
    #[arg(long, value_name = "URL")]
    blobs: Option<String>,
}

impl LocationFlags {
    /// The configuration file that is in use, if there is one.
    pub fn config_file(&self) -> Result<Option<PathBuf>> {
        let named = flag_or_variable(self.config.clone(), "CONFIG")?;
        Ok(Settings::find_file(named))
    }

    /// Loads the settings. `flags` beat the variables, which beat the configuration file.
    pub fn settings(&self, flags: SettingsOverrides) -> Result<Settings> {
        let overrides = SettingsOverrides {
            listen: flag_or_variable(flags.listen, "LISTEN")?,
            storage: flag_or_variable(self.storage.clone(), "STORAGE")?,
            public_url: flag_or_variable(flags.public_url, "PUBLIC_URL")?,
            offline: match flags.offline {
                Some(offline) => Some(offline),
                None => boolean_variable("OFFLINE")?,
            },
            log_format: flag_or_variable(flags.log_format, "LOG_FORMAT")?,
            database: flag_or_variable(flags.database, "DATABASE")?,
            blobs: flag_or_variable(flags.blobs, "BLOBS")?,
            uplinks: match flags.uplinks {
                Some(uplinks) => Some(uplinks),
                None => uplinks_from_variables()?,
            },
        };
        Settings::load(self.config_file()?.as_deref(), overrides)
    }
}

impl ClusterFlags {
    pub fn overrides(&self) -> Result<SettingsOverrides> {
        Ok(SettingsOverrides {
            database: parse_url_flag(self.database.as_deref(), "--database")?,
            blobs: parse_url_flag(self.blobs.as_deref(), "--blobs")?,
            ..SettingsOverrides::default()
        })
    }
}

impl ServerFlags {
    pub fn settings(&self) -> Result<Settings> {
        let uplinks =
            parse_uplinks(self.uplink.iter().map(String::as_str)).context(|| "--uplink")?;
        let mut overrides = SettingsOverrides {
            listen: self.listen.clone(),
            public_url: parse_url_flag(self.public_url.as_deref(), "--public-url")?,
            log_format: self.log_format,
            ..self.cluster.overrides()?
        };
        if self.offline {
            overrides.offline = Some(true);
        }
        if self.no_uplinks || !uplinks.is_empty() {
            overrides.uplinks = Some(uplinks);
        }
        self.location.settings(overrides)
    }
}

/// URLs are parsed here and not by clap, whose error message would repeat a password in one.
fn parse_url_flag<T: FromStr<Err = Error>>(value: Option<&str>, flag: &str) -> Result<Option<T>> {
    let Some(value) = value else {
        return Ok(None);
    };
    let url = value.parse::<T>().context(|| flag)?;
    Ok(Some(url))
}

/// `None` means that no variable says anything of uplinks, so the configured ones stay.
fn uplinks_from_variables() -> Result<Option<Vec<UplinkSettings>>> {
    if boolean_variable("NO_UPLINKS")? == Some(true) {
        return Ok(Some(Vec::new()));
    }
    let Some(list) = variable::<String>("UPLINK")? else {
        return Ok(None);
    };
    let urls = list.split([',', ' ']).filter(|url| !url.is_empty());
    let uplinks = parse_uplinks(urls).context(|| "FHIR_REGISTRY_UPLINK")?;
    Ok(Some(uplinks))
}

fn parse_uplinks<'a>(urls: impl Iterator<Item = &'a str>) -> Result<Vec<UplinkSettings>> {
    let mut uplinks = Vec::new();
    for url in urls {
        uplinks.push(UplinkSettings::from_url(url.parse()?));
    }
    Ok(uplinks)
}
