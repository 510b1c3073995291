//! Publishing FHIR JSON files. All of one command's files are one transaction, since a split package is one unit.

use std::io::Read;
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::{Value, json};

use super::remote::Remote;
use crate::error::{Context, Error, Result};
use crate::fhir::bundle::{Entry, EntryRequest};
use crate::fhir::{Members, Raw, Release};
use crate::text;

const GZIP_START: u8 = 0x1f;

/// What came of a transaction.
#[derive(serde::Serialize)]
pub struct Loaded {
    pub release: Release,
    pub entries: usize,
    pub created: usize,
}

#[derive(Default)]
struct Transaction {
    entries: Vec<String>,
    /// For each file, and for naming it in an error: how many entries came before its own.
    starts: Vec<(PathBuf, usize)>,
    release: Option<Release>,
}

pub fn is_json(path: &Path) -> bool {
    let mut start = Vec::new();
    let is_read = path.is_file()
        && std::fs::File::open(path)
            .and_then(|file| file.take(4096).read_to_end(&mut start))
            .is_ok();
    // Whatever the encoding, only marks, blanks and zeros come before the brace.
    is_read
        && match start
            .iter()
            .find(|byte| byte.is_ascii_graphic() || **byte == GZIP_START)
        {
            Some(b'{') => true,
            Some(&GZIP_START) => false,
            // It is broken, and its name says which kind of message will help.
            _ => path
                .extension()
                .is_some_and(|extension| extension.eq_ignore_ascii_case("json")),
        }
}

/// Without a release, that of an ImplementationGuide among the entries is taken, or else R4.
pub async fn publish(
    remote: &Remote,
    files: &[&PathBuf],
    release: Option<Release>,
) -> Result<Loaded> {
    let mut transaction = Transaction::default();
    for path in files {
        transaction
            .starts
            .push(((*path).clone(), transaction.entries.len()));
        let mut add = || transaction.add(&text::decode(&std::fs::read(path)?)?);
        add().context(|| path.display())?;
    }
    let release = release.or(transaction.release).unwrap_or(Release::R4);
    let body = format!(
        r#"{{"resourceType":"Bundle","type":"transaction","entry":[{}]}}"#,
        transaction.entries.join(",")
    );
    let request = remote
        .request(Method::POST, &["fhir", release.name()])
        .header("content-type", "application/fhir+json");
    let response: Value = remote
        .json(request.header("prefer", "return=minimal").body(body))
        .await
        .map_err(|error| transaction.locate(error))?;
    let statuses = response["entry"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|entry| entry["response"]["status"].as_str());
    Ok(Loaded {
        release,
        entries: transaction.entries.len(),
        created: statuses.filter(|status| status.starts_with("201")).count(),
    })
}

impl Transaction {
    fn add(&mut self, text: &str) -> Result<()> {
        let members = Members::parse(text)?;
        if members.text("resourceType").ok_or_else(|| {
            Error::invalid(
                "it has no resourceType, so it is no Bundle; a package must be a .tgz file",
            )
        })? != "Bundle"
        {
            let resource = Raw(text.trim());
            return EntryRequest::to_put_in_place(resource).map(|request| {
                self.push(Entry {
                    full_url: None,
                    resource: Some(resource),
                    request,
                })
            });
        }
        let has_requests = members
            .text("type")
            .is_some_and(|kind| kind == "transaction" || kind == "batch");
        for (index, entry) in members
            .get("entry")
            .map(Raw::items)
            .unwrap_or_default()
            .into_iter()
            .enumerate()
        {
            self.push(
                Entry::read(entry, !has_requests).context(|| format!("Bundle.entry[{index}]"))?,
            );
        }
        Ok(())
    }

    fn push(
        &mut self,
        Entry {
            full_url,
            resource,
            request,
        }: Entry<'_>,
    ) {
        let guide = resource.map(Raw::members).filter(|members| {
            members
                .text("resourceType")
                .is_some_and(|name| name == "ImplementationGuide")
        });
        self.release = self
            .release
            .or_else(|| Release::of(&guide?.first_text("fhirVersion")?));
        let full_url = full_url
            .map(|url| format!(r#","fullUrl":{}"#, json!(url)))
            .unwrap_or_default();
        let resource = resource
            .map(|resource| format!(r#","resource":{}"#, resource.0))
            .unwrap_or_default();
        self.entries.push(format!(
            r#"{{"request":{}{full_url}{resource}}}"#,
            json!(request)
        ));
    }

    /// The server counts the entries of all files together.
    fn locate(&self, error: Error) -> Error {
        let message = error.to_string();
        let located = message
            .strip_prefix("Bundle.entry[")
            .and_then(|rest| rest.split_once(']'))
            .and_then(|(index, rest)| {
                let index: usize = index.parse().ok()?;
                let (path, start) = self.starts.iter().rfind(|(_, start)| *start <= index)?;
                Some(format!(
                    "{}: Bundle.entry[{}]{rest}",
                    path.display(),
                    index - start
                ))
            });
        located.map_or(error.clone(), |message| Error::new(error.kind(), message))
    }
}
