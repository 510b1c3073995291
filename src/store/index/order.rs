//! The order of search results, and cursors into that order.
//!
//! A cursor is made of a resource's own values and not of an offset, so a `next` link stays right
//! while packages come and go.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde::{Deserialize, Serialize};

use super::hit::{Hit, ShortIdentity};
use crate::error::{Error, Result};
use crate::fhir::search::{TimeSpan, fold};
use crate::package::Version;
use crate::text::quote;

/// One item of the `_sort` parameter, such as `title` or `-date`.
#[derive(Clone, Copy)]
pub struct SortKey {
    field: SortField,
    is_descending: bool,
}

#[derive(Clone, Copy)]
enum SortField {
    Id,
    LastUpdated,
    Date,
    Name,
    Publisher,
    Status,
    Title,
    Url,
    Version,
}

/// What each field is called in `_sort`.
const SORT_FIELDS: [(&str, SortField); 9] = [
    ("_id", SortField::Id),
    ("_lastUpdated", SortField::LastUpdated),
    ("date", SortField::Date),
    ("name", SortField::Name),
    ("publisher", SortField::Publisher),
    ("status", SortField::Status),
    ("title", SortField::Title),
    ("url", SortField::Url),
    ("version", SortField::Version),
];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum SortValue {
    Number(i64),
    Text(String),
    Version(Version),
}

/// Where one resource stands in the order of a search. Its JSON goes into `next` links, which a
/// client may follow to a node of another release, so that JSON must not change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SearchCursor {
    /// The resource's value for each sort key.
    values: Vec<Option<SortValue>>,
    #[serde(rename = "tie")]
    tie_breaker: TieBreaker,
}

/// Orders the resources whose sort values are equal. In JSON it is an array of its two fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "(u32, ShortIdentity)", into = "(u32, ShortIdentity)")]
pub(super) struct TieBreaker {
    /// The rank of the resource's package in the search's scope.
    pub rank: u32,
    pub identity: ShortIdentity,
}

impl SortField {
    /// A copy's value for this field. `id` is the copy's id in the search's scope.
    fn value_of(self, hit: &Hit, id: &str) -> Option<SortValue> {
        let head = &hit.head;
        let value = match self {
            Self::Id => SortValue::Text(id.to_owned()),
            Self::LastUpdated => SortValue::Number(hit.stored_at.as_millisecond()),
            Self::Date => SortValue::Number(TimeSpan::parse(head.date.as_deref()?)?.start),
            Self::Name => SortValue::Text(fold(head.name.as_deref()?)),
            Self::Publisher => SortValue::Text(fold(head.publisher.as_deref()?)),
            Self::Status => SortValue::Text(fold(head.status.as_deref()?)),
            Self::Title => SortValue::Text(fold(head.title.as_deref()?)),
            Self::Url => SortValue::Text(head.url.clone()?),
            Self::Version => {
                let text = head.version.as_deref()?;
                match text.parse() {
                    Ok(version) => SortValue::Version(version),
                    Err(_) => SortValue::Text(fold(text)),
                }
            }
        };
        Some(value)
    }
}

impl SearchCursor {
    /// The cursor of a copy in a search that has no sort keys.
    pub(super) fn unsorted(tie_breaker: TieBreaker) -> Self {
        Self {
            values: Vec::new(),
            tie_breaker,
        }
    }

    /// The cursor of a copy whose id in the search's scope is `id`.
    pub(super) fn sorted(hit: &Hit, id: &str, order: &[SortKey], tie_breaker: TieBreaker) -> Self {
        Self {
            values: order
                .iter()
                .map(|key| key.field.value_of(hit, id))
                .collect(),
            tie_breaker,
        }
    }

    /// A resource that lacks a value comes last, in either direction.
    pub(super) fn compare(&self, other: &Self, order: &[SortKey]) -> Ordering {
        let value_pairs = self.values.iter().zip(&other.values);
        for (key, pair) in order.iter().zip(value_pairs) {
            let ordering = match pair {
                (Some(ours), Some(theirs)) if key.is_descending => theirs.cmp(ours),
                (Some(ours), Some(theirs)) => ours.cmp(theirs),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => Ordering::Equal,
            };
            if ordering.is_ne() {
                return ordering;
            }
        }
        self.tie_breaker.cmp(&other.tie_breaker)
    }
}

impl FromStr for SortKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wanted = text.trim_start_matches('-');
        let Some(&(_, field)) = SORT_FIELDS.iter().find(|(name, _)| *name == wanted) else {
            let names = SORT_FIELDS.map(|(name, _)| name).join(", ");
            let message = format!("cannot sort by {}; use one of {names}", quote(text));
            return Err(Error::invalid(message));
        };
        Ok(Self {
            field,
            is_descending: text.starts_with('-'),
        })
    }
}

impl fmt::Display for SearchCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let json = serde_json::to_vec(self).map_err(|_| fmt::Error)?;
        f.write_str(&BASE64_URL_SAFE_NO_PAD.encode(json))
    }
}

impl FromStr for SearchCursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let json = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap_or_default();
        serde_json::from_slice(&json)
            .map_err(|_| Error::invalid("take its value from a `next` link"))
    }
}

impl From<(u32, ShortIdentity)> for TieBreaker {
    fn from((rank, identity): (u32, ShortIdentity)) -> Self {
        Self { rank, identity }
    }
}

impl From<TieBreaker> for (u32, ShortIdentity) {
    fn from(tie_breaker: TieBreaker) -> Self {
        (tie_breaker.rank, tie_breaker.identity)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cursor(title: Option<&str>, rank: u32) -> SearchCursor {
        SearchCursor {
            values: vec![title.map(|title| SortValue::Text(title.to_owned()))],
            tie_breaker: TieBreaker {
                rank,
                identity: [0, 0],
            },
        }
    }

    #[test]
    fn a_missing_value_comes_last_and_ties_go_by_rank_in_either_direction() {
        for (key, first, second) in [("title", "a", "b"), ("-title", "b", "a")] {
            let order = [key.parse().unwrap()];
            let expected = [
                cursor(Some(first), 1),
                cursor(Some(first), 2),
                cursor(Some(second), 0),
                cursor(None, 0),
            ];
            for pair in expected.windows(2) {
                assert!(pair[0].compare(&pair[1], &order).is_lt(), "{key}: {pair:?}");
            }
        }
    }

    #[test]
    fn the_form_of_a_cursor_in_a_link_is_frozen() {
        let json =
            r#"{"values":[{"Number":1},{"Text":"a"},{"Version":"1.0.0"},null],"tie":[2,[3,4]]}"#;
        let link = BASE64_URL_SAFE_NO_PAD.encode(json);
        let cursor: SearchCursor = link.parse().unwrap();
        assert_eq!(cursor.tie_breaker.rank, 2);
        assert_eq!(cursor.to_string(), link);
    }
}
