//! The `mirror` command, which has the registry copy packages from its uplinks, and `purge`, which
//! has it forget them.

use std::path::PathBuf;

use clap::Args;
use futures_util::TryStreamExt;
use jiff::Timestamp;
use reqwest::Method;
use serde::Serialize;
use serde_json::json;

use super::client::{RegistryClient, RegistryFlags};
use super::progress::ProgressMeter;
use super::project;
use super::terminal::{OutputFormat, print_line, print_notice};
use super::upload::PackageFailure;
use crate::error::{Error, Result};
use crate::fhir::ReleaseLabel;
use crate::package::{Dependency, NamePattern, PackageId, Sha256};
use crate::registry::{MirrorEvent, MirrorOrder};

/// Packages by name, and those that projects need.
#[derive(Args)]
pub struct PackageSelection {
    /// A package, at its latest version unless one is named
    #[arg(value_name = "NAME[@VERSION]")]
    packages: Vec<Dependency>,
    /// What this project needs to build, by its sushi-config.yaml, ig.ini or package.json
    #[arg(long, value_name = "DIR")]
    project: Vec<PathBuf>,
}

#[derive(Args)]
pub struct MirrorCommand {
    #[command(flatten)]
    selection: PackageSelection,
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
    registry_flags: RegistryFlags,
}

#[derive(Args)]
pub struct PurgeCommand {
    /// A version that was cached or imported; `npm unpublish` removes a published one
    #[arg(required = true, value_name = "NAME@VERSION")]
    versions: Vec<Dependency>,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

/// A version that the registry holds after a mirror run.
#[derive(Serialize)]
pub struct MirroredPackage {
    #[serde(flatten)]
    pub id: PackageId,
    pub sha256: Sha256,
    pub released: Timestamp,
    pub repacked: bool,
    /// Whether this run fetched it. If not, it was stored already.
    pub fetched: bool,
}

/// The outcome of a mirror run. `mirror --json` and `export --json` print this.
#[derive(Default, Serialize)]
pub struct MirrorSummary {
    pub packages: Vec<MirroredPackage>,
    pub warnings: Vec<String>,
    pub failures: Vec<PackageFailure>,
}

impl PackageSelection {
    pub fn is_empty(&self) -> bool {
        self.packages.is_empty() && self.project.is_empty()
    }

    /// Reads the projects, and asks for their dependencies along with the named packages.
    pub fn to_mirror_request(&self) -> Result<MirrorOrder> {
        let mut request = MirrorOrder {
            packages: self.packages.clone(),
            ..MirrorOrder::default()
        };
        for folder in &self.project {
            let project = project::read(folder)?;
            request.packages.extend(project.required_packages()?);
            request.optional.extend(project.optional_packages()?);
        }
        Ok(request)
    }
}

impl MirrorCommand {
    pub async fn run(self) -> Result<()> {
        if self.selection.is_empty() && !self.all {
            return Err(Error::invalid(
                "name a package to mirror, or give --project DIR or --all",
            ));
        }
        let request = MirrorOrder {
            all: self.all,
            patterns: self.patterns,
            fhir_versions: self.fhir_version,
            ..self.selection.to_mirror_request()?
        };
        let client = self.registry_flags.connect()?;
        let summary = run_mirror(&client, &request).await?;

        let mut text = String::new();
        let mut fetched = 0;
        for package in &summary.packages {
            if package.fetched {
                text.push_str(&format!("fetched {}\n", package.id));
                fetched += 1;
            }
        }
        let held = summary.packages.len() - fetched;
        let failed = summary.failures.len();
        text.push_str(&format!(
            "{fetched} fetched, {held} already here, {failed} failed"
        ));
        summary.report(self.registry_flags.output_format(), &text)
    }
}

/// Has the registry mirror what the request names, and shows the progress meanwhile.
pub async fn run_mirror(client: &RegistryClient, request: &MirrorOrder) -> Result<MirrorSummary> {
    let request = client.api(Method::POST, &["mirror"]).json(request);
    let mut events = client.events(request).await?;
    let mut meter = ProgressMeter::new("steps done");
    let mut summary = MirrorSummary::default();

    while let Some(event) = events.try_next().await? {
        match event {
            MirrorEvent::Progress { done, total } => meter.show_steps(done as u64, total as u64),
            MirrorEvent::Held {
                package,
                sha256,
                released,
                repacked,
                fetched,
            } => summary.packages.push(MirroredPackage {
                id: package,
                sha256,
                released,
                repacked,
                fetched,
            }),
            MirrorEvent::Warning { message } => summary.warnings.push(message),
            MirrorEvent::Failed { package, error } => {
                summary.failures.push(PackageFailure { package, error });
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

impl MirrorSummary {
    /// Prints the warnings, the failures and the result. It fails if any package did.
    pub fn report(&self, format: OutputFormat, text: &str) -> Result<()> {
        for warning in &self.warnings {
            print_notice(format_args!("warning: {warning}"));
        }
        for PackageFailure { package, error } in &self.failures {
            print_notice(format_args!("failed: {package}: {error}"));
        }
        format.print(json!(self), text);

        if !self.failures.is_empty() {
            return Err(Error::invalid(format!(
                "{} could not be had, for the reasons above; any others are done",
                self.failures.len()
            )));
        }
        Ok(())
    }
}

impl PurgeCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let format = self.registry_flags.output_format();

        let mut purged = Vec::new();
        for version in &self.versions {
            let path = ["cache", version.name.as_str(), version.selector.as_str()];
            let id: PackageId = client.json(client.api(Method::DELETE, &path)).await?;
            if format == OutputFormat::Text {
                print_line(format_args!("purged {id}"));
            }
            purged.push(id);
        }
        if format == OutputFormat::Json {
            print_line(json!({ "packages": purged }));
        }
        Ok(())
    }
}
