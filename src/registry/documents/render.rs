//! Writes the JSON of a whole package document, which both npm and the FHIR clients read.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::render_version::{VersionRenderer, iso_time};
use super::request::DocumentForm;
use crate::error::Result;
use crate::package::{DistTag, Version};
use crate::registry::stored::document_revision;
use crate::registry::versions::VersionSource;
use crate::store::Package;

/// The members of the latest version that npm shows for the package.
const HOISTED_MEMBERS: [&str; 6] = [
    "description",
    "canonical",
    "license",
    "homepage",
    "author",
    "keywords",
];

/// The versions that a document shows.
#[derive(Default)]
struct RenderedVersions<'a> {
    shown: Vec<&'a Version>,
    /// The document's `versions`, in which a version may stand under two spellings.
    by_key: Map<String, Value>,
    release_times: Vec<ReleaseTime<'a>>,
}

/// When the version under one key of `versions` was released.
struct ReleaseTime<'a> {
    key: &'a str,
    time: Timestamp,
}

/// Renders the document of a name. It fails if there is no version to show.
pub fn render_package(renderer: &VersionRenderer<'_>) -> Result<Value> {
    let sources = renderer.sources;
    let form = renderer.request.form;
    let versions = RenderedVersions::new(renderer);

    let mut tags = sources.tags();
    tags.retain(|_, version| versions.by_key.contains_key(version.npm_spelling()));
    let latest = tags
        .get(&DistTag::latest())
        .or_else(|| Version::latest(versions.shown.iter().copied()))
        .cloned()
        .ok_or_else(|| sources.missing_package_error())?;
    tags.insert(DistTag::latest(), latest.clone());
    // To unpublish `latest` npm picks another, and fails if any version is not semver.
    if form == DocumentForm::Editable && !versions.are_all_semver() {
        tags.remove(&DistTag::latest());
    }

    let latest_entry = versions
        .by_key
        .get(latest.npm_spelling())
        .unwrap_or(&Value::Null);
    let mut document = Map::new();
    document.insert("name".into(), latest_entry["name"].clone());
    document.insert("dist-tags".into(), dist_tags(&tags));

    if form == DocumentForm::Abbreviated {
        if let Some(modified) = versions.times().max() {
            document.insert("modified".into(), iso_time(modified).into());
        }
    } else {
        document.insert("_id".into(), latest_entry["name"].clone());
        if let Some(local) = &sources.local
            && local.is_published()
        {
            document.insert("_rev".into(), document_revision(local).into());
            document.insert("maintainers".into(), maintainers(local));
        }
        for key in HOISTED_MEMBERS {
            if let Some(value) = latest_entry.get(key) {
                document.insert(key.into(), value.clone());
            }
        }
        document.insert("time".into(), versions.time_member());
    }

    document.insert("versions".into(), versions.by_key.into());
    Ok(document.into())
}

impl<'a> RenderedVersions<'a> {
    fn new(renderer: &VersionRenderer<'a>) -> Self {
        let all_versions = renderer.sources.best_sources();
        let mut rendered = Self::default();

        for (&version, &source) in &all_versions {
            let Some(mut members) = renderer.render(source) else {
                continue;
            };
            rendered.shown.push(version);

            for key in keys_of(version, &all_versions, renderer.request.form) {
                members.insert("version".into(), key.into());
                rendered.by_key.insert(key.into(), members.clone().into());
                if let Some(time) = renderer.release_time(source) {
                    rendered.release_times.push(ReleaseTime { key, time });
                }
            }
        }
        rendered
    }

    fn are_all_semver(&self) -> bool {
        self.by_key
            .keys()
            .all(|key| semver::Version::parse(key).is_ok())
    }

    fn times(&self) -> impl Iterator<Item = Timestamp> {
        self.release_times.iter().map(|release| release.time)
    }

    /// The document's `time`: the first release, the last, and then each version's.
    fn time_member(&self) -> Value {
        let mut member = Map::with_capacity(self.release_times.len() + 2);
        if let Some(created) = self.times().min() {
            member.insert("created".into(), iso_time(created).into());
        }
        if let Some(modified) = self.times().max() {
            member.insert("modified".into(), iso_time(modified).into());
        }
        for release in &self.release_times {
            member.insert(release.key.into(), iso_time(release.time).into());
        }
        member.into()
    }
}

/// The keys of `versions` under which a version stands. npm finds a version only under its own
/// spelling, and FHIR clients only under the author's.
fn keys_of<'a>(
    version: &'a Version,
    all_versions: &BTreeMap<&Version, VersionSource<'_>>,
    form: DocumentForm,
) -> Vec<&'a str> {
    let as_written = version.as_str();
    let npm_spelling = version.npm_spelling();
    if npm_spelling == as_written {
        return vec![as_written];
    }

    let mut keys = Vec::new();
    if form != DocumentForm::Editable {
        keys.push(as_written);
    }
    let is_another_version = npm_spelling
        .parse()
        .is_ok_and(|other: Version| all_versions.contains_key(&other));
    if !is_another_version {
        keys.push(npm_spelling);
    }
    keys
}

fn dist_tags(tags: &BTreeMap<DistTag, Version>) -> Value {
    tags.iter()
        .map(|(tag, version)| (tag.to_string(), version.npm_spelling()))
        .collect()
}

fn maintainers(package: &Package) -> Value {
    let owners = package.head.owners.iter();
    owners
        .map(|owner| json!({ "name": owner, "email": "" }))
        .collect()
}
