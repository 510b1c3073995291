//! Turns a record into its stored JSON and back, and refuses the records of newer releases.

use std::fmt::Display;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::format_1::{self, ChangeV1, RecordV1};
use super::from_live::VersionedChange;
use super::peek::{stated_format, stated_kind};
use crate::error::{Error, ErrorKind, IssueClassification, Result};
use crate::store::record::{Change, Record};
use crate::text::quote;

/// The issue code that marks the error for a newer record. No other error of the store has one.
const NOT_SUPPORTED: &str = "not-supported";
/// A caller's next attempt may reach a node that has been upgraded.
const RETRY_AFTER: Duration = Duration::from_secs(2);

/// The record's JSON, which states the lowest format that can express its change.
pub fn encode_record(record: &Record) -> Result<String> {
    match VersionedChange::of(&record.change)? {
        VersionedChange::Format1(change) => encode_as(1, record, change),
    }
}

/// Every record that is read passes through here, and leaves as the live type whatever its format.
///
/// `json` must have passed its checksum. Some release wrote it just so, then, and if this one
/// cannot read it, that release was newer. `position` is only for saying so.
pub fn decode_record(json: &[u8], position: u64) -> Result<Record> {
    let decoded = format_of(json).and_then(|format| match format {
        ..=1 => decode_as::<ChangeV1>(json),
        _ => Err(Error::internal("this release does not know that format")),
    });
    decoded.map_err(|cause| newer_record(json, position, cause))
}

/// Whether a record's JSON, or just the beginning of it, states a format and a kind that this
/// release knows. If not, only [`decode_record`] can tell whether it is readable.
pub fn looks_readable(json: &[u8]) -> bool {
    let known_kinds: &[&str] = match stated_format(json) {
        Some(1) => &format_1::KINDS,
        _ => &[],
    };
    stated_kind(json).is_some_and(|kind| known_kinds.contains(&&*kind))
}

/// Whether the error says that a record was written by a newer release.
pub fn is_newer_record(error: &Error) -> bool {
    error.classification() == Some(IssueClassification::of(NOT_SUPPORTED))
}

fn encode_as(format: u32, record: &Record, change: impl Serialize) -> Result<String> {
    let stored = RecordV1 {
        format,
        position: record.position,
        time: record.time,
        author: (&record.author).into(),
        change,
    };
    serde_json::to_string(&stored).map_err(Error::internal)
}

fn decode_as<Stored>(json: &[u8]) -> Result<Record>
where
    Stored: DeserializeOwned + TryInto<Change, Error = Error>,
{
    let stored: RecordV1<Stored> = serde_json::from_slice(json).map_err(Error::internal)?;
    Ok(Record {
        position: stored.position,
        time: stored.time,
        author: stored.author.into(),
        change: stored.change.try_into()?,
    })
}

fn format_of(json: &[u8]) -> Result<u32> {
    #[derive(Deserialize)]
    struct FormatOnly {
        format: u32,
    }

    if let Some(format) = stated_format(json) {
        return Ok(format);
    }
    let parsed: FormatOnly = serde_json::from_slice(json).map_err(Error::internal)?;
    Ok(parsed.format)
}

/// Its kind is `Unavailable`, which callers take to say nothing against the files that they were
/// reading. So none of them reports damage, or rebuilds anything.
fn newer_record(json: &[u8], position: u64, cause: impl Display) -> Error {
    let kind = match stated_kind(json) {
        Some(kind) => quote(&kind),
        None => "unknown".to_owned(),
    };
    let format = match format_of(json) {
        Ok(format) => format.to_string(),
        Err(_) => "unknown".to_owned(),
    };
    let message = format!(
        "journal record {position} (kind {kind}, format {format}) was written by a newer \
         fhir-registry; upgrade this one"
    );

    // The cause may quote the record, so it is for the operator alone.
    Error::new(ErrorKind::Unavailable(RETRY_AFTER), message)
        .with_classification(IssueClassification::of(NOT_SUPPORTED))
        .with_cause(cause)
}
