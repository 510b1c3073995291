//! What shares an artifact's life: the components that it owns, and its assessments.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Candidate, Resolver};
use crate::error::Result;
use crate::fhir::search::Condition;
use crate::fhir::{Canonical, Link, Relation};

#[derive(Default)]
pub struct Family {
    /// The root, and then what it owns at any depth.
    pub members: Vec<Arc<Candidate>>,
    /// Owned components that were not admitted. What they own is not looked at.
    pub others: Vec<Arc<Candidate>>,
}

impl Resolver {
    pub fn family(
        &self,
        root: Arc<Candidate>,
        admits: impl Fn(&Candidate) -> bool,
    ) -> Result<Family> {
        let (mut seen, mut next) = (HashSet::from([root.hit.identity]), 0);
        let mut family = Family {
            members: vec![root],
            others: Vec::new(),
        };
        while let Some(owner) = family.members.get(next).cloned() {
            next += 1;
            for component in self
                .owned_by(&owner)?
                .into_iter()
                .filter(|found| seen.insert(found.hit.identity))
            {
                if admits(&component) {
                    &mut family.members
                } else {
                    &mut family.others
                }
                .push(component);
            }
        }
        Ok(family)
    }

    /// The written artifacts that own this one.
    pub fn owners_of(&self, component: &Candidate) -> Result<Vec<Arc<Candidate>>> {
        let (references, mut owners) = (references_to(component), Vec::new());
        for user in self.matching([Condition::AnyOf(
            references.iter().map(Condition::depends_on).collect(),
        )])? {
            let outline = self.outline(&user)?;
            let is_claim = |link: &&Link| {
                link.relation == Relation::Owned
                    && references
                        .iter()
                        .any(|reference| reference.url == link.target.url)
            };
            for link in outline
                .links
                .iter()
                .filter(is_claim)
                .filter(|_| user.is_written())
            {
                let meant = self.component(&user, link)?;
                owners.extend(
                    meant
                        .filter(|meant| meant.hit.identity == component.hit.identity)
                        .map(|_| user.clone()),
                );
            }
        }
        Ok(owners)
    }

    /// The written ones that are about just this version.
    pub fn assessments_of(&self, artifact: &Candidate) -> Result<Vec<Arc<Candidate>>> {
        let mut found = self.matching([Condition::AnyOf(
            references_to(artifact)
                .iter()
                .map(Condition::assesses)
                .collect(),
        )])?;
        found.retain(|found| found.is_written());
        Ok(found)
    }

    fn owned_by(&self, owner: &Candidate) -> Result<Vec<Arc<Candidate>>> {
        let outline = self.outline(owner)?;
        let owned = outline
            .links
            .iter()
            .filter(|link| link.relation == Relation::Owned);
        owned
            .filter_map(|link| self.component(owner, link).transpose())
            .collect()
    }

    /// Where the reference leaves the version open, it means the one that is at the same point of its life as the owner.
    fn component(&self, owner: &Candidate, link: &Link) -> Result<Option<Arc<Candidate>>> {
        let around = self.package_context(owner.hit.holder(), None)?;
        if let Some((resource_type, id)) = link.target.as_relative() {
            return Ok(self
                .by_id_near(resource_type, id, &around)?
                .filter(|found| found.hit.head.canonical().is_some()));
        }
        let (version, head) = (self.wanted(&link.target, &around).version, &owner.hit.head);
        let found = self.ranked(
            link.expected_type(),
            &link.target.url,
            version.as_deref(),
            &around,
        )?;
        Ok(found.into_iter().min_by_key(|found| {
            let other = &found.hit.head;
            (
                found.hit.holder() != owner.hit.holder(),
                other.status() != head.status(),
                other.version != head.version,
            )
        }))
    }
}

/// By its canonical, and by its id.
fn references_to(artifact: &Candidate) -> Vec<Canonical> {
    let relative = Canonical::new(
        &format!("{}/{}", artifact.hit.head.resource_type, artifact.hit.id),
        None,
    );
    artifact
        .hit
        .head
        .canonical()
        .into_iter()
        .chain([relative])
        .collect()
}
