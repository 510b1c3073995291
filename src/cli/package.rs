//! The `package` command, which saves the answer of CRMI's `$package` operation to a file.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use percent_encoding::percent_decode_str;
use reqwest::header::ACCEPT;
use reqwest::{Method, Response};
use serde_json::json;

use super::client::{RegistryClient, RegistryFlags};
use super::output_file::OutputFile;
use super::terminal::print_notice;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::Release;
use crate::fhir::outcome::{UNRESOLVED_HEADER, WARNINGS_HEADER};
use crate::package::Dependency;
use crate::text::quote;

#[derive(Args)]
pub struct PackageCommand {
    /// The artifact, as url or url|version
    canonical: String,
    /// The file to write: a Bundle if it ends in .json, or an npm package if it ends in .tgz
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// The base to look on: r4, r4b, r5, or a package as NAME@VERSION
    /// [default: the first release that has it]
    #[arg(long)]
    base: Option<String>,
    /// A manifest that pins versions
    #[arg(long, value_name = "CANONICAL")]
    manifest: Option<String>,
    /// Fail if anything cannot be resolved or expanded
    #[arg(long)]
    strict: bool,
    /// Any other parameter of $package, such as capability=executable or packageName=acme.stroke
    #[arg(long = "parameter", short, value_name = "NAME=VALUE")]
    parameters: Vec<String>,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

/// What a response header says of the unresolved references, or of the warnings.
struct HeaderSummary {
    count: usize,
    /// As many of them as the header had room for.
    listed: Vec<String>,
}

impl PackageCommand {
    pub async fn run(self) -> Result<()> {
        let media_type = media_type_for(&self.output)?;
        let client = self.registry_flags.connect()?;
        let mut file = OutputFile::create(&self.output)?;

        let mut response = self.call_operation(&client, media_type).await?;
        let unresolved = HeaderSummary::read(&response, UNRESOLVED_HEADER);
        let warnings = HeaderSummary::read(&response, WARNINGS_HEADER);
        while let Some(chunk) = client.next_chunk(&mut response).await? {
            file.write_all(&chunk)?;
        }
        file.persist()?;

        unresolved.print("unresolved");
        warnings.print("warning");
        let result = json!({
            "output": self.output.to_string_lossy(),
            "unresolved": unresolved.count,
            "warnings": warnings.count,
        });
        let canonical = self.canonical.trim();
        let text = format!("packaged {canonical} in {}", self.output.display());
        self.registry_flags.print(result, text);
        Ok(())
    }

    /// Calls `$package` on each base in order, until one does not answer 404.
    async fn call_operation(&self, client: &RegistryClient, media_type: &str) -> Result<Response> {
        let query = self.query()?;
        let mut first_not_found = None;
        for base in self.bases()? {
            let mut path = vec!["fhir"];
            path.extend(base.iter().map(String::as_str));
            path.push("$package");

            let request = client
                .request(Method::GET, &path)
                .query(&query)
                .header(ACCEPT, media_type);
            match client.send(request).await {
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    first_not_found.get_or_insert(error);
                }
                answer => return answer,
            }
        }
        Err(first_not_found.unwrap_or_else(|| Error::internal("there is no base to ask")))
    }

    fn query(&self) -> Result<Vec<(&str, &str)>> {
        let mut query = vec![("url", self.canonical.as_str())];
        if let Some(manifest) = &self.manifest {
            query.push(("manifest", manifest));
        }
        if self.strict {
            query.push(("errorBehavior", "strict"));
        }
        for parameter in &self.parameters {
            let Some(name_and_value) = parameter.split_once('=') else {
                return Err(Error::invalid(format!(
                    "{} is not a parameter; write NAME=VALUE",
                    quote(parameter)
                )));
            };
            query.push(name_and_value);
        }
        Ok(query)
    }

    /// The bases to try, each as the segments of its path below `/fhir`.
    fn bases(&self) -> Result<Vec<Vec<String>>> {
        let Some(base) = &self.base else {
            let releases = [Release::R4, Release::R4B, Release::R5];
            return Ok(releases.into_iter().map(release_base).collect());
        };
        if let Some(release) = Release::from_name(&base.trim().to_lowercase()) {
            return Ok(vec![release_base(release)]);
        }
        let package: Dependency = base.parse()?;
        let package_base = vec![
            "packages".to_owned(),
            package.name.as_str().to_owned(),
            package.selector.as_str().to_owned(),
        ];
        Ok(vec![package_base])
    }
}

fn release_base(release: Release) -> Vec<String> {
    vec![release.name().to_owned()]
}

fn media_type_for(output: &Path) -> Result<&'static str> {
    let extension = output.extension().unwrap_or_default();
    match extension.to_string_lossy().to_lowercase().as_str() {
        "json" => Ok("application/fhir+json"),
        "tgz" | "gz" => Ok("application/gzip"),
        _ => Err(Error::invalid(format!(
            "cannot tell what to write to {}; end its name in .json or .tgz",
            output.display()
        ))),
    }
}

impl HeaderSummary {
    /// Reads a header of the form `3; first, second`, whose items are percent-encoded.
    fn read(response: &Response, header: &str) -> Self {
        let value = response
            .headers()
            .get(header)
            .and_then(|value| value.to_str().ok())
            .unwrap_or_default();
        let (count, items) = value.split_once("; ").unwrap_or((value, ""));
        let listed = items
            .split(", ")
            .filter(|item| !item.is_empty())
            .map(|item| percent_decode_str(item).decode_utf8_lossy().into_owned())
            .collect();
        Self {
            count: count.parse().unwrap_or_default(),
            listed,
        }
    }

    fn print(&self, prefix: &str) {
        for item in &self.listed {
            print_notice(format_args!("{prefix}: {item}"));
        }
        if self.count > self.listed.len() {
            print_notice(format_args!(
                "{prefix}: {} more; -p errorBehavior=loose lists all in the artifact",
                self.count - self.listed.len()
            ));
        }
    }
}
