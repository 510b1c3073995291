//! Has the registry copy packages from its uplinks, or forget them.

use std::path::PathBuf;

use clap::Args;
use futures_util::TryStreamExt;
use jiff::Timestamp;
use reqwest::Method;
use serde::Serialize;
use serde_json::json;

use super::progress::Meter;
use super::remote::{Remote, Target};
use super::uploads::Failure;
use super::{note, project, say};
use crate::error::{Error, Result};
use crate::fhir::ReleaseLabel;
use crate::package::{Dependency, NamePattern, PackageId, Sha256};
use crate::registry::{MirrorEvent, MirrorOrder};

/// Packages by name, and those that projects need.
#[derive(Args)]
pub struct Selection {
    /// A package, at its latest version unless one is named
    #[arg(value_name = "NAME[@VERSION]")]
    packages: Vec<Dependency>,
    /// What this project needs to build, by its sushi-config.yaml, ig.ini or package.json
    #[arg(long, value_name = "DIR")]
    project: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Mirror {
    #[command(flatten)]
    selection: Selection,
    /// Copy every version that the uplinks list
    #[arg(long)]
    all: bool,
    /// With --all, only names that match, as in 'hl7.fhir.us.*'
    #[arg(long = "match", value_name = "PATTERN", conflicts_with_all = ["packages", "project"])]
    patterns: Vec<NamePattern>,
    /// With --all, only versions for this FHIR release, as in R4 or 4.0.1
    #[arg(long, value_name = "RELEASE", conflicts_with_all = ["packages", "project"])]
    fhir_version: Vec<ReleaseLabel>,
    #[command(flatten)]
    target: Target,
}

#[derive(Args)]
pub struct Purge {
    /// A version that was cached or imported; `npm unpublish` removes a published one
    #[arg(required = true, value_name = "NAME@VERSION")]
    versions: Vec<Dependency>,
    #[command(flatten)]
    target: Target,
}

#[derive(Serialize)]
pub struct Copied {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    pub released: Timestamp,
    pub repacked: bool,
    pub fetched: bool,
}

#[derive(Default, Serialize)]
pub struct Summary {
    pub packages: Vec<Copied>,
    pub warnings: Vec<String>,
    pub failures: Vec<Failure>,
}

impl Selection {
    pub fn is_empty(&self) -> bool {
        self.packages.is_empty() && self.project.is_empty()
    }

    pub fn order(&self) -> Result<MirrorOrder> {
        let mut order = MirrorOrder {
            packages: self.packages.clone(),
            ..MirrorOrder::default()
        };
        for folder in &self.project {
            let project = project::read(folder)?;
            order.packages.extend(project.required()?);
            order.optional.extend(project.optional()?);
        }
        Ok(order)
    }
}

impl Mirror {
    pub async fn run(self) -> Result<()> {
        if self.selection.is_empty() && !self.all {
            return Err(Error::invalid(
                "name a package to mirror, or give --project DIR or --all",
            ));
        }
        let order = MirrorOrder {
            all: self.all,
            patterns: self.patterns,
            fhir_versions: self.fhir_version,
            ..self.selection.order()?
        };
        let summary = Summary::of(&self.target.connect()?, &order).await?;
        let fetched: Vec<_> = summary
            .packages
            .iter()
            .filter(|copied| copied.fetched)
            .collect();
        let mut lines: Vec<_> = fetched
            .iter()
            .map(|copied| format!("fetched {}", copied.id))
            .collect();
        let (held, failed) = (
            summary.packages.len() - fetched.len(),
            summary.failures.len(),
        );
        lines.push(format!(
            "{} fetched, {held} already here, {failed} failed",
            fetched.len()
        ));
        summary.report(self.target.json, &lines.join("\n"))
    }
}

impl Summary {
    /// Has the registry carry out an order, and shows its progress on a terminal.
    pub async fn of(remote: &Remote, order: &MirrorOrder) -> Result<Self> {
        let mut events = remote
            .events(remote.api(Method::POST, &["mirror"]).json(order))
            .await?;
        let (mut meter, mut summary) = (Meter::new("steps done"), Self::default());
        while let Some(event) = events.try_next().await? {
            match event {
                MirrorEvent::Progress { done, total } => meter.steps(done as u64, total as u64),
                MirrorEvent::Held {
                    package: id,
                    sha256,
                    released,
                    repacked,
                    fetched,
                } => {
                    summary.packages.push(Copied {
                        id,
                        sha256,
                        released,
                        repacked,
                        fetched,
                    });
                }
                MirrorEvent::Warning { message } => summary.warnings.push(message),
                MirrorEvent::Failed { package, error } => {
                    summary.failures.push(Failure { package, error })
                }
                MirrorEvent::Finished => {
                    summary.packages.sort_by(|a, b| a.id.cmp(&b.id));
                    return Ok(summary);
                }
            }
        }
        Err(Error::invalid(
            "the registry stopped before the end; run the command again, and it resumes",
        ))
    }

    /// Fails if anything could not be had.
    pub fn report(&self, as_json: bool, text: &str) -> Result<()> {
        self.warnings
            .iter()
            .for_each(|warning| note(format_args!("warning: {warning}")));
        self.failures.iter().for_each(|failure| {
            note(format_args!(
                "failed: {}: {}",
                failure.package, failure.error
            ))
        });
        say(if as_json {
            json!(self).to_string()
        } else {
            text.to_owned()
        });
        match self.failures.len() {
            0 => Ok(()),
            failed => Err(Error::invalid(format!(
                "{failed} could not be had, for the reasons above; any others are done"
            ))),
        }
    }
}

impl Purge {
    pub async fn run(self) -> Result<()> {
        let (remote, mut purged) = (self.target.connect()?, Vec::new());
        for Dependency { name, selector, .. } in &self.versions {
            let id: PackageId = remote
                .json(remote.api(Method::DELETE, &["cache", name.as_str(), selector.as_str()]))
                .await?;
            if !self.target.json {
                say(format_args!("purged {id}"));
            }
            purged.push(id);
        }
        if self.target.json {
            say(json!({ "packages": purged }));
        }
        Ok(())
    }
}
