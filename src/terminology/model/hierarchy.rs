//! Which concepts lie below which. A concept may have several parents.

use std::collections::HashMap;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use parking_lot::RwLock;

/// A test that needs more steps than this is answered from a bitmap instead.
const LONGEST_WALK: usize = 64;
const MAX_BITMAPS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    Up,
    Down,
}

pub struct Hierarchy {
    parents: Links,
    children: Links,
    /// A concept that is its own ancestor.
    pub circle: Option<u32>,
    bitmaps: RwLock<HashMap<(u32, Direction), Arc<FixedBitSet>>>,
}

/// The links of concept `n` are `targets[starts[n]..starts[n + 1]]`.
struct Links {
    starts: Vec<u32>,
    targets: Vec<u32>,
}

impl Links {
    fn new(count: u32, pairs: &mut Vec<(u32, u32)>) -> Self {
        pairs.sort_unstable();
        pairs.dedup();
        let mut starts = vec![0; count as usize + 1];
        pairs
            .iter()
            .for_each(|(from, _)| starts[*from as usize + 1] += 1);
        (1..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        Self {
            starts,
            targets: pairs.iter().map(|(_, to)| *to).collect(),
        }
    }

    fn of(&self, concept: u32) -> &[u32] {
        &self.targets
            [self.starts[concept as usize] as usize..self.starts[concept as usize + 1] as usize]
    }
}

impl Hierarchy {
    /// Each link is a child and its parent, both below `count`.
    pub fn new(count: u32, mut links: Vec<(u32, u32)>) -> Self {
        let parents = Links::new(count, &mut links);
        links.iter_mut().for_each(|link| *link = (link.1, link.0));
        let children = Links::new(count, &mut links);
        Self {
            circle: find_circle(count, &parents, &children),
            parents,
            children,
            bitmaps: RwLock::default(),
        }
    }

    /// The parents or the children.
    pub fn next(&self, concept: u32, direction: Direction) -> &[u32] {
        if direction == Direction::Up {
            self.parents.of(concept)
        } else {
            self.children.of(concept)
        }
    }

    /// Whether `concept` is `start`, or is reached from it in this direction.
    pub fn reaches(&self, start: u32, direction: Direction, concept: u32) -> bool {
        let kept = self
            .bitmaps
            .read()
            .get(&(start, direction))
            .map(|bitmap| bitmap.contains(concept as usize));
        let (lower, upper) = if direction == Direction::Up {
            (start, concept)
        } else {
            (concept, start)
        };
        kept.or_else(|| self.walk_up(lower, upper))
            .unwrap_or_else(|| self.bitmap(start, direction).contains(concept as usize))
    }

    /// `None` if it takes too long.
    fn walk_up(&self, from: u32, to: u32) -> Option<bool> {
        let (mut path, mut next) = (vec![from], 0);
        while let Some(&concept) = path.get(next) {
            if concept == to {
                return Some(true);
            }
            if path.len() + self.parents.of(concept).len() > LONGEST_WALK {
                return None;
            }
            path.extend(self.parents.of(concept));
            next += 1;
        }
        Some(false)
    }

    /// `start`, and all that is reached from it.
    pub fn bitmap(&self, start: u32, direction: Direction) -> Arc<FixedBitSet> {
        if let Some(kept) = self.bitmaps.read().get(&(start, direction)) {
            return kept.clone();
        }
        let (mut reached, mut waiting) = (FixedBitSet::with_capacity(self.count()), vec![start]);
        reached.insert(start as usize);
        while let Some(concept) = waiting.pop() {
            waiting.extend(
                self.next(concept, direction)
                    .iter()
                    .filter(|next| !reached.put(**next as usize)),
            );
        }
        let (reached, mut bitmaps) = (Arc::new(reached), self.bitmaps.write());
        // Any one will do to make room.
        if let Some(other) = bitmaps
            .keys()
            .next()
            .copied()
            .filter(|_| bitmaps.len() >= MAX_BITMAPS)
        {
            bitmaps.remove(&other);
        }
        bitmaps.insert((start, direction), reached.clone());
        reached
    }

    /// With as many bitmaps as it can come to have.
    pub fn weight(&self) -> usize {
        let bitmaps = MAX_BITMAPS.min(2 * self.count()) * (self.count() / 8 + 96);
        8 * (self.count() + self.parents.targets.len()) + bitmaps
    }

    fn count(&self) -> usize {
        self.parents.starts.len() - 1
    }
}

/// Takes away concepts that have no parents left. Whatever remains is on a circle, or below one.
fn find_circle(count: u32, parents: &Links, children: &Links) -> Option<u32> {
    let mut parents_left: Vec<_> = (0..count)
        .map(|concept| parents.of(concept).len() as u32)
        .collect();
    let mut free: Vec<_> = (0..count)
        .filter(|concept| parents_left[*concept as usize] == 0)
        .collect();
    while let Some(concept) = free.pop() {
        for &child in children.of(concept) {
            parents_left[child as usize] -= 1;
            free.extend((parents_left[child as usize] == 0).then_some(child));
        }
    }
    let remains = |concept: &u32| parents_left[*concept as usize] > 0;
    let mut upwards = std::iter::successors((0..count).find(remains), |at| {
        parents.of(*at).iter().copied().find(remains)
    });
    let mut seen = FixedBitSet::with_capacity(count as usize);
    upwards.find(|concept| seen.put(*concept as usize))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const COUNT: u32 = 40;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn walks_and_bitmaps_agree_with_the_transitive_closure(
            links in prop::collection::vec((0..COUNT, 0..COUNT), 0..120),
            may_circle: bool,
        ) {
            let links: Vec<_> = links.into_iter().filter(|(child, parent)| may_circle || child > parent).collect();
            let mut is_below = [[false; COUNT as usize]; COUNT as usize];
            links.iter().for_each(|(child, parent)| is_below[*child as usize][*parent as usize] = true);
            let pairs = || (0..COUNT as usize).flat_map(|lower| (0..COUNT as usize).map(move |upper| (lower, upper)));
            for between in 0..COUNT as usize {
                pairs().for_each(|(lower, upper)| is_below[lower][upper] |= is_below[lower][between] && is_below[between][upper]);
            }

            let hierarchy = Hierarchy::new(COUNT, links);
            for (lower, upper) in pairs() {
                let expected = lower == upper || is_below[lower][upper];
                prop_assert_eq!(hierarchy.reaches(upper as u32, Direction::Down, lower as u32), expected);
                prop_assert_eq!(hierarchy.reaches(lower as u32, Direction::Up, upper as u32), expected);
            }
            let is_on_circle = |concept: u32| is_below[concept as usize][concept as usize];
            prop_assert_eq!(hierarchy.circle.map(is_on_circle), (0..COUNT).any(is_on_circle).then_some(true));
        }
    }
}
