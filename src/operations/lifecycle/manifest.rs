//! What a release records in its root, which makes that root a version manifest: every dependency,
//! the codes that the logic names directly, and the pins.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::member::FamilyMember;
use super::pins::{ReleasePin, ReleasePins};
use super::references::Renames;
use super::release_marks::{ADDED_ID_PREFIX, INPUT_PARAMETERS_ID, expansion_parameters_id};
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{
    ArtifactElement, CORE_DEFINITIONS, Canonical, EditableArtifact, Link, Parameters, Pins,
    SharedJson,
};
use crate::operations::artifact::Artifact;
use crate::operations::finder::ArtifactFinder;
use crate::operations::trace::Trace;
use crate::repository::Resolver;

const DIRECT_CODE_SELECTORS: [&str; 2] = [
    "extension[url=-directReferenceCode] valueCoding",
    "contained extension[url=-directReferenceCode] valueCoding",
];

/// Everything that the root of a release depends on, at any depth.
pub struct ReleaseManifest {
    dependencies: Vec<ReleaseDependency>,
    /// The Codings of the dependencies' `directReferenceCode` extensions.
    direct_codes: Vec<Value>,
    pub pins: ReleasePins,
}

struct ReleaseDependency {
    /// The canonical that the dependency has after the release.
    canonical: Canonical,
    /// `None` if it cannot be resolved.
    artifact: Option<Artifact>,
}

impl ReleaseManifest {
    pub fn new(
        finder: &mut ArtifactFinder<'_>,
        trace: &Trace,
        renames: &Renames,
        family: &[FamilyMember],
    ) -> Result<Self> {
        let mut dependencies = Vec::new();
        let mut direct_codes = Vec::new();
        for node in &trace.nodes[1..] {
            let artifact = &node.artifact;
            let Some(current) = artifact.head().canonical() else {
                continue;
            };
            let canonical = renames.new_canonical(&current).clone();
            if canonical.version.is_none() {
                let warning = format!("{canonical} has no version, and so cannot be pinned");
                finder.report.warn(warning);
            } else if artifact.as_stored().is_none() {
                let warning = format!("{canonical} is pinned, and is held only by an endpoint");
                finder.report.warn(warning);
            }
            dependencies.push(ReleaseDependency {
                canonical,
                artifact: Some(artifact.clone()),
            });
            direct_codes.extend(direct_codes_of(&finder.resolver, artifact)?);
        }
        dependencies.extend(unresolved_dependencies(&finder.resolver, trace)?);

        Ok(Self {
            dependencies,
            direct_codes,
            pins: ReleasePins::choose(finder, trace, renames, family)?,
        })
    }

    /// Writes the manifest into the root. `stored_text` is the root's JSON before the release.
    pub fn record_in(&self, root: &mut EditableArtifact, stored_text: &str) -> Result<()> {
        self.record_dependencies(root);
        if root.resource_type() == "Library" {
            self.record_direct_codes(root);
        }
        self.record_pins(root, stored_text)
    }

    /// Adds a `depends-on` for each dependency. If the author has one for it, the two are merged.
    fn record_dependencies(&self, root: &mut EditableArtifact) {
        let mut resolved = HashMap::new();
        let mut entries = root.all(ArtifactElement::RelatedArtifact);
        for (number, dependency) in self.dependencies.iter().enumerate() {
            entries.push(added_dependency(number, &dependency.canonical.to_string()));
            if let Some(artifact) = &dependency.artifact {
                resolved.insert(&dependency.canonical, artifact);
            }
        }

        let mut merged: Vec<Value> = Vec::new();
        let mut dependency_indexes: HashMap<Canonical, usize> = HashMap::new();
        for mut entry in entries {
            let Some(canonical) = self.pin_entry(&mut entry) else {
                merged.push(entry);
                continue;
            };
            if let Some(artifact) = resolved.get(&canonical) {
                describe_target(&mut entry, artifact);
            }

            if entry["type"] != "depends-on" {
                merged.push(entry);
            } else if let Some(&earlier) = dependency_indexes.get(&canonical) {
                add_extensions(&mut merged[earlier], extensions_of(&entry));
            } else {
                dependency_indexes.insert(canonical, merged.len());
                merged.push(entry);
            }
        }
        root.set_all(ArtifactElement::RelatedArtifact, merged);
    }

    /// Gives an open `depends-on` or `composed-of` entry its pinned version. Returns the canonical
    /// that the entry then has, or `None` for an entry of any other type.
    fn pin_entry(&self, entry: &mut Value) -> Option<Canonical> {
        if entry["type"] != "depends-on" && entry["type"] != "composed-of" {
            return None;
        }
        let written = entry["resource"].as_str()?;
        let canonical = Canonical::parse(written);
        match self.pins.pin_for(&canonical) {
            Some(pin) if !written.contains('#') => {
                entry["resource"] = pin.canonical.to_string().into();
                Some(pin.canonical.clone())
            }
            _ => Some(canonical),
        }
    }

    fn record_direct_codes(&self, root: &mut EditableArtifact) {
        let key_of = |coding: &Value| format!("{}|{}", coding["system"], coding["code"]);
        let mut present: HashSet<String> = root
            .items("extension")
            .iter()
            .map(|extension| key_of(&extension["valueCoding"]))
            .collect();

        let url = format!("{CORE_DEFINITIONS}cqf-directReferenceCode");
        let mut extensions = Vec::new();
        for coding in &self.direct_codes {
            if present.insert(key_of(coding)) {
                let id = format!("{ADDED_ID_PREFIX}code-{}", extensions.len());
                extensions.push(json!({ "id": id, "url": url, "valueCoding": coding }));
            }
        }
        root.extend("extension", extensions);
    }

    /// Adds the pins to the root's expansion parameters. If the author wrote such parameters, a
    /// copy of them is kept, from which a later draft restores them.
    fn record_pins(&self, root: &mut EditableArtifact, stored_text: &str) -> Result<()> {
        let id = if let Some(id) = expansion_parameters_id(stored_text) {
            let Some(authored) = root.contained(&id).cloned() else {
                return Err(Error::new(
                    ErrorKind::Refused,
                    "its expansion parameters are not among its contained resources; contain them",
                ));
            };
            root.attach("cqf-inputParameters", INPUT_PARAMETERS_ID, authored);
            id
        } else if self.pins.all().is_empty() {
            // Expansion parameters, even empty ones, would make the root's `relatedArtifact`
            // entries count as pins.
            return Ok(());
        } else {
            let empty = json!({ "resourceType": "Parameters" });
            root.attach("cqf-expansionParameters", "exp-params", empty)
        };

        match root.contained(&id) {
            Some(parameters) => add_pins(parameters, self.pins.all()),
            None => Ok(()),
        }
    }
}

fn direct_codes_of(resolver: &Resolver, artifact: &Artifact) -> Result<Vec<Value>> {
    let mut codings = Vec::new();
    if artifact.outline.links.iter().any(Link::is_direct_code) {
        let text = artifact.text(resolver)?;
        let resource = text.raw().members();
        for selector in DIRECT_CODE_SELECTORS {
            resource.select(selector, &mut |coding| codings.push(coding.to_value()));
        }
    }
    Ok(codings)
}

/// The canonical references that cannot be resolved. They are listed as they were written.
fn unresolved_dependencies(resolver: &Resolver, trace: &Trace) -> Result<Vec<ReleaseDependency>> {
    let context = resolver.base_context()?;
    let mut dependencies = Vec::new();
    for missing in &trace.missing {
        let link = &missing.reached_by.link;
        let url = &link.target.url;
        let mut version = link.target.version.as_deref();
        // The version that one value set names for a code system which is not stored at all must
        // not become a pin for all other value sets.
        if link.has_version_element()
            && resolver
                .ranked_candidates(None, url, None, &context)?
                .is_empty()
        {
            version = None;
        }
        if link.target.as_relative().is_none() {
            dependencies.push(ReleaseDependency {
                canonical: Canonical::new(url, version),
                artifact: None,
            });
        }
    }
    Ok(dependencies)
}

/// Adds to a Parameters resource the pins that it does not imply yet. Each replaces the author's
/// pins for its url.
fn add_pins(parameters: &mut Value, pins: &[ReleasePin]) -> Result<()> {
    let authored = read_pins(parameters).map_err(|error| {
        error
            .about("its expansion parameters")
            .with_kind(ErrorKind::Refused)
    })?;
    let new_pins: Vec<&ReleasePin> = pins.iter().filter(|pin| !implies(&authored, pin)).collect();
    let new_urls: HashSet<&String> = new_pins.iter().map(|pin| &pin.canonical.url).collect();

    let mut entries = parameters["parameter"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    entries.retain(|entry| pinned_url(entry).is_none_or(|url| !new_urls.contains(&url)));
    for (number, pin) in new_pins.iter().enumerate() {
        entries.push(pin.as_parameter(number));
    }
    if !entries.is_empty() {
        parameters["parameter"] = entries.into();
    }
    Ok(())
}

fn read_pins(parameters: &Value) -> Result<Pins> {
    let text = SharedJson(parameters.to_string().into());
    Pins::read(&Parameters::read(&text)?)
}

/// Whether the author's pins give the same version as this one, and are at least as strong.
fn implies(authored: &Pins, pin: &ReleasePin) -> bool {
    let Some(wanted) = authored.apply(&Canonical::new(&pin.canonical.url, None)) else {
        return false;
    };
    wanted.version == pin.canonical.version && (wanted.is_forced() || !pin.is_forced)
}

/// The url that an expansion parameter pins, or `None` if the parameter is not a pin.
fn pinned_url(parameter: &Value) -> Option<String> {
    if !Pins::is_parameter(parameter["name"].as_str()?) {
        return None;
    }
    let members = parameter.as_object()?;
    let (_, value) = members.iter().find(|(key, _)| key.starts_with("value"))?;
    Some(Canonical::parse(value.as_str()?).url)
}

/// Adds a `depends-on` for each component, for clients that read no other type of entry.
pub fn list_components_as_dependencies(document: &mut EditableArtifact) {
    let mut entries = document.all(ArtifactElement::RelatedArtifact);
    let mut listed: HashSet<&str> = resources_of_type(&entries, "depends-on").collect();

    let mut added = Vec::new();
    for component in resources_of_type(&entries, "composed-of") {
        if listed.insert(component) {
            added.push(added_dependency(added.len(), component));
        }
    }
    if !added.is_empty() {
        entries.extend(added);
        document.set_all(ArtifactElement::RelatedArtifact, entries);
    }
}

/// The `resource` of each `relatedArtifact` entry of one type.
fn resources_of_type<'a>(entries: &'a [Value], relation: &'a str) -> impl Iterator<Item = &'a str> {
    entries
        .iter()
        .filter(move |entry| entry["type"] == relation)
        .filter_map(|entry| entry["resource"].as_str())
}

/// A `relatedArtifact` entry that is marked as added. `number` makes its element id unique.
fn added_dependency(number: usize, resource: &str) -> Value {
    json!({
        "id": format!("{ADDED_ID_PREFIX}{number}"),
        "type": "depends-on",
        "resource": resource,
    })
}

/// Gives a `relatedArtifact` entry its target's type, and a display if it has none.
fn describe_target(entry: &mut Value, target: &Artifact) {
    let head = target.head();
    if entry.get("display").is_none()
        && let Some(name) = head.title.as_ref().or(head.name.as_ref())
    {
        entry["display"] = format!("{} {name}", head.resource_type).into();
    }
    let url = format!("{CORE_DEFINITIONS}cqf-resourceType");
    let extension = json!({ "url": url, "valueCode": head.resource_type });
    add_extensions(entry, vec![extension]);
}

fn extensions_of(entry: &Value) -> Vec<Value> {
    entry["extension"].as_array().cloned().unwrap_or_default()
}

/// Adds those of the extensions that the entry does not have yet.
fn add_extensions(entry: &mut Value, mut additions: Vec<Value>) {
    let mut extensions = extensions_of(entry);
    additions.retain(|addition| !extensions.contains(addition));
    if !additions.is_empty() {
        extensions.extend(additions);
        entry["extension"] = extensions.into();
    }
}
