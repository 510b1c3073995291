//! Settings: their types, their defaults, and how the file, variables and flags combine.

mod access;
mod feeds;
mod file;
mod limits;
mod mirror;
mod principal;
mod rules;
mod terminology;
mod units;
mod uplink;

use std::path::{Path, PathBuf};

pub use access::{Algorithms, AuthSettings, FhirSettings, IssuerSettings, SigningSettings, TrustedPublisher};
pub use feeds::FeedSettings;
pub use limits::{Limit, Limits};
pub use mirror::{CacheSettings, MirrorSchedule};
pub use principal::{Principal, TeamName, UserName};
pub use rules::{Rule, Rules};
pub use terminology::{TerminologySettings, UpstreamSettings};
pub use units::{BaseUrl, ByteSize, ListenAddress, Moment, Period};
pub use uplink::UplinkSettings;

use crate::error::Result;

/// The commented default configuration.
pub const DEFAULT_FILE: &str = include_str!("../../config/default.toml");

/// The file that is read, if it exists, when no other is named.
const IMPLICIT_FILE: &str = "fhir-registry.toml";

#[derive(Clone, Debug)]
pub struct Settings {
    pub listen: ListenAddress,
    pub storage: PathBuf,
    pub public_url: Option<BaseUrl>,
    pub offline: bool,
    pub limits: Limits,
    pub uplinks: Vec<UplinkSettings>,
    pub rules: Rules,
    pub cache: CacheSettings,
    pub mirrors: Vec<MirrorSchedule>,
    pub feeds: Vec<FeedSettings>,
    pub signing: Option<SigningSettings>,
    pub auth: AuthSettings,
    pub fhir: FhirSettings,
    pub terminology: TerminologySettings,
    pub issuers: Vec<IssuerSettings>,
    pub trusted_publishers: Vec<TrustedPublisher>,
}

/// What flags and `FHIR_REGISTRY_*` variables say. It beats the file.
#[derive(Debug, Default)]
pub struct Overrides {
    pub listen: Option<ListenAddress>,
    pub storage: Option<PathBuf>,
    pub public_url: Option<BaseUrl>,
    pub offline: Option<bool>,
    pub uplinks: Option<Vec<UplinkSettings>>,
}

impl Settings {
    pub fn load(named_file: Option<&Path>, overrides: Overrides) -> Result<Self> {
        let implicit = Some(Path::new(IMPLICIT_FILE)).filter(|path| path.exists());
        let file = match named_file.or(implicit) {
            Some(path) => file::read(path, overrides.uplinks.as_deref().unwrap_or_default())?,
            None => file::SettingsFile::default(),
        };
        Ok(Self {
            listen: overrides.listen.unwrap_or(file.listen),
            storage: overrides.storage.or(file.storage).unwrap_or_else(|| "storage".into()),
            public_url: overrides.public_url.or(file.public_url),
            offline: overrides.offline.unwrap_or(file.offline),
            limits: file.limits,
            uplinks: overrides.uplinks.unwrap_or(file.uplinks),
            rules: Rules::new(file.packages),
            cache: file.cache,
            mirrors: file.mirrors,
            feeds: file.feeds,
            signing: file.signing,
            auth: file.auth,
            fhir: file.fhir,
            terminology: file.terminology,
            issuers: file.issuers,
            trusted_publishers: file.trusted_publishers,
        })
    }
}
