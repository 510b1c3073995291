//! Publishing FHIR resources and Bundles from JSON files.
//!
//! All files of one command go into one transaction, since a package that was split into several
//! Bundles must be loaded whole or not at all.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::{Value, json};

use super::client::RegistryClient;
use crate::error::{Error, ErrorContext, Result};
use crate::fhir::bundle::{BundleEntry, EntryRequest, MissingRequest};
use crate::fhir::{RawJson, RawObject, Release};
use crate::text;

const GZIP_FIRST_BYTE: u8 = 0x1f;
/// How much of a file is read to tell JSON from a tarball.
const BYTES_TO_SNIFF: u64 = 4096;

/// What the server did with a transaction. `publish --json` prints this.
#[derive(serde::Serialize)]
pub struct TransactionSummary {
    pub release: Release,
    pub entries: usize,
    pub created: usize,
}

/// Collects the entries of several files into one transaction Bundle.
#[derive(Default)]
struct TransactionBuilder {
    /// The JSON of each entry.
    entries: Vec<String>,
    files: Vec<TransactionFile>,
    /// The release of the first ImplementationGuide that states one.
    release: Option<Release>,
}

/// A file whose entries are in the transaction.
struct TransactionFile {
    path: PathBuf,
    /// The index in the transaction of this file's first entry.
    first_entry: usize,
}

/// Whether a file holds JSON, and so is not a tarball.
pub fn is_json(path: &Path) -> bool {
    if !path.is_file() {
        return false;
    }
    let Ok(file) = File::open(path) else {
        return false;
    };
    let mut start = Vec::new();
    if file.take(BYTES_TO_SNIFF).read_to_end(&mut start).is_err() {
        return false;
    }

    // In every encoding, only byte order marks, blanks and zeros come before JSON's first brace.
    let first_significant = start
        .into_iter()
        .find(|byte| byte.is_ascii_graphic() || *byte == GZIP_FIRST_BYTE);
    match first_significant {
        Some(b'{') => true,
        Some(GZIP_FIRST_BYTE) => false,
        // The file is neither. Its name decides which error message will help more.
        _ => path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("json")),
    }
}

/// Posts the files as one transaction. If `release` is `None`, the base is that of an
/// ImplementationGuide among the entries, or else R4.
pub async fn publish(
    client: &RegistryClient,
    files: &[&PathBuf],
    release: Option<Release>,
) -> Result<TransactionSummary> {
    let mut transaction = TransactionBuilder::default();
    for path in files {
        transaction.add_file(path).context(|| path.display())?;
    }
    let release = release.or(transaction.release).unwrap_or(Release::R4);

    let request = client
        .request(Method::POST, &["fhir", release.name()])
        .header("content-type", "application/fhir+json")
        .header("prefer", "return=minimal")
        .body(transaction.to_json());
    let response: Value = client
        .json(request)
        .await
        .map_err(|error| transaction.name_file_in(error))?;

    Ok(TransactionSummary {
        release,
        entries: transaction.entries.len(),
        created: count_created(&response),
    })
}

fn count_created(response: &Value) -> usize {
    let Some(entries) = response["entry"].as_array() else {
        return 0;
    };
    entries
        .iter()
        .filter_map(|entry| entry["response"]["status"].as_str())
        .filter(|status| status.starts_with("201"))
        .count()
}

impl TransactionBuilder {
    fn add_file(&mut self, path: &Path) -> Result<()> {
        self.files.push(TransactionFile {
            path: path.to_owned(),
            first_entry: self.entries.len(),
        });
        let bytes = std::fs::read(path)?;
        let text = text::decode(&bytes)?;
        let members = RawObject::parse(&text)?;

        let Some(resource_type) = members.text("resourceType") else {
            return Err(Error::invalid(
                "it has no resourceType, so it is no Bundle; a package must be a .tgz file",
            ));
        };
        if resource_type == "Bundle" {
            return self.add_bundle(&members);
        }

        let resource = RawJson(text.trim());
        self.add_entry(&BundleEntry {
            full_url: None,
            resource: Some(resource),
            request: EntryRequest::upsert(resource)?,
        });
        Ok(())
    }

    fn add_bundle(&mut self, bundle: &RawObject<'_>) -> Result<()> {
        let missing_request = match bundle.text("type").as_deref() {
            Some("transaction" | "batch") => MissingRequest::Refuse,
            _ => MissingRequest::Infer,
        };
        let entries = bundle.get("entry").map(RawJson::items).unwrap_or_default();
        for (index, entry) in entries.into_iter().enumerate() {
            let entry = BundleEntry::parse(entry, missing_request)
                .context(|| format!("Bundle.entry[{index}]"))?;
            self.add_entry(&entry);
        }
        Ok(())
    }

    fn add_entry(&mut self, entry: &BundleEntry<'_>) {
        let mut json = format!(r#"{{"request":{}"#, json!(entry.request));
        if let Some(url) = &entry.full_url {
            json.push_str(&format!(r#","fullUrl":{}"#, json!(url)));
        }
        if let Some(resource) = entry.resource {
            json.push_str(r#","resource":"#);
            json.push_str(resource.0);
            if self.release.is_none() {
                self.release = release_of_guide(resource);
            }
        }
        json.push('}');
        self.entries.push(json);
    }

    fn to_json(&self) -> String {
        format!(
            r#"{{"resourceType":"Bundle","type":"transaction","entry":[{}]}}"#,
            self.entries.join(",")
        )
    }

    /// The server counts the entries of all files together. This rewrites its `Bundle.entry[n]` to
    /// name a file, and the entry's index within that file.
    fn name_file_in(&self, error: Error) -> Error {
        match self.with_file_named(&error.to_string()) {
            Some(message) => Error::new(error.kind(), message),
            None => error,
        }
    }

    fn with_file_named(&self, message: &str) -> Option<String> {
        let (index, rest) = message.strip_prefix("Bundle.entry[")?.split_once(']')?;
        let index: usize = index.parse().ok()?;
        let file = self.files.iter().rfind(|file| file.first_entry <= index)?;
        Some(format!(
            "{}: Bundle.entry[{}]{rest}",
            file.path.display(),
            index - file.first_entry
        ))
    }
}

/// The release that a resource is for, if it is an ImplementationGuide.
fn release_of_guide(resource: RawJson<'_>) -> Option<Release> {
    let members = resource.members();
    if members.text("resourceType")? != "ImplementationGuide" {
        return None;
    }
    Release::of(&members.first_text("fhirVersion")?)
}
