//! A value set with every reference resolved. Expansion lists a plan's members and validation asks for one, so
//! the two cannot disagree.

mod filter;
mod gap;
mod listing;
mod membership;
mod planner;
mod selection;

use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;

pub use filter::check_hierarchy;
pub use gap::Gap;
pub use listing::Lister;
pub use membership::Verdict;
pub use planner::{Planner, Purpose};
pub use selection::{Member, Selection};

use super::model::ValueSet;
use crate::fhir::Wanted;

pub struct Plan {
    pub value_set: Arc<ValueSet>,
    includes: Vec<Rule>,
    excludes: Vec<Rule>,
    drops_inactive: bool,
    /// The systems of which a code counts as another in each version.
    kept_apart: HashSet<String>,
    /// Why there may be more members than the rules give.
    pub open_end: Option<Rc<Gap>>,
    /// Whether some part cannot be worked out in full, here or in an import.
    is_wanting: bool,
}

/// The codes that all its parts have.
struct Rule {
    selection: Option<Rc<Selection>>,
    imports: Vec<Result<Import, Rc<Gap>>>,
}

pub struct Import {
    pub plan: Rc<Plan>,
    /// `None` for a contained value set.
    pub wanted: Option<Wanted>,
}

impl Plan {
    /// The imports at any depth, each value set once.
    pub fn imports(&self, with_excluded: bool) -> Vec<&Import> {
        let (mut found, mut seen, mut waiting) = (Vec::new(), HashSet::new(), vec![self]);
        while let Some(plan) = waiting.pop() {
            for import in plan
                .rules(with_excluded)
                .flat_map(|rule| rule.imports.iter().flatten())
            {
                if seen.insert(Rc::as_ptr(&import.plan)) {
                    found.push(import);
                    waiting.push(&import.plan);
                }
            }
        }
        found
    }

    /// Its own, and those of its imports.
    pub fn selections(&self, with_excluded: bool) -> Vec<&Rc<Selection>> {
        let plans = [self].into_iter().chain(
            self.imports(with_excluded)
                .into_iter()
                .map(|import| &*import.plan),
        );
        plans
            .flat_map(|plan| plan.rules(with_excluded))
            .flat_map(|rule| &rule.selection)
            .collect()
    }

    /// Whether its members can be shown within each other. An import or an exclusion would leave odd pieces.
    pub fn follows_hierarchies(&self) -> bool {
        self.excludes.is_empty() && self.includes.iter().all(|rule| rule.imports.is_empty())
    }

    pub fn matches_versions_of(&self, system: &str) -> bool {
        !self.kept_apart.contains(system)
    }

    fn rules(&self, with_excluded: bool) -> impl Iterator<Item = &Rule> {
        self.includes
            .iter()
            .chain(self.excludes.iter().filter(move |_| with_excluded))
    }
}
