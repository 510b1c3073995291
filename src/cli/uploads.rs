//! Sends tarballs one after another, and reports on each.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

use reqwest::header::{CONTENT_LENGTH, CONTENT_TYPE};
use reqwest::{Body, RequestBuilder};
use serde::Serialize;

use super::bundles::Loaded;
use super::remote::Remote;
use super::{note, say};
use crate::error::{Error, Kind, Result};
use crate::package::repack;
use crate::registry::Receipt;
use crate::task::read_chunks;
use crate::text::counted;

/// A file that is open at a tarball's first byte.
pub struct Payload {
    pub file: File,
    pub length: u64,
}

impl Payload {
    /// A tarball, or a package's folder packed as one.
    pub fn of(path: &Path) -> Result<Self> {
        if path.is_dir() {
            let folder = repack::package_folder(path)
                .ok_or_else(|| Error::invalid("the folder has no package.json"))?;
            return Self::written(|file| repack::folder(&folder, file));
        }
        let mut file = File::open(path)
            .map_err(|error| Error::invalid(format!("cannot read it: {error}; check the path")))?;
        match file.metadata()? {
            regular if regular.is_file() => Ok(Self {
                file,
                length: regular.len(),
            }),
            _pipe => Self::written(|copy| Ok(std::io::copy(&mut file, copy).map(drop)?)),
        }
    }

    pub fn written(write: impl FnOnce(&mut File) -> Result<()>) -> Result<Self> {
        let mut file = tempfile::tempfile()?;
        write(&mut file)?;
        let length = file.stream_position()?;
        file.rewind()?;
        Ok(Self { file, length })
    }

    pub async fn send(self, remote: &Remote, request: RequestBuilder) -> Result<Receipt> {
        let body = Body::wrap_stream(read_chunks(self.file.take(self.length)));
        remote
            .json(
                request
                    .header(CONTENT_TYPE, "application/gzip")
                    .header(CONTENT_LENGTH, self.length)
                    .body(body),
            )
            .await
    }
}

#[derive(Serialize)]
pub struct Failure {
    pub package: String,
    pub error: String,
}

#[derive(Serialize)]
pub struct Tally {
    packages: Vec<Receipt>,
    failures: Vec<Failure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bundles: Option<Loaded>,
    #[serde(skip)]
    verb: &'static str,
    #[serde(skip)]
    as_json: bool,
}

impl Tally {
    pub fn new(verb: &'static str, as_json: bool) -> Self {
        Self {
            packages: Vec::new(),
            failures: Vec::new(),
            bundles: None,
            verb,
            as_json,
        }
    }

    pub fn note_loaded(&mut self, loaded: Loaded) {
        if !self.as_json {
            say(format_args!(
                "applied {} entries to /fhir/{}, which created {} resources",
                loaded.entries,
                loaded.release.name(),
                loaded.created
            ));
        }
        self.bundles = Some(loaded);
    }

    /// Fails if the next upload would fail in the same way.
    pub fn record(
        &mut self,
        source: impl std::fmt::Display,
        outcome: Result<Receipt>,
    ) -> Result<()> {
        match outcome {
            Ok(receipt) => {
                let Receipt {
                    id,
                    resources,
                    examples,
                    stored,
                    ..
                } = &receipt;
                receipt
                    .warnings
                    .iter()
                    .for_each(|warning| note(format_args!("warning: {id}: {warning}")));
                match (self.as_json, stored) {
                    (true, _) => {}
                    (false, true) => say(format_args!(
                        "{} {id} ({}, {})",
                        self.verb,
                        counted(resources, "resource"),
                        counted(examples, "example")
                    )),
                    (false, false) => say(format_args!("{id} is there already")),
                }
                self.packages.push(receipt);
            }
            Err(error) if matches!(error.kind(), Kind::Unauthenticated | Kind::Uplink) => {
                return Err(error);
            }
            Err(error) => {
                note(format_args!("error: {source}: {error}"));
                self.failures.push(Failure {
                    package: source.to_string(),
                    error: error.to_string(),
                });
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        if self.as_json {
            say(serde_json::json!(self));
        }
        match self.failures.len() {
            0 => Ok(()),
            failed => Err(Error::invalid(format!(
                "{failed} of {} not {}",
                failed + self.packages.len(),
                self.verb
            ))),
        }
    }
}
