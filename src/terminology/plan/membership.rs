//! Tests whether a plan has one code, without listing its members.
//!
//! The answer is yes, no, or "cannot tell" where it depends on content that is missing.

use std::collections::HashMap;
use std::rc::Rc;

use super::member::ValueSetMember;
use super::missing::MissingContent;
use super::value_set_plan::{ImportResolution, PlannedRule, ValueSetPlan};
use crate::error::Result;
use crate::terminology::deadline::Deadline;

/// Whether a code is in a value set, or in a part of one.
///
/// It is yes if there are members, "cannot tell" if there is only missing content, and else no.
#[derive(Clone, Default)]
pub struct Membership {
    /// One member for each version of the system in which the code is included.
    pub members: Vec<ValueSetMember>,
    pub missing: Option<Rc<MissingContent>>,
    /// Whether a rule included the code, and it was then left out for being inactive.
    pub was_dropped_as_inactive: bool,
}

/// Tests one code against a plan and its imports.
pub(super) struct MembershipTest<'a> {
    system_url: &'a str,
    code: &'a str,
    deadline: &'a Deadline,
    /// The answer for each imported plan, since one may be imported along very many paths.
    known_imports: HashMap<*const ValueSetPlan, Membership>,
}

/// Tests whether a code is in a planned value set.
pub fn find_membership(
    plan: &ValueSetPlan,
    system_url: &str,
    code: &str,
    deadline: &Deadline,
) -> Result<Membership> {
    MembershipTest::new(system_url, code, deadline).test_plan(plan)
}

impl Membership {
    pub(super) fn yes(member: ValueSetMember) -> Self {
        Self {
            members: vec![member],
            ..Self::default()
        }
    }

    fn no() -> Self {
        Self::default()
    }

    fn cannot_tell(missing: Rc<MissingContent>) -> Self {
        Self {
            missing: Some(missing),
            ..Self::default()
        }
    }

    pub fn is_yes(&self) -> bool {
        !self.members.is_empty()
    }

    fn is_no(&self) -> bool {
        self.members.is_empty() && self.missing.is_none()
    }

    /// Adds the answer of another `include`.
    fn unite_with(&mut self, other: Self) {
        for member in other.members {
            if !self
                .members
                .iter()
                .any(|known| known.has_same_version(&member))
            {
                self.members.push(member);
            }
        }
        if self.missing.is_none() {
            self.missing = other.missing;
        }
        self.was_dropped_as_inactive |= other.was_dropped_as_inactive;
    }
}

impl<'a> MembershipTest<'a> {
    pub fn new(system_url: &'a str, code: &'a str, deadline: &'a Deadline) -> Self {
        Self {
            system_url,
            code,
            deadline,
            known_imports: HashMap::new(),
        }
    }

    /// Takes from the answer of a plan's includes what the plan excludes, and inactive codes.
    pub fn apply_exclusions(
        &mut self,
        plan: &ValueSetPlan,
        mut included: Membership,
    ) -> Result<Membership> {
        let mut undecided_exclusion = None;
        for rule in &plan.excludes {
            if included.is_no() {
                break;
            }
            let mut excluded = self.test_rule(rule)?;
            // That a fragment lacks a code does not make the code pass a filter.
            excluded
                .members
                .retain(|member| !member.is_assumed() || member.selection.filters.is_empty());

            if !excluded.is_yes() {
                undecided_exclusion = undecided_exclusion.or(excluded.missing);
            } else if plan.versions_match(self.system_url) {
                return Ok(Membership::no());
            } else {
                included.members.retain(|member| {
                    !excluded
                        .members
                        .iter()
                        .any(|other| other.has_same_version(member))
                });
            }
        }

        if plan.excludes_inactive && included.members.iter().any(ValueSetMember::is_inactive) {
            included.members.retain(|member| !member.is_inactive());
            included.was_dropped_as_inactive = true;
        }
        match undecided_exclusion {
            Some(missing) if !included.is_no() => Ok(Membership::cannot_tell(missing)),
            _ => Ok(included),
        }
    }

    /// Narrows the answer for the first part of a rule to what all these imports have too.
    pub fn intersect_with_imports(
        &mut self,
        mut membership: Membership,
        imports: &[ImportResolution],
    ) -> Result<Membership> {
        for import in imports {
            if membership.is_no() {
                break;
            }
            let in_import = self.test_import(import)?;
            if !in_import.is_yes() {
                membership = in_import;
            }
        }
        Ok(membership)
    }

    fn test_plan(&mut self, plan: &ValueSetPlan) -> Result<Membership> {
        self.deadline.check()?;
        let mut included = Membership {
            missing: plan.missing_remainder.clone(),
            ..Membership::default()
        };
        for rule in &plan.includes {
            included.unite_with(self.test_rule(rule)?);
        }
        self.apply_exclusions(plan, included)
    }

    fn test_rule(&mut self, rule: &PlannedRule) -> Result<Membership> {
        let Some(selection) = &rule.selection else {
            let Some((first, others)) = rule.imports.split_first() else {
                return Ok(Membership::no());
            };
            let in_first = self.test_import(first)?;
            return self.intersect_with_imports(in_first, others);
        };
        if selection.url() != self.system_url {
            return Ok(Membership::no());
        }

        let in_selection = if let Some(missing) = &selection.missing {
            Membership::cannot_tell(missing.clone())
        } else if let Some(member) = ValueSetMember::select(selection, self.code, self.deadline)? {
            Membership::yes(member)
        } else {
            Membership::no()
        };
        self.intersect_with_imports(in_selection, &rule.imports)
    }

    fn test_import(&mut self, import: &ImportResolution) -> Result<Membership> {
        let plan = match import {
            ImportResolution::Found(imported) => &imported.plan,
            ImportResolution::Missing(missing) => {
                return Ok(Membership::cannot_tell(missing.clone()));
            }
        };
        if let Some(known) = self.known_imports.get(&Rc::as_ptr(plan)) {
            return Ok(known.clone());
        }
        let membership = self.test_plan(plan)?;
        self.known_imports
            .insert(Rc::as_ptr(plan), membership.clone());
        Ok(membership)
    }
}
