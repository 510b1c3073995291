use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::PackageName;
use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

const MAX_LENGTH: usize = 128;

/// Any version that a real package carries, such as `6.1.0`, `0.1` or `2021-April-1st`.
///
/// The order is total. It is semver's where both sides are semver, and reads the rest in the same
/// spirit: leading numbers first, and anything after them as a prerelease label.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version(Arc<Parts>);

/// The fields stand in the order in which they are compared.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Parts {
    /// Padded to three, or empty where the text does not begin with a number.
    numbers: Vec<Number>,
    stable: bool,
    label: Vec<LabelPart>,
    text: String,
    npm_spelling: Option<String>,
}

/// Digits without leading zeros, longest last, so that no number is too large to compare.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Number(usize, String);

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum LabelPart {
    Number(Number),
    Word(String),
}

impl Version {
    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    pub fn is_stable(&self) -> bool {
        self.0.stable
    }

    /// How npm writes this version: `2024.01.05` as `2024.1.5`, and `1.0.0+b5` as `1.0.0`.
    pub fn npm_spelling(&self) -> &str {
        self.0.npm_spelling.as_deref().unwrap_or(self.as_str())
    }

    /// Whether `asked` is this version, as it was written or as npm writes it.
    pub fn answers_to(&self, asked: &Self) -> bool {
        self == asked || self.npm_spelling() == asked.as_str()
    }

    /// The highest stable version, else the highest.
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
        let is_legal = (1..=MAX_LENGTH).contains(&text.len())
            && !text.starts_with(['.', '-'])
            && !text.contains(|c: char| c.is_control() || matches!(c, '/' | '\\' | '|'));
        if !is_legal {
            return Err(Error::invalid(format!(
                "{} is not a valid version: use one like 1.2.0, of at most {MAX_LENGTH} bytes and without slashes or bars",
                quote(text)
            )));
        }
        Ok(Self(Arc::new(Parts::of(text))))
    }
}

impl Parts {
    fn of(text: &str) -> Self {
        let without_build = text.split_once('+').map_or(text, |(version, _)| version);
        let (mut numbers, rest) = leading_numbers(without_build.trim_start_matches(['v', '=']));
        let label_text = rest.strip_prefix('-').unwrap_or(rest);
        let label: Vec<_> = if rest.is_empty() {
            Vec::new()
        } else {
            label_text.split('.').map(LabelPart::of).collect()
        };
        let npm_spelling = spell_for_npm(&numbers, &label).filter(|spelling| spelling != text);
        if !numbers.is_empty() && numbers.len() < 3 {
            numbers.resize(3, Number::of("0"));
        }
        Self {
            stable: !numbers.is_empty() && label.is_empty(),
            numbers,
            label,
            text: text.to_owned(),
            npm_spelling,
        }
    }
}

fn leading_numbers(text: &str) -> (Vec<Number>, &str) {
    let (mut numbers, mut rest, mut next) = (Vec::new(), text, Some(text));
    while let Some(candidate) = next {
        let digits = candidate.bytes().take_while(u8::is_ascii_digit).count();
        if digits == 0 {
            break;
        }
        numbers.push(Number::of(&candidate[..digits]));
        rest = &candidate[digits..];
        next = rest.strip_prefix('.');
    }
    (numbers, rest)
}

/// What node-semver's loose mode makes of a version, if it takes it at all.
fn spell_for_npm(numbers: &[Number], label: &[LabelPart]) -> Option<String> {
    let [major, minor, patch] = numbers else {
        return None;
    };
    let label: Vec<&str> = label.iter().map(LabelPart::as_str).collect();
    let dash = if label.is_empty() { "" } else { "-" };
    let spelling = format!(
        "{}.{}.{}{dash}{}",
        major.1,
        minor.1,
        patch.1,
        label.join(".")
    );
    semver::Version::parse(&spelling)
        .is_ok()
        .then_some(spelling)
}

impl Number {
    fn of(digits: &str) -> Self {
        let digits = Some(digits.trim_start_matches('0'))
            .filter(|rest| !rest.is_empty())
            .unwrap_or("0");
        Self(digits.len(), digits.to_owned())
    }
}

impl LabelPart {
    fn of(text: &str) -> Self {
        let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        if is_number {
            Self::Number(Number::of(text))
        } else {
            Self::Word(text.to_owned())
        }
    }

    fn as_str(&self) -> &str {
        let (Self::Number(Number(_, text)) | Self::Word(text)) = self;
        text
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

serde_as_string!(Version);

/// One version of one package.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PackageId {
    pub name: PackageName,
    pub version: Version,
}

impl PackageId {
    /// The same for every spelling of the name.
    pub fn key(&self) -> String {
        format!("{}|{}", self.name.key(), self.version)
    }

    /// Where a registry at `base` serves its tarball.
    pub fn tarball_url(&self, base: &str) -> String {
        let version = crate::text::path_segment(self.version.as_str());
        format!(
            "{base}/{}/-/{}-{version}.tgz",
            self.name,
            self.name.without_scope()
        )
    }

    /// Whether a request for `asked` means this version.
    pub fn answers_to(&self, asked: &Self) -> bool {
        self.name == asked.name && self.version.answers_to(&asked.version)
    }
}

impl fmt::Display for PackageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.name, self.version)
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
            let expected = semver::Version::parse(&a).unwrap().cmp(&semver::Version::parse(&b).unwrap());
            prop_assert_eq!(version(&a).cmp(&version(&b)), expected);
        }

        #[test]
        fn only_the_same_text_compares_equal(a in "[0-1v][0-1.a+é-]{0,6}", b in "[0-1v][0-1.a+é-]{0,6}") {
            prop_assert_eq!(version(&a).cmp(&version(&b)).is_eq(), a == b);
        }

        #[test]
        fn npms_spelling_is_its_own_spelling(text in "v?[0-9]{1,3}\\.[0-9]{1,3}\\.[0-9]{1,3}[0-9a.+-]{0,6}") {
            let spelling = version(&text).npm_spelling().to_owned();
            prop_assert_eq!(version(&spelling).npm_spelling().to_owned(), spelling);
        }
    }
}
