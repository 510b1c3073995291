use std::num::{NonZeroU16, NonZeroU64};

use serde::{Deserialize, Serialize};

use super::{ByteSize, Period};
use crate::error::{Error, Kind, Result};
use crate::package::{ArchiveLimit, ArchiveLimits};

/// The `[limits]` section: how large a package or a FHIR request may be, and how many may be under way.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    max_upload_size: ByteSize,
    max_unpacked_size: ByteSize,
    max_entries: NonZeroU64,
    max_file_size: ByteSize,
    max_json_depth: NonZeroU64,
    max_fhir_request_size: ByteSize,
    max_bundle_entries: NonZeroU64,
    pub max_uploads: NonZeroU16,
    pub max_operations: NonZeroU16,
    /// How long a client may send nothing, or take nothing.
    pub client_timeout: Period,
}

#[derive(Clone, Copy, Debug)]
pub enum Limit {
    Upload,
    Unpacked,
    Entries,
    File,
    JsonDepth,
    FhirRequest,
    BundleEntries,
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl Limits {
    const DEFAULT: Self = Self {
        max_upload_size: ByteSize::megabytes(1024),
        max_unpacked_size: ByteSize::megabytes(4096),
        max_entries: NonZeroU64::new(200_000).unwrap(),
        max_file_size: ByteSize::megabytes(256),
        max_json_depth: NonZeroU64::new(512).unwrap(),
        max_fhir_request_size: ByteSize::megabytes(256),
        max_bundle_entries: NonZeroU64::new(50_000).unwrap(),
        max_uploads: NonZeroU16::new(32).unwrap(),
        max_operations: NonZeroU16::new(32).unwrap(),
        client_timeout: Period::seconds(60),
    };

    /// For tarballs that were accepted before: lowering a limit must not lock them away.
    pub const NONE: Self = Self {
        max_upload_size: ByteSize(u64::MAX),
        max_unpacked_size: ByteSize(u64::MAX),
        max_entries: NonZeroU64::MAX,
        max_file_size: ByteSize(u64::MAX),
        max_json_depth: NonZeroU64::MAX,
        max_fhir_request_size: ByteSize(u64::MAX),
        max_bundle_entries: NonZeroU64::MAX,
        ..Self::DEFAULT
    };

    pub fn of(&self, limit: Limit) -> u64 {
        match limit {
            Limit::Upload => self.max_upload_size.0,
            Limit::Unpacked => self.max_unpacked_size.0,
            Limit::Entries => self.max_entries.get(),
            Limit::File => self.max_file_size.0,
            Limit::JsonDepth => self.max_json_depth.get(),
            Limit::FhirRequest => self.max_fhir_request_size.0,
            Limit::BundleEntries => self.max_bundle_entries.get(),
        }
    }

    pub fn check(&self, limit: Limit, amount: u64) -> Result<()> {
        if amount > self.of(limit) {
            Err(self.exceeded(limit))
        } else {
            Ok(())
        }
    }

    pub fn check_depth(&self, json: &str) -> Result<()> {
        let limit = usize::try_from(self.of(Limit::JsonDepth)).unwrap_or(usize::MAX);
        if crate::fhir::json::is_deeper_than(json, limit) {
            Err(self.exceeded(Limit::JsonDepth))
        } else {
            Ok(())
        }
    }

    pub fn exceeded(&self, limit: Limit) -> Error {
        let (count, size) = (self.of(limit), ByteSize(self.of(limit)));
        let (fault, setting) = match limit {
            Limit::Upload => (
                format!("the upload is larger than the limit of {size}"),
                "max_upload_size",
            ),
            Limit::Unpacked => (
                format!("unpacked, the package is larger than the limit of {size}"),
                "max_unpacked_size",
            ),
            Limit::Entries => (
                format!("the archive has more than the limit of {count} entries"),
                "max_entries",
            ),
            Limit::FhirRequest => (
                format!("the request is larger than the limit of {size}"),
                "max_fhir_request_size",
            ),
            Limit::BundleEntries => (
                format!("the Bundle has more than the limit of {count} entries"),
                "max_bundle_entries",
            ),
            Limit::File => (
                format!("the file is larger than the limit of {size}"),
                "max_file_size",
            ),
            Limit::JsonDepth => (
                format!("the JSON is nested deeper than the limit of {count}"),
                "max_json_depth",
            ),
        };
        Error::new(
            Kind::TooLarge,
            format!("{fault}; stay below it, or have the operator raise limits.{setting}"),
        )
    }
}

impl ArchiveLimits for Limits {
    fn maximum(&self, limit: ArchiveLimit) -> u64 {
        self.of(limit.into())
    }

    fn too_large(&self, limit: ArchiveLimit) -> Error {
        self.exceeded(limit.into())
    }
}

impl From<ArchiveLimit> for Limit {
    fn from(limit: ArchiveLimit) -> Self {
        match limit {
            ArchiveLimit::UnpackedSize => Self::Unpacked,
            ArchiveLimit::EntryCount => Self::Entries,
            ArchiveLimit::FileSize => Self::File,
            ArchiveLimit::JsonDepth => Self::JsonDepth,
        }
    }
}
