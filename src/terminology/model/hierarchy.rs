//! Which concepts of a code system lie below which. A concept may have several parents.
//!
//! Concepts are known by their indexes in the code system's table.

use std::collections::HashMap;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use parking_lot::RwLock;

/// A subsumption test that needs more steps than this is answered from a bitmap instead.
const MAX_WALK_STEPS: usize = 64;
/// How many bitmaps one hierarchy caches.
const MAX_BITMAPS: usize = 256;
/// An estimate of what a cached bitmap takes beside its bits.
const BITMAP_OVERHEAD_BYTES: usize = 96;

/// Which way links are followed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum HierarchyDirection {
    /// Towards parents and ancestors.
    Up,
    /// Towards children and descendants.
    Down,
}

impl HierarchyDirection {
    /// The code of FHIR's standard property whose values are a concept's neighbours this way.
    pub fn property_code(self) -> &'static str {
        match self {
            Self::Up => "parent",
            Self::Down => "child",
        }
    }
}

/// A direct link between two concepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ParentLink {
    pub child: u32,
    pub parent: u32,
}

/// The links among the concepts of one code system.
pub struct Hierarchy {
    parents: AdjacencyLists,
    children: AdjacencyLists,
    /// A concept that is its own ancestor, if the links form a cycle.
    pub concept_in_cycle: Option<u32>,
    /// Cached results of [`Self::reachable_from`].
    bitmaps: RwLock<HashMap<BitmapKey, Arc<FixedBitSet>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct BitmapKey {
    start: u32,
    direction: HierarchyDirection,
}

/// The neighbours of concept `n` in one direction are `targets[starts[n]..starts[n + 1]]`.
struct AdjacencyLists {
    starts: Vec<u32>,
    targets: Vec<u32>,
}

impl AdjacencyLists {
    /// Takes pairs of a concept and one of its neighbours, in ascending order.
    fn from_sorted(concept_count: u32, edges: impl ExactSizeIterator<Item = (u32, u32)>) -> Self {
        let mut starts = vec![0; concept_count as usize + 1];
        let mut targets = Vec::with_capacity(edges.len());
        for (concept, neighbour) in edges {
            starts[concept as usize + 1] += 1;
            targets.push(neighbour);
        }
        // A running total turns the lengths of the lists into their offsets.
        for index in 1..starts.len() {
            starts[index] += starts[index - 1];
        }
        Self { starts, targets }
    }

    fn of(&self, concept: u32) -> &[u32] {
        let start = self.starts[concept as usize] as usize;
        let end = self.starts[concept as usize + 1] as usize;
        &self.targets[start..end]
    }
}

impl Hierarchy {
    /// Every index in `links` must be below `concept_count`. A link may be repeated.
    pub fn new(concept_count: u32, mut links: Vec<ParentLink>) -> Self {
        links.sort_unstable();
        links.dedup();
        let upwards = links.iter().map(|link| (link.child, link.parent));
        let parents = AdjacencyLists::from_sorted(concept_count, upwards);

        links.sort_unstable_by_key(|link| (link.parent, link.child));
        let downwards = links.iter().map(|link| (link.parent, link.child));
        let children = AdjacencyLists::from_sorted(concept_count, downwards);

        Self {
            concept_in_cycle: find_cycle(concept_count, &parents, &children),
            parents,
            children,
            bitmaps: RwLock::default(),
        }
    }

    /// The parents or the children of a concept.
    pub fn neighbours(&self, concept: u32, direction: HierarchyDirection) -> &[u32] {
        match direction {
            HierarchyDirection::Up => self.parents.of(concept),
            HierarchyDirection::Down => self.children.of(concept),
        }
    }

    /// Whether `concept` is `start`, or is reached from it in this direction.
    pub fn reaches(&self, start: u32, direction: HierarchyDirection, concept: u32) -> bool {
        if let Some(cached) = self.bitmaps.read().get(&BitmapKey { start, direction }) {
            return cached.contains(concept as usize);
        }

        // The walk always goes up, because concepts have far fewer ancestors than descendants.
        let walked = match direction {
            HierarchyDirection::Up => self.walk_up(start, concept),
            HierarchyDirection::Down => self.walk_up(concept, start),
        };
        walked.unwrap_or_else(|| {
            self.reachable_from(start, direction)
                .contains(concept as usize)
        })
    }

    /// A bitmap of `start` and all its ancestors or descendants. It is cached.
    pub fn reachable_from(&self, start: u32, direction: HierarchyDirection) -> Arc<FixedBitSet> {
        let key = BitmapKey { start, direction };
        if let Some(cached) = self.bitmaps.read().get(&key) {
            return cached.clone();
        }

        let mut reached = FixedBitSet::with_capacity(self.concept_count());
        reached.insert(start as usize);
        let mut pending = vec![start];
        while let Some(concept) = pending.pop() {
            for &neighbour in self.neighbours(concept, direction) {
                let was_reached = reached.put(neighbour as usize);
                if !was_reached {
                    pending.push(neighbour);
                }
            }
        }
        let reached = Arc::new(reached);

        let mut bitmaps = self.bitmaps.write();
        // Evicting any one will do to make room.
        if bitmaps.len() >= MAX_BITMAPS
            && let Some(evicted) = bitmaps.keys().next().copied()
        {
            bitmaps.remove(&evicted);
        }
        bitmaps.insert(key, reached.clone());
        reached
    }

    /// An estimate of its memory in bytes, with as many bitmaps as it can come to cache.
    pub fn weight(&self) -> usize {
        let concept_count = self.concept_count();
        let link_count = self.parents.targets.len();
        let list_bytes = 2 * size_of::<u32>() * (concept_count + link_count);

        let bitmap_count = MAX_BITMAPS.min(2 * concept_count);
        let bytes_per_bitmap = concept_count / 8 + BITMAP_OVERHEAD_BYTES;
        list_bytes + bitmap_count * bytes_per_bitmap
    }

    /// Whether `to` is `from` or an ancestor of it. Returns `None` if that takes too many steps.
    fn walk_up(&self, from: u32, to: u32) -> Option<bool> {
        let mut queue = vec![from];
        let mut next = 0;
        while let Some(&concept) = queue.get(next) {
            if concept == to {
                return Some(true);
            }
            let parents = self.parents.of(concept);
            if queue.len() + parents.len() > MAX_WALK_STEPS {
                return None;
            }
            queue.extend(parents);
            next += 1;
        }
        Some(false)
    }

    fn concept_count(&self) -> usize {
        self.parents.starts.len() - 1
    }
}

/// Finds a concept that is its own ancestor.
fn find_cycle(
    concept_count: u32,
    parents: &AdjacencyLists,
    children: &AdjacencyLists,
) -> Option<u32> {
    // Remove the concepts that have no parents left, for as long as there are any.
    let mut parents_left: Vec<_> = (0..concept_count)
        .map(|concept| parents.of(concept).len() as u32)
        .collect();
    let mut removable: Vec<_> = (0..concept_count)
        .filter(|concept| parents_left[*concept as usize] == 0)
        .collect();
    while let Some(concept) = removable.pop() {
        for &child in children.of(concept) {
            parents_left[child as usize] -= 1;
            if parents_left[child as usize] == 0 {
                removable.push(child);
            }
        }
    }

    // Whatever remains is on a cycle or below one, so a walk upwards ends up going round it.
    let remains = |concept: &u32| parents_left[*concept as usize] > 0;
    let mut concept = (0..concept_count).find(remains)?;
    let mut visited = FixedBitSet::with_capacity(concept_count as usize);
    while !visited.put(concept as usize) {
        concept = parents.of(concept).iter().copied().find(remains)?;
    }
    Some(concept)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::HierarchyDirection::{Down, Up};
    use super::*;

    const COUNT: u32 = 40;

    /// `[lower][upper]` is true if `upper` is a proper ancestor of `lower`.
    type AncestorMatrix = [[bool; COUNT as usize]; COUNT as usize];

    fn all_pairs() -> impl Iterator<Item = (usize, usize)> {
        let indexes = || 0..COUNT as usize;
        indexes().flat_map(move |lower| indexes().map(move |upper| (lower, upper)))
    }

    /// Warshall's algorithm.
    fn transitive_closure(links: &[ParentLink]) -> AncestorMatrix {
        let mut is_below = [[false; COUNT as usize]; COUNT as usize];
        for link in links {
            is_below[link.child as usize][link.parent as usize] = true;
        }
        for between in 0..COUNT as usize {
            for (lower, upper) in all_pairs() {
                is_below[lower][upper] |= is_below[lower][between] && is_below[between][upper];
            }
        }
        is_below
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn walks_and_bitmaps_agree_with_the_transitive_closure(
            pairs in prop::collection::vec((0..COUNT, 0..COUNT), 0..120),
            allows_cycles in any::<bool>(),
        ) {
            let links: Vec<_> = pairs
                .into_iter()
                .map(|(child, parent)| ParentLink { child, parent })
                .filter(|link| allows_cycles || link.child > link.parent)
                .collect();
            let is_below = transitive_closure(&links);

            let hierarchy = Hierarchy::new(COUNT, links);

            for (lower, upper) in all_pairs() {
                let expected = lower == upper || is_below[lower][upper];
                prop_assert_eq!(hierarchy.reaches(upper as u32, Down, lower as u32), expected);
                prop_assert_eq!(hierarchy.reaches(lower as u32, Up, upper as u32), expected);
            }
            let is_in_cycle = |concept: u32| is_below[concept as usize][concept as usize];
            match hierarchy.concept_in_cycle {
                Some(concept) => prop_assert!(is_in_cycle(concept)),
                None => prop_assert!(!(0..COUNT).any(is_in_cycle)),
            }
        }
    }
}
