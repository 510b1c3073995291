//! A package as a FHIR npm tarball. The same resources always give the same bytes.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::{BufWriter, Seek};

use serde_json::{Value, json};

use super::options::PackageOptions;
use super::output::PackageOutput;
use super::package_json::{package_id, package_json};
use super::shaping::ResourceShaper;
use crate::error::Result;
use crate::fhir::{Release, SharedJson, hashed_id, is_client_id};
use crate::operations::finder::ArtifactFinder;
use crate::operations::request::OperationRequest;
use crate::operations::trace::{Trace, TraceNode};
use crate::package::PackageId;
use crate::package::repack::TarballWriter;

const MAIN_FOLDER: &str = "package";
const EXAMPLE_FOLDER: &str = "package/example";

/// The longest id that FHIR allows.
const MAX_ID_LENGTH: usize = 64;

/// The elements of each resource that `.index.json` repeats.
const INDEXED_ELEMENTS: [&str; 9] = [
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

/// A node that goes into the tarball.
struct OutgoingResource<'a> {
    node_index: usize,
    node: &'a TraceNode,
    /// Its id in the package, which no other resource of its type has.
    id: String,
}

/// Writes the nodes `kept` to a temporary file. Unless the root is an ImplementationGuide, one is
/// generated, since FHIR tools expect every package to have one.
pub fn build_tarball(
    finder: &ArtifactFinder<'_>,
    request: &OperationRequest,
    options: &PackageOptions,
    trace: &Trace,
    kept: &[usize],
    shaper: &ResourceShaper,
) -> Result<PackageOutput> {
    let resolver = &finder.resolver;
    let id = package_id(resolver, request, trace.root())?;
    let package_json = package_json(resolver, options, &id, trace, kept)?;
    let resources = assign_ids(trace, kept);

    let mut file = tempfile::tempfile_in(&finder.services.staging_folder)?;
    let mut writer = IndexedTarballWriter::new(&file);
    writer.add_json("package/package.json", &package_json)?;

    if !trace.root().is("ImplementationGuide") {
        let guide = generated_guide(&id, &package_json, &resources, resolver.release);
        let file_name = format!("ImplementationGuide-{}.json", guide_id(&id));
        writer.add_resource(MAIN_FOLDER, &file_name, &SharedJson(pretty(&guide).into()))?;
    }

    for resource in &resources {
        let artifact = &resource.node.artifact;
        let keeps_id = artifact.head().id.as_ref() == Some(&resource.id);
        let new_id = if keeps_id {
            None
        } else {
            Some(resource.id.as_str())
        };
        let text = shaper.shape(resolver, resource.node_index, artifact, new_id)?;

        let file_name = format!("{}-{}.json", artifact.resource_type(), resource.id);
        writer.add_resource(folder_for(resource.node), &file_name, &SharedJson(text))?;
    }

    writer.finish()?;
    file.rewind()?;
    Ok(PackageOutput::Tarball(id, file))
}

/// Writes a tarball, and adds an `.index.json` to each folder that has resources.
struct IndexedTarballWriter<'a> {
    packer: TarballWriter<BufWriter<&'a File>>,
    index_entries_by_folder: BTreeMap<&'static str, Vec<Value>>,
}

impl<'a> IndexedTarballWriter<'a> {
    fn new(file: &'a File) -> Self {
        Self {
            packer: TarballWriter::new(BufWriter::new(file)),
            index_entries_by_folder: BTreeMap::new(),
        }
    }

    fn add_json(&mut self, path: &str, value: &Value) -> Result<()> {
        self.packer.add_bytes(path, pretty(value).as_bytes())
    }

    fn add_resource(
        &mut self,
        folder: &'static str,
        file_name: &str,
        text: &SharedJson,
    ) -> Result<()> {
        let resource = text.raw().members();
        let mut index_entry = json!({ "filename": file_name });
        for element in INDEXED_ELEMENTS {
            if let Some(value) = resource.text(element) {
                index_entry[element] = value.into();
            }
        }
        let index_entries = self.index_entries_by_folder.entry(folder).or_default();
        index_entries.push(index_entry);

        self.packer
            .add_bytes(&format!("{folder}/{file_name}"), &text.0)
    }

    fn finish(mut self) -> Result<()> {
        for (folder, files) in std::mem::take(&mut self.index_entries_by_folder) {
            let index = json!({ "index-version": 2, "files": files });
            self.add_json(&format!("{folder}/.index.json"), &index)?;
        }
        self.packer.finish()?;
        Ok(())
    }
}

fn pretty(value: &Value) -> String {
    format!("{value:#}\n")
}

/// A resource keeps its own id if that is valid and free. Otherwise it gets one from its content.
fn assign_ids<'a>(trace: &'a Trace, kept: &[usize]) -> Vec<OutgoingResource<'a>> {
    let mut taken = HashSet::new();
    let mut resources = Vec::new();
    for &node_index in kept {
        let node = &trace.nodes[node_index];
        let resource_type = node.artifact.resource_type();
        let id = match node.artifact.head().id.as_deref() {
            // The id is part of the file's name, and some file systems ignore letter case.
            Some(id)
                if is_client_id(id) && taken.insert((resource_type, id.to_ascii_lowercase())) =>
            {
                id.to_owned()
            }
            unusable => hashed_id(unusable, &node.artifact.hash().0),
        };
        resources.push(OutgoingResource {
            node_index,
            node,
            id,
        });
    }
    resources
}

/// Clients do not load the example folder. So a resource that has a url, and may be referred to,
/// goes there only if it came from the example folder of its own package.
fn folder_for(node: &TraceNode) -> &'static str {
    let is_example = match node.artifact.as_stored() {
        _ if node.is_root() => false,
        Some(stored) if stored.hit.holder().is_some() => stored.hit.is_example(),
        _ => node.is_example && node.artifact.head().canonical().is_none(),
    };
    if is_example {
        EXAMPLE_FOLDER
    } else {
        MAIN_FOLDER
    }
}

/// An ImplementationGuide that lists the package's resources, of which the first is the root.
fn generated_guide(
    id: &PackageId,
    package_json: &Value,
    resources: &[OutgoingResource<'_>],
    release: Release,
) -> Value {
    let guide_id = guide_id(id);
    let base = package_json["canonical"].as_str().unwrap_or_default();
    let root_status = resources
        .first()
        .and_then(|root| root.node.artifact.head().status.as_deref());
    let status = if root_status == Some("active") {
        "active"
    } else {
        "draft"
    };

    let mut guide = json!({
        "resourceType": "ImplementationGuide",
        "id": guide_id,
        "url": format!("{base}/ImplementationGuide/{guide_id}"),
        "version": id.version.as_str(),
        "name": format!("Package_{}", guide_id.replace(['.', '-'], "_")),
        "status": status,
        "description": package_json["description"],
    });
    if release == Release::R3 {
        guide["fhirVersion"] = release.version().into();
        return guide;
    }

    let example_flag = if release >= Release::R5 {
        "isExample"
    } else {
        "exampleBoolean"
    };
    let mut entries = Vec::new();
    for OutgoingResource { node, id, .. } in resources {
        let reference = format!("{}/{id}", node.artifact.resource_type());
        entries.push(json!({
            "reference": { "reference": reference },
            example_flag: node.is_example && !node.is_root(),
        }));
    }
    guide["packageId"] = id.name.as_str().into();
    guide["fhirVersion"] = json!([release.version()]);
    guide["definition"] = json!({ "resource": entries });
    guide
}

/// As much of the end of the package's name as fits in an id.
fn guide_id(id: &PackageId) -> String {
    let name = id.name.without_scope().replace(['_', '~'], "-");
    name[name.len().saturating_sub(MAX_ID_LENGTH)..].to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::artifact::Artifact;
    use crate::operations::testing::{add_dependency, json_text};
    use crate::operations::trace::ROOT;

    fn with_id(resource_type: &str, id: &str) -> Artifact {
        let resource = json!({ "resourceType": resource_type, "id": id });
        Artifact::inline(json_text(&resource), None).unwrap()
    }

    #[test]
    fn ids_within_a_type_differ_in_more_than_letter_case() {
        let mut trace = Trace::with_root(with_id("Library", "common"));
        add_dependency(&mut trace, ROOT, with_id("Library", "Common"));
        add_dependency(&mut trace, ROOT, with_id("Measure", "common"));

        let resources = assign_ids(&trace, &[0, 1, 2]);
        assert_eq!(resources[0].id, "common");
        assert!(!resources[1].id.eq_ignore_ascii_case("common"));
        assert_eq!(resources[2].id, "common");
    }
}
