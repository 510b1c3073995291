use std::path::{Path, PathBuf};

use clap::Args;
use reqwest::Method;

use super::remote::{Remote, Target};
use super::uploads::{Payload, Tally};
use crate::error::Result;
use crate::package::{Tag, Version, repack};
use crate::registry::Receipt;

#[derive(Args)]
pub struct Publish {
    /// A .tgz file, or a folder with a package.json
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Repack with this version first, as in 1.2.0-build.57
    #[arg(long)]
    version: Option<Version>,
    /// Point this dist-tag at the version; without one, `latest` becomes the highest stable version
    #[arg(long)]
    tag: Vec<Tag>,
    #[command(flatten)]
    target: Target,
}

impl Publish {
    pub async fn run(self) -> Result<()> {
        let (remote, mut tally) = (self.target.connect()?, Tally::new("published", self.target.json));
        for file in &self.files {
            tally.record(file.display(), self.publish(&remote, file).await)?;
        }
        tally.finish()
    }

    async fn publish(&self, remote: &Remote, path: &Path) -> Result<Receipt> {
        let mut payload = Payload::of(path)?;
        if let Some(version) = &self.version {
            payload = Payload::written(|repacked| repack::with_version(payload.file, version, repacked))?;
        }
        let tags: Vec<_> = self.tag.iter().map(|tag| ("tag", tag)).collect();
        payload.send(remote, remote.request(Method::POST, &["publish"]).query(&tags)).await
    }
}
