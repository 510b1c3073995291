//! Adds the examples of a profile to its trace.

use std::collections::HashSet;

use super::graph::{IncomingLink, ROOT, Trace};
use crate::error::Result;
use crate::fhir::{Canonical, DependencyRole, Link, RawObject};
use crate::operations::artifact::Artifact;
use crate::repository::Resolver;

/// If the root is a profile in a package, adds the examples that this package has for it: those
/// that its guide lists for the profile, and those that claim to conform to it.
pub fn add_examples(resolver: &Resolver, trace: &mut Trace) -> Result<()> {
    let root = trace.root().clone();
    if !root.is("StructureDefinition") {
        return Ok(());
    }
    let Some(holder) = root.holder() else {
        return Ok(());
    };
    let Some(profile_url) = root.url() else {
        return Ok(());
    };

    let mut listed = HashSet::new();
    if let Some(guide) = resolver.guide_of(holder)? {
        let text = resolver.text(&guide.hit)?;
        listed = examples_listed_in(&text.raw().members(), profile_url);
    }

    for candidate in resolver.resources_of(holder)? {
        let head = &candidate.hit.head;
        let id = head.id.as_deref().unwrap_or_default();
        let reference = Canonical::new(&format!("{}/{id}", head.resource_type), None);
        let is_listed = listed.contains(&reference);
        if !is_listed && !candidate.hit.is_example() {
            continue;
        }

        let example = Artifact::stored(resolver, candidate)?;
        if is_listed || claims_profile(&example, profile_url) {
            let link = Link::to(reference).with_role(DependencyRole::Example);
            trace.add(example, IncomingLink { from: ROOT, link });
        }
    }
    Ok(())
}

/// The `Type/id` of each resource that an ImplementationGuide calls an example of the profile.
fn examples_listed_in(guide: &RawObject<'_>, profile_url: &str) -> HashSet<Canonical> {
    let mut examples = HashSet::new();
    guide.select("definition resource", &mut |entry| {
        let entry = entry.members();
        // R5 calls the element `profile`, and R4 `exampleCanonical`.
        let profiles = [entry.items("exampleCanonical"), entry.items("profile")].concat();
        let is_for_profile = profiles
            .into_iter()
            .filter_map(Canonical::read)
            .any(|profile| profile.url == profile_url);
        if is_for_profile && let Some(reference) = entry.get("reference").and_then(Canonical::read)
        {
            examples.insert(reference);
        }
    });
    examples
}

fn claims_profile(example: &Artifact, profile_url: &str) -> bool {
    let links = &example.outline.links;
    links
        .iter()
        .any(|link| link.target.url == profile_url && link.is_profile_claim())
}
