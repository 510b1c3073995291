//! Pins, which choose among the versions of a canonical, and the manifests that hold them.

use std::collections::HashMap;
use std::sync::Arc;

use super::versions::{VersionKey, version_matches};
use super::{Canonical, Json, Members, Parameters, Raw};
use crate::error::{Error, Kind, Result};
use crate::text::quote;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Strength {
    /// For a reference that names no version.
    Default,
    /// Like a default, and no other version may be used.
    Check,
    /// Whatever the reference says.
    Force,
}

/// Every spelling that FHIR and the drafts of CRMI have had.
const PARAMETERS: [(&str, Strength); 16] = [
    ("system-version", Strength::Default),
    ("default-system-version", Strength::Default),
    ("default-valueset-version", Strength::Default),
    ("default-canonical-version", Strength::Default),
    ("artifactVersion", Strength::Default),
    ("canonicalVersion", Strength::Default),
    ("check-system-version", Strength::Check),
    ("check-valueset-version", Strength::Check),
    ("check-canonical-version", Strength::Check),
    ("checkArtifactVersion", Strength::Check),
    ("checkCanonicalVersion", Strength::Check),
    ("force-system-version", Strength::Force),
    ("force-valueset-version", Strength::Force),
    ("force-canonical-version", Strength::Force),
    ("forceArtifactVersion", Strength::Force),
    ("forceCanonicalVersion", Strength::Force),
];

// RENAME: VersionPin
#[derive(Clone, Debug)]
pub struct Pin {
    pub strength: Strength,
    /// As it was spelled. `None` for a manifest's `relatedArtifact`.
    pub parameter: Option<&'static str>,
    pub version: String,
}

/// The pins of one source, by url.
#[derive(Default)]
pub struct Pins(HashMap<String, Vec<Pin>>);

// RENAME: VersionConstraint
/// The version that a reference means once pins have had their say.
#[derive(Clone, Default)]
pub struct Wanted {
    /// It may be a wildcard. `None` leaves the choice open.
    pub version: Option<String>,
    /// The pin that chose it.
    pub pin: Option<Pin>,
    /// If there are any, the version that is used must match one.
    pub allowed: Vec<String>,
}

// RENAME: VersionManifest
/// What a manifest or a guide lays down.
#[derive(Default)]
pub struct Manifest {
    pub canonical: Option<Canonical>,
    pub parameters: Arc<Parameters>,
    pub pins: Arc<Pins>,
    /// Each may be a manifest too.
    pub components: Vec<Canonical>,
}

impl Pins {
    pub fn is_parameter(name: &str) -> bool {
        PARAMETERS.iter().any(|(known, _)| *known == name)
    }

    pub fn read(parameters: &Parameters) -> Result<Self> {
        let mut pins = Self::default();
        for (name, strength) in PARAMETERS {
            for text in parameters.texts(name) {
                let Canonical {
                    url,
                    version: Some(version),
                } = Canonical::parse(text)
                else {
                    return Err(Error::invalid(format!(
                        "the parameter {name} is {}; write url|version",
                        quote(text)
                    )));
                };
                pins.0.entry(url).or_default().push(Pin {
                    strength,
                    parameter: Some(name),
                    version,
                });
            }
        }
        Ok(pins)
    }

    /// `None` if no pin here is for this url. Of several that are equally strong, the highest version counts.
    pub fn apply(&self, reference: &Canonical) -> Option<Wanted> {
        let pins = self.0.get(&reference.url)?;
        let of = |strength| pins.iter().filter(move |pin| pin.strength == strength);
        let highest = |strength| of(strength).max_by_key(|pin| VersionKey::guess(&pin.version));
        let fallback = || highest(Strength::Default).or_else(|| highest(Strength::Check));
        let pin = highest(Strength::Force)
            .or_else(|| fallback().filter(|_| reference.version.is_none()))
            .cloned();
        Some(Wanted {
            version: pin
                .as_ref()
                .map(|pin| pin.version.clone())
                .or_else(|| reference.version.clone()),
            pin,
            allowed: of(Strength::Check).map(|pin| pin.version.clone()).collect(),
        })
    }
}

impl Wanted {
    pub fn allows(&self, version: Option<&str>) -> bool {
        self.allowed.is_empty()
            || self
                .allowed
                .iter()
                .any(|allowed| version_matches(allowed, version))
    }

    /// Fails if a check pin forbids this version.
    pub fn check(&self, url: &str, version: Option<&str>) -> Result<()> {
        if self.allows(version) {
            return Ok(());
        }
        let (used, allowed) = (
            quote(&Canonical::new(url, version).to_string()),
            self.allowed.join(" or "),
        );
        let fault = format!(
            "{used} is not the version {allowed} that a pin demands; change the pin, or force it"
        );
        Err(Error::new(Kind::Precondition, fault))
    }

    pub fn is_forced(&self) -> bool {
        self.pin
            .as_ref()
            .is_some_and(|pin| pin.strength == Strength::Force)
    }
}

impl Manifest {
    pub fn of_parameters(parameters: Parameters) -> Result<Self> {
        Ok(Self {
            pins: Arc::new(Pins::read(&parameters)?),
            parameters: Arc::new(parameters),
            ..Self::default()
        })
    }

    /// Reads a Library or an ImplementationGuide. `sibling` is asked for `Parameters/id`, by the id.
    pub fn read(json: &Json, sibling: impl FnOnce(&str) -> Result<Option<Json>>) -> Result<Self> {
        let resource = json.raw().members();
        let parameters = match Self::parameters_reference(&resource) {
            None => Parameters::default(),
            Some(reference) => {
                let id = reference.rsplit(['#', '/']).next().unwrap_or_default();
                let mut contained = resource
                    .get("contained")
                    .map(Raw::items)
                    .unwrap_or_default()
                    .into_iter();
                let inner = contained
                    .find(|inner| inner.members().text("id").is_some_and(|found| found == id));
                let found =
                    inner.map_or_else(|| sibling(id), |inner| Ok(Some(json.part(inner))))?;
                Parameters::read(&found.ok_or_else(|| {
                    Error::invalid(format!(
                        "its expansion parameters {} are missing; contain them",
                        quote(&reference)
                    ))
                })?)?
            }
        };
        let related = |relation: &str| {
            let mut found = Vec::new();
            let path = format!("relatedArtifact[type={relation}] resource*");
            resource.select(&path, &mut |value| found.extend(Canonical::read(value)));
            found
        };
        let (components, mut entries) = (related("composed-of"), Pins::default());
        for Canonical { url, version } in
            related("depends-on").into_iter().chain(components.clone())
        {
            let Some(version) = version else { continue };
            entries.0.entry(url).or_default().push(Pin {
                strength: Strength::Default,
                parameter: None,
                version,
            });
        }
        entries.0.extend(Pins::read(&parameters)?.0);
        let canonical = resource
            .text("url")
            .map(|url| Canonical::new(&url, resource.text("version").as_deref()));
        Ok(Self {
            canonical,
            parameters: Arc::new(parameters),
            pins: Arc::new(entries),
            components,
        })
    }

    /// Whether a Library is a manifest, as far as it says.
    pub fn is_one(library: &Members<'_>) -> bool {
        let mut codes = Vec::new();
        library.select("type coding code", &mut |code| codes.extend(code.text()));
        codes.is_empty() || codes.iter().any(|code| code == "asset-collection")
    }

    /// CRMI has spelled the extension `cqf-` and `crmi-expansionParameters`, and the IG Publisher has its own.
    pub fn parameters_reference(resource: &Members<'_>) -> Option<String> {
        let named = |within: &Members<'_>| {
            let value = ["-expansionParameters", "/expansion-parameters"]
                .iter()
                .find_map(|end| within.extension(end))?;
            Some(value.reference()?.into_owned())
        };
        named(resource).or_else(|| named(&resource.get("definition")?.members()))
    }

    /// Roughly, in bytes.
    pub fn weight(&self) -> usize {
        512 + 512 * (self.pins.0.len() + self.components.len())
    }
}
