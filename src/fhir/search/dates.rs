//! A FHIR date is a stretch of time, as long as its precision.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

// RENAME: TimeSpan
/// In milliseconds, with the start and without the end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: i64,
    pub end: i64,
}

/// What stands before a date or a number in a search.
#[derive(Clone, Copy)]
pub(super) enum Prefix {
    Eq,
    Ne,
    Gt,
    Lt,
    Ge,
    Le,
    Sa,
    Eb,
    Ap,
}

impl Prefix {
    pub fn split_off(text: &str) -> (Self, &str) {
        use Prefix::{Ap, Eb, Eq, Ge, Gt, Le, Lt, Ne, Sa};
        let known = [
            ("eq", Eq),
            ("ne", Ne),
            ("gt", Gt),
            ("lt", Lt),
            ("ge", Ge),
            ("le", Le),
            ("sa", Sa),
            ("eb", Eb),
            ("ap", Ap),
        ];
        known
            .into_iter()
            .find_map(|(word, prefix)| Some((prefix, text.strip_prefix(word)?)))
            .unwrap_or((Eq, text))
    }
}

impl Span {
    pub fn instant(time: Timestamp) -> Self {
        Self {
            start: time.as_millisecond(),
            end: time.as_millisecond() + 1,
        }
    }

    /// A time with no offset is taken as UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let (padding, length) = match text.len() {
            4 => ("-01-01", 1.year()),
            7 => ("-01", 1.month()),
            10 => ("", 1.day()),
            _ => return Self::of_time(text),
        };
        let start: DateTime = format!("{text}{padding}")
            .parse()
            .ok()
            .filter(|_| text.get(4..5).is_none_or(|dash| dash == "-"))?;
        let in_utc = |time| {
            Offset::UTC
                .to_timestamp(time)
                .ok()
                .map(Timestamp::as_millisecond)
        };
        Some(Self {
            start: in_utc(start).unwrap_or(i64::MAX),
            end: start
                .checked_add(length)
                .ok()
                .and_then(in_utc)
                .unwrap_or(i64::MAX),
        })
    }

    fn of_time(text: &str) -> Option<Self> {
        // In a query, the plus of an offset arrives as a space.
        let text = text.replace(' ', "+");
        // People write this year for "no end", and its last day is past what a timestamp holds.
        if text.starts_with("9999-12-3") {
            return Some(Self {
                start: i64::MAX - 1,
                end: i64::MAX,
            });
        }
        let clock = text.split_once('T')?.1.split(['Z', '+', '-']).next()?;
        let start = text
            .parse()
            .ok()
            .or_else(|| Offset::UTC.to_timestamp(text.parse().ok()?).ok())?
            .as_millisecond();
        let length = match clock.len() {
            ..=5 => 60_000,
            6..=8 => 1000,
            _ => 1,
        };
        Some(Self {
            start,
            end: start + length,
        })
    }

    /// A Period, which is open where it lacks a bound.
    pub fn between(start: Option<Self>, end: Option<Self>) -> Option<Self> {
        start.or(end)?;
        Some(Self {
            start: start.map_or(i64::MIN, |span| span.start),
            end: end.map_or(i64::MAX, |span| span.end),
        })
    }

    pub(super) fn parts(self) -> [String; 2] {
        [self.start, self.end].map(|bound| bound.to_string())
    }

    pub(super) fn from_parts(parts: &[&str]) -> Option<Self> {
        Some(Self {
            start: parts.first()?.parse().ok()?,
            end: parts.get(1)?.parse().ok()?,
        })
    }

    /// Whether this, a resource's value, matches what was asked.
    pub(super) fn matches(self, prefix: Prefix, asked: Self) -> bool {
        let is_within = asked.start <= self.start && self.end <= asked.end;
        match prefix {
            Prefix::Eq => is_within,
            Prefix::Ne => !is_within,
            Prefix::Gt => self.end > asked.end,
            Prefix::Lt => self.start < asked.start,
            Prefix::Ge => self.end > asked.start,
            Prefix::Le => self.start < asked.end,
            Prefix::Sa => self.start >= asked.end,
            Prefix::Eb => self.end <= asked.start,
            Prefix::Ap => {
                let slack = Timestamp::now()
                    .as_millisecond()
                    .saturating_sub(asked.start)
                    .saturating_abs()
                    / 10;
                self.end > asked.start.saturating_sub(slack)
                    && self.start < asked.end.saturating_add(slack)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn a_time_lies_within_each_of_its_shorter_forms(second in 0_i64..4_000_000_000) {
            let text = Timestamp::from_second(second).unwrap().to_string();
            let exact = Span::parse(&text).unwrap();
            for shorter in [4, 7, 10, 16].map(|length| Span::parse(&text[..length]).unwrap()) {
                prop_assert!(exact.matches(Prefix::Eq, shorter) && !shorter.matches(Prefix::Eq, exact));
                prop_assert!(!exact.matches(Prefix::Gt, shorter) && !exact.matches(Prefix::Lt, shorter));
            }
        }

        #[test]
        fn no_text_makes_it_panic(text in "[0-9TZé:+. -]{0,30}") {
            prop_assert!(Span::parse(&text).is_none_or(|span| span.start <= span.end));
        }
    }
}
