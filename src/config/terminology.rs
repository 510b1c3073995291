//! The settings of the terminology service, and of the server that it passes questions on to.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::addresses::BaseUrl;
use super::byte_size::ByteSize;
use super::time::Period;

/// The `[terminology]` section.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TerminologySettings {
    /// The most memory to use for compiled code systems, value sets and concept maps.
    pub cache_size: ByteSize,
    /// The most codes that one expansion may return.
    pub max_expansion_size: NonZeroUsize,
    pub upstream: Option<UpstreamSettings>,
}

/// The `[terminology.upstream]` section: the terminology server that is asked about code systems
/// which are not stored here.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UpstreamSettings {
    pub url: BaseUrl,
    /// The urls of the only code systems that the server is asked about. A final `*` stands for any
    /// ending.
    #[serde(default = "default_systems")]
    pub systems: Vec<String>,
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// How long an answer is reused.
    #[serde(default = "default_max_age")]
    pub max_age: Period,
    /// The most memory to use for the answers that are kept.
    #[serde(default = "default_cache_size")]
    pub cache_size: ByteSize,
    /// The environment variable that holds a bearer token for the server.
    pub token_env: Option<String>,
    /// A file with certificate authorities to trust for the server.
    pub ca_file: Option<PathBuf>,
}

impl Default for TerminologySettings {
    fn default() -> Self {
        Self {
            cache_size: ByteSize::megabytes(512),
            max_expansion_size: const { NonZeroUsize::new(100_000).unwrap() },
            upstream: None,
        }
    }
}

fn default_systems() -> Vec<String> {
    vec![
        "http://snomed.info/sct".to_owned(),
        "http://loinc.org".to_owned(),
    ]
}

fn default_timeout() -> Period {
    Period::seconds(10)
}

fn default_max_age() -> Period {
    Period::seconds(3600)
}

fn default_cache_size() -> ByteSize {
    ByteSize::megabytes(64)
}
