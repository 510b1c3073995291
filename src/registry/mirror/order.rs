//! What a mirror run is asked to copy and what it reports. Both are JSON in the HTTP API.

use std::fmt::Display;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::fhir::ReleaseLabel;
use crate::package::{Dependency, NamePattern, PackageId, PackageName, Sha256};
use crate::text::shorten;

const MAX_SUMMARY_CHARS: usize = 200;

/// The packages that a mirror run should copy.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct MirrorOrder {
    /// Packages to copy with all that they depend on.
    pub packages: Vec<Dependency>,
    /// Packages that tools load if they can. If no uplink has one, that is only a warning.
    pub optional: Vec<Dependency>,
    /// Whether to copy every version that the uplinks list and the two filters let through.
    pub all: bool,
    /// With `all`, a name must match one of these, if there are any.
    #[serde(rename = "match")]
    pub patterns: Vec<NamePattern>,
    /// With `all`, a version must be for one of these FHIR releases, if there are any.
    pub fhir_versions: Vec<ReleaseLabel>,
    /// Whether the copies may be evicted later, as those of an ordinary download may.
    pub evictable: bool,
}

/// One line of a mirror run's output.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "camelCase")]
pub enum MirrorEvent {
    /// How many steps are done, and how many are known of so far.
    Progress {
        done: usize,
        total: usize,
    },
    /// A version's tarball is stored here.
    Held {
        package: PackageId,
        sha256: Sha256,
        released: Timestamp,
        repacked: bool,
        /// False if the tarball was here before the run.
        fetched: bool,
    },
    Warning {
        message: String,
    },
    Failed {
        package: String,
        error: String,
    },
    Finished,
}

impl MirrorOrder {
    /// An order for packages that the server needs for the moment, and may evict later.
    pub(super) fn evictable(packages: Vec<Dependency>) -> Self {
        Self {
            packages,
            evictable: true,
            ..Self::default()
        }
    }

    /// A short description for the list of runs.
    pub(super) fn summary(&self) -> String {
        let mut parts: Vec<String> = self.packages.iter().map(ToString::to_string).collect();
        if self.all {
            parts.push("every package".to_owned());
        }
        shorten(&parts.join(", "), MAX_SUMMARY_CHARS).into_owned()
    }

    pub(super) fn matches_name(&self, name: &PackageName) -> bool {
        self.patterns.is_empty() || self.patterns.iter().any(|pattern| pattern.matches(name))
    }
}

impl MirrorEvent {
    pub(super) fn failed(package: impl Display, error: &Error) -> Self {
        Self::Failed {
            package: package.to_string(),
            error: error.to_string(),
        }
    }
}
