//! Decides which entries of an expansion are nested in which.
//!
//! An expansion follows the nesting that a code system was written with, and not its `parent`
//! properties, since those may give a concept several parents.

use std::collections::HashMap;
use std::rc::Rc;

use crate::terminology::plan::{SystemSelection, ValueSetMember};

/// A member that would be deeper than this starts again at the top. Many JSON parsers give up at
/// 128 levels, and each member takes two.
const MAX_NESTING_DEPTH: usize = 50;

/// How the entries of an expansion are arranged.
#[derive(Clone, Copy)]
pub enum ExpansionLayout {
    Flat,
    Nested,
}

/// A concept as one rule selected it. Members of different rules are never nested in each other.
#[derive(PartialEq, Eq, Hash)]
struct SelectedConcept {
    selection: *const SystemSelection,
    concept_index: u32,
}

/// For each member, the position of the earlier member that it is nested in, if there is one.
pub fn find_parents(members: &[ValueSetMember], layout: ExpansionLayout) -> Vec<Option<usize>> {
    let mut parents = vec![None; members.len()];
    if let ExpansionLayout::Flat = layout {
        return parents;
    }

    let mut depths = vec![0; members.len()];
    let mut positions: HashMap<SelectedConcept, usize> = HashMap::new();
    for (position, member) in members.iter().enumerate() {
        // Codes that a value set lists stay as flat as the list.
        if member.listed_concept().is_some() {
            continue;
        }
        let Some(concept) = member.concept() else {
            continue;
        };
        let selection = Rc::as_ptr(&member.selection);

        // Enclosing concepts that are not members are passed over.
        let mut enclosing = std::iter::successors(Some(concept), |inner| inner.nested_in());
        let nearest = enclosing.find_map(|outer| {
            positions
                .get(&SelectedConcept {
                    selection,
                    concept_index: outer.index,
                })
                .copied()
        });
        if let Some(parent) = nearest
            && depths[parent] < MAX_NESTING_DEPTH
        {
            parents[position] = Some(parent);
            depths[position] = depths[parent] + 1;
        }
        positions.insert(
            SelectedConcept {
                selection,
                concept_index: concept.index,
            },
            position,
        );
    }
    parents
}
