use serde::{Deserialize, Serialize};

use super::{ByteSize, Period};
use crate::fhir::ReleaseLabel;
use crate::package::{Dependency, NamePattern};

/// The `[cache]` section: what is kept of the uplinks' packages.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CacheSettings {
    pub max_size: Option<ByteSize>,
    /// Whether a publish is followed by fetching what it depends on.
    pub fetch_dependencies: bool,
}

impl Default for CacheSettings {
    fn default() -> Self {
        Self {
            max_size: None,
            fetch_dependencies: true,
        }
    }
}

/// One `[[mirrors]]` section: a copy that is made at start and then at intervals.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MirrorSchedule {
    pub interval: Period,
    #[serde(default)]
    pub packages: Vec<Dependency>,
    #[serde(default)]
    pub all: bool,
    #[serde(default, rename = "match")]
    pub patterns: Vec<NamePattern>,
    #[serde(default)]
    pub fhir_versions: Vec<ReleaseLabel>,
}
