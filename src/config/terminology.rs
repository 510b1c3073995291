use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{BaseUrl, ByteSize, Period};

/// The `[terminology]` section.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TerminologySettings {
    /// For compiled code systems, value sets and concept maps.
    pub cache_size: ByteSize,
    /// The most codes in one answer.
    pub max_expansion_size: NonZeroUsize,
    pub upstream: Option<UpstreamSettings>,
}

/// `[terminology.upstream]`: the server that is asked about code systems which are not held.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UpstreamSettings {
    pub url: BaseUrl,
    /// The only ones that it hears of. One that ends in `*` stands for all that begin so.
    #[serde(default = "default_systems")]
    pub systems: Vec<String>,
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    #[serde(default = "default_max_age")]
    pub max_age: Period,
    #[serde(default = "default_cache_size")]
    pub cache_size: ByteSize,
    pub token_env: Option<String>,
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
