//! The rules that say whether a name and a version are free to be published.

use crate::error::{Error, ErrorKind, Result};
use crate::package::PackageName;
use crate::store::{Package, Tarball};
use crate::uplink::Uplinks;

/// Refuses a version that exists, or that was unpublished with other bytes. Versions that npm
/// spells alike are one version, since npm could install only one of them.
pub fn check_version_is_free(tarball: &Tarball, local: Option<&Package>) -> Result<()> {
    let Some(local) = local else {
        return Ok(());
    };
    let id = tarball.id();

    if let Some(unpublished) = local.tombstone(&id.version)
        && unpublished != tarball.digests.sha256
    {
        let message = format!(
            "{id} was unpublished, and its number never names other bytes; raise the version"
        );
        return Err(Error::new(ErrorKind::Exists, message));
    }

    for stored in local.versions.values() {
        if stored.id().version.npm_spelling() == id.version.npm_spelling() {
            let message = format!(
                "{} already exists, and a version never changes; raise the version in \
                 package.json, or publish with `fhir-registry publish --version`",
                stored.id()
            );
            return Err(Error::new(ErrorKind::Exists, message));
        }
    }
    Ok(())
}

/// Refuses the first publish under a name that is known to belong to a package on an uplink.
pub fn check_name_is_free(
    uplinks: &Uplinks,
    name: &PackageName,
    local: Option<&Package>,
) -> Result<()> {
    if local.is_some_and(Package::is_published) {
        return Ok(());
    }
    if name.key().starts_with("hl7.") {
        check_hides_no_uplink(uplinks, name, "names that begin with hl7. belong to HL7")?;
    }
    if local.is_some_and(|package| !package.versions.is_empty()) {
        check_hides_no_uplink(uplinks, name, "it is already proxied")?;
    }
    Ok(())
}

/// Refuses a name that the rules let any uplink be asked about, unless it has an `overlay` rule.
/// No uplink is called: `reason` says why one is assumed to have the real package.
pub fn check_hides_no_uplink(uplinks: &Uplinks, name: &PackageName, reason: &str) -> Result<()> {
    if let Some(uplink) = uplinks.for_package(name).first()
        && !uplinks.allows_overlay(name)
    {
        let message = format!(
            "publishing {name} would hide the real package on the uplink {}, since {reason}; add \
             your copy with `fhir-registry import FILE`, or give the name a [[packages]] rule \
             with overlay = true, or with proxy = [] if the name is yours",
            uplink.name()
        );
        return Err(Error::new(ErrorKind::Conflict, message));
    }
    Ok(())
}

/// Whether any version of a package was downloaded from an uplink.
pub fn has_proxied_versions(package: &Package) -> bool {
    package
        .versions
        .values()
        .filter_map(|stored| stored.provenance())
        .any(|provenance| provenance.uplink.is_some())
}
