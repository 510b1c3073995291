//! Finds what shares an artifact's lifecycle: the components that it owns, and its assessments.

use std::collections::HashSet;
use std::sync::Arc;

use super::candidate::Candidate;
use super::choice;
use super::resolver::Resolver;
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::fhir::{Canonical, Link, LinkRelation};

/// An artifact with the components that it owns.
#[derive(Default)]
pub struct ArtifactFamily {
    /// The root artifact, and then the components that it owns at any depth.
    pub members: Vec<Arc<Candidate>>,
    /// The owned components that the filter left out. What they own in turn is not looked at.
    pub excluded: Vec<Arc<Candidate>>,
}

impl Resolver {
    /// Walks the owned components of an artifact breadth first, keeping those that pass a filter.
    pub fn family(
        &self,
        root: Arc<Candidate>,
        is_included: impl Fn(&Candidate) -> bool,
    ) -> Result<ArtifactFamily> {
        let mut seen = HashSet::from([root.hit.identity]);
        let mut family = ArtifactFamily {
            members: vec![root],
            excluded: Vec::new(),
        };

        let mut next = 0;
        while let Some(owner) = family.members.get(next).cloned() {
            next += 1;
            for component in self.owned_components(&owner)? {
                if !seen.insert(component.hit.identity) {
                    continue;
                }
                if is_included(&component) {
                    family.members.push(component);
                } else {
                    family.excluded.push(component);
                }
            }
        }
        Ok(family)
    }

    /// Returns the artifacts written over FHIR that own this one as a component.
    pub fn owners_of(&self, component: &Candidate) -> Result<Vec<Arc<Candidate>>> {
        let references = references_to(component);
        let depends_on_it = references.iter().map(TermCondition::depends_on).collect();

        let mut owners = Vec::new();
        for dependant in self.candidates_matching([TermCondition::AnyOf(depends_on_it)])? {
            let outline = self.outline(&dependant)?;
            if !dependant.is_written() {
                continue;
            }
            for link in &outline.links {
                // The url may be that of another version, so the link has to be resolved too.
                if link.relation == LinkRelation::Owned
                    && references.iter().any(|own| own.url == link.target.url)
                    && let Some(owned) = self.resolve_component(&dependant, link)?
                    && owned.hit.identity == component.hit.identity
                {
                    owners.push(dependant.clone());
                }
            }
        }
        Ok(owners)
    }

    /// Returns the assessments written over FHIR that are about just this version of an artifact.
    pub fn assessments_of(&self, artifact: &Candidate) -> Result<Vec<Arc<Candidate>>> {
        let references = references_to(artifact);
        let assesses_it = references
            .iter()
            .map(TermCondition::is_assessment_of)
            .collect();

        let mut assessments = self.candidates_matching([TermCondition::AnyOf(assesses_it)])?;
        assessments.retain(|assessment| assessment.is_written());
        Ok(assessments)
    }

    fn owned_components(&self, owner: &Candidate) -> Result<Vec<Arc<Candidate>>> {
        let mut components = Vec::new();
        for link in &self.outline(owner)?.links {
            if link.relation == LinkRelation::Owned
                && let Some(component) = self.resolve_component(owner, link)?
            {
                components.push(component);
            }
        }
        Ok(components)
    }

    /// Finds the component that one of an owner's links means. Where the link leaves the version
    /// open, that is the version which is at the same point of its lifecycle as the owner.
    fn resolve_component(&self, owner: &Candidate, link: &Link) -> Result<Option<Arc<Candidate>>> {
        let context = self.package_context(owner.hit.holder(), None)?;
        if let Some((resource_type, id)) = link.target.as_relative() {
            let found = self.resolve_relative(resource_type, id, &context)?;
            // Only an artifact, which has a canonical url, can be a component.
            return Ok(found.filter(|found| found.hit.head.canonical().is_some()));
        }

        let version = self.wanted_version(&link.target, &context).version;
        let ranked = self.ranked_candidates(
            link.expected_type(),
            &link.target.url,
            version.as_deref(),
            &context,
        )?;
        Ok(choice::choose_component(owner, ranked))
    }
}

/// Returns the ways to refer to an artifact: by its canonical if it has one, and as `Type/id`.
fn references_to(artifact: &Candidate) -> Vec<Canonical> {
    let hit = &artifact.hit;
    let mut references = Vec::new();
    if let Some(canonical) = hit.head.canonical() {
        references.push(canonical);
    }
    let relative = format!("{}/{}", hit.head.resource_type, hit.id);
    references.push(Canonical::new(&relative, None));
    references
}
