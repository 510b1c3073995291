//! What an uplink's package document says, read leniently: a bad entry costs only itself.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use url::Url;

use super::Uplink;
use crate::config::Moment;
use crate::error::{Error, Result};
use crate::fhir::{Release, json};
use crate::package::{
    ClaimedDigests, Dependency, Manifest, PackageId, PackageName, Sha256, Tag, Version,
};
use crate::text::quote;

/// Members that the FHIR registries add to an entry, and that this one states for itself.
const REGISTRY_MEMBERS: [&str; 3] = ["url", "date", "count"];

#[derive(Debug, Serialize, Deserialize)]
pub struct Listing {
    /// Of the document's text, to tell cheaply whether anything changed.
    pub fingerprint: Sha256,
    pub offers: BTreeMap<Version, Offer>,
    pub tags: BTreeMap<Tag, Version>,
    /// Every way in which the entries write the name.
    pub spellings: Vec<PackageName>,
}

/// One version, as an uplink describes it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Offer {
    pub manifest: Manifest,
    /// False where the uplink leaves `dependencies` out even if there are some, as Simplifier does.
    pub states_dependencies: bool,
    pub digests: ClaimedDigests,
    pub tarball: Url,
    pub released: Option<Timestamp>,
    pub unlisted: Option<String>,
}

impl Listing {
    pub(super) fn parse(text: &str, name: &PackageName, uplink: &Uplink) -> Result<Self> {
        let mut parts = BTreeMap::new();
        json::for_each_member(text, |key, value| parts.extend([(key, value)]))?;
        let texts = |key: &str| {
            parts
                .get(key)
                .and_then(|part| Manifest::read_members(part).ok())
                .unwrap_or_default()
        };
        let times = texts("time");
        // npm answers for a package that was withdrawn with a document that has only its times.
        let versions = parts
            .get("versions")
            .copied()
            .or(times.contains_key("unpublished").then_some("{}"));
        let versions = versions.ok_or_else(|| Error::invalid("it has no \"versions\""))?;

        let (mut offers, mut skipped) = (BTreeMap::new(), Vec::new());
        json::for_each_member(versions, |key, entry| {
            match Offer::parse(name, &key, entry, &times, uplink) {
                Ok(offer) => drop(offers.insert(offer.manifest.id.version.clone(), offer)),
                Err(error) => skipped.push(format!("{} ({error})", quote(&key))),
            }
        })?;
        if !skipped.is_empty() {
            let (count, first) = (skipped.len(), skipped[..skipped.len().min(5)].join(", "));
            tracing::warn!(
                "skipped {count} malformed entries of {name} from the uplink {}: {first}",
                uplink.name()
            );
        }

        let tag = |(tag, version): (String, Value)| {
            Some((tag.parse().ok()?, version.as_str()?.parse().ok()?))
        };
        let mut spellings: Vec<_> = offers
            .values()
            .map(|offer: &Offer| offer.manifest.id.name.clone())
            .collect();
        spellings.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        spellings.dedup_by(|a, b| a.as_str() == b.as_str());
        let tags = texts("dist-tags").into_iter().filter_map(tag).collect();
        Ok(Self {
            fingerprint: Sha256::of(text.as_bytes()),
            offers,
            tags,
            spellings,
        })
    }

    /// The offer of a version, under the publisher's spelling or npm's.
    pub fn offer(&self, version: &Version) -> Option<&Offer> {
        self.offers
            .get(version)
            .or_else(|| self.offers.get(&version.npm_spelling().parse().ok()?))
    }

    pub(super) fn weight(&self) -> usize {
        self.offers
            .values()
            .map(|offer| 512 + offer.manifest.weight())
            .sum()
    }
}

impl Offer {
    fn parse(
        name: &PackageName,
        key: &str,
        entry: &str,
        times: &Map<String, Value>,
        uplink: &Uplink,
    ) -> Result<Self> {
        if entry.len() as u64 > Manifest::MAX_BYTES {
            return Err(Error::invalid("it is larger than 1 MB"));
        }
        let mut members = Manifest::read_members(entry)?;
        let text = |pointer: &[&str]| {
            let value = pointer[1..]
                .iter()
                .try_fold(members.get(pointer[0])?, |value, key| value.get(key));
            value?
                .as_str()
                .map(str::trim)
                .filter(|text| !text.is_empty())
                .map(str::to_owned)
        };
        let id = PackageId {
            name: text(&["name"]).map_or(Ok(name.clone()), |written| written.parse())?,
            version: key.parse()?,
        };
        let stated: Option<Version> = text(&["version"])
            .map(|stated| stated.parse())
            .transpose()?;
        if id.name != *name
            || stated.is_some_and(|stated| stated.npm_spelling() != id.version.npm_spelling())
        {
            return Err(Error::invalid("it describes another package or version"));
        }
        let base = &uplink.settings.url;
        let tarball = match text(&["dist", "tarball"]) {
            Some(link) => base
                .with_segments([name.as_str()])
                .join(&link)
                .map_err(|_| Error::invalid("its link is no address"))?,
            None => base.with_segments([id.name.as_str(), id.version.as_str()]),
        };
        let digests = ClaimedDigests {
            shasum: text(&["dist", "shasum"]),
            integrity: text(&["dist", "integrity"]),
        };
        let time = times
            .get(key)
            .and_then(Value::as_str)
            .map(str::to_owned)
            .or_else(|| text(&["date"]));
        let unlisted = text(&["unlisted"]).filter(|flag| !flag.eq_ignore_ascii_case("false"));
        let fhir_version = text(&["fhirVersion"]);

        // npm's registries repeat the whole manifest, so there no member means no dependencies.
        let is_from_npm = digests.integrity.is_some()
            || ["_npmVersion", "_nodeVersion"]
                .iter()
                .any(|key| members.contains_key(*key));
        let states_dependencies = match members.get("dependencies") {
            Some(Value::Object(stated)) => is_from_npm || stated.iter().all(is_whole_dependency),
            _ => is_from_npm,
        };
        members.retain(|key, value| {
            !REGISTRY_MEMBERS.contains(&key.as_str())
                && !value.is_null()
                && (states_dependencies || key != "dependencies")
                && (key != "description" || value != "None.")
        });
        // Simplifier gives a label where clients expect a number.
        if let Some(label) = fhir_version.filter(|label| label.starts_with(char::is_alphabetic)) {
            let number = Release::of(&label).map_or(label, |release| release.version().to_owned());
            members.insert("fhirVersion".to_owned(), number.into());
        }
        let released = time.as_deref().and_then(Moment::absolute);
        Ok(Self {
            manifest: Manifest::new(id, members),
            states_dependencies,
            digests,
            tarball,
            released,
            unlisted,
        })
    }
}

/// packages2 cuts each dependency apart at its first `@`, which mangles `alias@npm:name`.
fn is_whole_dependency((key, value): (&String, &Value)) -> bool {
    let is_version = |text: &str| !text.trim().is_empty() && !text.contains(['/', '#', ':', '@']);
    value
        .as_str()
        .is_some_and(|value| is_version(value) && Dependency::from_member(key, value).is_ok())
}
