//! Which codes a value set has.
//!
//! The planner resolves every reference of a value set, and gives a plan. Expansion lists the
//! plan's members, and validation asks whether one code is among them. Both use the same plan and
//! the same tests, so the two cannot disagree.

mod filter;
mod filter_property;
mod lister;
mod member;
mod membership;
mod missing;
mod planner;
mod selection;
mod selector;
#[cfg(test)]
mod tests;
mod value_set_plan;

pub use filter::check_hierarchy;
pub use lister::list_members;
pub use member::{ConceptLayer, ValueSetMember};
pub use membership::{Membership, find_membership};
pub use missing::MissingContent;
pub use planner::ValueSetPlanner;
pub use selection::SystemSelection;
pub use selector::{CodeSelector, SelectionPurpose};
pub use value_set_plan::{RuleScope, ValueSetPlan};
