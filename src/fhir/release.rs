//! FHIR's releases, and the many ways in which packages and clients name them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// A FHIR release that this server has a base for, such as `/fhir/r4`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Release {
    R3,
    R4,
    R4B,
    R5,
}

impl Release {
    pub const ALL: [Self; 4] = [Self::R3, Self::R4, Self::R4B, Self::R5];

    /// The name in URLs and in the names of core packages.
    pub fn name(self) -> &'static str {
        match self {
            Self::R3 => "r3",
            Self::R4 => "r4",
            Self::R4B => "r4b",
            Self::R5 => "r5",
        }
    }

    /// The release with this [`name`](Self::name), in upper or lower case.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|release| release.name().eq_ignore_ascii_case(name))
    }

    /// The version number of the release's last technical correction.
    pub fn version(self) -> &'static str {
        match self {
            Self::R3 => "3.0.2",
            Self::R4 => "4.0.1",
            Self::R4B => "4.3.0",
            Self::R5 => "5.0.0",
        }
    }

    /// The release of a version number or a name. A ballot counts as the release that it led to.
    pub fn of(version: &str) -> Option<Self> {
        let version = version.trim();
        if version.eq_ignore_ascii_case("stu3") {
            return Some(Self::R3);
        }
        if let Some(release) = Self::from_name(version) {
            return Some(release);
        }

        let mut parts = version.split(['.', '-']);
        let major: u32 = parts.next()?.parse().ok()?;
        let minor: u32 = parts.next()?.parse().ok()?;
        match (major, minor) {
            (3, 0) => Some(Self::R3),
            (3, 2..) | (4, 0) => Some(Self::R4),
            (4, 1 | 3) => Some(Self::R4B),
            (4, 2 | 4..) | (5, 0) => Some(Self::R5),
            _ => None,
        }
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name().to_uppercase())
    }
}

/// The name of any release, even one that has no base here. The public registries filter by these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReleaseLabel(&'static str);

impl ReleaseLabel {
    /// The label of a version number or a name.
    pub fn of(version: &str) -> Option<Self> {
        if let Some(release) = Release::of(version) {
            return Some(Self(release.name()));
        }

        let version = version.trim().to_ascii_lowercase();
        let parts: Vec<_> = version.split(['.', '-']).collect();
        match parts[..] {
            ["r2" | "dstu2"] | ["1", "0", ..] => Some(Self("r2")),
            ["r2b"] | ["1", "4", ..] => Some(Self("r2b")),
            ["r6"] | ["6", _, ..] => Some(Self("r6")),
            _ => None,
        }
    }

    /// Whether this is the release of one of `versions`, each of which may be a list with commas.
    pub fn is_among(self, versions: &[String]) -> bool {
        versions
            .iter()
            .flat_map(|list| list.split(','))
            .any(|version| Self::of(version) == Some(self))
    }
}

impl FromStr for ReleaseLabel {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::of(text).ok_or_else(|| {
            Error::invalid(format!(
                "{} is not a FHIR release; write one like R4, STU3 or 4.0.1",
                quote(text)
            ))
        })
    }
}

impl fmt::Display for ReleaseLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.to_uppercase())
    }
}

serde_as_string!(ReleaseLabel);

#[cfg(test)]
mod tests {
    use super::Release::{self, *};

    #[test]
    fn ballots_belong_to_the_release_that_they_led_to() {
        let cases = [
            ("3.0.1", Some(R3)),
            ("STU3", Some(R3)),
            ("3.4.0", Some(R4)),
            ("R4", Some(R4)),
            ("4.1", Some(R4B)),
            ("4.3.0-snapshot1", Some(R4B)),
            ("4.2.0", Some(R5)),
            ("4.6.0", Some(R5)),
            ("5.0.0-ballot", Some(R5)),
            ("1.0.2", None),
            ("6.0.0-ballot3", None),
            ("current", None),
        ];
        for (version, release) in cases {
            assert_eq!(Release::of(version), release, "{version}");
        }
    }
}
