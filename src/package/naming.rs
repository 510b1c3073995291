//! Derives a name and a version that npm accepts, for a package that is made from one artifact.

use super::name::PackageName;
use super::version::Version;
use crate::error::Result;
use crate::fhir::Canonical;
use crate::text::shorten;

/// The length at which a derived name is cut off, which is well below npm's limit.
const MAX_NAME_BYTES: usize = 200;

/// The length at which an artifact's version is cut off before it is converted.
const MAX_VERSION_LENGTH: usize = 60;

/// The most digits in one number of a version, since npm takes no number above 2^53.
const MAX_DIGITS: usize = 15;

/// Derives a package name from an artifact's url: `https://acme.org/fhir/Measure/Stroke` gives
/// `org.acme.fhir.measure.stroke`.
pub fn name_for(artifact: &Canonical) -> Result<PackageName> {
    let (host, path) = match artifact.url.split_once("://") {
        Some((_, address)) => address.split_once('/').unwrap_or((address, "")),
        None => ("artifact", artifact.url.as_str()),
    };

    let mut parts = Vec::new();
    for part in host.rsplit('.').chain(path.split(['/', ':', '.'])) {
        let dashed = part
            .to_ascii_lowercase()
            .replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        let legal = dashed.trim_matches('-');
        if !legal.is_empty() {
            parts.push(legal.to_owned());
        }
    }

    // The name of a FHIR package has at least two parts.
    let mut name = match &parts[..] {
        [] => "artifact.unnamed".to_owned(),
        [only] => format!("artifact.{only}"),
        _ => parts.join("."),
    };
    name.truncate(MAX_NAME_BYTES);
    name.parse()
}

/// Converts an artifact's version to semver: `0.3.001` gives `0.3.1`, and `2022-10-19` gives
/// `2022.10.19`. Whatever follows the first three numbers becomes a prerelease label.
pub fn version_for(version: &str) -> Result<Version> {
    let without_build = version.split('+').next().unwrap_or_default();
    let version = shorten(without_build, MAX_VERSION_LENGTH);
    let pieces = version
        .trim_start_matches('v')
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|piece| !piece.is_empty());

    let mut numbers = Vec::new();
    let mut label = Vec::new();
    for piece in pieces {
        if label.is_empty() && numbers.len() < 3 && is_npm_number(piece) {
            numbers.push(to_identifier(piece));
        } else {
            label.push(to_identifier(piece));
        }
    }
    numbers.resize(3, "0".to_owned());

    let mut semver = numbers.join(".");
    if !label.is_empty() {
        semver = format!("{semver}-{}", label.join("."));
    }
    semver.parse()
}

/// Makes a piece of a version a valid semver identifier. A number loses its leading zeros, and one
/// that is too long for npm becomes a word by an `n` in front.
fn to_identifier(piece: &str) -> String {
    if !is_digits(piece) {
        return piece.to_owned();
    }
    match piece.parse::<u64>() {
        Ok(number) if is_npm_number(piece) => number.to_string(),
        _ => format!("n{piece}"),
    }
}

fn is_npm_number(piece: &str) -> bool {
    piece.len() <= MAX_DIGITS && is_digits(piece)
}

fn is_digits(piece: &str) -> bool {
    piece.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn publishers_versions_become_the_nearest_semver() {
        let cases = [
            ("0.3.001", "0.3.1"),
            ("2022-10-19", "2022.10.19"),
            ("", "0.0.0"),
            ("1.2.0-ballot2", "1.2.0-ballot2"),
            ("v2", "2.0.0"),
            ("1.2.3.04", "1.2.3-4"),
        ];
        for (written, expected) in cases {
            assert_eq!(version_for(written).unwrap().as_str(), expected);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn any_artifact_gets_a_legal_name_and_a_semver(
            url in r"(https?://|urn:)?[\PC/.:]{0,300}",
            version in r"[0-9.\-v+]{0,70}|\PC{0,30}",
        ) {
            prop_assert!(name_for(&Canonical::new(&url, None)).unwrap().as_str().contains('.'));
            prop_assert!(semver::Version::parse(version_for(&version).unwrap().as_str()).is_ok());
        }
    }
}
