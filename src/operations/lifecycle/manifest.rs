//! What a release records in its root, and how a new draft takes that out again.
//!
//! Whatever a release adds has an element id that begins with [`ADDED`]. So a draft can tell it from what the author
//! wrote, and the next release begins afresh.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::Member;
use super::references::Renames;
use crate::error::{Error, Kind, Result};
use crate::fhir::{
    CORE_DEFINITIONS, Canonical, Document, Element, Json, Link, Manifest, Parameters, Pins, Raw,
};
use crate::operations::Finder;
use crate::operations::artifact::Artifact;
use crate::operations::trace::Trace;

const ADDED: &str = "released-";
/// Of a pin that was also written into the references themselves.
const ADDED_IN_PLACE: &str = "released-in-place-";
const INPUT_ID: &str = "input-exp-params";

/// All that the root needs, as it will be called after the release.
#[derive(Default)]
pub struct Closure {
    needs: Vec<Need>,
    pins: Vec<Pin>,
    /// By url: the number of its pin.
    pinned: HashMap<String, usize>,
    codes: Vec<Value>,
}

struct Need {
    canonical: Canonical,
    /// `None` if it cannot be resolved.
    artifact: Option<Artifact>,
}

struct Pin {
    canonical: Canonical,
    resource_type: String,
    /// For a reference with a wildcard, which a default would not hold still.
    is_forced: bool,
    /// Whether taking this version out of every reference gives back what the author wrote.
    is_in_place: bool,
}

impl Closure {
    pub fn of(
        finder: &mut Finder<'_>,
        trace: &Trace,
        renames: &Renames,
        family: &[Member],
    ) -> Result<Self> {
        let mut closure = Self::default();
        for node in &trace.nodes[1..] {
            let Some(own) = node.artifact.head().canonical() else {
                continue;
            };
            let canonical = renames.after(&own).clone();
            if canonical.version.is_none() {
                finder.report.warn(format!(
                    "{canonical} has no version, and so cannot be pinned"
                ));
            } else if node.artifact.as_stored().is_none() {
                finder.report.warn(format!(
                    "{canonical} is pinned, and is held only by an endpoint"
                ));
            }
            closure.needs.push(Need {
                canonical,
                artifact: Some(node.artifact.clone()),
            });
            closure.gather_codes(finder, &node.artifact)?;
        }
        let around = finder.resolver.base_context()?;
        for missing in &trace.missing {
            // A version that one value set names for a code system must not become a pin for all others.
            let Link { target, .. } = &missing.reason.link;
            let is_bare = missing.reason.link.has_version_beside()
                && finder
                    .resolver
                    .ranked(None, &target.url, None, &around)?
                    .is_empty();
            let canonical =
                Canonical::new(&target.url, target.version.as_deref().filter(|_| !is_bare));
            closure
                .needs
                .extend(target.as_relative().is_none().then_some(Need {
                    canonical,
                    artifact: None,
                }));
        }
        closure.choose_pins(finder, trace, renames, family)?;
        Ok(closure)
    }

    fn choose_pins(
        &mut self,
        finder: &mut Finder<'_>,
        trace: &Trace,
        renames: &Renames,
        family: &[Member],
    ) -> Result<()> {
        let (mut explicit, mut reached) = (HashSet::new(), HashMap::<_, HashSet<_>>::new());
        let own: HashSet<_> = family
            .iter()
            .map(|member| member.stored.content_key())
            .collect();
        for node in &trace.nodes {
            explicit.extend(
                node.edges
                    .iter()
                    .map(|(_, link)| &link.target)
                    .filter(|_| own.contains(&node.artifact.content_key())),
            );
            for (to, link) in node
                .edges
                .iter()
                .filter(|(_, link)| link.target.as_relative().is_none())
            {
                let (head, asked) = (
                    trace.nodes[*to].artifact.head(),
                    link.target.version.as_deref(),
                );
                let Some(found) = head.canonical() else {
                    continue;
                };
                reached.entry(found.url.clone()).or_default().insert(*to);
                let canonical = renames.after(&found).clone();
                if canonical.version.is_some()
                    && (asked.is_none() || asked != found.version.as_deref())
                {
                    let number = *self.pinned.entry(found.url).or_insert(self.pins.len());
                    let resource_type = head.resource_type.clone();
                    let new = Pin {
                        canonical: canonical.clone(),
                        resource_type,
                        is_forced: false,
                        is_in_place: false,
                    };
                    self.pins.extend((number == self.pins.len()).then_some(new));
                    let pin = &mut self.pins[number];
                    pin.is_forced |= asked.is_some();
                    if pin.canonical != canonical {
                        finder.report.warn(format!(
                            "open references mean both {canonical} and {0}, and are pinned to {0}",
                            pin.canonical
                        ));
                    }
                }
            }
        }
        let around = finder.resolver.base_context()?;
        for pin in &mut self.pins {
            let open = Canonical::new(&pin.canonical.url, None);
            if pin.is_forced
                && reached
                    .get(&open.url)
                    .is_some_and(|versions| versions.len() > 1)
            {
                pin.is_forced = false;
                finder.report.warn(format!(
                    "{open} is needed in several versions, so a wildcard among them stays open"
                ));
            }
            pin.is_in_place = !explicit.contains(&pin.canonical)
                && finder.resolver.wanted(&open, &around).version.is_none();
        }
        Ok(())
    }

    fn gather_codes(&mut self, finder: &Finder<'_>, artifact: &Artifact) -> Result<()> {
        if artifact.outline.links.iter().any(Link::is_direct_code) {
            let text = artifact.text(&finder.resolver)?;
            for path in [
                "extension[url=-directReferenceCode] valueCoding",
                "contained extension[url=-directReferenceCode] valueCoding",
            ] {
                text.raw()
                    .members()
                    .select(path, &mut |coding| self.codes.push(coding.to_value()));
            }
        }
        Ok(())
    }

    /// The version to write into a reference to something that is not released with the root.
    pub fn version_in_place(&self, link: &Link) -> Option<Option<String>> {
        let pin = self
            .pin_for(&link.target)
            .filter(|pin| pin.is_in_place && is_pinned_in_place(link))?;
        Some(pin.canonical.version.clone())
    }

    fn pin_for(&self, open: &Canonical) -> Option<&Pin> {
        self.pins.get(
            *self
                .pinned
                .get(&open.url)
                .filter(|_| open.version.is_none())?,
        )
    }

    /// `authored` is the root's text as it is stored.
    pub fn record_in(&self, root: &mut Document, authored: &str) -> Result<()> {
        self.record_needs(root);
        if root.resource_type() == "Library" {
            let key = |coding: &Value| format!("{}|{}", coding["system"], coding["code"]);
            let mut seen: HashSet<_> = root
                .items("extension")
                .iter()
                .map(|extension| key(&extension["valueCoding"]))
                .collect();
            let url = format!("{CORE_DEFINITIONS}cqf-directReferenceCode");
            let lifted = self
                .codes
                .iter()
                .filter(|coding| seen.insert(key(coding)))
                .enumerate();
            root.extend("extension", lifted.map(|(number, coding)| json!({ "id": format!("{ADDED}code-{number}"), "url": url, "valueCoding": coding })));
        }
        self.record_pins(root, parameters_id(authored))
    }

    fn record_needs(&self, root: &mut Document) {
        let held: HashMap<_, _> = self
            .needs
            .iter()
            .filter_map(|need| Some((&need.canonical, need.artifact.as_ref()?)))
            .collect();
        let (mut entries, mut places) = (Vec::<Value>::new(), HashMap::new());
        let added = self
            .needs
            .iter()
            .enumerate()
            .map(|(number, need)| dependency(number, &need.canonical.to_string()));
        for mut entry in root.all(Element::RelatedArtifact).into_iter().chain(added) {
            let is_dependency = entry["type"] == "depends-on";
            let Some(written) = entry["resource"]
                .as_str()
                .filter(|_| is_dependency || entry["type"] == "composed-of")
            else {
                entries.push(entry);
                continue;
            };
            let mut canonical = Canonical::parse(written);
            if let Some(pin) = self.pin_for(&canonical).filter(|_| !written.contains('#')) {
                canonical = pin.canonical.clone();
                entry["resource"] = canonical.to_string().into();
            }
            held.get(&canonical)
                .into_iter()
                .for_each(|artifact| describe(&mut entry, artifact));
            match is_dependency
                .then(|| *places.entry(canonical).or_insert(entries.len()))
                .and_then(|place| entries.get_mut(place))
            {
                Some(earlier) => add_extensions(
                    earlier,
                    entry["extension"].as_array().cloned().unwrap_or_default(),
                ),
                None => entries.push(entry),
            }
        }
        root.set_all(Element::RelatedArtifact, entries);
    }

    fn record_pins(&self, root: &mut Document, id: Option<String>) -> Result<()> {
        let id = match id {
            Some(id) => {
                let missing = || {
                    Error::new(
                        Kind::Refused,
                        "its expansion parameters are not among its contained resources; contain them",
                    )
                };
                let authored = root.contained(&id).ok_or_else(missing)?.clone();
                root.attach("cqf-inputParameters", INPUT_ID, authored);
                id
            }
            // Only with parameters do the entries of what is no manifest count as pins.
            None if self.pins.is_empty() => return Ok(()),
            None => root.attach(
                "cqf-expansionParameters",
                "exp-params",
                json!({ "resourceType": "Parameters" }),
            ),
        };
        let Some(parameters) = root.contained(&id) else {
            return Ok(());
        };
        let authored = Parameters::read(&Json(parameters.to_string().into()))
            .and_then(|authored| Pins::read(&authored));
        let authored = authored.map_err(|error| {
            error
                .about("its expansion parameters")
                .of_kind(Kind::Refused)
        })?;
        let is_laid_down = |pin: &&Pin| {
            let wanted = authored.apply(&Canonical::new(&pin.canonical.url, None));
            wanted.is_some_and(|wanted| {
                wanted.version == pin.canonical.version && (wanted.is_forced() || !pin.is_forced)
            })
        };
        let new: Vec<_> = self.pins.iter().filter(|pin| !is_laid_down(pin)).collect();
        let replaced: HashSet<_> = new.iter().map(|pin| pin.canonical.url.as_str()).collect();
        let mut all = parameters["parameter"]
            .as_array()
            .cloned()
            .unwrap_or_default();
        all.retain(|parameter| {
            pinned_by(parameter).is_none_or(|pinned| !replaced.contains(pinned.url.as_str()))
        });
        all.extend(
            new.iter()
                .enumerate()
                .map(|(number, pin)| pin.as_parameter(number)),
        );
        if !all.is_empty() {
            parameters["parameter"] = all.into();
        }
        Ok(())
    }
}

impl Pin {
    fn as_parameter(&self, number: usize) -> Value {
        let kind = match self.resource_type.as_str() {
            "CodeSystem" => "system",
            "ValueSet" => "valueset",
            _ => "canonical",
        };
        json!({
            "id": format!("{}pin-{number}", if self.is_in_place { ADDED_IN_PLACE } else { ADDED }),
            "name": format!("{}-{kind}-version", if self.is_forced { "force" } else { "default" }),
            "valueCanonical": self.canonical.to_string(),
        })
    }
}

/// A code system's version is left to the manifest, and a differential must agree with its snapshot.
pub fn is_pinned_in_place(link: &Link) -> bool {
    !link.has_version_beside() && !link.is_in_differential() && !link.is_profile_claim()
}

/// Clients that read only `depends-on` then find the components too.
pub fn list_components_as_dependencies(document: &mut Document) {
    let entries = document.all(Element::RelatedArtifact);
    let of_type = |kind: &'static str| {
        entries
            .iter()
            .filter(move |entry| entry["type"] == kind)
            .filter_map(|entry| entry["resource"].as_str())
    };
    let mut listed: HashSet<_> = of_type("depends-on").collect();
    let added = of_type("composed-of")
        .filter(|component| listed.insert(component))
        .enumerate();
    let added: Vec<_> = added
        .map(|(number, component)| dependency(number, component))
        .collect();
    if !added.is_empty() {
        document.set_all(
            Element::RelatedArtifact,
            [entries.as_slice(), &added].concat(),
        );
    }
}

/// The versions that the release of this root wrote into references.
pub fn pinned_by_release(root: &str) -> HashSet<Canonical> {
    let mut pinned = HashSet::new();
    Raw(root)
        .members()
        .select("contained parameter", &mut |parameter| {
            let parameter = parameter.members();
            let is_in_place = parameter
                .text("id")
                .is_some_and(|id| id.starts_with(ADDED_IN_PLACE));
            pinned.extend(
                parameter
                    .value()
                    .filter(|_| is_in_place)
                    .and_then(Canonical::read),
            );
        });
    pinned
}

/// Takes out what a release has added.
pub fn undo(document: &mut Document) {
    let is_authored = |item: &Value| !item["id"].as_str().is_some_and(|id| id.starts_with(ADDED));
    document.retain("extension", |extension| {
        is_authored(extension) && is_authored(&extension["valueRelatedArtifact"])
    });
    document.retain("relatedArtifact", is_authored);
    let pointers = Value::from(document.items("extension"));
    let Some(id) = parameters_id(
        &json!({ "extension": pointers, "definition": document.content.get("definition") })
            .to_string(),
    ) else {
        return;
    };
    // A test case has input parameters of its own, which are no copy of anything.
    let is_manifest =
        document.resource_type() == "Library" && !document.content.contains_key("content");
    let inputs = pointers.as_array().into_iter().flatten().filter(|pointer| {
        pointer["url"]
            .as_str()
            .is_some_and(|url| url.ends_with("-inputParameters"))
    });
    let mut inputs = inputs.filter_map(|pointer| {
        pointer["valueReference"]["reference"]
            .as_str()?
            .strip_prefix('#')
    });
    let input_id =
        inputs.rfind(|input| *input != id && (is_manifest || input.starts_with(INPUT_ID)));
    let input = input_id.and_then(|input_id| document.contained(input_id).cloned());
    let Some(parameters) = document.contained(&id) else {
        return;
    };
    if let Some((input, input_id)) = input.zip(input_id) {
        *parameters = input;
        parameters["id"] = id.into();
        document.detach(input_id);
    } else if parameters["parameter"]
        .as_array()
        .is_some_and(|all| !all.is_empty() && !all.iter().any(is_authored))
    {
        document.detach(&id);
    }
}

fn parameters_id(text: &str) -> Option<String> {
    Manifest::parameters_reference(&Raw(text).members())
        .map(|reference| reference.trim_start_matches('#').to_owned())
}

fn pinned_by(parameter: &Value) -> Option<Canonical> {
    let (_, value) = parameter
        .as_object()?
        .iter()
        .find(|(key, _)| key.starts_with("value"))?;
    Some(Canonical::parse(value.as_str().filter(|_| {
        parameter["name"].as_str().is_some_and(Pins::is_parameter)
    })?))
}

fn dependency(number: usize, resource: &str) -> Value {
    json!({ "id": format!("{ADDED}{number}"), "type": "depends-on", "resource": resource })
}

fn describe(entry: &mut Value, artifact: &Artifact) {
    let head = artifact.head();
    if let (None, Some(name)) = (
        entry.get("display"),
        head.title.as_ref().or(head.name.as_ref()),
    ) {
        entry["display"] = format!("{} {name}", head.resource_type).into();
    }
    let url = format!("{CORE_DEFINITIONS}cqf-resourceType");
    add_extensions(
        entry,
        vec![json!({ "url": url, "valueCode": head.resource_type })],
    );
}

fn add_extensions(entry: &mut Value, more: Vec<Value>) {
    let mut all = entry["extension"].as_array().cloned().unwrap_or_default();
    let new: Vec<_> = more
        .into_iter()
        .filter(|extension| !all.contains(extension))
        .collect();
    if !new.is_empty() {
        all.extend(new);
        entry["extension"] = all.into();
    }
}
