//! Chooses the pins of a release, so that every open reference keeps the meaning that it has now.
//!
//! A reference is open if it has no version, or has a wildcard. Each pin goes into the root's
//! expansion parameters. Where it can be undone later, it is also written *in place*, into the
//! references themselves.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::member::FamilyMember;
use super::references::Renames;
use super::release_marks::{ADDED_ID_PREFIX, IN_PLACE_ID_PREFIX, may_pin_in_place};
use crate::error::Result;
use crate::fhir::{Canonical, Link, VersionChange};
use crate::operations::finder::ArtifactFinder;
use crate::operations::report::OperationReport;
use crate::operations::trace::Trace;

/// The pins of one release, with one for each url, in the order in which the trace met them.
#[derive(Default)]
pub struct ReleasePins {
    pins: Vec<ReleasePin>,
    indexes_by_url: HashMap<String, usize>,
}

/// The version that open references to one url are fixed to.
pub struct ReleasePin {
    pub canonical: Canonical,
    resource_type: String,
    /// A reference with a wildcard needs a force pin, since a default does not apply to it.
    pub is_forced: bool,
    /// Whether the version is also written into the references. That is done only if taking it
    /// out of all of them again gives back what the author wrote.
    is_in_place: bool,
}

impl ReleasePins {
    pub fn choose(
        finder: &mut ArtifactFinder<'_>,
        trace: &Trace,
        renames: &Renames,
        family: &[FamilyMember],
    ) -> Result<Self> {
        let mut pins = Self::for_open_references(trace, renames, &mut finder.report);

        let authored_references = references_in_family(trace, family);
        let context = finder.resolver.base_context()?;
        for pin in &mut pins.pins {
            let open = Canonical::new(&pin.canonical.url, None);
            let is_already_pinned = finder
                .resolver
                .wanted_version(&open, &context)
                .version
                .is_some();
            pin.is_in_place = !is_already_pinned && !authored_references.contains(&pin.canonical);
        }
        Ok(pins)
    }

    /// Pins each open reference in the trace to the version that it resolved to.
    fn for_open_references(trace: &Trace, renames: &Renames, report: &mut OperationReport) -> Self {
        let mut pins = Self::default();
        let mut nodes_by_url: HashMap<String, HashSet<usize>> = HashMap::new();

        for edge in trace.nodes.iter().flat_map(|node| &node.edges) {
            let reference = &edge.link.target;
            if reference.as_relative().is_some() {
                continue;
            }
            let artifact = trace.artifact(edge.to);
            let Some(found) = artifact.head().canonical() else {
                continue;
            };
            let nodes = nodes_by_url.entry(found.url.clone()).or_default();
            nodes.insert(edge.to);

            let released = renames.new_canonical(&found);
            let is_exact = reference.version.is_some() && reference.version == found.version;
            if is_exact || released.version.is_none() {
                continue;
            }

            let pin = pins.get_or_add(released, artifact.resource_type());
            pin.is_forced |= reference.version.is_some();
            if pin.canonical != *released {
                report.warn(format!(
                    "open references mean both {released} and {0}, and are pinned to {0}",
                    pin.canonical
                ));
            }
        }

        // A force pin would also override the references that name other versions on purpose.
        for pin in &mut pins.pins {
            let url = &pin.canonical.url;
            let has_several_versions = nodes_by_url.get(url).is_some_and(|nodes| nodes.len() > 1);
            if pin.is_forced && has_several_versions {
                pin.is_forced = false;
                report.warn(format!(
                    "{url} is needed in several versions, so a wildcard among them stays open"
                ));
            }
        }
        pins
    }

    /// Returns the pin for the canonical's url. If there is none, it adds one for this version.
    fn get_or_add(&mut self, canonical: &Canonical, resource_type: &str) -> &mut ReleasePin {
        let next_index = self.pins.len();
        let entry = self.indexes_by_url.entry(canonical.url.clone());
        let index = *entry.or_insert(next_index);
        if index == next_index {
            self.pins.push(ReleasePin {
                canonical: canonical.clone(),
                resource_type: resource_type.to_owned(),
                is_forced: false,
                is_in_place: false,
            });
        }
        &mut self.pins[index]
    }

    pub fn all(&self) -> &[ReleasePin] {
        &self.pins
    }

    /// The pin for a reference that has no version.
    pub fn pin_for(&self, reference: &Canonical) -> Option<&ReleasePin> {
        if reference.version.is_some() {
            return None;
        }
        let index = *self.indexes_by_url.get(&reference.url)?;
        Some(&self.pins[index])
    }

    /// What the release writes into a link to an artifact that is not released with the root.
    pub fn change_in_place(&self, link: &Link) -> VersionChange {
        match self.pin_for(&link.target) {
            Some(pin) if pin.is_in_place && may_pin_in_place(link) => {
                VersionChange::to(pin.canonical.version.clone())
            }
            _ => VersionChange::Keep,
        }
    }
}

impl ReleasePin {
    /// The pin as an expansion parameter. `number` makes its element id unique.
    pub fn as_parameter(&self, number: usize) -> Value {
        let id_prefix = if self.is_in_place {
            IN_PLACE_ID_PREFIX
        } else {
            ADDED_ID_PREFIX
        };
        let strength = if self.is_forced { "force" } else { "default" };
        let subject = match self.resource_type.as_str() {
            "CodeSystem" => "system",
            "ValueSet" => "valueset",
            _ => "canonical",
        };
        json!({
            "id": format!("{id_prefix}pin-{number}"),
            "name": format!("{strength}-{subject}-version"),
            "valueCanonical": self.canonical.to_string(),
        })
    }
}

/// The resolved references in the artifacts that are being released, as their authors wrote them.
fn references_in_family<'a>(trace: &'a Trace, family: &[FamilyMember]) -> HashSet<&'a Canonical> {
    let members: HashSet<_> = family
        .iter()
        .map(|member| member.stored.content_key())
        .collect();

    let mut references = HashSet::new();
    for node in &trace.nodes {
        if members.contains(&node.artifact.content_key()) {
            references.extend(node.edges.iter().map(|edge| &edge.link.target));
        }
    }
    references
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::artifact;
    use crate::operations::trace::{IncomingLink, ROOT};

    /// The names of the pins for a root that refers to one value set. Each pair has the version in
    /// a reference, and the version that the reference resolved to.
    fn pin_names(references: &[(Option<&str>, &str)]) -> Vec<Value> {
        let mut trace = Trace::with_root(artifact("Library", "root", "1"));
        for &(written, resolved) in references {
            let value_set = artifact("ValueSet", "a", resolved);
            let link = Link::to(Canonical::new(value_set.url().unwrap(), written));
            trace.add(value_set, IncomingLink { from: ROOT, link });
        }
        let mut report = OperationReport::default();
        let pins = ReleasePins::for_open_references(&trace, &Renames::default(), &mut report);
        let parameters = pins.all().iter().map(|pin| pin.as_parameter(0));
        parameters
            .map(|parameter| parameter["name"].clone())
            .collect()
    }

    #[test]
    fn only_an_open_reference_is_pinned() {
        assert!(pin_names(&[(Some("1.2"), "1.2")]).is_empty());
        assert_eq!(pin_names(&[(None, "1.2")]), ["default-valueset-version"]);
    }

    #[test]
    fn a_wildcard_is_forced_unless_another_version_is_needed_too() {
        let wildcard = (Some("1.*"), "1.2");
        assert_eq!(pin_names(&[wildcard]), ["force-valueset-version"]);
        assert_eq!(
            pin_names(&[wildcard, (Some("2.0"), "2.0")]),
            ["default-valueset-version"]
        );
    }
}
