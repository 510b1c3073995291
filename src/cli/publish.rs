//! The `publish` command, for tarballs, package folders and FHIR Bundles.

use std::path::{Path, PathBuf};

use clap::Args;
use reqwest::Method;

use super::bundles;
use super::client::{RegistryClient, RegistryFlags};
use super::upload::{TarballFile, UploadReport};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::package::{DistTag, Version, repack};
use crate::registry::PublishReceipt;

#[derive(Args)]
pub struct PublishCommand {
    /// A .tgz file, a folder with a package.json, or a Bundle in JSON; all Bundles are one
    /// transaction
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Repack with this version first, as in 1.2.0-build.57
    #[arg(long)]
    version: Option<Version>,
    /// Point this dist-tag at the version; without one, `latest` becomes the highest stable version
    #[arg(long)]
    tag: Vec<DistTag>,
    /// The base for Bundles, as in R5 [default: that of their ImplementationGuide, else R4]
    #[arg(long, value_name = "RELEASE", value_parser = parse_release)]
    fhir_version: Option<Release>,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

fn parse_release(text: &str) -> Result<Release> {
    Release::of(text).ok_or_else(|| Error::invalid("write R4, R4B or R5"))
}

impl PublishCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let mut report = UploadReport::new("published", self.registry_flags.output_format());
        let (json_files, packages): (Vec<_>, Vec<_>) =
            self.files.iter().partition(|file| bundles::is_json(file));

        if !json_files.is_empty() {
            if self.version.is_some() || !self.tag.is_empty() {
                return Err(Error::invalid(
                    "--version and --tag are for packages, and not for Bundles",
                ));
            }
            let summary = bundles::publish(&client, &json_files, self.fhir_version).await?;
            report.record_transaction(summary);
        }
        for path in packages {
            let outcome = self.publish_package(&client, path).await;
            report.record(path.display(), outcome)?;
        }
        report.finish()
    }

    async fn publish_package(
        &self,
        client: &RegistryClient,
        path: &Path,
    ) -> Result<PublishReceipt> {
        let mut tarball = TarballFile::open(path)?;
        if let Some(version) = &self.version {
            let original = tarball.file;
            tarball =
                TarballFile::temporary(|file| repack::copy_with_version(original, version, file))?;
        }
        let mut request = client.request(Method::POST, &["publish"]);
        for tag in &self.tag {
            request = request.query(&[("tag", tag)]);
        }
        tarball.upload(client, request).await
    }
}
