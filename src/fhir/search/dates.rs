//! FHIR's dates and times as spans of time. A value lasts as long as its precision, so `2024` is
//! the whole of that year.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

use super::prefix::ComparisonPrefix;
use crate::fhir::raw::RawJson;

const MILLIS_PER_SECOND: i64 = 1000;
const MILLIS_PER_MINUTE: i64 = 60 * MILLIS_PER_SECOND;

/// A span of time, in milliseconds since the Unix epoch. It includes its start but not its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeSpan {
    pub start: i64,
    pub end: i64,
}

impl TimeSpan {
    /// The one millisecond in which a timestamp falls.
    pub fn instant(time: Timestamp) -> Self {
        let start = time.as_millisecond();
        Self {
            start,
            end: start + 1,
        }
    }

    /// Parses a `date`, a `dateTime` or an `instant`. One with no offset is taken as UTC.
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() == "2024".len() {
            Self::of_date(&format!("{text}-01-01"), 1.year())
        } else if text.len() == "2024-01".len() {
            Self::of_date(&format!("{text}-01"), 1.month())
        } else if text.len() == "2024-01-31".len() {
            Self::of_date(text, 1.day())
        } else {
            Self::of_time(text)
        }
    }

    /// The span of a Period, which is open where it lacks a bound. `None` if it lacks both.
    pub fn between(start: Option<Self>, end: Option<Self>) -> Option<Self> {
        if start.is_none() && end.is_none() {
            return None;
        }
        Some(Self {
            start: start.map_or(i64::MIN, |span| span.start),
            end: end.map_or(i64::MAX, |span| span.end),
        })
    }

    /// Reads a value of a resource that is a date, a time or a Period.
    pub(super) fn read(value: RawJson<'_>) -> Option<Self> {
        if let Some(text) = value.text() {
            return Self::parse(&text);
        }
        let period = value.members();
        let bound = |key| Self::parse(&period.text(key)?);
        Self::between(bound("start"), bound("end"))
    }

    /// Reads the two parts that a span has in a term.
    pub(super) fn from_parts(parts: &[&str]) -> Option<Self> {
        let [start, end, ..] = parts else {
            return None;
        };
        Some(Self {
            start: start.parse().ok()?,
            end: end.parse().ok()?,
        })
    }

    /// Whether this span, which is a resource's, matches the one in a search.
    pub(super) fn matches(self, prefix: ComparisonPrefix, searched: Self) -> bool {
        let is_within = searched.start <= self.start && self.end <= searched.end;
        match prefix {
            ComparisonPrefix::Equal => is_within,
            ComparisonPrefix::NotEqual => !is_within,
            ComparisonPrefix::Greater => self.end > searched.end,
            ComparisonPrefix::Less => self.start < searched.start,
            ComparisonPrefix::GreaterOrEqual => self.end > searched.start,
            ComparisonPrefix::LessOrEqual => self.start < searched.end,
            ComparisonPrefix::StartsAfter => self.start >= searched.end,
            ComparisonPrefix::EndsBefore => self.end <= searched.start,
            ComparisonPrefix::Approximately => {
                // FHIR recommends a tenth of the time between now and the searched date.
                let distance = Timestamp::now()
                    .as_millisecond()
                    .saturating_sub(searched.start);
                let tolerance = distance.saturating_abs() / 10;
                self.end > searched.start.saturating_sub(tolerance)
                    && self.start < searched.end.saturating_add(tolerance)
            }
        }
    }

    /// The span that begins on `first_day`, which is written as `2024-01-31`.
    fn of_date(first_day: &str, length: jiff::Span) -> Option<Self> {
        // The parser takes forms that FHIR does not, such as `20240131T1`.
        if !first_day.get("2024".len()..)?.starts_with('-') {
            return None;
        }
        let start: DateTime = first_day.parse().ok()?;
        // The end of the year 9999 is past what the types hold, and counts as the end of time.
        Some(Self {
            start: utc_milliseconds(start).unwrap_or(i64::MAX),
            end: start
                .checked_add(length)
                .ok()
                .and_then(utc_milliseconds)
                .unwrap_or(i64::MAX),
        })
    }

    /// The span of a date with a time of day.
    fn of_time(text: &str) -> Option<Self> {
        // In a query, the plus of an offset arrives as a space.
        let text = text.replace(' ', "+");
        // People write the last day of 9999 for "no end", and it is past what a timestamp holds.
        if text.starts_with("9999-12-3") {
            return Some(Self {
                start: i64::MAX - 1,
                end: i64::MAX,
            });
        }

        let (_, time_and_offset) = text.split_once('T')?;
        let clock = time_and_offset.split(['Z', '+', '-']).next()?;
        let length = if clock.len() <= "12:30".len() {
            MILLIS_PER_MINUTE
        } else if clock.len() <= "12:30:59".len() {
            MILLIS_PER_SECOND
        } else {
            1
        };

        let start = match text.parse::<Timestamp>() {
            Ok(with_offset) => with_offset.as_millisecond(),
            Err(_) => utc_milliseconds(text.parse().ok()?)?,
        };
        Some(Self {
            start,
            end: start + length,
        })
    }
}

fn utc_milliseconds(time: DateTime) -> Option<i64> {
    Some(Offset::UTC.to_timestamp(time).ok()?.as_millisecond())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::ComparisonPrefix::{Equal, Greater, Less};
    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn a_time_lies_within_each_of_its_shorter_forms(second in 0_i64..4_000_000_000) {
            let text = Timestamp::from_second(second).unwrap().to_string();
            let exact = TimeSpan::parse(&text).unwrap();
            for length in [4, 7, 10, 16] {
                let shorter = TimeSpan::parse(&text[..length]).unwrap();
                prop_assert!(exact.matches(Equal, shorter) && !shorter.matches(Equal, exact));
                prop_assert!(!exact.matches(Greater, shorter) && !exact.matches(Less, shorter));
            }
        }

        #[test]
        fn no_text_makes_it_panic(text in "[0-9TZé:+. -]{0,30}") {
            prop_assert!(TimeSpan::parse(&text).is_none_or(|span| span.start <= span.end));
        }
    }
}
