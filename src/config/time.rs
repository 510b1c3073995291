//! Lengths of time and points in time, as people write them in settings, flags and queries.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// A hundred years. A much longer period would overflow the clock when it is added to the time.
const LONGEST_PERIOD: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

/// A length of time, written as `"30s"`, `"5m"` or `"1day"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period(pub Duration);

impl Period {
    pub const fn seconds(count: u64) -> Self {
        Self(Duration::from_secs(count))
    }
}

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // To humantime a capital M is a month, which nobody means by "5M".
        match humantime::parse_duration(&text.trim().to_ascii_lowercase()) {
            Ok(duration) if duration <= LONGEST_PERIOD => Ok(Self(duration)),
            _ => Err(Error::invalid(format!(
                "{} is not a length of time; write one like \"30s\", \"5m\" or \"1d\"",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

serde_as_string!(Period);

/// A point in time, written as a date, as a date and time, or as a [`Period`] before now.
#[derive(Clone, Copy, Debug)]
pub struct Moment(pub Timestamp);

impl Moment {
    /// Parses a date, or a date and time. Without an offset it is taken as UTC.
    pub fn parse_absolute(text: &str) -> Option<Timestamp> {
        if let Ok(with_offset) = text.parse() {
            return Some(with_offset);
        }
        let without_offset: DateTime = text.parse().ok()?;
        Offset::UTC.to_timestamp(without_offset).ok()
    }

    /// Parses a period, and returns the time that long ago.
    fn parse_ago(text: &str) -> Option<Timestamp> {
        let Period(duration) = text.parse().ok()?;
        Timestamp::now().checked_sub(duration).ok()
    }
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // In a query, the plus of an offset arrives as a space. A space may also stand between a
        // date and its time, so both readings are tried.
        let time = Self::parse_absolute(&text.trim().replace(' ', "+"))
            .or_else(|| Self::parse_absolute(text.trim()))
            .or_else(|| Self::parse_ago(text));
        match time {
            Some(time) => Ok(Self(time)),
            None => Err(Error::invalid(format!(
                "{} is not a time; write one like 2025-01-31, 2025-01-31T12:00:00Z or 7d",
                quote(text)
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_capital_m_means_minutes() {
        assert_eq!("5M".parse::<Period>().unwrap(), Period::seconds(300));
    }

    #[test]
    fn a_time_is_in_utc_unless_it_has_an_offset() {
        for text in [
            "2025-01-31",
            "2025-01-31 00:00",
            "2025-01-31T01:00:00+01:00",
            "2025-01-31T01:00:00 01:00",
        ] {
            let Moment(time) = text.parse().unwrap();
            assert_eq!(time.to_string(), "2025-01-31T00:00:00Z", "{text}");
        }
    }
}
