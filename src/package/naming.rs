//! A name and a version that npm accepts, for a package that is made from one artifact.

use super::{PackageName, Version};
use crate::error::Result;
use crate::fhir::Canonical;

/// Well below npm's limit.
const MAX_NAME_BYTES: usize = 200;
/// npm takes no number above 2^53.
const MAX_DIGITS: usize = 15;

/// `https://acme.org/fhir/Measure/Stroke` gives `org.acme.fhir.measure.stroke`.
pub fn name_for(artifact: &Canonical) -> Result<PackageName> {
    let (host, path) = match artifact.url.split_once("://") {
        Some((_, rest)) => rest.split_once('/').unwrap_or((rest, "")),
        None => ("artifact", artifact.url.as_str()),
    };
    let parts = host
        .rsplit('.')
        .chain(path.split(['/', ':']))
        .flat_map(|part| part.split('.'));
    let legal = parts.map(|part| {
        part.to_ascii_lowercase()
            .replace(|c: char| !c.is_ascii_alphanumeric(), "-")
    });
    let legal: Vec<_> = legal
        .map(|part| part.trim_matches('-').to_owned())
        .filter(|part| !part.is_empty())
        .collect();
    let name = if legal.len() < 2 {
        format!(
            "artifact.{}",
            legal.first().map_or("unnamed", String::as_str)
        )
    } else {
        legal.join(".")
    };
    name[..name.len().min(MAX_NAME_BYTES)].parse()
}

/// `0.3.001` gives `0.3.1`, `2022-10-19` gives `2022.10.19`, and what follows three numbers becomes a label.
pub fn version_for(version: &str) -> Result<Version> {
    let is_number =
        |piece: &&str| piece.len() <= MAX_DIGITS && piece.bytes().all(|byte| byte.is_ascii_digit());
    let plain = |piece: &str| match piece.parse::<u128>() {
        Ok(number) if is_number(&piece) => number.to_string(),
        _ if piece.bytes().all(|byte| byte.is_ascii_digit()) => format!("n{piece}"),
        _ => piece.to_owned(),
    };
    let version = crate::text::shorten(version.split('+').next().unwrap_or_default(), 60);
    let pieces: Vec<_> = version
        .trim_start_matches('v')
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|piece| !piece.is_empty())
        .collect();
    let (numbers, label) =
        pieces.split_at(pieces.iter().copied().take(3).take_while(is_number).count());
    let numbers =
        Vec::from_iter(numbers.iter().copied().chain(["0"; 3]).take(3).map(plain)).join(".");
    let label = Vec::from_iter(label.iter().copied().map(plain)).join(".");
    if label.is_empty() {
        numbers
    } else {
        format!("{numbers}-{label}")
    }
    .parse()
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
        fn any_artifact_gets_a_legal_name_and_a_semver(url in r"(https?://|urn:)?[\PC/.:]{0,300}", version in r"[0-9.\-v+]{0,70}|\PC{0,30}") {
            prop_assert!(name_for(&Canonical::new(&url, None)).unwrap().as_str().contains('.'));
            prop_assert!(semver::Version::parse(version_for(&version).unwrap().as_str()).is_ok());
        }
    }
}
