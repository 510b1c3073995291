use super::concepts::Builder;
use super::hierarchy::Hierarchy;
use super::{About, Compiled, Concept, Concepts, Role};
use crate::error::{Error, Result};
use crate::fhir::{Canonical, Coverage, Json, Raw};

pub struct CodeSystem {
    pub about: About,
    pub coverage: Coverage,
    pub supplements: Option<Canonical>,
    pub needs_version: bool,
    pub is_compositional: bool,
    /// What the hierarchy means, if it is not subsumption.
    pub other_meaning: Option<String>,
    /// Unless a system says that case matters, FHIR has a code accepted in any.
    pub ignores_case: bool,
    pub concepts: Concepts,
    pub hierarchy: Hierarchy,
}

impl CodeSystem {
    pub fn find(&self, code: &str) -> Option<Concept<'_>> {
        if self.ignores_case {
            self.concepts.find_in_any_case(code)
        } else {
            self.concepts.find(code)
        }
    }

    pub fn is_fragment(&self) -> bool {
        self.coverage == Coverage::Fragment
    }
}

impl Compiled for CodeSystem {
    const TYPE: &str = "CodeSystem";

    fn compile(json: &Json) -> Result<Self> {
        let (resource, mut builder, mut links) =
            (json.raw().members(), Builder::default(), Vec::new());
        let about = About::read(Self::TYPE, &resource)?;
        for property in resource.items("property").into_iter().map(Raw::members) {
            let code = property
                .trimmed("code")
                .ok_or_else(|| Error::invalid("one of its properties has no code"))?;
            builder.declare(&code, property.trimmed("uri"))?;
        }
        let mut open = vec![(resource.items("concept").into_iter(), None)];
        while let Some((siblings, outer)) = open.last_mut() {
            let Some(concept) = siblings.next().map(Raw::members) else {
                open.pop();
                continue;
            };
            // HL7 v2 has a table with a blank for a code, which no one could send.
            if concept
                .text("code")
                .is_some_and(|code| code.trim().is_empty())
            {
                continue;
            }
            let index = builder.add(&concept, *outer)?;
            links.extend(outer.map(|outer| (index, outer)));
            open.push((concept.items("concept").into_iter(), Some(index)));
        }

        let concepts = builder.finish();
        for concept in concepts.iter() {
            for value in concept
                .values()
                .filter(|value| matches!(value.property.role, Role::Parent | Role::Child))
            {
                let Some(other) = concepts.find(value.text().trim()) else {
                    continue;
                };
                let is_parent = value.property.role == Role::Parent;
                links.push(if is_parent {
                    (concept.index, other.index)
                } else {
                    (other.index, concept.index)
                });
            }
        }
        Ok(Self {
            about,
            coverage: Coverage::of(&resource),
            supplements: resource.get("supplements").and_then(Canonical::read),
            needs_version: resource.flag("versionNeeded") == Some(true),
            is_compositional: resource.flag("compositional") == Some(true),
            other_meaning: resource
                .trimmed("hierarchyMeaning")
                .filter(|meaning| meaning != "is-a"),
            ignores_case: resource.flag("caseSensitive") != Some(true),
            hierarchy: Hierarchy::new(concepts.len(), links),
            concepts,
        })
    }

    fn weight(&self) -> usize {
        1024 + self.concepts.weight() + self.hierarchy.weight()
    }
}
