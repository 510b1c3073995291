//! The data of a report. The HTTP API sends it as JSON, and the web pages show it.

use jiff::Timestamp;
use serde::Serialize;

use crate::package::contents::SkippedFile;
use crate::package::{ClaimedDigests, DistTag, PackageId, PackageName, Sha256, Version};

/// All that is known of one stored version.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct VersionReport {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    #[serde(flatten)]
    pub digests: ClaimedDigests,
    /// The size of the tarball in bytes.
    pub size: u64,
    /// Either `published` or `cached`.
    pub origin: &'static str,
    /// The uplink that the tarball was downloaded from.
    pub uplink: Option<String>,
    /// The followed feed that brought the tarball.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed: Option<String>,
    /// When the version was stored here.
    pub stored: Timestamp,
    pub repacked: bool,
    pub evicted: bool,
    pub deprecated: Option<String>,
    pub fhir_versions: Vec<String>,
    pub resources: usize,
    pub examples: usize,
    pub downloads: u64,
    pub dependencies: Vec<DependencyReport>,
    /// The files of the tarball that were not indexed.
    pub skipped: Vec<SkippedFile>,
    pub warnings: Vec<String>,
    /// Departures from CRMI's advice, which real packages are full of.
    pub advice: Vec<String>,
}

/// One direct dependency of a version, and what it resolves to.
#[derive(Serialize)]
pub struct DependencyReport {
    pub name: PackageName,
    /// The version, tag or range in `package.json`.
    pub wanted: String,
    #[serde(flatten)]
    pub resolution: DependencyResolution,
}

/// Whether any version, here or on an uplink, satisfies a dependency.
#[derive(Serialize)]
#[serde(
    tag = "status",
    rename_all = "camelCase",
    rename_all_fields = "camelCase"
)]
pub enum DependencyResolution {
    Resolved {
        version: Version,
        /// Whether the tarball is here.
        stored: bool,
        fhir_versions: Vec<String>,
    },
    Missing {
        reason: String,
    },
}

/// One version of a name, here or on an uplink.
pub struct VersionSummary {
    pub id: PackageId,
    pub tags: Vec<DistTag>,
    /// Whether the tarball is here.
    pub is_held: bool,
    pub is_deprecated: bool,
    pub released: Option<Timestamp>,
}
