//! Parses an uplink's package document into a listing. Parsing is lenient: a malformed version is
//! skipped, and the others are still used.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde_json::{Map, Value};
use url::Url;

use crate::config::{BaseUrl, Moment};
use crate::error::{Error, Result};
use crate::fhir::{Release, json};
use crate::package::{
    ClaimedDigests, Dependency, DistTag, PackageId, PackageJson, PackageName, Sha256, Version,
};
use crate::text::quote;

/// Members that the FHIR registries add to a version, and that this registry states for itself.
const REGISTRY_MEMBERS: [&str; 3] = ["url", "date", "count"];
/// What Simplifier writes in place of a description that is missing.
pub const NO_DESCRIPTION: &str = "None.";
/// How many of the skipped versions of a document the log names.
const MAX_SKIPPED_IN_LOG: usize = 5;
/// An estimate of the memory that an offer takes beyond its package.json.
const OFFER_OVERHEAD_BYTES: usize = 512;

/// The versions and dist-tags that one uplink has under one package name.
#[derive(Debug)]
pub struct Listing {
    /// The hash of the document's text, which tells cheaply whether anything has changed.
    pub fingerprint: Sha256,
    pub offers: BTreeMap<Version, VersionOffer>,
    pub tags: BTreeMap<DistTag, Version>,
    /// Every way in which the versions capitalise the name.
    pub spellings: Vec<PackageName>,
}

/// One version that an uplink offers, as its package document describes it.
#[derive(Clone, Debug)]
pub struct VersionOffer {
    /// As much of the version's package.json as the document repeats.
    pub manifest: PackageJson,
    /// False where the uplink leaves `dependencies` out even if there are some, as Simplifier does.
    pub states_dependencies: bool,
    pub digests: ClaimedDigests,
    pub tarball: Url,
    pub released: Option<Timestamp>,
    /// The `unlisted` member, if the owner has hidden the version from version ranges.
    pub unlisted: Option<String>,
}

impl Listing {
    /// Parses the document that the uplink at `base` serves for the package `name`.
    pub(super) fn parse(
        text: &str,
        name: &PackageName,
        uplink_name: &str,
        base: &BaseUrl,
    ) -> Result<Self> {
        let mut document = BTreeMap::new();
        json::for_each_member(text, |key, value| {
            document.insert(key, value);
        })?;

        let times = object_or_empty(document.get("time").copied());
        let versions = match document.get("versions") {
            Some(versions) => versions,
            // For a package that was withdrawn, npm's document has only the times.
            None if times.contains_key("unpublished") => "{}",
            None => return Err(Error::invalid("it has no \"versions\"")),
        };

        let parser = OfferParser {
            name,
            base,
            times: &times,
        };
        let mut offers = BTreeMap::new();
        let mut skipped = Vec::new();
        json::for_each_member(versions, |key, entry| match parser.parse(&key, entry) {
            Ok(offer) => {
                offers.insert(offer.manifest.id.version.clone(), offer);
            }
            Err(error) => skipped.push(format!("{} ({error})", quote(&key))),
        })?;
        if !skipped.is_empty() {
            let count = skipped.len();
            let first = skipped[..count.min(MAX_SKIPPED_IN_LOG)].join(", ");
            tracing::warn!(
                "skipped {count} malformed entries of {name} from the uplink {uplink_name}: {first}"
            );
        }

        Ok(Self {
            fingerprint: Sha256::of(text.as_bytes()),
            tags: parse_tags(&object_or_empty(document.get("dist-tags").copied())),
            spellings: spellings_in(&offers),
            offers,
        })
    }

    /// The offer of a version, under the publisher's spelling of it or under npm's.
    pub fn offer(&self, version: &Version) -> Option<&VersionOffer> {
        if let Some(offer) = self.offers.get(version) {
            return Some(offer);
        }
        let npm_version = version.npm_spelling().parse().ok()?;
        self.offers.get(&npm_version)
    }

    /// A rough count of the bytes that this takes in memory.
    pub(super) fn weight(&self) -> usize {
        self.offers
            .values()
            .map(|offer| OFFER_OVERHEAD_BYTES + offer.manifest.weight())
            .sum()
    }
}

/// Parses the members of one document's `versions`.
struct OfferParser<'a> {
    /// The name that the uplink was asked for.
    name: &'a PackageName,
    base: &'a BaseUrl,
    /// The document's `time` member, which has the release time of each version.
    times: &'a Map<String, Value>,
}

impl OfferParser<'_> {
    /// Parses the member of `versions` whose name is `key` and whose value is the JSON `entry`.
    fn parse(&self, key: &str, entry: &str) -> Result<VersionOffer> {
        if entry.len() as u64 > PackageJson::MAX_BYTES {
            return Err(Error::invalid("it is larger than 1 MB"));
        }
        let mut members = PackageJson::read_members(entry)?;

        let id = self.package_id(key, &members)?;
        let tarball = self.tarball_url(&id, &members)?;
        let digests = ClaimedDigests {
            shasum: dist_text(&members, "shasum").map(str::to_owned),
            integrity: dist_text(&members, "integrity").map(str::to_owned),
        };
        let listed_time = self.times.get(key).and_then(Value::as_str);
        let released = listed_time
            .or_else(|| member_text(&members, "date"))
            .and_then(Moment::parse_absolute);
        let unlisted = member_text(&members, "unlisted")
            .filter(|flag| !flag.eq_ignore_ascii_case("false"))
            .map(str::to_owned);

        let states_dependencies = states_dependencies(&members);
        members.retain(|key, value| match key.as_str() {
            _ if value.is_null() => false,
            "dependencies" => states_dependencies,
            "description" => value != NO_DESCRIPTION,
            key => !REGISTRY_MEMBERS.contains(&key),
        });
        replace_release_label(&mut members);

        Ok(VersionOffer {
            manifest: PackageJson::new(id, members),
            states_dependencies,
            digests,
            tarball,
            released,
            unlisted,
        })
    }

    /// Fails if an entry's own `name` or `version` contradicts where the entry was found.
    fn package_id(&self, key: &str, members: &Map<String, Value>) -> Result<PackageId> {
        let name = match member_text(members, "name") {
            Some(name) => name.parse()?,
            None => self.name.clone(),
        };
        let version: Version = key.parse()?;
        let is_same_version = match member_text(members, "version") {
            Some(stated) => stated.parse::<Version>()?.npm_spelling() == version.npm_spelling(),
            None => true,
        };

        if name != *self.name || !is_same_version {
            return Err(Error::invalid("it describes another package or version"));
        }
        Ok(PackageId { name, version })
    }

    /// The entry's link, which may be relative, or else where FHIR registries serve a tarball.
    fn tarball_url(&self, id: &PackageId, members: &Map<String, Value>) -> Result<Url> {
        let Some(link) = dist_text(members, "tarball") else {
            return Ok(self
                .base
                .with_segments([id.name.as_str(), id.version.as_str()]));
        };
        let document_url = self.base.with_segments([self.name.as_str()]);
        document_url
            .join(link)
            .map_err(|_| Error::invalid("its tarball link is not a URL"))
    }
}

/// Whether an entry's `dependencies`, or its lack of them, can be trusted.
fn states_dependencies(members: &Map<String, Value>) -> bool {
    // npm's registries repeat the whole package.json, so there no member means no dependencies.
    let is_from_npm = dist_text(members, "integrity").is_some()
        || members.contains_key("_npmVersion")
        || members.contains_key("_nodeVersion");
    if is_from_npm {
        return true;
    }

    match members.get("dependencies") {
        Some(Value::Object(dependencies)) => dependencies
            .iter()
            .all(|(key, value)| is_intact_dependency(key, value)),
        _ => false,
    }
}

/// packages2.fhir.org cuts each dependency apart at its first `@`, which mangles `alias@npm:name`.
fn is_intact_dependency(key: &str, value: &Value) -> bool {
    let Some(version) = value.as_str() else {
        return false;
    };
    !version.trim().is_empty()
        && !version.contains(['/', '#', ':', '@'])
        && Dependency::from_member(key, version).is_ok()
}

/// Simplifier gives `fhirVersion` as a label, such as `R4`, where clients expect a number.
fn replace_release_label(members: &mut Map<String, Value>) {
    let Some(label) = member_text(members, "fhirVersion") else {
        return;
    };
    if label.starts_with(char::is_alphabetic) {
        let number = Release::of(label).map_or(label, |release| release.version());
        members.insert("fhirVersion".to_owned(), number.into());
    }
}

/// The well-formed members of `dist-tags`.
fn parse_tags(members: &Map<String, Value>) -> BTreeMap<DistTag, Version> {
    let mut tags = BTreeMap::new();
    for (tag, version) in members {
        if let Ok(tag) = tag.parse()
            && let Some(Ok(version)) = version.as_str().map(str::parse)
        {
            tags.insert(tag, version);
        }
    }
    tags
}

fn spellings_in(offers: &BTreeMap<Version, VersionOffer>) -> Vec<PackageName> {
    let mut spellings: Vec<PackageName> = offers
        .values()
        .map(|offer| offer.manifest.id.name.clone())
        .collect();
    // `PackageName` compares without regard to case, so these go by the text.
    spellings.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    spellings.dedup_by(|a, b| a.as_str() == b.as_str());
    spellings
}

/// The members of a JSON object, or none if the JSON is missing or is something else.
fn object_or_empty(json: Option<&str>) -> Map<String, Value> {
    json.and_then(|json| PackageJson::read_members(json).ok())
        .unwrap_or_default()
}

fn member_text<'a>(members: &'a Map<String, Value>, key: &str) -> Option<&'a str> {
    non_blank_text(members.get(key)?)
}

fn dist_text<'a>(members: &'a Map<String, Value>, key: &str) -> Option<&'a str> {
    non_blank_text(members.get("dist")?.get(key)?)
}

/// The trimmed text of a JSON string, unless it is blank.
pub fn non_blank_text(value: &Value) -> Option<&str> {
    value
        .as_str()
        .map(str::trim)
        .filter(|text| !text.is_empty())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn parse(document: &Value) -> Result<Listing> {
        let name = "a.b".parse().unwrap();
        let base = "https://uplink.test/packages".parse().unwrap();
        Listing::parse(&document.to_string(), &name, "upstream", &base)
    }

    fn offer(entry: &Value) -> VersionOffer {
        let mut listing = parse(&json!({ "versions": { "1.0.0": entry } })).unwrap();
        listing.offers.pop_first().unwrap().1
    }

    #[test]
    fn a_malformed_version_or_tag_is_skipped_and_the_rest_are_kept() {
        let listing = parse(&json!({
            "dist-tags": { "latest": "1.0.0", "next": 2 },
            "versions": {
                "1.0.0": { "name": "A.b" },
                "2.0.0": { "name": "another.package" },
                "3.0.0": { "version": "4.0.0" },
                "5.0.0": "not an object",
            },
        }))
        .unwrap();

        let versions: Vec<&str> = listing.offers.keys().map(Version::as_str).collect();
        assert_eq!(versions, ["1.0.0"]);
        assert_eq!(listing.tags.len(), 1);
        assert_eq!(listing.spellings[0].as_str(), "A.b");
    }

    #[test]
    fn only_a_withdrawn_package_may_lack_versions() {
        let withdrawn = parse(&json!({ "time": { "unpublished": {} } })).unwrap();
        assert!(withdrawn.offers.is_empty());
        assert!(parse(&json!({ "time": {} })).is_err());
    }

    #[test]
    fn an_entry_from_simplifier_is_made_to_look_like_a_package_json() {
        let offer = offer(&json!({ "description": "None.", "fhirVersion": "R4", "url": "x" }));
        assert_eq!(
            json!(offer.manifest.members()),
            json!({ "fhirVersion": "4.0.1" })
        );
        assert_eq!(
            offer.tarball.as_str(),
            "https://uplink.test/packages/a.b/1.0.0"
        );
    }

    #[test]
    fn dependencies_are_trusted_from_npm_or_when_none_is_mangled() {
        for (entry, expected) in [
            (json!({}), false),
            (json!({ "_npmVersion": "10.0.0" }), true),
            (json!({ "dependencies": { "c.d": "1.0.0" } }), true),
            (
                json!({ "dependencies": { "alias": "npm:c.d@1.0.0" } }),
                false,
            ),
        ] {
            assert_eq!(offer(&entry).states_dependencies, expected, "{entry}");
        }
    }
}
