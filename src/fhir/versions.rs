//! The versions of canonical resources: which is the latest, and which a wildcard means.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::{Members, ResourceHead, Status};

/// How an artifact says that its versions compare. The guess gets semver, integers and dates right.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum VersionAlgorithm {
    Alphabetical,
    Natural,
}

/// A version's place in a total order. The fields stand in the order in which they are compared.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct VersionKey {
    form: Form,
    numbers: Vec<Piece>,
    is_final: bool,
    label: Vec<Piece>,
}

/// Publishers move from dates to numbers, as HL7 did from `2018-08-12` to `2.0.0`, and seldom back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    #[default]
    Words,
    Date,
    Numbers,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Piece {
    /// Digits without leading zeros, longest last, so that no number is too large to compare.
    Number(usize, String),
    Word(String),
}

impl VersionAlgorithm {
    pub fn of(resource: &Members<'_>) -> Option<Self> {
        let stated = resource
            .get("versionAlgorithmCoding")
            .or_else(|| resource.get("versionAlgorithmString"));
        let stated = stated.or_else(|| resource.extension("versionAlgorithm"))?;
        match stated
            .text()
            .or_else(|| stated.members().text("code"))?
            .trim()
        {
            "alpha" => Some(Self::Alphabetical),
            "natural" => Some(Self::Natural),
            _ => None,
        }
    }
}

impl VersionKey {
    pub fn new(version: &str, algorithm: Option<VersionAlgorithm>) -> Self {
        match algorithm {
            Some(VersionAlgorithm::Alphabetical) => Self {
                label: vec![Piece::Word(version.to_lowercase())],
                ..Self::default()
            },
            Some(VersionAlgorithm::Natural) => Self {
                label: pieces(version),
                ..Self::default()
            },
            None => Self::guess(version),
        }
    }

    pub fn guess(version: &str) -> Self {
        // SNOMED CT's versions are URIs that end in a date.
        let version = version
            .trim()
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .unwrap_or_default();
        let version = version.split('+').next().unwrap_or_default();
        let Some(start) = version.find(|c: char| c.is_ascii_digit()) else {
            return Self {
                label: pieces(version),
                ..Self::default()
            };
        };
        let (prefix, text) = version.split_at(start);
        let (form, mut numbers, rest) = leading_date(text).unwrap_or_else(|| {
            let (numbers, rest) = text.split_at(
                text.find(|c: char| !c.is_ascii_digit() && c != '.')
                    .unwrap_or(text.len()),
            );
            (Form::Numbers, pieces(numbers), rest)
        });
        numbers.resize(numbers.len().max(3), Piece::number("0"));
        // "Draft based on 0.4.003" comes before 0.4.003.
        let is_final = rest.is_empty() && prefix.len() <= 1;
        Self {
            form,
            numbers,
            is_final,
            label: pieces(rest),
        }
    }
}

impl Piece {
    fn number(digits: &str) -> Self {
        let digits = digits.trim_start_matches('0');
        Self::Number(digits.len(), digits.to_owned())
    }
}

/// The runs of digits and the runs of letters.
fn pieces(text: &str) -> Vec<Piece> {
    let words = text.split(|c: char| !c.is_alphanumeric());
    let runs = words.flat_map(|word| {
        word.as_bytes()
            .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
    });
    runs.map(String::from_utf8_lossy)
        .map(|run| match run.starts_with(|c: char| c.is_ascii_digit()) {
            true => Piece::number(&run),
            false => Piece::Word(run.to_lowercase()),
        })
        .collect()
}

/// `20210526`, `2022-11-19` or `2022-11`, and what follows it.
fn leading_date(text: &str) -> Option<(Form, Vec<Piece>, &str)> {
    let shape: String = text
        .chars()
        .take(11)
        .map(|c| if c.is_ascii_digit() { '9' } else { c })
        .collect();
    let fits = |form: &&str| {
        shape
            .strip_prefix(*form)
            .is_some_and(|rest| !rest.starts_with(['9', '.']))
    };
    let form = ["9999-99-99", "99999999", "9999-99"]
        .into_iter()
        .find(fits)?;
    let (date, rest) = text.split_at(form.len());
    let digits = date.replace('-', "");
    let numbers = [&digits[..4], &digits[4..6], &digits[6..]].map(Piece::number);
    matches!(&digits[..2], "19" | "20").then(|| (Form::Date, numbers.into(), rest))
}

pub fn is_wildcard(version: &str) -> bool {
    version.split('.').any(is_any)
}

fn is_any(part: &str) -> bool {
    matches!(part, "x" | "X" | "*")
}

/// `1.0.x` and `1.x` stand for `1.0.5`. A bare `1` stands for itself alone.
pub fn version_matches(wanted: &str, version: Option<&str>) -> bool {
    let Some(version) = version else {
        return wanted == "*";
    };
    let (mut parts, mut is_open) = (version.split('.'), false);
    let agrees = wanted.split('.').all(|wanted| {
        is_open = is_any(wanted);
        parts.next().is_some_and(|part| is_open || part == wanted)
    });
    agrees && (is_open || parts.next().is_none())
}

/// Puts active artifacts before drafts and those before retired ones, each with the highest version first.
/// The sort is stable.
#[deprecated(note = "use sort_latest_first_preferring, with Status::Active or Status::Draft")]
pub fn sort_latest_first<T>(
    artifacts: &mut [T],
    prefers_drafts: bool,
    head: impl Fn(&T) -> &ResourceHead,
) {
    let algorithm = artifacts
        .iter()
        .find_map(|artifact| head(artifact).version_algorithm);
    artifacts.sort_by_cached_key(|artifact| {
        let head = head(artifact);
        let preferred = if prefers_drafts {
            Status::Draft
        } else {
            Status::Active
        };
        let version = head
            .version
            .as_deref()
            .map(|version| VersionKey::new(version, algorithm));
        (head.status() != preferred, head.status(), Reverse(version))
    });
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_guess_orders_the_versions_that_publishers_write() {
        let rising = [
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
        for pair in rising.windows(2) {
            assert!(
                VersionKey::guess(pair[0]) < VersionKey::guess(pair[1]),
                "{pair:?}"
            );
        }
    }

    #[test]
    fn only_a_wildcard_stands_for_other_versions() {
        let meant = |wanted| {
            ["1", "1.0.0", "1.0.5", "1.2.0", "10.0.0"]
                .map(|held| version_matches(wanted, Some(held)))
        };
        assert_eq!(meant("1"), [true, false, false, false, false]);
        assert_eq!(meant("1.0.x"), [false, true, true, false, false]);
        assert_eq!(meant("1.x"), [false, true, true, true, false]);
        assert_eq!(meant("*"), [true; 5]);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn the_guess_agrees_with_semver(pair in [r"(0|[1-9][0-9]?)(\.(0|[1-9][0-9]?)){2}(-[a-c]{1,2}(\.[1-9][0-9]?)?)?"; 2]) {
            let [ours, theirs] = [0, 1].map(|at| (VersionKey::guess(&pair[at]), semver::Version::parse(&pair[at]).unwrap()));
            prop_assert_eq!(ours.0.cmp(&theirs.0), ours.1.cmp(&theirs.1));
        }

        #[test]
        fn any_text_has_a_place_and_matches_itself(text in r"[0-9.\-x/é ]{0,14}|\PC{0,20}") {
            prop_assert_eq!(VersionKey::guess(&text), VersionKey::guess(&format!(" {text} ")));
            prop_assert!(version_matches(&text, Some(&text)));
        }
    }
}
