use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use percent_encoding::percent_decode_str;
use reqwest::header::ACCEPT;
use reqwest::{Method, Response};
use serde_json::json;

use super::note;
use super::output::OutputFile;
use super::remote::{Remote, Target};
use crate::error::{Error, Kind, Result};
use crate::fhir::Release;
use crate::fhir::outcome::{UNRESOLVED_HEADER, WARNINGS_HEADER};
use crate::package::Dependency;
use crate::text::quote;

#[derive(Args)]
pub struct Package {
    /// The artifact, as url or url|version
    canonical: String,
    /// The file to write: a Bundle if it ends in .json, or an npm package if it ends in .tgz
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// The base to look on: r4, r4b, r5, or a package as NAME@VERSION [default: the first release that has it]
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
    target: Target,
}

impl Package {
    pub async fn run(self) -> Result<()> {
        let (media_type, remote) = (media_type_for(&self.output)?, self.target.connect()?);
        let mut file = OutputFile::create(&self.output)?;
        let mut response = self.ask(&remote, media_type).await?;
        let [unresolved, warnings] =
            [UNRESOLVED_HEADER, WARNINGS_HEADER].map(|name| summary(&response, name));
        while let Some(chunk) = response
            .chunk()
            .await
            .map_err(|error| remote.broken(error))?
        {
            file.write_all(&chunk)?;
        }
        file.keep()?;
        for (prefix, (count, listed)) in [("unresolved", &unresolved), ("warning", &warnings)] {
            listed
                .iter()
                .for_each(|item| note(format_args!("{prefix}: {item}")));
            if *count > listed.len() {
                note(format_args!(
                    "{prefix}: {} more; -p errorBehavior=loose lists all in the artifact",
                    count - listed.len()
                ));
            }
        }
        let result = json!({ "output": self.output.to_string_lossy(), "unresolved": unresolved.0, "warnings": warnings.0 });
        self.target.print(
            result,
            format_args!(
                "packaged {} in {}",
                self.canonical.trim(),
                self.output.display()
            ),
        );
        Ok(())
    }

    async fn ask(&self, remote: &Remote, media_type: &str) -> Result<Response> {
        let mut query = vec![("url", self.canonical.as_str())];
        query.extend(
            self.manifest
                .as_deref()
                .map(|manifest| ("manifest", manifest)),
        );
        query.extend(self.strict.then_some(("errorBehavior", "strict")));
        for parameter in &self.parameters {
            let malformed = || {
                Error::invalid(format!(
                    "{} is not a parameter; write NAME=VALUE",
                    quote(parameter)
                ))
            };
            query.push(parameter.split_once('=').ok_or_else(malformed)?);
        }
        let mut first_miss = None;
        for base in self.bases()? {
            let segments = Vec::from_iter(
                ["fhir"]
                    .into_iter()
                    .chain(base.iter().map(String::as_str))
                    .chain(["$package"]),
            );
            match remote
                .send(
                    remote
                        .request(Method::GET, &segments)
                        .query(&query)
                        .header(ACCEPT, media_type),
                )
                .await
            {
                Err(error) if error.kind() == Kind::NotFound => {
                    first_miss = first_miss.or(Some(error))
                }
                answered => return answered,
            }
        }
        Err(first_miss.unwrap_or_else(|| Error::internal("there is no base to ask")))
    }

    /// The segments of each base to try.
    fn bases(&self) -> Result<Vec<Vec<String>>> {
        let of = |release: Release| vec![release.name().to_owned()];
        let Some(named) = self.base.as_deref() else {
            return Ok([Release::R4, Release::R4B, Release::R5].map(of).into());
        };
        if let Some(release) = Release::from_name(&named.trim().to_lowercase()) {
            return Ok(vec![of(release)]);
        }
        let package: Dependency = named.parse()?;
        Ok(vec![
            ["packages", package.name.as_str(), package.selector.as_str()]
                .map(str::to_owned)
                .into(),
        ])
    }
}

fn media_type_for(output: &Path) -> Result<&'static str> {
    match output
        .extension()
        .map(|extension| extension.to_string_lossy().to_lowercase())
        .as_deref()
    {
        Some("json") => Ok("application/fhir+json"),
        Some("tgz" | "gz") => Ok("application/gzip"),
        _ => Err(Error::invalid(format!(
            "cannot tell what to write to {}; end its name in .json or .tgz",
            output.display()
        ))),
    }
}

/// A count, and as many of the things counted as the header had room for.
fn summary(response: &Response, header: &str) -> (usize, Vec<String>) {
    let text = response
        .headers()
        .get(header)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default();
    let (count, listed) = text.split_once("; ").unwrap_or((text, ""));
    let listed = listed.split(", ").filter(|item| !item.is_empty());
    (
        count.parse().unwrap_or_default(),
        listed
            .map(|item| percent_decode_str(item).decode_utf8_lossy().into_owned())
            .collect(),
    )
}
