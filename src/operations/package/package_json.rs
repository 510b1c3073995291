//! The name, the version and the `package.json` of a generated npm package.

use std::collections::{BTreeSet, HashSet};

use serde_json::{Value, json};

use super::options::PackageOptions;
use crate::error::Result;
use crate::fhir::Release;
use crate::operations::artifact::{Artifact, canonical_base};
use crate::operations::request::OperationRequest;
use crate::operations::trace::Trace;
use crate::package::{PackageId, naming};
use crate::repository::Resolver;

/// Chooses the package's name and version. The request may give them. Otherwise a guide names its
/// own package, and any other root's package is named after the root's url.
pub fn package_id(
    resolver: &Resolver,
    request: &OperationRequest,
    root: &Artifact,
) -> Result<PackageId> {
    let text = root.text(resolver)?;
    let mut guide_package = None;
    let mut name_in_guide = None;
    if root.is("ImplementationGuide") {
        guide_package = root.holder();
        let stated = text.raw().members().trimmed("packageId");
        name_in_guide = stated.and_then(|name| name.parse().ok());
    }

    let name = if let Some(requested) = request.parameters.text("packageName") {
        requested.parse()?
    } else if let Some(package) = guide_package {
        package.name.clone()
    } else if let Some(name) = name_in_guide {
        name
    } else {
        naming::name_for(&root.reference())?
    };

    let version = if let Some(requested) = request.parameters.text("packageVersion") {
        requested.parse()?
    } else if let Some(package) = guide_package {
        package.version.clone()
    } else {
        naming::version_for(root.version().unwrap_or_default())?
    };
    Ok(PackageId { name, version })
}

/// Makes the `package.json` of a package that has the nodes `kept`.
pub fn package_json(
    resolver: &Resolver,
    options: &PackageOptions,
    id: &PackageId,
    trace: &Trace,
    kept: &[usize],
) -> Result<Value> {
    let root = trace.root();
    let mut package_json = json!({ "name": id.name.as_str(), "version": id.version.as_str() });

    // A guide with only its own resources is its stored package again, and keeps that package.json.
    if options.package_only
        && root.is("ImplementationGuide")
        && let Some(holder) = root.holder()
        && let Some(original) = resolver.tarball_of(holder)?
    {
        for (key, value) in original.manifest.members() {
            package_json[key] = value.clone();
        }
        return Ok(package_json);
    }

    package_json["description"] = format!("{root}, with what it needs").into();
    if let Some(publisher) = &root.head().publisher {
        package_json["author"] = publisher.as_str().into();
    }
    package_json["type"] = "IG".into();
    package_json["canonical"] = package_canonical(root, id).into();
    package_json["fhirVersions"] = json!([resolver.release.version()]);

    // FHIR tools expect the core package. To npm it is optional, since not every registry has it.
    package_json["dependencies"] = core_dependency(resolver.release);
    package_json["optionalDependencies"] = core_dependency(resolver.release);
    for package in packages_of_omitted_dependencies(trace, kept) {
        if package.name != id.name {
            package_json["dependencies"][package.name.as_str()] = package.version.as_str().into();
        }
    }
    Ok(package_json)
}

/// The root's canonical base or, if the root has no absolute url, a URN with the package's name.
fn package_canonical(root: &Artifact, id: &PackageId) -> String {
    let reference = root.reference();
    let mut base = reference.url.as_str();
    if reference.apparent_type_and_name().is_some() {
        base = canonical_base(base).unwrap_or(base);
    }

    if base.contains(':') {
        base.to_owned()
    } else {
        format!("urn:npm:{}", id.name)
    }
}

fn core_dependency(release: Release) -> Value {
    let name = format!("hl7.fhir.{}.core", release.name());
    json!({ name: release.version() })
}

/// An artifact that is needed but was filtered out has to come from its own package.
fn packages_of_omitted_dependencies<'a>(
    trace: &'a Trace,
    kept: &[usize],
) -> BTreeSet<&'a PackageId> {
    let kept: HashSet<usize> = kept.iter().copied().collect();
    let mut packages = BTreeSet::new();
    for &index in &kept {
        for edge in &trace.nodes[index].edges {
            let node = &trace.nodes[edge.to];
            if kept.contains(&edge.to) || node.is_test || node.is_example {
                continue;
            }
            if let Some(holder) = node.artifact.holder() {
                packages.insert(holder);
            }
        }
    }
    packages
}
