//! What `publish` and `import` share: uploading tarballs one after another, and reporting on each.

use std::fmt::Display;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use reqwest::header::{CONTENT_LENGTH, CONTENT_TYPE};
use reqwest::{Body, RequestBuilder};
use serde::Serialize;

use super::bundles::TransactionSummary;
use super::client::RegistryClient;
use super::terminal::{OutputFormat, print_line, print_notice};
use crate::error::{Error, ErrorKind, Result};
use crate::package::repack;
use crate::registry::PublishReceipt;
use crate::task::read_chunks;
use crate::text::counted;

/// A file that is open at the first byte of a tarball, which may be only a part of it.
pub struct TarballFile {
    pub file: File,
    pub length: u64,
}

impl TarballFile {
    /// Opens a tarball. If the path is a package's folder, that is packed first.
    pub fn open(path: &Path) -> Result<Self> {
        if path.is_dir() {
            let Some(folder) = repack::find_package_folder(path) else {
                return Err(Error::invalid("the folder has no package.json"));
            };
            return Self::temporary(|file| repack::pack_folder(&folder, file));
        }

        let mut file = File::open(path)
            .map_err(|error| Error::invalid(format!("cannot read it: {error}; check the path")))?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            let length = metadata.len();
            return Ok(Self { file, length });
        }

        // A pipe's length is known only once it has been read to its end.
        Self::temporary(|copy| {
            std::io::copy(&mut file, copy)?;
            Ok(())
        })
    }

    /// Has `write` make a tarball in a temporary file.
    pub fn temporary(write: impl FnOnce(&mut File) -> Result<()>) -> Result<Self> {
        let mut file = tempfile::tempfile()?;
        write(&mut file)?;
        let length = file.stream_position()?;
        file.rewind()?;
        Ok(Self { file, length })
    }

    /// Sends the request with this tarball as its body.
    pub async fn upload(
        self,
        client: &RegistryClient,
        request: RequestBuilder,
    ) -> Result<PublishReceipt> {
        let chunks = read_chunks(self.file.take(self.length));
        let request = request
            .header(CONTENT_TYPE, "application/gzip")
            .header(CONTENT_LENGTH, self.length)
            .body(Body::wrap_stream(chunks));
        client.json(request).await
    }
}

/// A package or a file that a command could not deal with, and why.
#[derive(Serialize)]
pub struct PackageFailure {
    pub package: String,
    pub error: String,
}

/// The outcomes of one command's uploads. As text each is printed when it is recorded, and as JSON
/// all are printed at the end.
#[derive(Serialize)]
pub struct UploadReport {
    packages: Vec<PublishReceipt>,
    failures: Vec<PackageFailure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bundles: Option<TransactionSummary>,
    /// What a successful upload is called: "published" or "imported".
    #[serde(skip)]
    verb: &'static str,
    #[serde(skip)]
    format: OutputFormat,
}

impl UploadReport {
    pub fn new(verb: &'static str, format: OutputFormat) -> Self {
        Self {
            packages: Vec::new(),
            failures: Vec::new(),
            bundles: None,
            verb,
            format,
        }
    }

    pub fn record_transaction(&mut self, summary: TransactionSummary) {
        if self.format == OutputFormat::Text {
            print_line(format_args!(
                "applied {} entries to /fhir/{}, which created {} resources",
                summary.entries,
                summary.release.name(),
                summary.created
            ));
        }
        self.bundles = Some(summary);
    }

    /// Records one upload. A wrong token or an unreachable registry is returned as an error, since
    /// every later upload would fail in the same way.
    pub fn record(&mut self, source: impl Display, outcome: Result<PublishReceipt>) -> Result<()> {
        match outcome {
            Ok(receipt) => {
                self.print_receipt(&receipt);
                self.packages.push(receipt);
            }
            Err(error)
                if matches!(error.kind(), ErrorKind::Unauthenticated | ErrorKind::Uplink) =>
            {
                return Err(error);
            }
            Err(error) => {
                print_notice(format_args!("error: {source}: {error}"));
                self.failures.push(PackageFailure {
                    package: source.to_string(),
                    error: error.to_string(),
                });
            }
        }
        Ok(())
    }

    fn print_receipt(&self, receipt: &PublishReceipt) {
        let id = &receipt.id;
        for warning in &receipt.warnings {
            print_notice(format_args!("warning: {id}: {warning}"));
        }
        if self.format == OutputFormat::Json {
            return;
        }
        if receipt.stored {
            let resources = counted(receipt.resources, "resource");
            let examples = counted(receipt.examples, "example");
            print_line(format_args!("{} {id} ({resources}, {examples})", self.verb));
        } else {
            print_line(format_args!("{id} is there already"));
        }
    }

    /// Prints the JSON, if that was asked for, and fails if any upload did.
    pub fn finish(self) -> Result<()> {
        if self.format == OutputFormat::Json {
            print_line(serde_json::json!(self));
        }
        let failed = self.failures.len();
        if failed > 0 {
            let total = failed + self.packages.len();
            let verb = self.verb;
            return Err(Error::invalid(format!("{failed} of {total} not {verb}")));
        }
        Ok(())
    }
}
