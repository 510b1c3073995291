//! `$infer-manifest-parameters`: a manifest that pins the versions which a module definition lists.

use bytes::Bytes;
use serde_json::{Value, json};

use super::report::attach;
use super::requirements::library_of_type;
use super::{Finder, Request, target};
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Edit, Members, Output, Raw};

pub fn run(finder: &mut Finder<'_>, request: &Request) -> Result<Bytes> {
    let is_for_first_release = request.parameters.flag("v1Compatible")?.unwrap_or_default();
    let root = target::find(finder, request)?;
    let text = root.text(&finder.resolver)?;
    let library = text.raw().members();
    if library
        .first_text("type coding[code=module-definition] code")
        .is_none()
    {
        let fault = format!(
            "{root} is not of the type module-definition; give one that $data-requirements has made"
        );
        return Err(Error::new(Kind::Refused, fault));
    }
    let (mut pins, mut seen) = (Output::default(), std::collections::HashSet::new());
    for entry in library
        .items("relatedArtifact")
        .into_iter()
        .map(Raw::members)
    {
        let is_needed = matches!(
            entry.text("type").as_deref(),
            Some("depends-on" | "composed-of")
        );
        let pinned = entry
            .get("resource")
            .and_then(Canonical::read)
            .filter(|pinned| is_needed && pinned.version.is_some());
        let Some(pinned) = pinned.filter(|pinned| seen.insert(pinned.clone())) else {
            continue;
        };
        let name = match (
            type_of(finder, &entry, &pinned)?.as_str(),
            is_for_first_release,
        ) {
            ("CodeSystem", true) => "system-version",
            ("CodeSystem", false) => "default-system-version",
            (_, true) => "canonicalVersion",
            ("ValueSet", false) => "default-valueset-version",
            (_, false) => "default-canonical-version",
        };
        pins.add(name, "valueCanonical", pinned.to_string());
    }
    let blank = library_of_type("asset-collection", "InferredManifest", "draft").to_string();
    let mut manifest = Edit::of(Raw(&blank).members());
    attach(
        &mut manifest,
        "cqf-expansionParameters",
        &String::from_utf8_lossy(&pins.finish()),
    );
    if let Some(source) = root.head().canonical() {
        manifest.push(
            "relatedArtifact",
            json!({ "type": "derived-from", "resource": Value::from(source.to_string()) }),
        );
    }
    Ok(manifest.finish().into())
}

/// As the entry states it, as it is held, or as the entry's display begins. Empty if none of them tells.
fn type_of(finder: &Finder<'_>, entry: &Members<'_>, pinned: &Canonical) -> Result<String> {
    let beside = entry.get("_resource").map(Raw::members).unwrap_or_default();
    let stated = [entry, &beside]
        .iter()
        .find_map(|within| within.extension("/cqf-resourceType")?.text());
    let held =
        finder
            .resolver
            .ranked(None, &pinned.url, None, &*finder.resolver.base_context()?)?;
    let display = entry
        .text("display")
        .unwrap_or_default()
        .to_lowercase()
        .replace(' ', "");
    let displayed = ["CodeSystem", "ValueSet"]
        .into_iter()
        .find(|name| display.starts_with(&name.to_lowercase()));
    let held = held
        .first()
        .map(|held| held.hit.head.resource_type.as_str());
    Ok(stated
        .as_deref()
        .or(held)
        .or(displayed)
        .unwrap_or_default()
        .to_owned())
}
