//! A compiled CodeSystem: a table of its concepts, and the hierarchy among them.

use std::vec;

use super::compiled::CompiledResource;
use super::concepts::{Concept, ConceptTable, ConceptTableBuilder, PropertyRole};
use super::hierarchy::{Hierarchy, HierarchyDirection, ParentLink};
use super::metadata::CanonicalMetadata;
use crate::error::{Error, Result};
use crate::fhir::{Canonical, CodeSystemContent, RawJson, RawObject, SharedJson};

/// An estimate of a code system's memory beside its concepts and hierarchy.
const FIXED_BYTES: usize = 1024;

/// A code system, a fragment of one, or a supplement to one.
pub struct CodeSystem {
    pub metadata: CanonicalMetadata,
    /// FHIR's `CodeSystem.content`: how much of the system this resource lists.
    pub coverage: CodeSystemContent,
    /// If this is a supplement, the code system that it adds to.
    pub supplement_of: Option<Canonical>,
    /// Whether its codes must come with a version (`versionNeeded`).
    pub needs_version: bool,
    /// Whether codes can be combined into expressions.
    pub is_compositional: bool,
    /// The `hierarchyMeaning`, if it is something other than `is-a`.
    pub other_hierarchy_meaning: Option<String>,
    /// FHIR has a code accepted in any case, unless its system says that case matters.
    pub ignores_case: bool,
    pub concepts: ConceptTable,
    pub hierarchy: Hierarchy,
}

/// One `concept` array that is being read, while the arrays nested in it are read first.
struct NestingLevel<'a> {
    remaining: vec::IntoIter<RawJson<'a>>,
    /// The index of the concept that has the array, or `None` at the top.
    parent: Option<u32>,
}

impl CodeSystem {
    /// Finds a concept by its code, in any case if this system allows that.
    pub fn find(&self, code: &str) -> Option<Concept<'_>> {
        if self.ignores_case {
            self.concepts.find_ignoring_case(code)
        } else {
            self.concepts.find(code)
        }
    }

    /// The parents or the children of the concept with this index.
    pub fn neighbours(
        &self,
        index: u32,
        direction: HierarchyDirection,
    ) -> impl Iterator<Item = Concept<'_>> {
        let neighbours = self.hierarchy.neighbours(index, direction);
        neighbours
            .iter()
            .map(|neighbour| self.concepts.get(*neighbour))
    }

    /// Whether the system may have more codes than this resource lists.
    pub fn is_fragment(&self) -> bool {
        self.coverage == CodeSystemContent::Fragment
    }
}

impl CompiledResource for CodeSystem {
    const RESOURCE_TYPE: &str = "CodeSystem";

    fn compile(json: &SharedJson) -> Result<Self> {
        let resource = json.raw().members();
        let metadata = CanonicalMetadata::read(Self::RESOURCE_TYPE, &resource)?;

        let mut builder = ConceptTableBuilder::default();
        declare_properties(&mut builder, &resource)?;
        let mut links = add_concepts(&mut builder, &resource)?;
        let concepts = builder.finish();
        add_links_from_properties(&mut links, &concepts);

        let hierarchy_meaning = resource.trimmed("hierarchyMeaning");
        Ok(Self {
            metadata,
            coverage: CodeSystemContent::of(&resource),
            supplement_of: resource.get("supplements").and_then(Canonical::read),
            needs_version: resource.flag("versionNeeded") == Some(true),
            is_compositional: resource.flag("compositional") == Some(true),
            other_hierarchy_meaning: hierarchy_meaning.filter(|meaning| meaning != "is-a"),
            ignores_case: resource.flag("caseSensitive") != Some(true),
            hierarchy: Hierarchy::new(concepts.len(), links),
            concepts,
        })
    }

    fn weight(&self) -> usize {
        FIXED_BYTES + self.concepts.weight() + self.hierarchy.weight()
    }
}

fn declare_properties(builder: &mut ConceptTableBuilder, resource: &RawObject<'_>) -> Result<()> {
    for property in resource.items("property") {
        let property = property.members();
        let Some(code) = property.trimmed("code") else {
            return Err(Error::invalid("one of its properties has no code"));
        };
        builder.declare_property(&code, property.trimmed("uri"))?;
    }
    Ok(())
}

/// Adds the concepts depth first, and returns the links that their nesting implies.
///
/// It keeps a stack of its own, so that deep nesting cannot overflow the thread's.
fn add_concepts(
    builder: &mut ConceptTableBuilder,
    resource: &RawObject<'_>,
) -> Result<Vec<ParentLink>> {
    let mut links = Vec::new();
    let mut stack = vec![NestingLevel {
        remaining: resource.items("concept").into_iter(),
        parent: None,
    }];
    while let Some(level) = stack.last_mut() {
        let Some(concept) = level.remaining.next().map(RawJson::members) else {
            stack.pop();
            continue;
        };
        // HL7 v2 has a table with a blank for a code, which no one could send.
        if concept
            .text("code")
            .is_some_and(|code| code.trim().is_empty())
        {
            continue;
        }

        let index = builder.add(&concept, level.parent)?;
        if let Some(parent) = level.parent {
            links.push(ParentLink {
                child: index,
                parent,
            });
        }
        stack.push(NestingLevel {
            remaining: concept.items("concept").into_iter(),
            parent: Some(index),
        });
    }
    Ok(links)
}

/// Adds the links that `parent` and `child` properties state. One to an unknown code is ignored.
fn add_links_from_properties(links: &mut Vec<ParentLink>, concepts: &ConceptTable) {
    for concept in concepts.iter() {
        for value in concept.property_values() {
            let role = value.property.role;
            if !role.is_hierarchy_link() {
                continue;
            }
            let Some(other) = concepts.find(value.text().trim()) else {
                continue;
            };
            links.push(if role == PropertyRole::Parent {
                ParentLink {
                    child: concept.index,
                    parent: other.index,
                }
            } else {
                ParentLink {
                    child: other.index,
                    parent: concept.index,
                }
            });
        }
    }
}
