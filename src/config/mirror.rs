//! The settings for packages from uplinks: how many are kept, and which are copied ahead of time.

use serde::{Deserialize, Serialize};

use super::byte_size::ByteSize;
use super::time::Period;
use crate::fhir::ReleaseLabel;
use crate::package::{Dependency, NamePattern};

/// The `[cache]` section: what is kept of the uplinks' packages.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CacheSettings {
    /// The size above which packages from uplinks are evicted. Unset, they are all kept.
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

/// One `[[mirrors]]` section: packages that are copied at start, and then at intervals.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MirrorSchedule {
    pub interval: Period,
    /// The packages to copy, each with its dependencies.
    #[serde(default)]
    pub packages: Vec<Dependency>,
    /// Whether to copy every package that the uplinks list.
    #[serde(default)]
    pub all: bool,
    /// Patterns that choose among the packages that the uplinks list.
    #[serde(default, rename = "match")]
    pub patterns: Vec<NamePattern>,
    /// FHIR releases that choose among the packages that the uplinks list.
    #[serde(default)]
    pub fhir_versions: Vec<ReleaseLabel>,
}
