use std::path::{Path, PathBuf};

use clap::Args;
use reqwest::Method;

use super::bundles;
use super::remote::{Remote, Target};
use super::uploads::{Payload, Tally};
use crate::error::{Error, Result};
use crate::fhir::Release;
use crate::package::{Tag, Version, repack};
use crate::registry::Receipt;

#[derive(Args)]
pub struct Publish {
    /// A .tgz file, a folder with a package.json, or a Bundle in JSON; all Bundles are one transaction
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Repack with this version first, as in 1.2.0-build.57
    #[arg(long)]
    version: Option<Version>,
    /// Point this dist-tag at the version; without one, `latest` becomes the highest stable version
    #[arg(long)]
    tag: Vec<Tag>,
    /// The base for Bundles, as in R5 [default: that of their ImplementationGuide, else R4]
    #[arg(long, value_name = "RELEASE", value_parser = release)]
    fhir_version: Option<Release>,
    #[command(flatten)]
    target: Target,
}

fn release(text: &str) -> Result<Release> {
    Release::of(text).ok_or_else(|| Error::invalid("write R4, R4B or R5"))
}

impl Publish {
    pub async fn run(self) -> Result<()> {
        let (remote, mut tally) = (
            self.target.connect()?,
            Tally::new("published", self.target.json),
        );
        let (bundles, packages): (Vec<_>, Vec<_>) =
            self.files.iter().partition(|file| bundles::is_json(file));
        if !bundles.is_empty() {
            if self.version.is_some() || !self.tag.is_empty() {
                return Err(Error::invalid(
                    "--version and --tag are for packages, and not for Bundles",
                ));
            }
            tally.note_loaded(bundles::publish(&remote, &bundles, self.fhir_version).await?);
        }
        for file in packages {
            tally.record(file.display(), self.publish(&remote, file).await)?;
        }
        tally.finish()
    }

    async fn publish(&self, remote: &Remote, path: &Path) -> Result<Receipt> {
        let mut payload = Payload::of(path)?;
        if let Some(version) = &self.version {
            payload =
                Payload::written(|repacked| repack::with_version(payload.file, version, repacked))?;
        }
        let tags: Vec<_> = self.tag.iter().map(|tag| ("tag", tag)).collect();
        payload
            .send(
                remote,
                remote.request(Method::POST, &["publish"]).query(&tags),
            )
            .await
    }
}
