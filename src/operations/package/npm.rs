//! A package as a FHIR npm tarball. The same resources always give the same bytes.

use std::collections::{BTreeMap, HashSet};
use std::io::{BufWriter, Seek};

use serde_json::{Value, json};

use super::Package;
use super::shaping::Shaper;
use crate::error::Result;
use crate::fhir::{Canonical, Json, Release, hashed_id, is_client_id};
use crate::operations::artifact::Artifact;
use crate::operations::trace::{Node, Trace};
use crate::operations::{Finder, Request};
use crate::package::repack::Packer;
use crate::package::{PackageId, naming};

/// What `.index.json` repeats of each resource.
const INDEXED: [&str; 9] = [
    "resourceType",
    "id",
    "url",
    "version",
    "kind",
    "type",
    "supplements",
    "content",
    "derivation",
];

/// A resource with its id in the package, where no two of a type may share one.
struct Member<'a> {
    number: usize,
    node: &'a Node,
    id: String,
}

pub fn pack(
    finder: &Finder<'_>,
    request: &Request,
    trace: &Trace,
    kept: &[usize],
    shaper: &Shaper,
    is_own_only: bool,
) -> Result<Package> {
    let root = &trace.nodes[0].artifact;
    let id = identity(finder, request, root)?;
    let (members, manifest) = (
        members(trace, kept),
        manifest(finder, &id, trace, kept, is_own_only)?,
    );
    let mut file = tempfile::tempfile_in(&finder.service.scratch)?;
    let (mut packer, mut indexes) = (
        Packer::new(BufWriter::new(&file)),
        BTreeMap::<_, Vec<_>>::new(),
    );
    packer.add_bytes("package/package.json", format!("{manifest:#}\n").as_bytes())?;
    let mut add = |folder: &'static str, name: String, resource: Json| {
        let (resource_members, mut entry) = (resource.raw().members(), json!({ "filename": name }));
        INDEXED.iter().for_each(|key| {
            resource_members
                .text(key)
                .into_iter()
                .for_each(|text| entry[key] = text.into())
        });
        indexes.entry(folder).or_default().push(entry);
        packer.add_bytes(&format!("{folder}/{name}"), &resource.0)
    };
    if !root.is("ImplementationGuide") {
        let guide = guide(&id, &manifest, &members, finder.resolver.release);
        add(
            "package",
            format!("ImplementationGuide-{}.json", guide_id(&id)),
            Json(format!("{guide:#}\n").into()),
        )?;
    }
    for Member { number, node, id } in &members {
        let (head, folder) = (
            node.artifact.head(),
            if is_example(node) {
                "package/example"
            } else {
                "package"
            },
        );
        let copy = shaper.copy_of(
            *number,
            &node.artifact,
            Some(id.as_str()).filter(|id| head.id.as_deref() != Some(id)),
        )?;
        add(
            folder,
            format!("{}-{id}.json", head.resource_type),
            Json(copy),
        )?;
    }
    for (folder, files) in indexes {
        packer.add_bytes(
            &format!("{folder}/.index.json"),
            format!("{:#}\n", json!({ "index-version": 2, "files": files })).as_bytes(),
        )?;
    }
    packer.finish()?;
    file.rewind()?;
    Ok(Package::Tarball(id, file))
}

/// Clients do not load the example folder, so what has a url goes there only if it came from there.
fn is_example(node: &Node) -> bool {
    let is_from_there = node
        .artifact
        .as_stored()
        .filter(|_| node.artifact.holder().is_some())
        .map(|stored| stored.hit.is_example());
    node.reason.is_some()
        && is_from_there.unwrap_or(node.is_example && node.artifact.head().canonical().is_none())
}

fn members<'a>(trace: &'a Trace, kept: &[usize]) -> Vec<Member<'a>> {
    let mut taken = HashSet::new();
    let member = |&number: &usize| {
        let node = &trace.nodes[number];
        let head = node.artifact.head();
        // The id is in the name of the file, and some file systems ignore case.
        let own = head.id.clone().filter(|id| {
            is_client_id(id) && taken.insert((&head.resource_type, id.to_ascii_lowercase()))
        });
        Member {
            number,
            node,
            id: own
                .unwrap_or_else(|| hashed_id(head.id.as_deref(), &node.artifact.content_key().0.0)),
        }
    };
    kept.iter().map(member).collect()
}

/// A guide names its package. Any other artifact's is named after its url.
fn identity(finder: &Finder<'_>, request: &Request, root: &Artifact) -> Result<PackageId> {
    let is_guide = root.is("ImplementationGuide");
    let (text, own) = (
        root.text(&finder.resolver)?,
        root.holder().filter(|_| is_guide),
    );
    let stated = text
        .raw()
        .members()
        .trimmed("packageId")
        .filter(|_| is_guide)
        .and_then(|name| name.parse().ok());
    let name = match (
        request.parameters.text("packageName"),
        own.map(|own| own.name.clone()).or(stated),
    ) {
        (Some(asked), _) => asked.parse()?,
        (None, Some(name)) => name,
        (None, None) => naming::name_for(&root.reference())?,
    };
    let version = match (request.parameters.text("packageVersion"), own) {
        (Some(asked), _) => asked.parse()?,
        (None, Some(own)) => own.version.clone(),
        (None, None) => naming::version_for(root.head().version.as_deref().unwrap_or_default())?,
    };
    Ok(PackageId { name, version })
}

fn manifest(
    finder: &Finder<'_>,
    id: &PackageId,
    trace: &Trace,
    kept: &[usize],
    is_own_only: bool,
) -> Result<Value> {
    let (root, release) = (&trace.nodes[0].artifact, finder.resolver.release);
    let mut manifest = json!({ "name": id.name.as_str(), "version": id.version.as_str() });
    if let Some(holder) = root
        .holder()
        .filter(|_| is_own_only && root.is("ImplementationGuide"))
        && let Some(original) = finder.resolver.package(holder)?
    {
        original
            .manifest
            .members()
            .iter()
            .for_each(|(key, value)| manifest[key] = value.clone());
        return Ok(manifest);
    }
    let Canonical { url, .. } = root.reference();
    let base = root
        .reference()
        .apparent_name()
        .and_then(|_| url.rsplitn(3, '/').nth(2))
        .unwrap_or(&url);
    manifest["description"] = format!("{root}, with what it needs").into();
    root.head()
        .publisher
        .iter()
        .for_each(|publisher| manifest["author"] = publisher.as_str().into());
    manifest["type"] = "IG".into();
    manifest["canonical"] = if base.contains(':') {
        base.to_owned()
    } else {
        format!("urn:npm:{}", id.name)
    }
    .into();
    manifest["fhirVersions"] = json!([release.version()]);
    // FHIR tools expect the core package. To npm it is optional, since not every registry has it.
    let core = json!({ format!("hl7.fhir.{}.core", release.name()): release.version() });
    (manifest["dependencies"], manifest["optionalDependencies"]) = (core.clone(), core);
    // What is needed and was left out has to come from its own package.
    let kept: HashSet<_> = kept.iter().collect();
    let needed = kept
        .iter()
        .flat_map(|number| &trace.nodes[**number].edges)
        .filter(|(to, _)| !kept.contains(to));
    let sources = needed
        .map(|(to, _)| &trace.nodes[*to])
        .filter(|node| !node.is_test && !node.is_example);
    let sources: std::collections::BTreeSet<_> =
        sources.filter_map(|node| node.artifact.holder()).collect();
    for source in sources.into_iter().filter(|source| source.name != id.name) {
        manifest["dependencies"][source.name.as_str()] = source.version.as_str().into();
    }
    Ok(manifest)
}

fn guide(id: &PackageId, manifest: &Value, members: &[Member<'_>], release: Release) -> Value {
    let mut guide = json!({
        "resourceType": "ImplementationGuide",
        "id": guide_id(id),
        "url": format!("{}/ImplementationGuide/{}", manifest["canonical"].as_str().unwrap_or_default(), guide_id(id)),
        "version": id.version.as_str(),
        "name": format!("Package_{}", guide_id(id).replace(['.', '-'], "_")),
        "status": members.first().and_then(|root| root.node.artifact.head().status.as_deref()).filter(|status| *status == "active").unwrap_or("draft"),
        "description": manifest["description"],
    });
    if release == Release::R3 {
        guide["fhirVersion"] = release.version().into();
        return guide;
    }
    let entry = |Member { node, id, .. }: &Member<'_>| {
        let flag = if release >= Release::R5 {
            "isExample"
        } else {
            "exampleBoolean"
        };
        let reference = format!("{}/{id}", node.artifact.head().resource_type);
        json!({ "reference": { "reference": reference }, flag: node.is_example && node.reason.is_some() })
    };
    (guide["packageId"], guide["fhirVersion"]) =
        (id.name.as_str().into(), json!([release.version()]));
    guide["definition"] = json!({ "resource": Value::from_iter(members.iter().map(entry)) });
    guide
}

/// The end of the package's name, as far as an id can hold it.
fn guide_id(id: &PackageId) -> String {
    let legal = id.name.without_scope().replace(['_', '~'], "-");
    legal[legal.len().saturating_sub(64)..].to_owned()
}
