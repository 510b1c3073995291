//! Remarks on a package that never stop it from being published.

use crate::package::PackageJson;
use crate::store::PackEntry;

/// The warnings that follow from `package.json` alone.
pub fn package_json_warnings(package_json: &PackageJson) -> Vec<String> {
    let mut warnings = Vec::new();
    if package_json.is_not_for_publication() {
        warnings.push(
            "it is marked notForPublication: a local or CI build, which may differ from a release \
             of this version"
                .to_owned(),
        );
    }
    warnings
}

/// How a package departs from CRMI's advice: its artifacts should share its canonical base and
/// its version, and that version should be semver.
pub fn crmi_advice(package_json: &PackageJson, resources: &[PackEntry]) -> Vec<String> {
    let version = package_json.id.version.as_str();
    let base = package_json.text("canonical");

    let mut other_version = 0;
    let mut other_base = 0;
    for resource in resources.iter().filter(|resource| !resource.is_example) {
        let Some(artifact) = resource.head.canonical() else {
            continue;
        };
        if artifact.version.as_deref() != Some(version) {
            other_version += 1;
        }
        if base.is_some_and(|base| !artifact.url.starts_with(base)) {
            other_base += 1;
        }
    }

    let mut advice = Vec::new();
    if semver::Version::parse(version).is_err() {
        advice.push("its version is not semver".to_owned());
    }
    if other_version > 0 {
        advice.push(format!(
            "{other_version} of its artifacts do not have its version"
        ));
    }
    if other_base > 0 {
        advice.push(format!(
            "{other_base} of its artifacts have a url outside its canonical base"
        ));
    }
    advice
}
