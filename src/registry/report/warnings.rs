//! The warnings of a report that need no look inside the tarball.

use super::model::{DependencyReport, DependencyResolution};
use crate::fhir::ReleaseLabel;
use crate::package::PackageJson;
use crate::registry::checks::package_json_warnings;
use crate::registry::versions::PackageSources;
use crate::store::StoredVersion;

/// What a user of a version should know about its origin and its dependencies.
pub fn version_warnings(
    stored: &StoredVersion,
    sources: &PackageSources,
    dependencies: &[DependencyReport],
) -> Vec<String> {
    let package_json = &stored.tarball.manifest;
    let mut warnings = package_json_warnings(package_json);

    if stored.is_repacked() {
        warnings.push(
            "it was repacked from loose files, so its digests are not the publisher's".to_owned(),
        );
    } else if !stored.is_published() {
        for (uplink, offer) in sources.offers_of(&stored.id().version) {
            if let Err(difference) = offer.digests.check(&stored.tarball.digests) {
                warnings.push(format!(
                    "the uplink {} shows other bytes than those kept here ({difference})",
                    uplink.name()
                ));
            }
        }
    }

    for dependency in dependencies {
        if let Some(warning) = release_mismatch(package_json, dependency) {
            warnings.push(warning);
        }
    }
    warnings
}

/// The warning for a dependency that has no FHIR release in common with the package.
fn release_mismatch(package_json: &PackageJson, dependency: &DependencyReport) -> Option<String> {
    let DependencyResolution::Resolved {
        version,
        fhir_versions,
        ..
    } = &dependency.resolution
    else {
        return None;
    };
    let ours = release_labels(&package_json.fhir_versions());
    let theirs = release_labels(fhir_versions);
    if theirs.iter().any(|release| ours.contains(release)) {
        return None;
    }

    let our_release = ours.first()?;
    let their_release = theirs.first()?;
    Some(format!(
        "its dependency {}@{version} is built for another FHIR release: {their_release}, and not \
         {our_release}",
        dependency.name
    ))
}

fn release_labels(fhir_versions: &[String]) -> Vec<ReleaseLabel> {
    fhir_versions
        .iter()
        .filter_map(|version| ReleaseLabel::of(version))
        .collect()
}
