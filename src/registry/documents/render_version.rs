//! Writes the JSON of one version in a package document.

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::request::{DocumentForm, DocumentRequest};
use crate::package::{ClaimedDigests, Dependency, PackageJson};
use crate::registry::proxy::FetchedPackageJsons;
use crate::registry::versions::{PackageSources, VersionSource};

/// The members that npm's abbreviated form keeps.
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

/// The scripts that npm runs when it installs a package.
const INSTALL_SCRIPTS: [&str; 3] = ["preinstall", "install", "postinstall"];

/// FHIR clients fail on these members unless they are text.
const TEXT_MEMBERS: [&str; 5] = [
    "fhirVersion",
    "date",
    "unlisted",
    "description",
    "canonical",
];

/// Renders the versions of one name for one request.
pub struct VersionRenderer<'a> {
    pub sources: &'a PackageSources,
    pub fetched: &'a FetchedPackageJsons,
    pub request: &'a DocumentRequest,
}

impl VersionRenderer<'_> {
    pub fn knows_all_dependencies(&self) -> bool {
        let mut versions = self.sources.best_sources().into_values();
        versions.all(|source| {
            self.fetched
                .with_dependencies(self.sources, source)
                .is_some()
        })
    }

    /// The members of a version. `None` if the client would install it without its dependencies.
    pub fn render(&self, source: VersionSource<'_>) -> Option<Map<String, Value>> {
        let complete = self.fetched.with_dependencies(self.sources, source);
        if complete.is_none() && self.request.needs_dependencies {
            return None;
        }

        let mut members = self.merged_members(source, complete);
        members.retain(|key, _| key != "dependencies" && key != "deprecated");
        if let Some(message) = self.sources.deprecation(source) {
            members.insert("deprecated".into(), message.into());
        }
        if let Some(package_json) = complete {
            add_dependencies(&mut members, source, package_json);
        }

        let link = source.id().tarball_url(&self.request.base);
        members.insert("dist".into(), dist(source, &link));
        match self.request.form {
            DocumentForm::Full | DocumentForm::Editable => {
                self.add_fhir_members(&mut members, source, complete, link);
            }
            DocumentForm::Abbreviated => abbreviate(&mut members),
        }
        Some(members)
    }

    /// When a version was released, from the first source that says.
    pub fn release_time(&self, source: VersionSource<'_>) -> Option<Timestamp> {
        match source {
            VersionSource::Stored(stored) => Some(stored.released()),
            VersionSource::Offered(_) => {
                let mut offers = self.sources.offers_of(&source.id().version);
                offers.find_map(|(_, offer)| offer.released)
            }
        }
    }

    /// The members of the best `package.json`, with what it leaves out filled in from the others.
    fn merged_members(
        &self,
        source: VersionSource<'_>,
        complete: Option<&PackageJson>,
    ) -> Map<String, Value> {
        let id = source.id();
        let mut members = Map::new();
        members.insert("name".into(), id.name.as_str().into());
        members.insert("version".into(), id.version.as_str().into());

        if let Some(package_json) = complete {
            add_missing_members(&mut members, package_json);
        }
        add_missing_members(&mut members, source.package_json());
        if let VersionSource::Offered(_) = source {
            for (_, offer) in self.sources.offers_of(&id.version) {
                add_missing_members(&mut members, &offer.manifest);
            }
        }
        members
    }

    /// Adds the members that FHIR clients read. They fail on a `date` that is not ISO 8601, so the
    /// author's is replaced.
    fn add_fhir_members(
        &self,
        members: &mut Map<String, Value>,
        source: VersionSource<'_>,
        complete: Option<&PackageJson>,
        link: String,
    ) {
        let id = source.id();
        let fhir_version = complete
            .and_then(first_fhir_version)
            .or_else(|| first_fhir_version(source.package_json()));
        let date = self.release_time(source).map(iso_time);
        let unlisted = self.sources.unlisted_reason(&id.version);

        members.insert("_id".into(), id.to_string().into());
        members.insert("fhirVersion".into(), fhir_version.into());
        members.insert("url".into(), link.into());
        members.insert("date".into(), date.into());
        members.insert("unlisted".into(), unlisted.into());
        members.retain(|key, value| value.is_string() || !TEXT_MEMBERS.contains(&key.as_str()));
    }
}

/// A time in ISO 8601 with milliseconds, as npm writes it.
pub fn iso_time(time: Timestamp) -> String {
    format!("{time:.3}")
}

fn first_fhir_version(package_json: &PackageJson) -> Option<String> {
    package_json.fhir_versions().into_iter().next()
}

fn add_missing_members(members: &mut Map<String, Value>, package_json: &PackageJson) {
    for (key, value) in package_json.members() {
        // Simplifier's packages have `null` for what they lack, where clients expect an object.
        if !value.is_null() {
            members.entry(key).or_insert_with(|| value.clone());
        }
    }
}

fn dist(source: VersionSource<'_>, link: &str) -> Value {
    let mut dist = match source {
        VersionSource::Stored(stored) => json!(ClaimedDigests::from(&stored.tarball.digests)),
        VersionSource::Offered(offer) => json!(offer.digests),
    };
    dist["tarball"] = link.into();
    dist
}

/// Adds the dependencies, with FHIR's notations rewritten as npm's. `dependencies` is there even
/// if it is empty, so that a registry downstream can rely on it.
fn add_dependencies(
    members: &mut Map<String, Value>,
    source: VersionSource<'_>,
    package_json: &PackageJson,
) {
    let is_fhir = matches!(source, VersionSource::Stored(stored) if stored.tarball.is_fhir())
        || package_json.is_fhir();

    let mut required = Map::new();
    let mut optional = Map::new();
    for (key, value) in package_json.dependency_members() {
        // An ordinary npm package's dependencies stay as written, but for aliases in FHIR's form.
        let dependency = match Dependency::from_member(key, value) {
            Ok(dependency) if is_fhir => dependency,
            Ok(dependency) if key.contains("@npm:") && dependency.alias.is_some() => dependency,
            _ => {
                required.insert(key.to_owned(), value.into());
                continue;
            }
        };

        let (key, value) = dependency.to_npm_member();
        // No registry has a CI build, and npm skips a missing package only if it is optional.
        if dependency.selector.is_ci_build() {
            optional.insert(key, value.into());
        } else {
            required.insert(key, value.into());
        }
    }

    members.insert("dependencies".into(), required.into());
    if !optional.is_empty() {
        if let Some(Value::Object(declared)) = members.get("optionalDependencies") {
            optional.extend(declared.clone());
        }
        members.insert("optionalDependencies".into(), optional.into());
    }
}

/// Keeps only the members that an install needs.
fn abbreviate(members: &mut Map<String, Value>) {
    let scripts = members.get("scripts").and_then(Value::as_object);
    let has_install_script = scripts.is_some_and(|scripts| {
        INSTALL_SCRIPTS
            .iter()
            .any(|name| scripts.contains_key(*name))
    });

    members.retain(|key, _| INSTALL_MEMBERS.contains(&key.as_str()));
    if has_install_script {
        members.insert("hasInstallScript".into(), true.into());
    }
}
