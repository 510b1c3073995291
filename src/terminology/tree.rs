//! A code system's concepts in the order of their hierarchy, for people to read.

use std::ops::Range;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::Terminology;
use super::library::{Deadline, Library, Origin};
use super::model::{CodeSystem, Direction};
use crate::error::Result;
use crate::fhir::search::fold;
use crate::repository::{Candidate, Resolver};

pub struct Branch {
    pub depth: usize,
    pub code: String,
    pub display: Option<String>,
    pub definition: Option<String>,
    pub is_inactive: bool,
}

impl Terminology {
    /// Some of the concepts that have the filter in their code or display, and how many do. This may block.
    pub fn tree(
        &self,
        resolver: &Resolver,
        stored: Arc<Candidate>,
        filter: &str,
        range: Range<usize>,
    ) -> Result<(Vec<Branch>, usize)> {
        let deadline = Deadline::start(None);
        let library = Library {
            resolver: resolver.clone(),
            supplied: Vec::new(),
            shelf: &self.shelf,
            upstream: None,
            deadline: &deadline,
        };
        let (system, filter) = (
            library.load::<CodeSystem>(Origin::Stored(stored))?.content,
            fold(filter),
        );
        let mut order = depth_first(&system);
        if !filter.is_empty() {
            order.retain(|(index, _)| {
                let concept = system.concepts.get(*index);
                [Some(concept.code()), concept.display()]
                    .into_iter()
                    .flatten()
                    .any(|text| fold(text).contains(&filter))
            });
            order.sort_by_cached_key(|(index, _)| {
                fold(system.concepts.get(*index).code()) != filter
            });
        }
        let branch = |&(index, depth): &(u32, usize)| {
            let concept = system.concepts.get(index);
            Branch {
                depth: if filter.is_empty() { depth } else { 0 },
                code: concept.code().to_owned(),
                display: concept.display().map(str::to_owned),
                definition: concept.definition().map(str::to_owned),
                is_inactive: concept.is_inactive(),
            }
        };
        Ok((
            order
                .iter()
                .skip(range.start)
                .take(range.len())
                .map(branch)
                .collect(),
            order.len(),
        ))
    }
}

/// Each concept comes once, under the first of its parents. Those in a circle come last.
fn depth_first(
    CodeSystem {
        concepts,
        hierarchy,
        ..
    }: &CodeSystem,
) -> Vec<(u32, usize)> {
    let (mut order, mut seen) = (
        Vec::new(),
        FixedBitSet::with_capacity(concepts.len() as usize),
    );
    let roots =
        (0..concepts.len()).filter(|index| hierarchy.next(*index, Direction::Up).is_empty());
    for root in roots.chain(0..concepts.len()) {
        let mut open = vec![(root, 0)];
        while let Some((index, depth)) = open.pop() {
            if !seen.put(index as usize) {
                order.push((index, depth));
                open.extend(
                    hierarchy
                        .next(index, Direction::Down)
                        .iter()
                        .rev()
                        .map(|child| (*child, depth + 1)),
                );
            }
        }
    }
    order
}
