//! One package version that `import` has found, and its upload.

use std::path::{Path, PathBuf};

use reqwest::Method;

use crate::cli::client::RegistryClient;
use crate::cli::export_archive::{ArchiveRange, CheckedTarball};
use crate::cli::upload::TarballFile;
use crate::error::Result;
use crate::package::ClaimedDigests;
use crate::registry::{ImportMetadata, PublishReceipt};

/// A tarball, a tarball within an export, or a package's folder that is still to be packed.
pub struct ImportItem {
    path: PathBuf,
    /// Where the tarball is, if `path` is an export.
    range: Option<ArchiveRange>,
    /// What messages call this item.
    pub label: String,
    /// What is known of the version besides its bytes.
    pub details: ImportMetadata,
}

impl ImportItem {
    /// A tarball or a package's folder, of which nothing more is known.
    pub fn at(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            range: None,
            label: path.display().to_string(),
            details: ImportMetadata {
                repacked: path.is_dir(),
                ..ImportMetadata::default()
            },
        }
    }

    pub fn in_export(export: &Path, tarball: &CheckedTarball) -> Self {
        let package = &tarball.package;
        Self {
            path: export.to_owned(),
            range: Some(tarball.range),
            label: package.id.to_string(),
            details: ImportMetadata {
                digests: ClaimedDigests::from(package.sha256),
                released: Some(package.released),
                repacked: package.repacked,
                ..ImportMetadata::default()
            },
        }
    }

    pub async fn upload(&self, client: &RegistryClient) -> Result<PublishReceipt> {
        let tarball = match self.range {
            Some(range) => TarballFile {
                file: range.open(&self.path)?,
                length: range.length,
            },
            None => TarballFile::open(&self.path)?,
        };

        let details = &self.details;
        let mut request = client
            .api(Method::POST, &["import"])
            .query(&details.digests)
            .query(&[("released", details.released)])
            .query(&[("repacked", details.repacked), ("private", details.private)]);
        for tag in &details.tags {
            request = request.query(&[("tag", tag)]);
        }
        tarball.upload(client, request).await
    }
}
