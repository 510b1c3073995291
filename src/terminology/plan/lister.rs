//! Lists all the members of a plan, in the order of its rules and then of their code systems.
//!
//! Only the first part of each rule is listed. Its members are then put to the same test as in
//! validation, for the rule's other parts and for the exclusions.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use hashbrown::HashTable;

use super::member::ValueSetMember;
use super::membership::{Membership, MembershipTest};
use super::selection::SystemSelection;
use super::value_set_plan::{ImportResolution, PlannedRule, ValueSetPlan};
use crate::error::Result;
use crate::terminology::deadline::Deadline;
use crate::terminology::issues::Issue;

/// The most codes that the rules of a value set and its imports may list, which bounds the memory.
const MAX_LISTED_CODES: usize = 5_000_000;

/// The state of listing one plan with its imports.
struct MemberLister<'a> {
    deadline: &'a Deadline,
    /// The members of each imported plan, since one may be imported many times.
    known_imports: HashMap<*const ValueSetPlan, Rc<[ValueSetMember]>>,
    /// How many codes all rules have listed so far.
    listed_count: usize,
}

/// What makes two members of an expansion the same.
#[derive(PartialEq, Eq, Hash)]
struct MemberKey<'a> {
    system_url: &'a str,
    /// This is `None` where a code is the same in every version of its system.
    version: Option<&'a str>,
    code: &'a str,
}

/// Lists the members of a planned value set. It fails if that depends on content that is missing.
pub fn list_members(plan: &ValueSetPlan, deadline: &Deadline) -> Result<Vec<ValueSetMember>> {
    let mut lister = MemberLister {
        deadline,
        known_imports: HashMap::new(),
        listed_count: 0,
    };
    lister.list_plan(plan)
}

impl MemberLister<'_> {
    fn list_plan(&mut self, plan: &ValueSetPlan) -> Result<Vec<ValueSetMember>> {
        let mut members = Vec::new();
        for rule in &plan.includes {
            members.append(&mut self.list_rule(rule)?);
        }
        if plan.excludes_inactive || !plan.excludes.is_empty() {
            members = self.narrow(members, |test, member| test.apply_exclusions(plan, member))?;
        }
        if plan.includes.len() > 1 {
            remove_duplicates(plan, &mut members);
        }
        Ok(members)
    }

    fn list_rule(&mut self, rule: &PlannedRule) -> Result<Vec<ValueSetMember>> {
        let (candidates, other_imports) = if let Some(selection) = &rule.selection {
            (self.list_selection(selection)?, rule.imports.as_slice())
        } else if let Some((first, others)) = rule.imports.split_first() {
            (self.list_import(first)?, others)
        } else {
            return Ok(Vec::new());
        };

        self.listed_count += candidates.len();
        if self.listed_count > MAX_LISTED_CODES {
            let reason = "the value set's rules draw on more than the limit of 5,000,000 codes";
            return Err(Issue::too_costly(reason).into());
        }

        if other_imports.is_empty() {
            return Ok(candidates);
        }
        self.narrow(candidates, |test, member| {
            test.intersect_with_imports(member, other_imports)
        })
    }

    fn list_import(&mut self, import: &ImportResolution) -> Result<Vec<ValueSetMember>> {
        let plan = match import {
            ImportResolution::Found(imported) => &imported.plan,
            ImportResolution::Missing(missing) => return Err(missing.expansion_error()),
        };
        if let Some(known) = self.known_imports.get(&Rc::as_ptr(plan)) {
            return Ok(known.to_vec());
        }
        let members = self.list_plan(plan)?;
        self.known_imports
            .insert(Rc::as_ptr(plan), members.as_slice().into());
        Ok(members)
    }

    fn list_selection(&self, selection: &Rc<SystemSelection>) -> Result<Vec<ValueSetMember>> {
        self.deadline.check()?;
        if let Some(missing) = &selection.missing {
            return Err(missing.expansion_error());
        }
        let Some(list) = &selection.codes.listed else {
            return self.list_code_system(selection);
        };

        let mut members = Vec::new();
        // The list may have one code in two spellings, which both lead to the same entry.
        let mut seen_entries = HashSet::new();
        for listed in list.iter() {
            if let Some(member) = ValueSetMember::select(selection, listed.code(), self.deadline)?
                && seen_entries.insert(member.list_index)
            {
                members.push(member);
            }
        }
        Ok(members)
    }

    /// Lists the concepts of a selection's code system that pass its filters.
    fn list_code_system(&self, selection: &Rc<SystemSelection>) -> Result<Vec<ValueSetMember>> {
        let Some(code_system) = selection.code_system() else {
            return Err(Issue::not_enumerable(selection.url()).into());
        };
        let subtree = selection
            .filters
            .iter()
            .find_map(|filter| filter.candidates(code_system));
        let candidates: Box<dyn Iterator<Item = u32>> = match &subtree {
            Some(bitmap) => Box::new(bitmap.ones().map(|index| index as u32)),
            None => Box::new(0..code_system.concepts.len()),
        };

        let mut members = Vec::new();
        for index in candidates {
            let concept = code_system.concepts.get(index);
            if selection.passes_filters(concept.code(), Some(concept), self.deadline)? {
                members.push(ValueSetMember {
                    selection: selection.clone(),
                    concept_index: Some(index),
                    list_index: None,
                });
            }
        }
        Ok(members)
    }

    /// Keeps the members for which `step` leaves a yes. It fails if `step` cannot tell for one.
    fn narrow(
        &self,
        members: Vec<ValueSetMember>,
        step: impl Fn(&mut MembershipTest<'_>, Membership) -> Result<Membership>,
    ) -> Result<Vec<ValueSetMember>> {
        let mut kept = Vec::new();
        for member in members {
            self.deadline.check()?;
            let mut test =
                MembershipTest::new(member.selection.url(), member.code(), self.deadline);
            let membership = step(&mut test, Membership::yes(member.clone()))?;
            if membership.is_yes() {
                kept.push(member);
            } else if let Some(missing) = membership.missing {
                return Err(missing.expansion_error());
            }
        }
        Ok(kept)
    }
}

impl<'a> MemberKey<'a> {
    fn new(member: &'a ValueSetMember, plan: &ValueSetPlan) -> Self {
        let system_url = member.selection.url();
        let version = if plan.versions_match(system_url) {
            None
        } else {
            member.selection.version()
        };
        Self {
            system_url,
            version,
            code: member.code(),
        }
    }
}

/// Keeps the first occurrence of each code.
fn remove_duplicates(plan: &ValueSetPlan, members: &mut Vec<ValueSetMember>) {
    let hasher = RandomState::new();
    let key_at = |index: &usize| MemberKey::new(&members[*index], plan);
    let hash_at = |index: &usize| hasher.hash_one(key_at(index));

    // Holding indexes and not keys saves hundreds of megabytes for millions of codes.
    let mut first_indexes = HashTable::with_capacity(members.len());
    let mut is_first = Vec::with_capacity(members.len());
    for index in 0..members.len() {
        let key = key_at(&index);
        let entry =
            first_indexes.entry(hasher.hash_one(&key), |other| key_at(other) == key, hash_at);
        let first_index = *entry.or_insert(index).get();
        is_first.push(first_index == index);
    }

    let mut is_first = is_first.into_iter();
    members.retain(|_| is_first.next().unwrap_or_default());
}
