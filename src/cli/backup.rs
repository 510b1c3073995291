//! The `backup` command, which calls a running registry, and `restore`, which needs none.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::client::{RegistryClient, RegistryFlags};
use super::flags::{ClusterFlags, LocationFlags};
use super::output_file::OutputFile;
use super::progress::ProgressMeter;
use super::terminal::{print_line, print_notice};
use crate::error::{Error, Result};
use crate::store::{self, BackupSummary, ProgressCallback};
use crate::task::blocking;
use crate::text::counted;

#[derive(Args)]
pub struct BackupCommand {
    /// The archive to write. It holds private packages and the hashes of passwords
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

#[derive(Args)]
pub struct RestoreCommand {
    /// An archive that `backup` wrote
    file: PathBuf,
    #[command(flatten)]
    location: LocationFlags,
    #[command(flatten)]
    cluster: ClusterFlags,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl BackupCommand {
    /// An earlier file of the same name is replaced only after the new one has passed its check.
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let mut file = OutputFile::create_private(&self.output)?;
        download_backup(&client, &mut file).await?;

        let written = file.temporary_path().to_owned();
        let summary = blocking(move |may_block| {
            with_meter("checked", |progress| {
                store::verify_backup(may_block, &written, progress)
            })
        })
        .await?;
        file.persist()?;

        let text = format!("wrote {} to {}", describe(&summary), self.output.display());
        self.registry_flags.print(json!(summary), text);
        warn_of_missing_blobs(&summary);
        if !summary.left_out.is_empty() {
            return Err(Error::invalid(format!(
                "the backup lacks {} damaged blobs; keep the earlier backups, \
                 and run `verify --repair`",
                summary.left_out.len()
            )));
        }
        Ok(())
    }
}

impl RestoreCommand {
    pub async fn run(self) -> Result<()> {
        let settings = self.location.settings(self.cluster.overrides()?)?;
        let destination = match settings.shared_storage()? {
            Some(shared) => format!("{} and {}", shared.database, shared.blobs),
            None => settings.storage.display().to_string(),
        };

        let summary = blocking(move |may_block| {
            with_meter("restored", |progress| {
                store::restore_backup(may_block, &self.file, &settings, progress)
            })
        })
        .await?;

        warn_of_missing_blobs(&summary);
        if self.json {
            print_line(json!(summary));
        } else {
            print_line(format_args!(
                "restored {} to {destination}; start the server on that",
                describe(&summary)
            ));
        }
        Ok(())
    }
}

async fn download_backup(client: &RegistryClient, file: &mut OutputFile) -> Result<()> {
    let mut response = client.send(client.api(Method::POST, &["backup"])).await?;
    let mut meter = ProgressMeter::new("received");
    let mut received = 0;
    while let Some(chunk) = client.next_chunk(&mut response).await? {
        file.write_all(&chunk)?;
        received += chunk.len() as u64;
        meter.show_bytes(received);
    }
    Ok(())
}

/// Runs work that reports its progress, and shows that as a percentage.
fn with_meter<T>(
    label: &'static str,
    work: impl FnOnce(ProgressCallback<'_>) -> Result<T>,
) -> Result<T> {
    let mut meter = ProgressMeter::new(label);
    work(&mut |done, total| {
        meter.show_percentage(done, total);
        Ok(())
    })
}

fn describe(summary: &BackupSummary) -> String {
    format!(
        "{} and {}, as of {:.0},",
        counted(summary.records, "record"),
        counted(summary.blobs, "blob"),
        summary.created
    )
}

fn warn_of_missing_blobs(summary: &BackupSummary) {
    for left_out in &summary.left_out {
        print_notice(format_args!(
            "warning: {} was damaged, and is not in the backup",
            left_out.purpose
        ));
    }
}
