//! `$infer-manifest-parameters`: makes a version manifest that pins the versions which a module
//! definition lists.

use std::collections::HashSet;

use bytes::Bytes;
use serde_json::json;

use super::finder::ArtifactFinder;
use super::generated::{attach_contained, empty_library, is_module_definition};
use super::request::OperationRequest;
use super::target::find_root;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{Canonical, ObjectEditor, ParametersWriter, RawJson, RawObject};
use crate::repository::Resolver;

/// The names of pin parameters, which changed after CRMI's first version.
#[derive(Clone, Copy)]
enum PinNames {
    CrmiV1,
    Current,
}

impl PinNames {
    fn for_type(self, resource_type: Option<&str>) -> &'static str {
        match (self, resource_type) {
            (Self::CrmiV1, Some("CodeSystem")) => "system-version",
            (Self::CrmiV1, _) => "canonicalVersion",
            (Self::Current, Some("CodeSystem")) => "default-system-version",
            (Self::Current, Some("ValueSet")) => "default-valueset-version",
            (Self::Current, _) => "default-canonical-version",
        }
    }
}

pub fn run(finder: &mut ArtifactFinder<'_>, request: &OperationRequest) -> Result<Bytes> {
    let pin_names = if request.is_set("v1Compatible")? {
        PinNames::CrmiV1
    } else {
        PinNames::Current
    };
    let root = find_root(finder, request)?;
    let text = root.text(&finder.resolver)?;
    let library = text.raw().members();
    if !is_module_definition(&library) {
        let message = format!(
            "{root} is not of the type module-definition; give one that $data-requirements has made"
        );
        return Err(Error::new(ErrorKind::Refused, message));
    }

    let pins = pins_for(&finder.resolver, &library, pin_names)?;
    let pins = String::from_utf8_lossy(&pins);

    let empty = empty_library("asset-collection", "InferredManifest", "draft").to_string();
    let mut manifest = ObjectEditor::of(RawJson(&empty).members());
    attach_contained(&mut manifest, "cqf-expansionParameters", &pins);
    if let Some(source) = root.head().canonical() {
        let related = json!({ "type": "derived-from", "resource": source.to_string() });
        manifest.push("relatedArtifact", related);
    }
    Ok(manifest.finish().into())
}

/// A Parameters resource with a pin for each dependency or component that has a version.
fn pins_for(resolver: &Resolver, library: &RawObject<'_>, names: PinNames) -> Result<Bytes> {
    let mut pins = ParametersWriter::default();
    let mut seen = HashSet::new();
    for entry in library.items("relatedArtifact") {
        let entry = entry.members();
        let relation = entry.text("type");
        if !matches!(relation.as_deref(), Some("depends-on" | "composed-of")) {
            continue;
        }
        let Some(canonical) = entry.get("resource").and_then(Canonical::read) else {
            continue;
        };
        if canonical.version.is_some() && seen.insert(canonical.clone()) {
            let resource_type = resource_type_of(resolver, &entry, &canonical)?;
            let name = names.for_type(resource_type.as_deref());
            pins.add(name, "valueCanonical", canonical.to_string());
        }
    }
    Ok(pins.finish())
}

/// The type of the resource that a `relatedArtifact` entry refers to. It is taken from the entry's
/// extension, or else from a stored copy, or else from the entry's display.
fn resource_type_of(
    resolver: &Resolver,
    entry: &RawObject<'_>,
    canonical: &Canonical,
) -> Result<Option<String>> {
    let context = resolver.base_context()?;
    let stored = resolver.ranked_candidates(None, &canonical.url, None, &context)?;

    // The extension may be on the entry, or on its `resource` element.
    let resource_element = entry
        .get("_resource")
        .map(RawJson::members)
        .unwrap_or_default();
    for element in [entry, &resource_element] {
        if let Some(stated) = element
            .extension("/cqf-resourceType")
            .and_then(RawJson::text)
        {
            return Ok(Some(stated.into_owned()));
        }
    }
    if let Some(stored) = stored.first() {
        return Ok(Some(stored.hit.head.resource_type.clone()));
    }
    let display = entry.text("display").unwrap_or_default();
    Ok(type_in_display(&display).map(str::to_owned))
}

/// CQL tooling writes displays like "Code system LOINC" and "Value set Diabetes".
fn type_in_display(display: &str) -> Option<&'static str> {
    let display = display.to_lowercase().replace(' ', "");
    ["CodeSystem", "ValueSet"]
        .into_iter()
        .find(|name| display.starts_with(&name.to_lowercase()))
}
