//! One code of a selection, and what the code system, its supplements and the value set say of it.

use std::rc::Rc;

use super::selection::SystemSelection;
use crate::error::Result;
use crate::terminology::deadline::Deadline;
use crate::terminology::model::{CodeSystem, Concept, HierarchyDirection};
use crate::terminology::resources::CodeSystemSource;

/// One code of a value set. It holds indexes and no text, since an expansion may have millions.
///
/// With neither index, it is a code of a grammar, or one that a fragment lacks.
#[derive(Clone)]
pub struct ValueSetMember {
    pub selection: Rc<SystemSelection>,
    /// The index of the code's concept in the code system.
    pub(super) concept_index: Option<u32>,
    /// The index of the code in the value set's list.
    pub(super) list_index: Option<u32>,
}

/// What one resource says of a code: its code system, a supplement, or the value set that lists it.
#[derive(Clone, Copy)]
pub struct ConceptLayer<'a> {
    pub concept: Concept<'a>,
    /// The supplement that the concept is from, if it is from one.
    pub supplement: Option<&'a CodeSystem>,
}

impl ValueSetMember {
    /// Looks a code up in a selection's code system, whether or not the selection includes it.
    pub fn look_up(selection: &Rc<SystemSelection>, code: &str) -> Self {
        let concept = selection
            .code_system()
            .and_then(|code_system| code_system.find(code));
        Self {
            selection: selection.clone(),
            concept_index: concept.map(|concept| concept.index),
            list_index: None,
        }
    }

    /// Returns the member if the selection includes the code. The caller must first check that
    /// `selection.missing` is `None`.
    pub fn select(
        selection: &Rc<SystemSelection>,
        code: &str,
        deadline: &Deadline,
    ) -> Result<Option<Self>> {
        let mut member = Self::look_up(selection, code);

        if let Some(list) = &selection.codes.listed {
            let proper_code = member.concept().map_or(code, Concept::code);
            let listed = if selection.ignores_case() {
                list.find_ignoring_case(proper_code)
            } else {
                list.find(proper_code)
            };
            let Some(listed) = listed else {
                return Ok(None);
            };
            member.list_index = Some(listed.index);
        }

        let is_selected = match &selection.source {
            CodeSystemSource::Resource(code_system) => match member.concept() {
                Some(concept) => selection.passes_filters(code, Some(concept), deadline)?,
                // The rest of a fragment's system may have the code.
                None => code_system.is_fragment(),
            },
            CodeSystemSource::Grammar(grammar) => {
                grammar.accepts(code) && selection.passes_filters(code, None, deadline)?
            }
            CodeSystemSource::Upstream | CodeSystemSource::Missing => member.list_index.is_some(),
        };
        Ok(is_selected.then_some(member))
    }

    /// The code as its code system defines it.
    pub fn concept(&self) -> Option<Concept<'_>> {
        let code_system = self.selection.code_system()?;
        Some(code_system.concepts.get(self.concept_index?))
    }

    /// The code as the value set lists it.
    pub fn listed_concept(&self) -> Option<Concept<'_>> {
        let list = self.selection.codes.listed.as_ref()?;
        Some(list.get(self.list_index?))
    }

    /// The code as it is written in the code system or the list. It is empty if it is in neither.
    pub fn code(&self) -> &str {
        let concept = self.concept().or_else(|| self.listed_concept());
        concept.map(Concept::code).unwrap_or_default()
    }

    /// The code in its system, then in each supplement, then in the value set's list.
    ///
    /// Where they disagree, a later layer overrides an earlier one.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = ConceptLayer<'_>> {
        let own_layer = |concept| ConceptLayer {
            concept,
            supplement: None,
        };
        let in_system = self.concept().map(own_layer);
        let in_supplements = self.selection.supplements.iter().filter_map(|supplement| {
            let concept = supplement.concepts.find(self.code())?;
            Some(ConceptLayer {
                concept,
                supplement: Some(supplement),
            })
        });
        let in_list = self.listed_concept().map(own_layer);
        in_system.into_iter().chain(in_supplements).chain(in_list)
    }

    /// The code's parents or its children.
    pub fn neighbours(&self, direction: HierarchyDirection) -> impl Iterator<Item = Concept<'_>> {
        let neighbours = match (self.selection.code_system(), self.concept_index) {
            (Some(code_system), Some(index)) => Some(code_system.neighbours(index, direction)),
            _ => None,
        };
        neighbours.into_iter().flatten()
    }

    pub fn is_inactive(&self) -> bool {
        if let Some(concept) = self.concept() {
            return concept.is_inactive();
        }
        // A status in the list says how the value set regards the code, not how its system does.
        self.listed_concept()
            .is_some_and(|listed| listed.status().is_none() && listed.is_inactive())
    }

    pub fn is_abstract(&self) -> bool {
        let concept = self.concept().or_else(|| self.listed_concept());
        concept.is_some_and(Concept::is_abstract)
    }

    /// Whether no code system or grammar has confirmed that the code exists.
    pub fn is_unchecked(&self) -> bool {
        self.concept_index.is_none()
            && !matches!(self.selection.source, CodeSystemSource::Grammar(_))
    }

    /// Whether the code is a member only because it might be in the rest of a fragment's system.
    pub fn is_assumed(&self) -> bool {
        self.is_unchecked() && self.list_index.is_none()
    }

    /// Whether both are of the same version of their code systems.
    pub(super) fn has_same_version(&self, other: &Self) -> bool {
        self.selection.version() == other.selection.version()
    }
}
