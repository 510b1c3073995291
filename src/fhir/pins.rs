//! Pins, which say what version a canonical reference is to resolve to.
//!
//! A pin comes from a parameter such as `system-version=url|version`, or from a version manifest.

use std::collections::HashMap;

use super::canonical::Canonical;
use super::parameters::Parameters;
use super::versions::{VersionKey, version_matches};
use crate::error::{Error, ErrorKind, Result};
use crate::text::quote;

/// How a pin treats a reference that names a version of its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PinStrength {
    /// The pin applies only to a reference that names no version.
    Default,
    /// The pin acts as a default, and the use of any other version is an error.
    Check,
    /// The pin overrides whatever version the reference names.
    Force,
}

/// The parameters that give pins, in every spelling that FHIR and the drafts of CRMI have had.
const PIN_PARAMETERS: [(&str, PinStrength); 16] = [
    ("system-version", PinStrength::Default),
    ("default-system-version", PinStrength::Default),
    ("default-valueset-version", PinStrength::Default),
    ("default-canonical-version", PinStrength::Default),
    ("artifactVersion", PinStrength::Default),
    ("canonicalVersion", PinStrength::Default),
    ("check-system-version", PinStrength::Check),
    ("check-valueset-version", PinStrength::Check),
    ("check-canonical-version", PinStrength::Check),
    ("checkArtifactVersion", PinStrength::Check),
    ("checkCanonicalVersion", PinStrength::Check),
    ("force-system-version", PinStrength::Force),
    ("force-valueset-version", PinStrength::Force),
    ("force-canonical-version", PinStrength::Force),
    ("forceArtifactVersion", PinStrength::Force),
    ("forceCanonicalVersion", PinStrength::Force),
];

/// One version that has been laid down for a url.
#[derive(Clone, Debug)]
pub struct VersionPin {
    pub strength: PinStrength,
    /// The name of the parameter that gave the pin, or `None` for a manifest's `relatedArtifact`.
    pub parameter: Option<&'static str>,
    pub version: String,
}

/// The pins from one source, such as a request or a manifest.
#[derive(Default)]
pub struct Pins {
    by_url: HashMap<String, Vec<VersionPin>>,
}

/// The version that a reference asks for, once pins have been applied to it.
#[derive(Clone, Default)]
pub struct VersionConstraint {
    /// The version to look for, which may be a wildcard. `None` leaves the choice open.
    pub version: Option<String>,
    /// The pin that chose `version`, or `None` if that is the reference's own.
    pub pin: Option<VersionPin>,
    /// The versions of the check pins. If there are any, the version that is used must match one.
    pub allowed: Vec<String>,
}

impl Pins {
    /// Whether a parameter with this name gives a pin.
    pub fn is_parameter(name: &str) -> bool {
        PIN_PARAMETERS.iter().any(|(known, _)| *known == name)
    }

    /// Reads the pins among an operation's parameters. Each must be written as `url|version`.
    pub fn read(parameters: &Parameters) -> Result<Self> {
        let mut pins = Self::default();
        for (name, strength) in PIN_PARAMETERS {
            for text in parameters.texts(name) {
                let Canonical { url, version } = Canonical::parse(text);
                let Some(version) = version else {
                    return Err(Error::invalid(format!(
                        "the parameter {name} is {}; write url|version",
                        quote(text)
                    )));
                };
                pins.add(
                    url,
                    VersionPin {
                        strength,
                        parameter: Some(name),
                        version,
                    },
                );
            }
        }
        Ok(pins)
    }

    /// What a reference asks for under these pins, or `None` if none of them is for its url.
    ///
    /// A force pin wins, then the reference's own version, then a default pin, then a check pin.
    pub fn apply(&self, reference: &Canonical) -> Option<VersionConstraint> {
        let pins = self.by_url.get(&reference.url)?;

        let mut chosen = highest_pin(pins, PinStrength::Force);
        if chosen.is_none() && reference.version.is_none() {
            chosen = highest_pin(pins, PinStrength::Default)
                .or_else(|| highest_pin(pins, PinStrength::Check));
        }

        let version = match chosen {
            Some(pin) => Some(pin.version.clone()),
            None => reference.version.clone(),
        };
        let allowed = pins
            .iter()
            .filter(|pin| pin.strength == PinStrength::Check)
            .map(|pin| pin.version.clone())
            .collect();
        Some(VersionConstraint {
            version,
            pin: chosen.cloned(),
            allowed,
        })
    }

    pub(super) fn add(&mut self, url: String, pin: VersionPin) {
        self.by_url.entry(url).or_default().push(pin);
    }

    /// For each url that `overriding` has pins for, replaces all the pins here with those.
    pub(super) fn override_with(&mut self, overriding: Self) {
        self.by_url.extend(overriding.by_url);
    }

    pub(super) fn url_count(&self) -> usize {
        self.by_url.len()
    }
}

/// The pin with the highest version among those of one strength.
fn highest_pin(pins: &[VersionPin], strength: PinStrength) -> Option<&VersionPin> {
    pins.iter()
        .filter(|pin| pin.strength == strength)
        .max_by_key(|pin| VersionKey::guess(&pin.version))
}

impl VersionConstraint {
    /// Whether the check pins, if there are any, allow the use of this version.
    pub fn allows(&self, version: Option<&str>) -> bool {
        self.allowed.is_empty()
            || self
                .allowed
                .iter()
                .any(|allowed| version_matches(allowed, version))
    }

    /// Fails if a check pin forbids the use of this version.
    pub fn check(&self, url: &str, version: Option<&str>) -> Result<()> {
        if self.allows(version) {
            return Ok(());
        }

        let used = quote(&Canonical::new(url, version).to_string());
        let allowed = self.allowed.join(" or ");
        let message = format!(
            "{used} is not the version {allowed} that a pin demands; change the pin, or force it"
        );
        Err(Error::new(ErrorKind::Precondition, message))
    }

    /// Whether a force pin chose the version.
    pub fn is_forced(&self) -> bool {
        self.pin
            .as_ref()
            .is_some_and(|pin| pin.strength == PinStrength::Force)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reads pins that are written as in a query string.
    fn read(query: &str) -> Result<Pins> {
        let mut parameters = Parameters::default();
        for pair in query.split('&') {
            let (name, value) = pair.split_once('=').unwrap();
            parameters.add_text(name, value);
        }
        Pins::read(&parameters)
    }

    fn apply(query: &str, reference: &str) -> VersionConstraint {
        read(query)
            .unwrap()
            .apply(&Canonical::parse(reference))
            .unwrap()
    }

    #[test]
    fn a_pin_says_nothing_about_other_urls() {
        let pins = read("force-system-version=a|1").unwrap();
        assert!(pins.apply(&Canonical::parse("b")).is_none());
    }

    #[test]
    fn a_default_pin_supplies_a_missing_version() {
        let constraint = apply("system-version=a|1", "a");
        assert_eq!(constraint.version.as_deref(), Some("1"));
        assert!(!constraint.is_forced());
        assert_eq!(constraint.pin.unwrap().parameter, Some("system-version"));
    }

    #[test]
    fn a_default_pin_yields_to_the_version_of_the_reference() {
        let constraint = apply("system-version=a|1", "a|2");
        assert_eq!(constraint.version.as_deref(), Some("2"));
        assert!(constraint.pin.is_none());
        assert!(constraint.allows(Some("2")));
    }

    #[test]
    fn a_force_pin_overrides_the_reference_and_other_pins() {
        let constraint = apply("system-version=a|3&force-system-version=a|1", "a|2");
        assert_eq!(constraint.version.as_deref(), Some("1"));
        assert!(constraint.is_forced());
    }

    #[test]
    fn a_check_pin_acts_as_a_default_unless_there_is_a_default_pin() {
        let checked = apply("check-system-version=a|2", "a");
        assert_eq!(checked.version.as_deref(), Some("2"));

        let defaulted = apply("check-system-version=a|2&system-version=a|1", "a");
        assert_eq!(defaulted.version.as_deref(), Some("1"));
    }

    #[test]
    fn check_pins_forbid_every_version_that_matches_none_of_them() {
        let constraint = apply(
            "check-system-version=a|1.x&checkCanonicalVersion=a|3",
            "a|2",
        );
        assert_eq!(constraint.version.as_deref(), Some("2"));
        assert!(constraint.allows(Some("1.5")));
        assert!(constraint.allows(Some("3")));
        assert!(!constraint.allows(None));

        let error = constraint.check("a", Some("2")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Precondition);
        assert!(error.to_string().contains("1.x or 3"), "{error}");
    }

    #[test]
    fn the_highest_version_wins_among_pins_of_one_strength() {
        let constraint = apply(
            "system-version=a|9&system-version=a|10&artifactVersion=a|2",
            "a",
        );
        assert_eq!(constraint.version.as_deref(), Some("10"));
    }

    #[test]
    fn a_pin_without_a_version_is_invalid() {
        let error = read("system-version=a").err().unwrap();
        assert_eq!(error.kind(), ErrorKind::Invalid);
    }

    #[test]
    fn the_name_of_each_parameter_gives_its_strength() {
        for (name, _) in PIN_PARAMETERS {
            let constraint = apply(&format!("{name}=a|1"), "a|2");
            assert!(Pins::is_parameter(name));
            assert_eq!(constraint.is_forced(), name.starts_with("force"), "{name}");
            assert_eq!(
                constraint.allows(Some("2")),
                !name.starts_with("check"),
                "{name}"
            );
        }
        assert!(!Pins::is_parameter("version"));
    }
}
