//! Choosing one of a package's versions: exactly, by dist-tag, or by an npm range.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use semver::VersionReq;

use super::tag::DistTag;
use super::version::Version;
use crate::error::{Error, Result};
use crate::text::shorten;

/// The length at which a selector is cut off when it is shown.
const MAX_SHOWN_LENGTH: usize = 160;

/// The characters that the operators of an npm range are made of.
const OPERATOR_CHARACTERS: [char; 5] = ['^', '~', '<', '>', '='];

/// How a request or a dependency names a version: exactly, by tag, or by a range such as `1.0.x`.
/// Since a version may be any text, only the versions on offer can tell which was meant.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VersionSelector(String);

impl VersionSelector {
    /// Accepts any text. As in npm, an empty one means any version.
    pub fn new(text: &str) -> Self {
        match text.trim() {
            "" => Self("*".to_owned()),
            trimmed => Self(trimmed.to_owned()),
        }
    }

    pub fn latest() -> Self {
        Self::new("latest")
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this names a CI build, such as `current` or `current$branch`. FHIR tools take those
    /// from the build server, and no registry has them.
    pub fn is_ci_build(&self) -> bool {
        matches!(self.0.split('$').next(), Some("current" | "dev"))
    }

    /// Whether this is a range or looks like a tag, so that its meaning may change over time.
    pub fn is_floating(&self) -> bool {
        !self.ranges().is_empty() || self.0.starts_with(|c: char| c.is_ascii_alphabetic())
    }

    pub fn is_latest_or_range(&self) -> bool {
        *self == Self::latest() || !self.ranges().is_empty()
    }

    /// Finds the version that this names outright: as it was written or, failing that, as npm
    /// writes it.
    pub fn find_exact<'a>(
        &self,
        mut versions: impl Iterator<Item = &'a Version> + Clone,
    ) -> Option<&'a Version> {
        let as_written = versions.clone().find(|version| version.as_str() == self.0);
        as_written.or_else(|| versions.find(|version| version.npm_spelling() == self.0))
    }

    /// Finds the version that this tag points at, or the highest in this range.
    pub fn find_floating<'a>(
        &self,
        versions: impl Iterator<Item = &'a Version>,
        tags: &'a BTreeMap<DistTag, Version>,
    ) -> Option<&'a Version> {
        if let Some(tagged) = tags.get(&DistTag::unchecked(&self.0)) {
            return Some(tagged);
        }
        let ranges = self.ranges();
        versions.filter(|version| is_in_any(version, &ranges)).max()
    }

    /// Parses the alternatives of an npm range. A bare version is exact to npm, so it gives none.
    fn ranges(&self) -> Vec<VersionReq> {
        let text = self.as_str();
        let mut numbers = text.split('.').take(3);
        let is_range = numbers.any(|number| matches!(number, "x" | "X" | "*"))
            || text.contains(OPERATOR_CHARACTERS)
            || text.contains('|')
            || text.contains(" - ");
        if !is_range {
            return Vec::new();
        }
        text.split("||")
            .filter_map(|range| VersionReq::parse(&to_cargo_syntax(range)).ok())
            .collect()
    }
}

fn is_in_any(version: &Version, ranges: &[VersionReq]) -> bool {
    let Ok(semver) = semver::Version::parse(version.npm_spelling()) else {
        return false;
    };
    ranges.iter().any(|range| range.matches(&semver))
}

/// Rewrites an npm range for the semver crate, which wants commas between comparisons, and takes a
/// bare version for a caret range.
fn to_cargo_syntax(range: &str) -> String {
    if let Some((lowest, highest)) = range.split_once(" - ") {
        return format!(">={lowest}, <={highest}");
    }

    let mut comparisons = Vec::new();
    let mut operator = "";
    for word in range.split_whitespace() {
        // npm allows a space between an operator and its version.
        if word.chars().all(|c| OPERATOR_CHARACTERS.contains(&c)) {
            operator = word;
            continue;
        }
        if operator.is_empty() && word.starts_with(|c: char| c.is_ascii_digit()) {
            operator = "=";
        }
        comparisons.push(format!("{operator}{word}"));
        operator = "";
    }
    comparisons.join(", ")
}

impl From<&Version> for VersionSelector {
    fn from(version: &Version) -> Self {
        Self::new(version.as_str())
    }
}

impl FromStr for VersionSelector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self::new(text))
    }
}

/// A selector is unchecked input, so it is shown shortened and without control characters.
impl fmt::Display for VersionSelector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shortened = shorten(&self.0, MAX_SHOWN_LENGTH);
        f.write_str(&shortened.replace(char::is_control, " "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_pick_the_highest_stable_match() {
        let versions = ["1.0.2", "1.0.10", "1.0.11-ballot", "1.1.0", "2.0.0", "0.1"]
            .map(|version| version.parse::<Version>().unwrap());
        let tags = BTreeMap::from([(DistTag::latest(), versions[3].clone())]);
        let cases = [
            ("1.0.x", Some("1.0.10")),
            ("1.x", Some("1.1.0")),
            ("*", Some("2.0.0")),
            ("^1.0.2", Some("1.1.0")),
            (">= 1.0.0 < 1.1.0", Some("1.0.10")),
            ("1.0.0 - 1.0.5", Some("1.0.2")),
            ("1.0.2 || 3.0.0", Some("1.0.2")),
            ("latest", Some("1.1.0")),
            ("1.0.0", None),
            ("1.0", None),
            ("3.0.x", None),
            ("current", None),
        ];
        for (text, expected) in cases {
            let chosen = VersionSelector::new(text).find_floating(versions.iter(), &tags);
            assert_eq!(chosen.map(Version::as_str), expected, "{text}");
        }
    }
}
