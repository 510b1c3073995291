//! Values that settings are written in.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::Timestamp;
use serde::de::{self, Deserialize, Deserializer, Visitor};
use url::Url;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// A number of bytes, written as `1048576`, `"256MB"` or `"1.5 GB"`. A kilobyte is 1,024 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl ByteSize {
    const UNITS: [(&str, u64); 5] = [
        ("TB", 1 << 40),
        ("GB", 1 << 30),
        ("MB", 1 << 20),
        ("KB", 1 << 10),
        ("B", 1),
    ];

    pub const fn megabytes(count: u64) -> Self {
        Self(count << 20)
    }
}

impl FromStr for ByteSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let upper = text.trim().to_ascii_uppercase().replace("IB", "B");
        let (number, unit) = upper.split_at(
            upper
                .find(|c: char| c.is_ascii_alphabetic())
                .unwrap_or(upper.len()),
        );
        let factor = Self::UNITS
            .iter()
            .find(|(name, _)| name.trim_end_matches('B') == unit.trim_end_matches('B'));
        match (number.trim().parse::<f64>(), factor) {
            (Ok(number), Some((_, factor))) if number >= 0.0 => {
                Ok(Self((number * *factor as f64) as u64))
            }
            _ => Err(Error::invalid(format!(
                "{} is not a size; write one like \"256MB\" or \"4GB\"",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, factor) = Self::UNITS
            .into_iter()
            .find(|(_, factor)| self.0 >= *factor)
            .unwrap_or(("B", 1));
        write!(
            f,
            "{} {unit}",
            (self.0 as f64 / factor as f64 * 10.0).round() / 10.0
        )
    }
}

impl serde::Serialize for ByteSize {
    /// With a unit, unless that would round it.
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let is_exact = self
            .to_string()
            .parse()
            .is_ok_and(|shown: Self| shown == *self);
        if is_exact {
            serializer.collect_str(self)
        } else {
            serializer.collect_str(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NumberOrText;

        impl Visitor<'_> for NumberOrText {
            type Value = ByteSize;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a size like \"256MB\"")
            }

            fn visit_i64<E: de::Error>(self, bytes: i64) -> Result<ByteSize, E> {
                self.visit_str(&bytes.to_string())
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<ByteSize, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_any(NumberOrText)
    }
}

/// A length of time, written as `"30s"`, `"5m"` or `"1day"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period(pub Duration);

impl Period {
    /// A hundred years: longer periods would overflow the clock.
    const LONGEST: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

    pub const fn seconds(count: u64) -> Self {
        Self(Duration::from_secs(count))
    }
}

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // To humantime a capital M is a month, which nobody means by "5M".
        let period = humantime::parse_duration(&text.trim().to_ascii_lowercase()).ok();
        period
            .filter(|period| *period <= Self::LONGEST)
            .map(Self)
            .ok_or_else(|| {
                Error::invalid(format!(
                    "{} is not a length of time; write one like \"30s\", \"5m\" or \"1d\"",
                    quote(text)
                ))
            })
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

serde_as_string!(Period);

/// A point in time, written as a date, a time, or a [`Period`] before now.
#[derive(Clone, Copy, Debug)]
pub struct Moment(pub Timestamp);

impl Moment {
    /// A time with an offset, or one without, or a date. The last two are taken as UTC.
    pub fn absolute(text: &str) -> Option<Timestamp> {
        let in_utc = || jiff::tz::Offset::UTC.to_timestamp(text.parse().ok()?).ok();
        text.parse().ok().or_else(in_utc)
    }
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let ago = || {
            Timestamp::now()
                .checked_sub(text.parse::<Period>().ok()?.0)
                .ok()
        };
        // In a query, the plus of an offset arrives as a space.
        let time = Self::absolute(&text.trim().replace(' ', "+"))
            .or_else(|| Self::absolute(text.trim()))
            .or_else(ago);
        time.map(Self).ok_or_else(|| {
            Error::invalid(format!(
                "{} is not a time; write one like 2025-01-31, 2025-01-31T12:00:00Z or 7d",
                quote(text)
            ))
        })
    }
}

/// A host and a port to listen on.
#[derive(Clone, Debug, PartialEq)]
pub struct ListenAddress(String);

impl ListenAddress {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Default for ListenAddress {
    fn default() -> Self {
        Self("127.0.0.1:4873".to_owned())
    }
}

impl FromStr for ListenAddress {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let address = text.trim();
        match address.rsplit_once(':') {
            Some((host, port)) if url::Host::parse(host).is_ok() && port.parse::<u16>().is_ok() => {
                Ok(Self(address.to_owned()))
            }
            _ => Err(Error::invalid(format!(
                "{} is not a host and port; write one like \"127.0.0.1:4873\"",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for ListenAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_string!(ListenAddress);

/// The address of a registry: http or https, perhaps with a path, and shown without a final slash.
#[derive(Clone, Debug, PartialEq)]
pub struct BaseUrl(Url);

impl BaseUrl {
    pub fn url(&self) -> &Url {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        self.0.as_str().trim_end_matches('/')
    }

    /// Empty, or like `/registry`.
    pub fn path(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }

    /// This address with more path segments, each of them escaped.
    pub fn with_segments<'a>(&self, segments: impl IntoIterator<Item = &'a str>) -> Url {
        let mut url = self.0.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        url
    }
}

impl FromStr for BaseUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match Url::parse(text.trim()) {
            // The address is not repeated here, since it holds a secret.
            Ok(url) if !url.username().is_empty() || url.password().is_some() => {
                Err(Error::invalid(
                    "an address must not hold credentials; give an uplink token_env, or username and password_env",
                ))
            }
            Ok(url)
                if matches!(url.scheme(), "http" | "https")
                    && url.query().is_none()
                    && url.fragment().is_none() =>
            {
                Ok(Self(url))
            }
            _ => Err(Error::invalid(format!(
                "{} is not an http or https address; write one like \"https://registry.example.org\"",
                quote(text)
            ))),
        }
    }
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

serde_as_string!(BaseUrl);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_however_their_unit_is_written() {
        for text in ["1.5MB", " 1.5 mb ", "1.5MiB", "1.5M", "1536KB", "1572864"] {
            assert_eq!(
                text.parse::<ByteSize>().unwrap().to_string(),
                "1.5 MB",
                "{text}"
            );
        }
        for text in ["", "MB", "-1", "1,5MB", "1 parsec"] {
            assert!(text.parse::<ByteSize>().is_err(), "{text}");
        }
    }
}
