//! All the members of a plan, in the order of its rules and then of their code systems.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use hashbrown::HashTable;

use super::membership::Question;
use super::{Member, Plan, Rule, Selection, Verdict};
use crate::error::Result;
use crate::terminology::issues::Issue;
use crate::terminology::library::Deadline;

/// Of all the value sets that one expansion draws on. It bounds the memory.
const MAX_MEMBERS_IN_ALL: usize = 5_000_000;

pub struct Lister<'a> {
    deadline: &'a Deadline,
    imported: HashMap<*const Plan, Rc<[Member]>>,
    count: usize,
}

impl<'a> Lister<'a> {
    pub fn new(deadline: &'a Deadline) -> Self {
        Self {
            deadline,
            imported: HashMap::new(),
            count: 0,
        }
    }

    pub fn members(&mut self, plan: &Plan) -> Result<Vec<Member>> {
        let mut members = Vec::new();
        for rule in &plan.includes {
            let (mut found, imports_done) = self.first_part(rule)?;
            self.count += found.len();
            if self.count > MAX_MEMBERS_IN_ALL {
                return Err(Issue::too_costly(
                    "the value set's rules draw on more than the limit of 5,000,000 codes",
                )
                .into());
            }
            if rule.imports.len() > imports_done {
                found = self.keep(found, |question, verdict| {
                    question.within_imports(rule, Some(verdict), imports_done)
                })?;
            }
            members.append(&mut found);
        }
        if plan.drops_inactive || !plan.excludes.is_empty() {
            members = self.keep(members, |question, verdict| question.narrow(plan, verdict))?;
        }
        if plan.includes.len() > 1 {
            drop_repeats(plan, &mut members);
        }
        Ok(members)
    }

    /// The members of a rule's selection or else of its first import, and how many imports that has dealt with.
    fn first_part(&mut self, rule: &Rule) -> Result<(Vec<Member>, usize)> {
        let import = match (&rule.selection, rule.imports.first()) {
            (Some(selection), _) => return Ok((self.selected(selection)?, 0)),
            (None, Some(import)) => import.as_ref().map_err(|gap| gap.in_expansion.clone())?,
            (None, None) => return Ok((Vec::new(), 0)),
        };
        let key = Rc::as_ptr(&import.plan);
        let members = match self.imported.get(&key) {
            Some(known) => known.clone(),
            None => self.members(&import.plan)?.into(),
        };
        Ok((self.imported.entry(key).or_insert(members).to_vec(), 1))
    }

    fn selected(&self, selection: &Rc<Selection>) -> Result<Vec<Member>> {
        self.deadline.check()?;
        if let Some(gap) = &selection.gap {
            return Err(gap.in_expansion.clone().into());
        }
        if let Some(list) = &selection.codes.listed {
            let mut members: Vec<_> = list
                .iter()
                .filter_map(|listed| selection.take(listed.code(), self.deadline).transpose())
                .collect::<Result<_>>()?;
            // Two spellings may be one code.
            let mut seen = HashSet::new();
            members.retain(|member| seen.insert(member.listed));
            return Ok(members);
        }
        let held = selection
            .held()
            .ok_or_else(|| Issue::endless(selection.url()))?;
        let bound = selection
            .tests
            .iter()
            .find_map(|test| test.bound())
            .map(|(start, direction)| held.hierarchy.bitmap(start, direction));
        let candidates: Box<dyn Iterator<Item = u32>> = match &bound {
            Some(bitmap) => Box::new(bitmap.ones().map(|index| index as u32)),
            None => Box::new(0..held.concepts.len()),
        };
        let mut members = Vec::new();
        for concept in candidates.map(|index| held.concepts.get(index)) {
            if selection.passes(concept.code(), Some(concept), self.deadline)? {
                members.push(Member {
                    selection: selection.clone(),
                    held: Some(concept.index),
                    listed: None,
                });
            }
        }
        Ok(members)
    }

    fn keep(
        &self,
        members: Vec<Member>,
        ask: impl Fn(&mut Question<'_>, Verdict) -> Result<Verdict>,
    ) -> Result<Vec<Member>> {
        let mut kept = Vec::new();
        for member in members {
            self.deadline.check()?;
            let mut question = Question::new(member.selection.url(), member.code(), self.deadline);
            match ask(
                &mut question,
                Verdict {
                    members: vec![member.clone()],
                    ..Verdict::default()
                },
            )? {
                Verdict { members, .. } if !members.is_empty() => kept.push(member),
                Verdict { gap: Some(gap), .. } => return Err(gap.in_expansion.clone().into()),
                _ => {}
            }
        }
        Ok(kept)
    }
}

/// The table holds places and not keys, which for millions of codes saves hundreds of megabytes.
fn drop_repeats(plan: &Plan, members: &mut Vec<Member>) {
    let key = |place: &usize| {
        let (member, system) = (&members[*place], members[*place].selection.url());
        (
            system,
            member
                .selection
                .version()
                .filter(|_| !plan.matches_versions_of(system)),
            member.code(),
        )
    };
    let (hasher, mut firsts) = (RandomState::new(), HashTable::with_capacity(members.len()));
    let hash = |place: &usize| hasher.hash_one(key(place));
    let is_first = (0..members.len()).map(|place| {
        *firsts
            .entry(hash(&place), |other| key(other) == key(&place), hash)
            .or_insert(place)
            .get()
            == place
    });
    let mut is_first = Vec::from_iter(is_first).into_iter();
    members.retain(|_| is_first.next().unwrap_or_default());
}
