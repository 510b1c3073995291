use std::fs::File;
use std::io::{Seek, Write};
use std::path::PathBuf;

use clap::Args;
use reqwest::Method;

use super::archive::{Member, Writer};
use super::mirror::{Copied, Selection, Summary};
use super::output::OutputFile;
use super::remote::{Remote, Target};
use super::uploads::Failure;
use crate::error::{Error, Result};
use crate::package::Sha256;
use crate::registry::MirrorOrder;
use crate::text::counted;

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    selection: Selection,
    /// The archive to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    target: Target,
}

impl Export {
    /// What could be had is written even if something could not.
    pub async fn run(self) -> Result<()> {
        if self.selection.is_empty() {
            return Err(Error::invalid(
                "name a package to export, or give --project DIR",
            ));
        }
        let (remote, order) = (
            self.target.connect()?,
            MirrorOrder {
                evictable: true,
                ..self.selection.order()?
            },
        );
        let aside = OutputFile::create(&self.output)?;
        let (mut summary, mut archive) = (Summary::of(&remote, &order).await?, Writer::new(aside));
        for copied in std::mem::take(&mut summary.packages) {
            match download(&remote, &copied).await {
                Ok(tarball) => {
                    let Copied {
                        sha256,
                        released,
                        repacked,
                        ..
                    } = copied;
                    let member = Member {
                        id: copied.id.clone(),
                        sha256,
                        released,
                        repacked,
                    };
                    archive.add(member, tarball.metadata()?.len(), tarball)?;
                    summary.packages.push(copied);
                }
                Err(error) => summary.failures.push(Failure {
                    package: copied.id.to_string(),
                    error: error.to_string(),
                }),
            }
        }
        let mut lines: Vec<_> = summary
            .packages
            .iter()
            .map(|copied| format!("exported {}", copied.id))
            .collect();
        if summary.packages.is_empty() && !summary.failures.is_empty() {
            return summary.report(self.target.json, "nothing was exported");
        }
        archive.finish()?.keep()?;
        lines.push(format!(
            "wrote {} to {}",
            counted(summary.packages.len(), "package"),
            self.output.display()
        ));
        summary.report(self.target.json, &lines.join("\n"))
    }
}

async fn download(remote: &Remote, copied: &Copied) -> Result<File> {
    let mut response = remote
        .send(remote.request(
            Method::GET,
            &[copied.id.name.as_str(), copied.id.version.as_str()],
        ))
        .await?;
    let mut file = tempfile::tempfile()?;
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(|error| remote.broken(error))?
    {
        file.write_all(&chunk)?;
    }
    file.rewind()?;
    if Sha256::of_reader(&file)? != copied.sha256 {
        return Err(Error::invalid(
            "the download does not match its digest; try again",
        ));
    }
    file.rewind()?;
    Ok(file)
}
