//! All the settings of a server together, and the flags and variables that override some of them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::addresses::{BaseUrl, ListenAddress};
use super::auth::AuthSettings;
use super::blobs_url::BlobsUrl;
use super::cluster::ClusterSettings;
use super::database_url::DatabaseUrl;
use super::feeds::FeedSettings;
use super::fhir::{FhirSettings, SigningSettings};
use super::issuers::{IssuerSettings, TrustedPublisher};
use super::limits::Limits;
use super::mirror::{CacheSettings, MirrorSchedule};
use super::monitoring::{LogFormat, MetricsSettings};
use super::rules::PackageRules;
use super::terminology::TerminologySettings;
use super::tls::TlsSettings;
use super::uplink::UplinkSettings;
use crate::error::{Error, Result};

/// The storage folder when none is named, relative to the working folder.
const DEFAULT_STORAGE: &str = "storage";

/// The whole configuration. Each field is a setting or a section of the file, which
/// `config/default.toml` explains to operators.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: ListenAddress,
    /// The folder for this node's files.
    pub storage: PathBuf,
    /// The address at which clients reach the server, for the links that it writes.
    pub public_url: Option<BaseUrl>,
    /// Whether the server asks no uplink, follows no feed and calls no terminology upstream.
    pub offline: bool,
    pub log_format: LogFormat,
    // These two are read through `shared_storage`, since neither may be given without the other.
    database: Option<DatabaseUrl>,
    blobs: Option<BlobsUrl>,
    pub tls: Option<TlsSettings>,
    pub limits: Limits,
    pub cache: CacheSettings,
    pub cluster: ClusterSettings,
    pub metrics: MetricsSettings,
    pub auth: AuthSettings,
    pub fhir: FhirSettings,
    pub signing: Option<SigningSettings>,
    pub terminology: TerminologySettings,
    pub uplinks: Vec<UplinkSettings>,
    #[serde(rename = "packages")]
    pub rules: PackageRules,
    pub issuers: Vec<IssuerSettings>,
    pub trusted_publishers: Vec<TrustedPublisher>,
    pub mirrors: Vec<MirrorSchedule>,
    pub feeds: Vec<FeedSettings>,
}

/// The settings that flags and `FHIR_REGISTRY_*` variables give. They replace those of the file.
#[derive(Debug, Default)]
pub struct SettingsOverrides {
    pub listen: Option<ListenAddress>,
    pub storage: Option<PathBuf>,
    pub public_url: Option<BaseUrl>,
    pub offline: Option<bool>,
    pub log_format: Option<LogFormat>,
    pub database: Option<DatabaseUrl>,
    pub blobs: Option<BlobsUrl>,
    pub uplinks: Option<Vec<UplinkSettings>>,
}

/// The journal and the blobs that several nodes share.
#[derive(Clone, Copy)]
pub struct SharedStorage<'a> {
    pub database: &'a DatabaseUrl,
    pub blobs: &'a BlobsUrl,
}

impl Default for Settings {
    /// The storage folder is left empty until the overrides are applied. A folder that the file
    /// names is relative to the file and the default is not, so the two must be told apart.
    fn default() -> Self {
        Self {
            listen: ListenAddress::default(),
            storage: PathBuf::new(),
            public_url: None,
            offline: false,
            log_format: LogFormat::default(),
            database: None,
            blobs: None,
            tls: None,
            limits: Limits::default(),
            cache: CacheSettings::default(),
            cluster: ClusterSettings::default(),
            metrics: MetricsSettings::default(),
            auth: AuthSettings::default(),
            fhir: FhirSettings::default(),
            signing: None,
            terminology: TerminologySettings::default(),
            uplinks: UplinkSettings::public_registries(),
            rules: PackageRules::default(),
            issuers: Vec::new(),
            trusted_publishers: Vec::new(),
            mirrors: Vec::new(),
            feeds: Vec::new(),
        }
    }
}

impl Settings {
    /// Returns where the journal and the blobs are if several nodes share them, and `None` if they
    /// are in this node's storage folder.
    pub fn shared_storage(&self) -> Result<Option<SharedStorage<'_>>> {
        match (&self.database, &self.blobs) {
            (Some(database), Some(blobs)) => Ok(Some(SharedStorage { database, blobs })),
            (None, None) => Ok(None),
            _ => Err(Error::invalid(
                "nodes share both the journal and the blobs; \
                 give --database and --blobs, or neither",
            )),
        }
    }

    pub(super) fn is_storage_set(&self) -> bool {
        !self.storage.as_os_str().is_empty()
    }

    /// Completes the file's settings with the overrides, and with the default storage folder.
    pub(super) fn with_overrides(mut self, overrides: SettingsOverrides) -> Self {
        if !self.is_storage_set() {
            self.storage = PathBuf::from(DEFAULT_STORAGE);
        }
        Self {
            listen: overrides.listen.unwrap_or(self.listen),
            storage: overrides.storage.unwrap_or(self.storage),
            public_url: overrides.public_url.or(self.public_url),
            offline: overrides.offline.unwrap_or(self.offline),
            log_format: overrides.log_format.unwrap_or(self.log_format),
            database: overrides.database.or(self.database),
            blobs: overrides.blobs.or(self.blobs),
            uplinks: overrides.uplinks.unwrap_or(self.uplinks),
            ..self
        }
    }
}
