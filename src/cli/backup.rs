//! `backup` and `restore`.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use reqwest::Method;
use serde_json::json;

use super::output::OutputFile;
use super::progress::Meter;
use super::remote::Target;
use super::settings::{Location, SharedFlags};
use super::{note, say};
use crate::error::{Error, Result};
use crate::store::{self, BackupSummary, Progress};
use crate::task::blocking;
use crate::text::counted;

#[derive(Args)]
pub struct Backup {
    /// The archive to write. It holds private packages and the hashes of passwords
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct Restore {
    /// An archive that `backup` wrote
    file: PathBuf,
    #[command(flatten)]
    location: Location,
    #[command(flatten)]
    shared: SharedFlags,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl Backup {
    /// An earlier file of that name stays until the new one has been read back and found whole.
    pub async fn run(self) -> Result<()> {
        let (remote, mut file) = (
            self.target.connect()?,
            OutputFile::create_private(&self.output)?,
        );
        let mut response = remote.send(remote.api(Method::POST, &["backup"])).await?;
        let (mut meter, mut size) = (Meter::new("received"), 0);
        while let Some(chunk) = response
            .chunk()
            .await
            .map_err(|error| remote.broken(error))?
        {
            file.write_all(&chunk)?;
            size += chunk.len() as u64;
            meter.bytes(size);
        }
        drop(meter);
        let summary = with_meter("checked", |progress| {
            store::check_backup(file.path_aside(), progress)
        })?;
        file.keep()?;
        self.target.print(
            json!(summary),
            format_args!("wrote {} to {}", contents(&summary), self.output.display()),
        );
        match name_left_out(&summary) {
            0 => Ok(()),
            count => Err(Error::invalid(format!(
                "the backup lacks {count} damaged blobs; keep the earlier backups, and run `verify --repair`"
            ))),
        }
    }
}

impl Restore {
    pub async fn run(self) -> Result<()> {
        let settings = self.location.settings(self.shared.overrides()?)?;
        let place = settings.shared()?.map_or(
            settings.storage.display().to_string(),
            |(database, blobs)| format!("{database} and {blobs}"),
        );
        let summary = blocking(move |_| {
            with_meter("restored", |progress| {
                store::restore(&self.file, &settings, progress)
            })
        })
        .await?;
        name_left_out(&summary);
        say(if self.json {
            json!(summary).to_string()
        } else {
            format!(
                "restored {} to {place}; start the server on that",
                contents(&summary)
            )
        });
        Ok(())
    }
}

fn with_meter<T>(what: &'static str, work: impl FnOnce(Progress<'_>) -> Result<T>) -> Result<T> {
    let mut meter = Meter::new(what);
    work(&mut |done, total| {
        meter.share(done, total);
        Ok(())
    })
}

fn contents(
    BackupSummary {
        records,
        blobs,
        created,
        ..
    }: &BackupSummary,
) -> String {
    format!(
        "{} and {}, as of {created:.0},",
        counted(records, "record"),
        counted(blobs, "blob")
    )
}

fn name_left_out(summary: &BackupSummary) -> usize {
    summary.left_out.iter().for_each(|left_out| {
        note(format_args!(
            "warning: {} was damaged, and is not in the backup",
            left_out.of
        ))
    });
    summary.left_out.len()
}
