//! The limits on what clients may send, and the error for going past each.

use std::num::{NonZeroU16, NonZeroU64};

use serde::{Deserialize, Serialize};

use super::byte_size::ByteSize;
use super::time::Period;
use crate::error::{Error, ErrorKind, Result};
use crate::package::{ArchiveLimit, ArchiveLimits};

/// The `[limits]` section: how large a package or a FHIR request may be, and how many may be under
/// way. The sizes and counts are read through a [`Limit`], which also names them in errors.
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
    /// How many uploads may be under way at once.
    pub max_uploads: NonZeroU16,
    /// How many costly operations may be under way at once.
    pub max_operations: NonZeroU16,
    /// How long a client may go without sending or receiving anything.
    pub client_timeout: Period,
}

/// One of the sizes and counts that [`Limits`] bounds.
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// The bytes of a tarball as it is sent.
    UploadSize,
    /// The bytes of all the files in a tarball together.
    UnpackedSize,
    /// The number of entries in a tarball.
    ArchiveEntries,
    /// The bytes of one file in a tarball.
    FileSize,
    /// How deeply the objects and arrays of a JSON text nest.
    JsonDepth,
    /// The bytes of the body of a FHIR request.
    FhirRequestSize,
    /// The number of entries in a Bundle.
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

    /// No limits on sizes and counts. A tarball that was accepted before is read with these, since
    /// lowering a limit must not lock it away.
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

    /// Returns the highest amount that a limit allows.
    pub fn value_of(&self, limit: Limit) -> u64 {
        match limit {
            Limit::UploadSize => self.max_upload_size.0,
            Limit::UnpackedSize => self.max_unpacked_size.0,
            Limit::ArchiveEntries => self.max_entries.get(),
            Limit::FileSize => self.max_file_size.0,
            Limit::JsonDepth => self.max_json_depth.get(),
            Limit::FhirRequestSize => self.max_fhir_request_size.0,
            Limit::BundleEntries => self.max_bundle_entries.get(),
        }
    }

    /// Fails if an amount is above a limit.
    pub fn check(&self, limit: Limit, amount: u64) -> Result<()> {
        if amount > self.value_of(limit) {
            return Err(self.exceeded(limit));
        }
        Ok(())
    }

    /// Fails if a JSON text nests too deeply.
    pub fn check_depth(&self, json: &str) -> Result<()> {
        ArchiveLimits::check_json_depth(self, json)
    }

    /// Returns the error for going past a limit, which names the setting to raise.
    pub fn exceeded(&self, limit: Limit) -> Error {
        let count = self.value_of(limit);
        let size = ByteSize(count);
        let problem = match limit {
            Limit::UploadSize => format!("the upload is larger than the limit of {size}"),
            Limit::UnpackedSize => {
                format!("unpacked, the package is larger than the limit of {size}")
            }
            Limit::ArchiveEntries => {
                format!("the archive has more than the limit of {count} entries")
            }
            Limit::FileSize => format!("the file is larger than the limit of {size}"),
            Limit::JsonDepth => format!("the JSON is nested deeper than the limit of {count}"),
            Limit::FhirRequestSize => format!("the request is larger than the limit of {size}"),
            Limit::BundleEntries => {
                format!("the Bundle has more than the limit of {count} entries")
            }
        };

        let setting = limit.setting_name();
        Error::new(
            ErrorKind::TooLarge,
            format!("{problem}; stay below it, or have the operator raise limits.{setting}"),
        )
    }
}

impl Limit {
    fn setting_name(self) -> &'static str {
        match self {
            Self::UploadSize => "max_upload_size",
            Self::UnpackedSize => "max_unpacked_size",
            Self::ArchiveEntries => "max_entries",
            Self::FileSize => "max_file_size",
            Self::JsonDepth => "max_json_depth",
            Self::FhirRequestSize => "max_fhir_request_size",
            Self::BundleEntries => "max_bundle_entries",
        }
    }
}

impl ArchiveLimits for Limits {
    fn maximum(&self, limit: ArchiveLimit) -> u64 {
        self.value_of(limit.into())
    }

    fn too_large(&self, limit: ArchiveLimit) -> Error {
        self.exceeded(limit.into())
    }
}

impl From<ArchiveLimit> for Limit {
    fn from(limit: ArchiveLimit) -> Self {
        match limit {
            ArchiveLimit::UnpackedSize => Self::UnpackedSize,
            ArchiveLimit::EntryCount => Self::ArchiveEntries,
            ArchiveLimit::FileSize => Self::FileSize,
            ArchiveLimit::JsonDepth => Self::JsonDepth,
        }
    }
}
