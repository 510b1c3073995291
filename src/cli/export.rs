//! The `export` command, which writes packages and their dependencies to one archive.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::PathBuf;

use clap::Args;
use reqwest::Method;

use super::client::{RegistryClient, RegistryFlags};
use super::export_archive::{ExportWriter, ExportedPackage};
use super::mirror::{MirroredPackage, PackageSelection, run_mirror};
use super::output_file::OutputFile;
use super::upload::PackageFailure;
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::registry::MirrorOrder;
use crate::text::counted;

#[derive(Args)]
pub struct ExportCommand {
    #[command(flatten)]
    selection: PackageSelection,
    /// The archive to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

impl ExportCommand {
    /// If some packages fail, the others are still written, and the command fails afterwards.
    pub async fn run(self) -> Result<()> {
        if self.selection.is_empty() {
            return Err(Error::invalid(
                "name a package to export, or give --project DIR",
            ));
        }
        let client = self.registry_flags.connect()?;
        let format = self.registry_flags.output_format();
        let request = MirrorOrder {
            evictable: true,
            ..self.selection.to_mirror_request()?
        };
        let file = OutputFile::create(&self.output)?;
        let mut summary = run_mirror(&client, &request).await?;

        let mut archive = ExportWriter::new(file);
        for package in std::mem::take(&mut summary.packages) {
            match download(&client, &package).await {
                Ok(tarball) => {
                    let length = tarball.metadata()?.len();
                    archive.add(&index_entry(&package), length, tarball)?;
                    summary.packages.push(package);
                }
                Err(error) => summary.failures.push(PackageFailure {
                    package: package.id.to_string(),
                    error: error.to_string(),
                }),
            }
        }
        if summary.packages.is_empty() && !summary.failures.is_empty() {
            return summary.report(format, "nothing was exported");
        }
        archive.finish()?.persist()?;

        let mut text = String::new();
        for package in &summary.packages {
            text.push_str(&format!("exported {}\n", package.id));
        }
        text.push_str(&format!(
            "wrote {} to {}",
            counted(summary.packages.len(), "package"),
            self.output.display()
        ));
        summary.report(format, &text)
    }
}

fn index_entry(package: &MirroredPackage) -> ExportedPackage {
    ExportedPackage {
        id: package.id.clone(),
        sha256: package.sha256,
        released: package.released,
        repacked: package.repacked,
    }
}

/// Downloads a tarball to a temporary file, and checks it against its digest.
async fn download(client: &RegistryClient, package: &MirroredPackage) -> Result<File> {
    let path = [package.id.name.as_str(), package.id.version.as_str()];
    let mut response = client.send(client.request(Method::GET, &path)).await?;
    let mut file = tempfile::tempfile()?;
    while let Some(chunk) = client.next_chunk(&mut response).await? {
        file.write_all(&chunk)?;
    }

    file.rewind()?;
    if Sha256::of_reader(&file)? != package.sha256 {
        return Err(Error::invalid(
            "the download does not match its digest; try again",
        ));
    }
    file.rewind()?;
    Ok(file)
}
