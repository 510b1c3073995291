//! The order of results. A place in it is made of a resource's own values, and not of an offset, so a
//! `next` link stays right while packages come and go.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};

use super::Hit;
use crate::error::{Error, Result};
use crate::fhir::search::{Span, fold};
use crate::package::Version;
use crate::text::quote;

#[derive(Clone, Copy)]
pub struct SortKey {
    value_of: ValueOf,
    descending: bool,
}

type ValueOf = fn(&Hit, &str) -> Option<SortValue>;

/// Each is given the hit, and its id on the base that is asked.
const KEYS: [(&str, ValueOf); 9] = [
    ("_id", |_, id| Some(SortValue::Text(id.to_owned()))),
    ("_lastUpdated", |hit, _| {
        Some(SortValue::Number(hit.stored.as_millisecond()))
    }),
    ("date", |hit, _| {
        Some(SortValue::Number(
            Span::parse(hit.head.date.as_deref()?)?.start,
        ))
    }),
    ("name", |hit, _| folded(&hit.head.name)),
    ("publisher", |hit, _| folded(&hit.head.publisher)),
    ("status", |hit, _| folded(&hit.head.status)),
    ("title", |hit, _| folded(&hit.head.title)),
    ("url", |hit, _| hit.head.url.clone().map(SortValue::Text)),
    ("version", |hit, _| {
        hit.head
            .version
            .as_deref()?
            .parse()
            .ok()
            .map(SortValue::Version)
            .or_else(|| folded(&hit.head.version))
    }),
];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum SortValue {
    Number(i64),
    Text(String),
    Version(Version),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cursor {
    values: Vec<Option<SortValue>>,
    /// Ties go by the rank of the package on a package base, and then by identity.
    pub(super) tie: (u32, [u64; 2]),
}

fn folded(text: &Option<String>) -> Option<SortValue> {
    text.as_deref().map(fold).map(SortValue::Text)
}

impl Cursor {
    pub(super) fn unsorted(tie: (u32, [u64; 2])) -> Self {
        Self {
            values: Vec::new(),
            tie,
        }
    }

    pub(super) fn of(hit: &Hit, id: &str, order: &[SortKey], tie: (u32, [u64; 2])) -> Self {
        Self {
            values: order.iter().map(|key| (key.value_of)(hit, id)).collect(),
            tie,
        }
    }

    /// What lacks a value comes last in either direction.
    pub(super) fn compare(&self, other: &Self, order: &[SortKey]) -> Ordering {
        let by_key =
            self.values
                .iter()
                .zip(&other.values)
                .zip(order)
                .map(|((ours, theirs), key)| match (ours, theirs) {
                    (Some(ours), Some(theirs)) if key.descending => theirs.cmp(ours),
                    (Some(ours), Some(theirs)) => ours.cmp(theirs),
                    _ => ours.is_none().cmp(&theirs.is_none()),
                });
        by_key
            .fold(Ordering::Equal, Ordering::then)
            .then(self.tie.cmp(&other.tie))
    }
}

impl FromStr for SortKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (_, value_of) = KEYS
            .iter()
            .find(|(name, _)| *name == text.trim_start_matches('-'))
            .ok_or_else(|| {
                Error::invalid(format!(
                    "cannot sort by {}; use one of {}",
                    quote(text),
                    KEYS.map(|(name, _)| name).join(", ")
                ))
            })?;
        Ok(Self {
            value_of: *value_of,
            descending: text.starts_with('-'),
        })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(self).map_err(|_| fmt::Error)?),
        )
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let json = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
        serde_json::from_slice(&json)
            .map_err(|_| Error::invalid("take its value from a `next` link"))
    }
}
