//! Package versions and their order. Many FHIR packages have versions that are not semver.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

const MAX_BYTES: usize = 128;

/// Semver has three numbers: major, minor and patch.
const SEMVER_NUMBERS: usize = 3;

/// Any version that a real package carries, such as `6.1.0`, `0.1` or `2021-April-1st`.
///
/// The order is total. It is semver's where both sides are semver, and reads the rest in the same
/// spirit: leading numbers first, and anything after them as a prerelease label.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(Arc<ParsedVersion>);

/// The parts of a version. The fields stand in the order in which they are compared.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct ParsedVersion {
    /// The leading numbers, padded to three. It is empty if the text does not begin with a number.
    numbers: Vec<VersionNumber>,
    /// Whether there are numbers and no label. A stable version sorts after its prereleases.
    is_stable: bool,
    /// The dot-separated parts of what follows the numbers, without any `+build` suffix.
    label: Vec<PrereleasePart>,
    /// The version as it was written.
    text: String,
    /// How npm writes the version, if that differs from `text`.
    npm_spelling: Option<String>,
}

/// A number of any size. It has no leading zeros, so comparing the length first orders it by value.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct VersionNumber {
    length: usize,
    digits: String,
}

/// One part of a prerelease label. As in semver, numbers sort before words.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum PrereleasePart {
    Number(VersionNumber),
    Word(String),
}

impl Version {
    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    /// Whether the version begins with a number and has no prerelease label.
    pub fn is_stable(&self) -> bool {
        self.0.is_stable
    }

    /// Returns this version as npm writes it: `2024.01.05` as `2024.1.5`, `1.0.0+b5` as `1.0.0`.
    pub fn npm_spelling(&self) -> &str {
        self.0.npm_spelling.as_deref().unwrap_or(self.as_str())
    }

    /// Whether `asked` is this version, as it was written or as npm writes it.
    pub fn is_requested_by(&self, asked: &Self) -> bool {
        self == asked || self.npm_spelling() == asked.as_str()
    }

    /// Returns the highest stable version or, if none is stable, the highest of all.
    pub fn latest<'a>(versions: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        versions
            .into_iter()
            .max_by_key(|version| (version.is_stable(), *version))
    }
}

impl FromStr for Version {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let is_legal = (1..=MAX_BYTES).contains(&text.len())
            && !text.starts_with(['.', '-'])
            && !text.contains(|c: char| c.is_control() || matches!(c, '/' | '\\' | '|'));
        if !is_legal {
            return Err(Error::invalid(format!(
                "{} is not a valid version: use one like 1.2.0, \
                 of at most {MAX_BYTES} bytes and without slashes or bars",
                quote(text)
            )));
        }
        Ok(Self(Arc::new(ParsedVersion::new(text))))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

serde_as_string!(Version);

impl ParsedVersion {
    fn new(text: &str) -> Self {
        let without_build = text.split('+').next().unwrap_or(text);
        let without_prefix = without_build.trim_start_matches(['v', '=']);
        let (mut numbers, rest) = split_leading_numbers(without_prefix);

        let mut label = Vec::new();
        if !rest.is_empty() {
            let label_text = rest.strip_prefix('-').unwrap_or(rest);
            label = label_text.split('.').map(PrereleasePart::new).collect();
        }

        // npm does not accept a version with fewer than three numbers, so padding comes after this.
        let npm_spelling = spell_for_npm(&numbers, &label).filter(|spelling| spelling != text);
        if !numbers.is_empty() && numbers.len() < SEMVER_NUMBERS {
            numbers.resize(SEMVER_NUMBERS, VersionNumber::new("0"));
        }

        Self {
            is_stable: !numbers.is_empty() && label.is_empty(),
            numbers,
            label,
            text: text.to_owned(),
            npm_spelling,
        }
    }
}

/// Splits a text into the dot-separated numbers at its start, and all that follows the last one.
fn split_leading_numbers(text: &str) -> (Vec<VersionNumber>, &str) {
    let mut numbers = Vec::new();
    let mut rest = text;
    let mut next_number = Some(text);
    while let Some(start) = next_number {
        let digit_count = start.bytes().take_while(u8::is_ascii_digit).count();
        if digit_count == 0 {
            break;
        }
        numbers.push(VersionNumber::new(&start[..digit_count]));
        rest = &start[digit_count..];
        next_number = rest.strip_prefix('.');
    }
    (numbers, rest)
}

/// Returns what node-semver's loose mode makes of a version, if it accepts the version at all.
fn spell_for_npm(numbers: &[VersionNumber], label: &[PrereleasePart]) -> Option<String> {
    let [major, minor, patch] = numbers else {
        return None;
    };
    let mut spelling = format!("{}.{}.{}", major.digits, minor.digits, patch.digits);
    if !label.is_empty() {
        let parts: Vec<&str> = label.iter().map(PrereleasePart::as_str).collect();
        spelling.push('-');
        spelling.push_str(&parts.join("."));
    }

    let is_semver = semver::Version::parse(&spelling).is_ok();
    is_semver.then_some(spelling)
}

impl VersionNumber {
    fn new(digits: &str) -> Self {
        let digits = match digits.trim_start_matches('0') {
            "" => "0",
            significant => significant,
        };
        Self {
            length: digits.len(),
            digits: digits.to_owned(),
        }
    }
}

impl PrereleasePart {
    fn new(text: &str) -> Self {
        let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        if is_number {
            Self::Number(VersionNumber::new(text))
        } else {
            Self::Word(text.to_owned())
        }
    }

    fn as_str(&self) -> &str {
        match self {
            Self::Number(number) => &number.digits,
            Self::Word(word) => word,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SEMVER: &str =
        "[0-2]\\.(0|1|10)\\.[0-2](-([a-b-]{1,2}|[0-2]|1[0-1])(\\.([a-b]|[0-2]|10)){0,2})?";

    fn version(text: &str) -> Version {
        text.parse().unwrap()
    }

    #[test]
    fn versions_that_are_not_semver_fall_where_people_expect() {
        let ascending = [
            "current",
            "0.1",
            "0.753 (Proceso)",
            "1.0.0-ballot",
            "1.0.0",
            "1.1",
            "1.10.0",
            "2021-April-1st",
            "2024.01.05",
        ];
        assert!(ascending.map(version).is_sorted());
    }

    #[test]
    fn npm_respells_only_what_its_loose_mode_takes() {
        let cases = [
            ("2024.01.05", "2024.1.5"),
            ("1.0.0+b5", "1.0.0"),
            ("v1.0.0", "1.0.0"),
            ("1.0.0beta", "1.0.0-beta"),
            ("1.0.0-rc.01", "1.0.0-rc.1"),
            ("1.01", "1.01"),
            ("1.0.0 (draft)", "1.0.0 (draft)"),
        ];
        for (written, spelling) in cases {
            assert_eq!(version(written).npm_spelling(), spelling);
        }
    }

    #[test]
    fn latest_prefers_a_stable_version_to_a_higher_ballot() {
        let versions = ["7.0.0", "8.0.0-ballot", "6.1.0"].map(version);
        assert_eq!(Version::latest(&versions), Some(&versions[0]));
        assert_eq!(Version::latest(&versions[1..2]), Some(&versions[1]));
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn the_order_is_semvers_where_it_parses(a in SEMVER, b in SEMVER) {
            let semver_a = semver::Version::parse(&a).unwrap();
            let semver_b = semver::Version::parse(&b).unwrap();
            prop_assert_eq!(version(&a).cmp(&version(&b)), semver_a.cmp(&semver_b));
        }

        #[test]
        fn only_the_same_text_compares_equal(
            a in "[0-1v][0-1.a+é-]{0,6}",
            b in "[0-1v][0-1.a+é-]{0,6}",
        ) {
            prop_assert_eq!(version(&a).cmp(&version(&b)).is_eq(), a == b);
        }

        #[test]
        fn npms_spelling_is_its_own_spelling(
            text in "v?[0-9]{1,3}\\.[0-9]{1,3}\\.[0-9]{1,3}[0-9a.+-]{0,6}",
        ) {
            let spelling = version(&text).npm_spelling().to_owned();
            prop_assert_eq!(version(&spelling).npm_spelling().to_owned(), spelling);
        }
    }
}
