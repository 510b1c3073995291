//! Writes the JSON that both npm and the FHIR clients read.

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::{DocumentRequest, Form};
use crate::error::Result;
use crate::package::{ClaimedDigests, Dependency, Manifest, Tag, Version};
use crate::registry::dependencies::Learnt;
use crate::registry::editing::revision_of;
use crate::registry::sources::{Entry, Sources};

const INSTALL_MEMBERS: [&str; 18] = [
    "name",
    "version",
    "dist",
    "deprecated",
    "dependencies",
    "optionalDependencies",
    "devDependencies",
    "bundleDependencies",
    "peerDependencies",
    "peerDependenciesMeta",
    "acceptDependencies",
    "bin",
    "directories",
    "engines",
    "os",
    "cpu",
    "libc",
    "funding",
];

/// Members of the latest version that npm shows for the package.
const HOISTED_MEMBERS: [&str; 6] = [
    "description",
    "canonical",
    "license",
    "homepage",
    "author",
    "keywords",
];

pub struct Renderer<'a> {
    pub sources: &'a Sources,
    pub learnt: &'a Learnt,
    pub request: &'a DocumentRequest,
}

impl Renderer<'_> {
    pub fn is_complete(&self) -> bool {
        self.sources
            .entries()
            .into_values()
            .all(|entry| self.sources.complete_manifest(entry, self.learnt).is_some())
    }

    pub fn package(&self) -> Result<Value> {
        let entries = self.sources.entries();
        let (mut versions, mut times, mut shown) = (Map::new(), Vec::new(), Vec::new());
        for (version, entry) in &entries {
            let Some(mut members) = self.version(*entry) else {
                continue;
            };
            shown.push(*version);
            // npm finds a version only under its own spelling, and FHIR clients only under the author's.
            let mut keys = vec![version.as_str(), version.npm_spelling()];
            keys.dedup();
            keys.retain(|key| {
                *key == version.as_str()
                    || !key
                        .parse()
                        .is_ok_and(|other: Version| entries.contains_key(&other))
            });
            keys.retain(|key| {
                self.request.form != Form::Editable || *key == version.npm_spelling()
            });
            for key in keys {
                members.insert("version".into(), key.into());
                versions.insert(key.into(), members.clone().into());
                times.extend(self.released(*entry).map(|time| (key, time)));
            }
        }
        let mut tags = self.sources.tags();
        tags.retain(|_, version| versions.contains_key(version.npm_spelling()));
        let latest = tags
            .get(&Tag::latest())
            .or_else(|| Version::latest(shown))
            .cloned();
        let latest = latest.ok_or_else(|| self.sources.absence(None))?;
        tags.insert(Tag::latest(), latest.clone());
        // To unpublish `latest` npm picks another, and fails if any version is not semver.
        if self.request.form == Form::Editable
            && versions
                .keys()
                .any(|version| semver::Version::parse(version).is_err())
        {
            tags.remove(&Tag::latest());
        }
        let tags: Map<_, _> = tags
            .iter()
            .map(|(tag, version)| (tag.to_string(), version.npm_spelling().into()))
            .collect();

        let newest = versions
            .get(latest.npm_spelling())
            .cloned()
            .unwrap_or_default();
        let (created, modified) = (
            times.iter().map(|(_, time)| *time).min(),
            times.iter().map(|(_, time)| *time).max(),
        );
        let mut document = Map::from_iter([
            ("name".into(), newest["name"].clone()),
            ("dist-tags".into(), tags.into()),
        ]);
        if self.request.form != Form::Abbreviated {
            document.insert("_id".into(), newest["name"].clone());
            if let Some(local) = self
                .sources
                .local
                .as_ref()
                .filter(|local| local.is_published())
            {
                document.insert("_rev".into(), revision_of(local).into());
                let owners = local
                    .head
                    .owners
                    .iter()
                    .map(|owner| json!({ "name": owner, "email": "" }));
                document.insert("maintainers".into(), owners.collect());
            }
            document.extend(
                HOISTED_MEMBERS
                    .iter()
                    .filter_map(|key| Some(((*key).into(), newest.get(key)?.clone()))),
            );
            let times = created
                .map(|time| ("created", time))
                .into_iter()
                .chain(modified.map(|time| ("modified", time)))
                .chain(times);
            document.insert(
                "time".into(),
                times.map(|(key, time)| (key, iso(time))).collect(),
            );
        } else {
            document.extend(modified.map(|time| ("modified".into(), iso(time).into())));
        }
        document.insert("versions".into(), versions.into());
        Ok(document.into())
    }

    /// `None` for a version that the client would install without its dependencies.
    pub fn version(&self, entry: Entry<'_>) -> Option<Map<String, Value>> {
        let id = &entry.manifest().id;
        let complete = self.sources.complete_manifest(entry, self.learnt);
        if complete.is_none() && self.request.needs_dependencies {
            return None;
        }
        let mut members = Map::from_iter([
            ("name".into(), id.name.as_str().into()),
            ("version".into(), id.version.as_str().into()),
        ]);
        // The best source comes first, and the others fill in what it leaves out.
        let others = self
            .sources
            .offers_of(&id.version)
            .map(|(_, offer)| &offer.manifest);
        let others = others.filter(|_| matches!(entry, Entry::Offered(_)));
        for (key, value) in complete
            .into_iter()
            .chain([entry.manifest()])
            .chain(others)
            .flat_map(Manifest::members)
        {
            // Simplifier's packages have `null` for what they lack, where clients expect an object.
            if !value.is_null() {
                members.entry(key).or_insert_with(|| value.clone());
            }
        }
        members.retain(|key, _| key != "dependencies" && key != "deprecated");
        members.extend(
            self.sources
                .deprecation(entry)
                .map(|message| ("deprecated".into(), message.into())),
        );
        if let Some(manifest) = complete {
            let is_fhir = matches!(entry, Entry::Stored(stored) if stored.tarball.is_fhir());
            state_dependencies(&mut members, manifest, is_fhir || manifest.is_fhir());
        }
        let link = id.tarball_url(&self.request.base);
        members.insert("dist".into(), dist(entry, &link));
        match self.request.form {
            Form::Full | Form::Editable => {
                self.add_fhir_dialect(&mut members, entry, complete, link)
            }
            Form::Abbreviated => abbreviate(&mut members),
        }
        Some(members)
    }

    /// FHIR clients fail on these members unless they are text, and on a `date` that is not ISO 8601.
    fn add_fhir_dialect(
        &self,
        members: &mut Map<String, Value>,
        entry: Entry<'_>,
        complete: Option<&Manifest>,
        link: String,
    ) {
        let id = &entry.manifest().id;
        let mut fhir_versions = complete
            .into_iter()
            .chain([entry.manifest()])
            .map(Manifest::fhir_versions);
        let stated = [
            ("_id", Some(id.to_string())),
            (
                "fhirVersion",
                fhir_versions.find_map(|versions| versions.into_iter().next()),
            ),
            ("url", Some(link)),
            ("date", self.released(entry).map(iso)),
            (
                "unlisted",
                self.sources.unlisted(&id.version).map(str::to_owned),
            ),
        ];
        for (key, value) in stated {
            members.insert(key.into(), value.into());
        }
        let must_be_text = [
            "fhirVersion",
            "date",
            "unlisted",
            "description",
            "canonical",
        ];
        members.retain(|key, value| value.is_string() || !must_be_text.contains(&key.as_str()));
    }

    fn released(&self, entry: Entry<'_>) -> Option<Timestamp> {
        match entry {
            Entry::Stored(stored) => Some(stored.released()),
            Entry::Offered(offer) => self
                .sources
                .offers_of(&offer.manifest.id.version)
                .find_map(|(_, offer)| offer.released),
        }
    }
}

fn iso(time: Timestamp) -> String {
    format!("{time:.3}")
}

fn dist(entry: Entry<'_>, link: &str) -> Value {
    let mut dist = json!(match entry {
        Entry::Stored(stored) => ClaimedDigests::from(&stored.tarball.digests),
        Entry::Offered(offer) => offer.digests.clone(),
    });
    dist["tarball"] = link.into();
    dist
}

/// `dependencies` is always there when it is known, so that a registry downstream can rely on it.
fn state_dependencies(members: &mut Map<String, Value>, manifest: &Manifest, is_fhir: bool) {
    let (mut required, mut optional) = (Map::new(), Map::new());
    for (key, value) in manifest.dependency_members() {
        let dependency = Dependency::from_member(key, value)
            .ok()
            .filter(|dependency| is_fhir || key.contains("@npm:") && dependency.alias.is_some());
        let (key, value) = dependency.as_ref().map_or_else(
            || (key.to_owned(), value.to_owned()),
            Dependency::to_npm_member,
        );
        // No registry has a CI build, and npm passes over only an optional package that it cannot find.
        let is_optional = dependency.is_some_and(|dependency| dependency.selector.is_ci_build());
        if is_optional {
            &mut optional
        } else {
            &mut required
        }
        .insert(key, value.into());
    }
    members.insert("dependencies".into(), required.into());
    if !optional.is_empty() {
        optional.extend(
            members
                .get("optionalDependencies")
                .and_then(Value::as_object)
                .cloned()
                .unwrap_or_default(),
        );
        members.insert("optionalDependencies".into(), optional.into());
    }
}

fn abbreviate(members: &mut Map<String, Value>) {
    let is_install_script =
        |name: &String| matches!(name.as_str(), "preinstall" | "install" | "postinstall");
    let scripts = members.get("scripts").and_then(Value::as_object);
    let has_install_script = scripts.is_some_and(|scripts| scripts.keys().any(is_install_script));
    members.retain(|key, _| INSTALL_MEMBERS.contains(&key.as_str()));
    if has_install_script {
        members.insert("hasInstallScript".into(), true.into());
    }
}
