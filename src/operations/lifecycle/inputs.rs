//! The new versions and the dates that lifecycle operations write.

use jiff::Timestamp;

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::is_wildcard;
use crate::fhir::search::TimeSpan;
use crate::operations::request::OperationRequest;
use crate::text::quote;

/// What the version of a draft ends with.
pub const DRAFT_SUFFIX: &str = "-draft";

const MAX_VERSION_BYTES: usize = 128;
const DATE_LENGTH: usize = "2026-01-31".len();

/// The present time as a FHIR dateTime, in whole seconds.
pub fn now() -> String {
    format!("{:.0}", Timestamp::now())
}

/// The date with which a FHIR dateTime begins.
pub fn date_of(date_time: &str) -> String {
    date_time.chars().take(DATE_LENGTH).collect()
}

/// Reads a new version from the parameter `preferred_name` or, if that is absent, from `version`.
pub fn new_version<'a>(
    request: &'a OperationRequest,
    preferred_name: &str,
) -> Result<Option<&'a str>> {
    let parameters = &request.parameters;
    let name = if parameters.has(preferred_name) || parameters.is_blank(preferred_name) {
        preferred_name
    } else {
        "version"
    };
    let version = match parameters.text(name) {
        Some(version) => version,
        None if parameters.is_blank(name) => "",
        None => return Ok(None),
    };

    if is_usable_version(version) {
        return Ok(Some(version));
    }
    let message = format!(
        "the {name} {} cannot be used; write one like 1.2.0, of 1 to {MAX_VERSION_BYTES} \
         characters, with no wildcard and none of draft, /, \\, | and #",
        quote(version)
    );
    Err(Error::new(ErrorKind::Refused, message))
}

fn is_usable_version(version: &str) -> bool {
    let is_forbidden = |character: char| character.is_control() || r"/\|#".contains(character);
    (1..=MAX_VERSION_BYTES).contains(&version.len())
        && !version.to_ascii_lowercase().contains("draft")
        && !version.contains(is_forbidden)
        && !is_wildcard(version)
}

/// Reads a parameter that is a date, or a time with its zone.
pub fn date_parameter<'a>(request: &'a OperationRequest, name: &str) -> Result<Option<&'a str>> {
    let Some(text) = request.parameters.text(name) else {
        return Ok(None);
    };
    let is_date_or_instant = text.len() <= DATE_LENGTH || text.parse::<Timestamp>().is_ok();
    if TimeSpan::parse(text).is_some() && is_date_or_instant {
        return Ok(Some(text));
    }
    Err(Error::invalid(format!(
        "the parameter {name} is {}; write a date like 2026-01-31",
        quote(text)
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::request;

    #[test]
    fn the_specific_parameter_gives_the_new_version_before_the_general_one() {
        let both = request(&[("version", "1"), ("draftVersion", "2")]);
        assert_eq!(new_version(&both, "draftVersion").unwrap(), Some("2"));
        assert_eq!(new_version(&both, "releaseVersion").unwrap(), Some("1"));
        assert_eq!(new_version(&request(&[]), "draftVersion").unwrap(), None);
    }

    #[test]
    fn a_version_that_could_not_be_referred_to_is_refused() {
        for version in ["", "1.0-DRAFT", "1|2", "1/2", "1.*"] {
            let request = request(&[("version", version)]);
            assert!(new_version(&request, "draftVersion").is_err(), "{version}");
        }
    }

    #[test]
    fn a_time_needs_its_zone() {
        let is_accepted = |date| date_parameter(&request(&[("date", date)]), "date").is_ok();
        assert!(is_accepted("2026-01-31"));
        assert!(is_accepted("2026-01-31T10:00:00Z"));
        assert!(!is_accepted("2026-01-31T10:00:00"));
    }
}
