use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use semver::VersionReq;

use super::Version;
use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

/// A dist-tag, such as `latest` or `beta`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(String);

impl Tag {
    pub fn latest() -> Self {
        Self("latest".to_owned())
    }
}

impl FromStr for Tag {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_legal = (1..=128).contains(&text.len())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"._~!*'()-".contains(&byte))
            && VersionReq::parse(text).is_err();
        if !is_legal {
            return Err(Error::invalid(format!(
                "{} is not a valid tag: use a word such as \"beta\" that does not read as a version",
                quote(text)
            )));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_string!(Tag);

/// How a request or a dependency names a version: exactly, by tag, or by a range such as `1.0.x`.
/// Since a version may be any text, only the versions on offer can tell which was meant.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Selector(String);

impl Selector {
    pub fn new(text: &str) -> Self {
        Self(
            Some(text.trim())
                .filter(|text| !text.is_empty())
                .unwrap_or("*")
                .to_owned(),
        )
    }

    pub fn latest() -> Self {
        Self::new("latest")
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether this names a CI build, which FHIR tools take from the build server and no registry has.
    pub fn is_ci_build(&self) -> bool {
        matches!(self.0.split('$').next(), Some("current" | "dev"))
    }

    /// Whether the answer may change as versions are added.
    pub fn is_floating(&self) -> bool {
        !self.ranges().is_empty() || self.0.starts_with(|c: char| c.is_ascii_alphabetic())
    }

    pub fn is_latest_or_range(&self) -> bool {
        *self == Self::latest() || !self.ranges().is_empty()
    }

    /// The version that this names outright, in either spelling.
    pub fn exact<'a>(
        &self,
        mut versions: impl Iterator<Item = &'a Version> + Clone,
    ) -> Option<&'a Version> {
        let as_written = versions.clone().find(|version| version.as_str() == self.0);
        as_written.or_else(|| versions.find(|version| version.npm_spelling() == self.0))
    }

    /// The version that this tag names, or the highest in this range.
    pub fn floating<'a>(
        &self,
        versions: impl Iterator<Item = &'a Version>,
        tags: &'a BTreeMap<Tag, Version>,
    ) -> Option<&'a Version> {
        let ranges = self.ranges();
        let in_range = |version: &&Version| {
            let parsed = semver::Version::parse(version.npm_spelling());
            parsed.is_ok_and(|parsed| ranges.iter().any(|range| range.matches(&parsed)))
        };
        tags.get(&Tag(self.0.clone()))
            .or_else(|| versions.filter(in_range).max())
    }

    /// npm's ranges in the semver crate's syntax. A bare version is exact to npm, so it gives none.
    fn ranges(&self) -> Vec<VersionReq> {
        let has_wildcard = self
            .0
            .split('.')
            .take(3)
            .any(|part| matches!(part, "x" | "X" | "*"));
        if !has_wildcard
            && !self.0.contains(['^', '~', '<', '>', '=', '|'])
            && !self.0.contains(" - ")
        {
            return Vec::new();
        }
        self.0
            .split("||")
            .filter_map(|range| VersionReq::parse(&with_commas(range)).ok())
            .collect()
    }
}

fn with_commas(range: &str) -> String {
    if let Some((lowest, highest)) = range.split_once(" - ") {
        return format!(">={lowest}, <={highest}");
    }
    let (mut comparisons, mut operator) = (Vec::new(), "");
    for word in range.split_whitespace() {
        if word.chars().all(|c| "^~<>=".contains(c)) {
            operator = word;
            continue;
        }
        let is_bare = operator.is_empty() && word.starts_with(|c: char| c.is_ascii_digit());
        comparisons.push(format!("{}{word}", if is_bare { "=" } else { operator }));
        operator = "";
    }
    comparisons.join(", ")
}

impl From<&Version> for Selector {
    fn from(version: &Version) -> Self {
        Self::new(version.as_str())
    }
}

impl FromStr for Selector {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self::new(text))
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::text::shorten(&self.0, 160).replace(char::is_control, " "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_pick_the_highest_stable_match() {
        let versions: Vec<Version> = ["1.0.2", "1.0.10", "1.0.11-ballot", "1.1.0", "2.0.0", "0.1"]
            .iter()
            .map(|v| v.parse().unwrap())
            .collect();
        let tags = BTreeMap::from([(Tag::latest(), versions[3].clone())]);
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
            assert_eq!(
                Selector::new(text)
                    .floating(versions.iter(), &tags)
                    .map(Version::as_str),
                expected,
                "{text}"
            );
        }
    }
}
