//! A code system's concepts in the order of their hierarchy, for the web pages to show.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use fixedbitset::FixedBitSet;

use super::deadline::Deadline;
use super::model::HierarchyDirection::{Down, Up};
use super::model::{CodeSystem, Concept};
use super::resources::{ResourceHandle, ResourceLoader};
use super::service::Terminology;
use crate::error::Result;
use crate::fhir::search::fold;
use crate::repository::{Candidate, Resolver};

/// One concept, as a row of an indented list.
pub struct ConceptTreeRow {
    /// How many ancestors the row is shown under.
    pub depth: usize,
    pub code: String,
    pub display: Option<String>,
    pub definition: Option<String>,
    pub is_inactive: bool,
}

/// One page of a code system's concepts.
pub struct ConceptTreePage {
    pub rows: Vec<ConceptTreeRow>,
    /// How many concepts match, on all pages.
    pub total: usize,
}

/// A concept's index in its code system, with its depth in the tree.
struct ConceptNode {
    index: u32,
    depth: usize,
}

impl Terminology {
    /// Lists a range of a stored code system's concepts.
    ///
    /// If `filter` is not empty, the list is flat, and has only the concepts whose code or display
    /// contains it. A concept whose code equals it comes first.
    pub fn concept_tree(
        &self,
        resolver: &Resolver,
        stored: Arc<Candidate>,
        filter: &str,
        range: Range<usize>,
    ) -> Result<ConceptTreePage> {
        let resources = ResourceLoader {
            stored: resolver,
            inline: &[],
            cache: &self.cache,
            upstream: None,
            deadline: &Deadline::start(Duration::ZERO),
        };
        let code_system = resources
            .load::<CodeSystem>(ResourceHandle::Stored(stored))?
            .compiled;
        Ok(list_page(&code_system, filter, range))
    }
}

fn list_page(code_system: &CodeSystem, filter: &str, range: Range<usize>) -> ConceptTreePage {
    let concepts = &code_system.concepts;
    let filter = fold(filter);

    let mut nodes = depth_first(code_system);
    if !filter.is_empty() {
        nodes.retain(|node| contains_text(concepts.get(node.index), &filter));
        nodes.sort_by_cached_key(|node| fold(concepts.get(node.index).code()) != filter);
    }

    let mut rows = Vec::new();
    for node in nodes.iter().skip(range.start).take(range.len()) {
        let concept = concepts.get(node.index);
        rows.push(ConceptTreeRow {
            depth: if filter.is_empty() { node.depth } else { 0 },
            code: concept.code().to_owned(),
            display: concept.display().map(str::to_owned),
            definition: concept.definition().map(str::to_owned),
            is_inactive: concept.is_inactive(),
        });
    }
    ConceptTreePage {
        rows,
        total: nodes.len(),
    }
}

fn contains_text(concept: Concept<'_>, folded_text: &str) -> bool {
    fold(concept.code()).contains(folded_text)
        || concept
            .display()
            .is_some_and(|display| fold(display).contains(folded_text))
}

/// Each concept comes once, under the first of its parents. Those in a cycle come last.
fn depth_first(code_system: &CodeSystem) -> Vec<ConceptNode> {
    let hierarchy = &code_system.hierarchy;
    let count = code_system.concepts.len();
    let roots = (0..count).filter(|index| hierarchy.neighbours(*index, Up).is_empty());

    let mut nodes = Vec::new();
    let mut visited = FixedBitSet::with_capacity(count as usize);
    // A cycle may have no root above it, so after the roots every concept is tried as a start.
    for start in roots.chain(0..count) {
        let mut stack = vec![ConceptNode {
            index: start,
            depth: 0,
        }];
        while let Some(node) = stack.pop() {
            let was_visited = visited.put(node.index as usize);
            if was_visited {
                continue;
            }
            for &child in hierarchy.neighbours(node.index, Down).iter().rev() {
                stack.push(ConceptNode {
                    index: child,
                    depth: node.depth + 1,
                });
            }
            nodes.push(node);
        }
    }
    nodes
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::terminology::model::CompiledResource;
    use crate::terminology::testing::{animals, to_json};

    fn indented_codes(page: &ConceptTreePage) -> Vec<String> {
        let indent = |row: &ConceptTreeRow| format!("{}{}", "-".repeat(row.depth), row.code);
        page.rows.iter().map(indent).collect()
    }

    #[test]
    fn a_concept_with_two_parents_is_listed_once_under_the_first() {
        let code_system = CodeSystem::compile(&to_json(&animals())).unwrap();

        let page = list_page(&code_system, "", 0..100);

        let expected = [
            "animal", "-mammal", "--dog", "--cat", "--bat", "-flier", "--owl", "--dodo",
        ];
        assert_eq!(indented_codes(&page), expected);
    }

    #[test]
    fn a_filter_gives_a_flat_list_and_counts_the_matches_on_all_pages() {
        let code_system = CodeSystem::compile(&to_json(&animals())).unwrap();

        let page = list_page(&code_system, "DO", 1..5);

        assert_eq!(indented_codes(&page), ["dodo"]);
        assert_eq!(page.total, 2);
    }
}
