//! Orders the business versions of artifacts, and matches them against wildcards.
//!
//! FHIR lets a version be any text, so the order has to cope with semver, dates and prose alike.

use serde::{Deserialize, Serialize};

use super::raw::RawObject;

/// Shorter versions are padded with zeros to major, minor and patch, so that `1.0` equals `1.0.0`.
const MIN_NUMBERS: usize = 3;

/// The ways in which dates are written as versions, with a `9` for each digit. Longest first.
const DATE_PATTERNS: [&str; 3] = ["9999-99-99", "99999999", "9999-99"];

/// How an artifact says that its versions compare.
///
/// FHIR's other algorithms (`semver`, `integer` and `date`) need no variant, since
/// [`VersionKey::guess`] gets them right.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum VersionAlgorithm {
    /// As plain text, so that `a10` comes before `a9`.
    Alphabetical,
    /// As text in which runs of digits are numbers, so that `a9` comes before `a10`.
    Natural,
}

impl VersionAlgorithm {
    /// Reads `versionAlgorithm[x]`, or the extension that stands in for it before R5.
    pub fn of(resource: &RawObject<'_>) -> Option<Self> {
        let stated = resource
            .get("versionAlgorithmCoding")
            .or_else(|| resource.get("versionAlgorithmString"))
            .or_else(|| resource.extension("versionAlgorithm"))?;
        let code = stated.text().or_else(|| stated.members().text("code"))?;
        match code.trim() {
            "alpha" => Some(Self::Alphabetical),
            "natural" => Some(Self::Natural),
            _ => None,
        }
    }
}

/// A sort key that gives any version a place in one total order. Later versions are greater.
///
/// The fields are declared in the order in which they are compared.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct VersionKey {
    scheme: VersionScheme,
    /// The leading numbers: major, minor and patch, or year, month and day.
    numbers: Vec<VersionPart>,
    /// False for a pre-release, which comes before the release with the same numbers.
    is_final: bool,
    /// What follows the numbers, such as `ballot2`. With no numbers, it is the whole version.
    label: Vec<VersionPart>,
}

/// What a version is made of.
///
/// Numbers rank above dates, because publishers move from dates to numbers and seldom back. HL7
/// went from `2018-08-12` to `2.0.0`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum VersionScheme {
    #[default]
    Words,
    Date,
    Numbers,
}

/// One run of digits or of letters in a version.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum VersionPart {
    /// The digits have no leading zeros and are compared by length first, so that no number is too
    /// large to compare.
    Number { length: usize, digits: String },
    /// Letters, in lower case.
    Word(String),
}

impl VersionKey {
    /// The key under the algorithm that the artifact states, or else under [`Self::guess`].
    pub fn new(version: &str, algorithm: Option<VersionAlgorithm>) -> Self {
        match algorithm {
            Some(VersionAlgorithm::Alphabetical) => {
                Self::of_label(vec![VersionPart::Word(version.to_lowercase())])
            }
            Some(VersionAlgorithm::Natural) => Self::of_label(split_into_parts(version)),
            None => Self::guess(version),
        }
    }

    /// The key of a version whose algorithm is unknown, judged by how it is written.
    pub fn guess(version: &str) -> Self {
        let version = significant_text(version);
        let Some(first_digit) = version.find(|c: char| c.is_ascii_digit()) else {
            return Self::of_label(split_into_parts(version));
        };
        let (prefix, text) = version.split_at(first_digit);

        let mut leading =
            LeadingNumbers::of_date(text).unwrap_or_else(|| LeadingNumbers::of_dotted(text));
        if leading.numbers.len() < MIN_NUMBERS {
            leading
                .numbers
                .resize(MIN_NUMBERS, VersionPart::number("0"));
        }

        // One letter, as in "v1.0", means nothing. But "Draft based on 0.4.003" precedes 0.4.003.
        let has_words_in_front = prefix.len() > 1;
        Self {
            scheme: leading.scheme,
            numbers: leading.numbers,
            is_final: leading.rest.is_empty() && !has_words_in_front,
            label: split_into_parts(leading.rest),
        }
    }

    fn of_label(label: Vec<VersionPart>) -> Self {
        Self {
            label,
            ..Self::default()
        }
    }
}

/// Strips what has no bearing on a version's order.
fn significant_text(version: &str) -> &str {
    // SNOMED CT's versions are URIs that end in a date.
    let path = version.trim().trim_end_matches('/');
    let last_segment = path.rsplit('/').next().unwrap_or_default();
    // In semver, what follows a plus is build metadata.
    last_segment.split('+').next().unwrap_or_default()
}

/// The numbers that a version begins with.
struct LeadingNumbers<'a> {
    scheme: VersionScheme,
    numbers: Vec<VersionPart>,
    /// The text after the numbers.
    rest: &'a str,
}

impl<'a> LeadingNumbers<'a> {
    /// Reads a date such as `20210526`, `2022-11-19` or `2022-11`, in the years 1900 to 2099.
    fn of_date(text: &'a str) -> Option<Self> {
        let pattern = DATE_PATTERNS
            .into_iter()
            .find(|pattern| starts_with_date(text, pattern))?;
        let (date, rest) = text.split_at(pattern.len());
        if !date.starts_with("19") && !date.starts_with("20") {
            return None;
        }

        let digits = date.replace('-', "");
        let (year, month_and_day) = digits.split_at(4);
        let (month, day) = month_and_day.split_at(2);
        Some(Self {
            scheme: VersionScheme::Date,
            numbers: [year, month, day].map(VersionPart::number).into(),
            rest,
        })
    }

    /// Reads numbers with dots between them, such as `4.0.1`.
    fn of_dotted(text: &'a str) -> Self {
        let end = text.find(|c| !is_digit_or_dot(c)).unwrap_or(text.len());
        let (numbers, rest) = text.split_at(end);
        Self {
            scheme: VersionScheme::Numbers,
            numbers: split_into_parts(numbers),
            rest,
        }
    }
}

/// Whether `text` begins with one of [`DATE_PATTERNS`], and does not go on as a longer number.
fn starts_with_date(text: &str, pattern: &str) -> bool {
    let Some((start, rest)) = text.split_at_checked(pattern.len()) else {
        return false;
    };
    let start_pattern = start
        .chars()
        .map(|c| if c.is_ascii_digit() { '9' } else { c });
    start_pattern.eq(pattern.chars()) && !rest.starts_with(is_digit_or_dot)
}

fn is_digit_or_dot(c: char) -> bool {
    c.is_ascii_digit() || c == '.'
}

impl VersionPart {
    fn number(digits: &str) -> Self {
        let digits = digits.trim_start_matches('0');
        Self::Number {
            length: digits.len(),
            digits: digits.to_owned(),
        }
    }
}

/// Splits a text into its runs of digits and its runs of letters, and drops the punctuation.
fn split_into_parts(text: &str) -> Vec<VersionPart> {
    let mut parts = Vec::new();
    for word in text.split(|c: char| !c.is_alphanumeric()) {
        for run in word
            .as_bytes()
            .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        {
            let run = String::from_utf8_lossy(run);
            if run.starts_with(|c: char| c.is_ascii_digit()) {
                parts.push(VersionPart::number(&run));
            } else {
                parts.push(VersionPart::Word(run.to_lowercase()));
            }
        }
    }
    parts
}

/// Whether a version has a part that stands for any value, as `1.x` has.
pub fn is_wildcard(version: &str) -> bool {
    version.split('.').any(is_wildcard_part)
}

fn is_wildcard_part(part: &str) -> bool {
    matches!(part, "x" | "X" | "*")
}

/// Whether an artifact's `version` is the `wanted` one, which may be a wildcard.
///
/// Both `1.0.x` and `1.x` match `1.0.5`, but a bare `1` matches only itself. Only `*` matches an
/// artifact that has no version.
pub fn version_matches(wanted: &str, version: Option<&str>) -> bool {
    let Some(version) = version else {
        return wanted == "*";
    };

    let mut parts = version.split('.');
    let mut ends_in_wildcard = false;
    for wanted_part in wanted.split('.') {
        let Some(part) = parts.next() else {
            return false;
        };
        ends_in_wildcard = is_wildcard_part(wanted_part);
        if !ends_in_wildcard && part != wanted_part {
            return false;
        }
    }
    ends_in_wildcard || parts.next().is_none()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::fhir::RawJson;

    const SEMVER: &str = r"(0|[1-9][0-9]?)(\.(0|[1-9][0-9]?)){2}(-[a-c]{1,2}(\.[1-9][0-9]?)?)?";

    #[track_caller]
    fn assert_rising(algorithm: Option<VersionAlgorithm>, versions: &[&str]) {
        for pair in versions.windows(2) {
            let earlier = VersionKey::new(pair[0], algorithm);
            let later = VersionKey::new(pair[1], algorithm);
            assert!(earlier < later, "{pair:?}");
        }
    }

    #[test]
    fn the_guess_orders_the_versions_that_publishers_write() {
        let versions = [
            "current",
            "20210526",
            "http://snomed.info/sct/731000124108/version/20220301",
            "2022-11",
            "2022-11-19",
            "Draft based on 0.4.003",
            "0.4.003",
            "0.4.10",
            "1.0.0-ballot2",
            "1.0.0-ballot10",
            "v1.0",
            "4.0.001",
            "9",
            "10",
        ];
        assert_rising(None, &versions);
    }

    #[test]
    fn padding_leading_zeros_and_build_metadata_make_no_difference() {
        for version in ["1", "1.0", "v1.0.0", "01.00.0", "1.0.0+build7"] {
            assert_eq!(
                VersionKey::guess(version),
                VersionKey::guess("1.0.0"),
                "{version}"
            );
        }
        assert_eq!(
            VersionKey::guess("20221119"),
            VersionKey::guess("2022-11-19")
        );
    }

    #[test]
    fn a_number_that_only_resembles_a_date_is_a_number() {
        assert_rising(
            None,
            &["20991231", "1", "20221119.1", "30221119", "202211190"],
        );
    }

    #[test]
    fn no_number_is_too_large_to_compare() {
        assert_rising(
            None,
            &["99999999999999999999999998", "99999999999999999999999999"],
        );
    }

    #[test]
    fn a_stated_algorithm_replaces_the_guess() {
        assert_rising(Some(VersionAlgorithm::Alphabetical), &["a10", "a9", "B1"]);
        assert_rising(
            Some(VersionAlgorithm::Natural),
            &["1", "1-beta", "a9", "a10", "B1"],
        );
    }

    #[test]
    fn the_algorithm_is_read_from_a_coding_a_string_or_an_extension() {
        let algorithm = |text| VersionAlgorithm::of(&RawJson(text).members());
        for text in [
            r#"{"versionAlgorithmCoding": {"code": "natural"}}"#,
            r#"{"versionAlgorithmString": "natural"}"#,
            r#"{"extension": [{"url": "x/artifact-versionAlgorithm", "valueString": "natural"}]}"#,
        ] {
            assert_eq!(algorithm(text), Some(VersionAlgorithm::Natural), "{text}");
        }
        assert_eq!(algorithm(r#"{"versionAlgorithmString": "semver"}"#), None);
    }

    #[test]
    fn only_a_wildcard_stands_for_other_versions() {
        let matches = |wanted| {
            ["1", "1.0.0", "1.0.5", "1.2.0", "10.0.0"]
                .map(|version| version_matches(wanted, Some(version)))
        };
        assert_eq!(matches("1"), [true, false, false, false, false]);
        assert_eq!(matches("1.0.x"), [false, true, true, false, false]);
        assert_eq!(matches("1.x"), [false, true, true, true, false]);
        assert_eq!(matches("1.X.0"), [false, true, false, true, false]);
        assert_eq!(matches("*"), [true; 5]);
    }

    #[test]
    fn only_a_star_matches_an_artifact_without_a_version() {
        assert!(version_matches("*", None));
        assert!(!version_matches("x", None));
        assert!(!version_matches("1.0.0", None));
    }

    #[test]
    fn a_wildcard_is_a_whole_part_of_a_version() {
        assert!(is_wildcard("1.x"));
        assert!(is_wildcard("*"));
        assert!(!is_wildcard("1.0.0-next"));
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn the_guess_agrees_with_semver([one, other] in [SEMVER; 2]) {
            let ours = VersionKey::guess(&one).cmp(&VersionKey::guess(&other));
            let semver = |text| semver::Version::parse(text).unwrap();
            prop_assert_eq!(ours, semver(&one).cmp(&semver(&other)));
        }

        #[test]
        fn any_text_has_a_place_and_matches_itself(text in r"[0-9.\-x/é ]{0,14}|\PC{0,20}") {
            prop_assert_eq!(VersionKey::guess(&text), VersionKey::guess(&format!(" {text} ")));
            prop_assert!(version_matches(&text, Some(&text)));
        }
    }
}
