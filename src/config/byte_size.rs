//! Sizes in bytes, as settings are written in them and as messages show them.

use std::fmt;
use std::str::FromStr;

use serde::de::{self, Deserialize, Deserializer, Visitor};
use serde::{Serialize, Serializer};

use crate::error::{Error, Result};
use crate::text::quote;

/// The name of each unit and the bytes in it, the largest first.
const UNITS: [(&str, u64); 5] = [
    ("TB", 1 << 40),
    ("GB", 1 << 30),
    ("MB", 1 << 20),
    ("KB", 1 << 10),
    ("B", 1),
];

/// A number of bytes, written as `1048576`, `"256MB"` or `"1.5 GB"`. A kilobyte is 1,024 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ByteSize(pub u64);

impl ByteSize {
    pub const fn megabytes(count: u64) -> Self {
        Self(count << 20)
    }
}

impl FromStr for ByteSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // `MiB` means the same as `MB`.
        let normalised = text.trim().to_ascii_uppercase().replace("IB", "B");
        let unit_start = normalised
            .find(|c: char| c.is_ascii_alphabetic())
            .unwrap_or(normalised.len());
        let (number, unit) = normalised.split_at(unit_start);

        if let Ok(number) = number.trim().parse::<f64>()
            && number >= 0.0
            && let Some(bytes_per_unit) = bytes_in_unit(unit)
        {
            return Ok(Self((number * bytes_per_unit as f64) as u64));
        }
        Err(Error::invalid(format!(
            "{} is not a size; write one like \"256MB\" or \"4GB\"",
            quote(text)
        )))
    }
}

/// Looks up a unit in capitals. Its `B` may be left out, so no unit at all means bytes.
fn bytes_in_unit(unit: &str) -> Option<u64> {
    let prefix = unit.trim_end_matches('B');
    for (name, bytes) in UNITS {
        if name.trim_end_matches('B') == prefix {
            return Some(bytes);
        }
    }
    None
}

/// Shows the size in the largest unit that fits, rounded to one decimal.
impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, bytes_per_unit) = UNITS
            .into_iter()
            .find(|(_, bytes_per_unit)| self.0 >= *bytes_per_unit)
            .unwrap_or(("B", 1));
        let count = self.0 as f64 / bytes_per_unit as f64;
        let rounded = (count * 10.0).round() / 10.0;
        write!(f, "{rounded} {unit}")
    }
}

/// Writes the size with a unit, unless that would round it.
impl Serialize for ByteSize {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let with_unit = self.to_string();
        if with_unit.parse().is_ok_and(|shown: Self| shown == *self) {
            serializer.serialize_str(&with_unit)
        } else {
            serializer.collect_str(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for ByteSize {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ByteSizeVisitor)
    }
}

/// Accepts a size as a number of bytes or as a string with a unit.
struct ByteSizeVisitor;

impl Visitor<'_> for ByteSizeVisitor {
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
