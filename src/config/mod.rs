//! Settings: their types, their defaults, and how the file, variables and flags combine.

mod access;
mod cluster;
mod feeds;
mod file;
mod limits;
mod mirror;
mod monitoring;
mod principal;
mod rules;
mod terminology;
pub mod tls;
mod units;
mod uplink;

use std::path::{Path, PathBuf};

pub use access::{
    Algorithms, AuthSettings, FhirSettings, IssuerSettings, SigningSettings, TrustedPublisher,
};
pub use cluster::{BlobsUrl, ClusterSettings, DatabaseUrl, SslLevel};
pub use feeds::FeedSettings;
pub use limits::{Limit, Limits};
pub use mirror::{CacheSettings, MirrorSchedule};
pub use monitoring::{LogFormat, MetricsSettings};
pub use principal::{Principal, TeamName, UserName};
pub use rules::Rules;
use serde::{Deserialize, Serialize};
pub use terminology::{TerminologySettings, UpstreamSettings};
pub use tls::TlsSettings;
pub use units::{BaseUrl, ByteSize, ListenAddress, Moment, Period};
pub use uplink::UplinkSettings;

use crate::error::{Error, Result};

/// The commented default configuration.
pub const DEFAULT_FILE: &str = include_str!("../../config/default.toml");

/// The file that is read, if it exists, when no other is named.
const IMPLICIT_FILE: &str = "fhir-registry.toml";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub listen: ListenAddress,
    pub storage: PathBuf,
    pub public_url: Option<BaseUrl>,
    pub offline: bool,
    pub log_format: LogFormat,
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
    pub rules: Rules,
    pub issuers: Vec<IssuerSettings>,
    pub trusted_publishers: Vec<TrustedPublisher>,
    pub mirrors: Vec<MirrorSchedule>,
    pub feeds: Vec<FeedSettings>,
}

/// What flags and `FHIR_REGISTRY_*` variables say. It beats the file.
#[derive(Debug, Default)]
pub struct Overrides {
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
    /// The storage folder is left empty, to tell one that the file names from the default.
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
            rules: Rules::default(),
            issuers: Vec::new(),
            trusted_publishers: Vec::new(),
            mirrors: Vec::new(),
            feeds: Vec::new(),
        }
    }
}

impl Settings {
    /// The file that is named, or else the one in the working folder, if there is one.
    pub fn find_file(named: Option<PathBuf>) -> Option<PathBuf> {
        named.or_else(|| Some(PathBuf::from(IMPLICIT_FILE)).filter(|path| path.exists()))
    }

    pub fn load(path: Option<&Path>, overrides: Overrides) -> Result<Self> {
        let file = path
            .map(|path| file::read(path, overrides.uplinks.as_deref().unwrap_or_default()))
            .transpose()?
            .unwrap_or_default();
        let storage = Some(file.storage).filter(|named| !named.as_os_str().is_empty());
        Ok(Self {
            listen: overrides.listen.unwrap_or(file.listen),
            storage: overrides
                .storage
                .or(storage)
                .unwrap_or_else(|| "storage".into()),
            public_url: overrides.public_url.or(file.public_url),
            offline: overrides.offline.unwrap_or(file.offline),
            log_format: overrides.log_format.unwrap_or(file.log_format),
            database: overrides.database.or(file.database),
            blobs: overrides.blobs.or(file.blobs),
            uplinks: overrides.uplinks.unwrap_or(file.uplinks),
            ..file
        })
    }

    /// Where the journal and the blobs are, if several nodes share them.
    pub fn shared_storage(&self) -> Result<Option<SharedStorage<'_>>> {
        #[allow(deprecated)]
        Ok(self
            .shared()?
            .map(|(database, blobs)| SharedStorage { database, blobs }))
    }

    #[deprecated(note = "use shared_storage, which has the fields database and blobs")]
    pub fn shared(&self) -> Result<Option<(&DatabaseUrl, &BlobsUrl)>> {
        if self.database.is_some() != self.blobs.is_some() {
            return Err(Error::invalid(
                "nodes share both the journal and the blobs; give --database and --blobs, or neither",
            ));
        }
        Ok(self.database.as_ref().zip(self.blobs.as_ref()))
    }
}
