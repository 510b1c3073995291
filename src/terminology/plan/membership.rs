//! Whether a plan has one code, without listing its members. The answer is yes, no, or "cannot tell".

use std::collections::HashMap;
use std::rc::Rc;

use super::{Gap, Member, Plan, Rule};
use crate::error::Result;
use crate::terminology::library::Deadline;

/// Yes if there are members, "cannot tell" if there is only a gap, and otherwise no.
#[derive(Clone, Default)]
pub struct Verdict {
    /// One for each version of the system in which the code is selected.
    pub members: Vec<Member>,
    pub gap: Option<Rc<Gap>>,
    /// Whether it was selected, and then dropped for being inactive.
    pub was_inactive: bool,
}

pub(super) struct Question<'a> {
    system: &'a str,
    code: &'a str,
    deadline: &'a Deadline,
    /// A value set may be imported along very many paths.
    answered: HashMap<*const Plan, Verdict>,
}

impl Plan {
    pub fn verdict(&self, system: &str, code: &str, deadline: &Deadline) -> Result<Verdict> {
        Question::new(system, code, deadline).of_plan(self)
    }
}

impl Verdict {
    fn unknown(gap: &Rc<Gap>) -> Self {
        Self {
            gap: Some(gap.clone()),
            ..Self::default()
        }
    }

    fn is_no(&self) -> bool {
        self.members.is_empty() && self.gap.is_none()
    }
}

impl<'a> Question<'a> {
    pub fn new(system: &'a str, code: &'a str, deadline: &'a Deadline) -> Self {
        Self {
            system,
            code,
            deadline,
            answered: HashMap::new(),
        }
    }

    pub fn of_plan(&mut self, plan: &Plan) -> Result<Verdict> {
        self.deadline.check()?;
        let mut verdict = Verdict {
            gap: plan.open_end.clone(),
            ..Verdict::default()
        };
        for rule in &plan.includes {
            let found = self.of_rule(rule)?;
            for member in found.members {
                let is_new = verdict
                    .members
                    .iter()
                    .all(|other| other.selection.version() != member.selection.version());
                verdict.members.extend(is_new.then_some(member));
            }
            verdict.gap = verdict.gap.or(found.gap);
            verdict.was_inactive |= found.was_inactive;
        }
        self.narrow(plan, verdict)
    }

    /// Takes away what the plan excludes.
    pub fn narrow(&mut self, plan: &Plan, mut verdict: Verdict) -> Result<Verdict> {
        let mut doubt = None;
        for rule in &plan.excludes {
            if verdict.is_no() {
                break;
            }
            let mut excluded = self.of_rule(rule)?;
            // That a fragment lacks a code does not make it pass a filter.
            excluded.members.retain(|member| {
                member.held.is_some()
                    || member.listed.is_some()
                    || member.selection.tests.is_empty()
                    || !member.is_unchecked()
            });
            if excluded.members.is_empty() {
                doubt = doubt.or(excluded.gap);
            } else if plan.matches_versions_of(self.system) {
                return Ok(Verdict::default());
            } else {
                verdict.members.retain(|member| {
                    excluded
                        .members
                        .iter()
                        .all(|other| other.selection.version() != member.selection.version())
                });
            }
        }
        if plan.drops_inactive && verdict.members.iter().any(Member::is_inactive) {
            verdict.members.retain(|member| !member.is_inactive());
            verdict.was_inactive = true;
        }
        Ok(match doubt {
            Some(gap) if !verdict.is_no() => Verdict::unknown(&gap),
            _ => verdict,
        })
    }

    fn of_rule(&mut self, rule: &Rule) -> Result<Verdict> {
        let selected = match &rule.selection {
            None => None,
            Some(selection) if selection.url() != self.system => return Ok(Verdict::default()),
            Some(selection) => Some(match &selection.gap {
                Some(gap) => Verdict::unknown(gap),
                None => Verdict {
                    members: Vec::from_iter(selection.take(self.code, self.deadline)?),
                    ..Verdict::default()
                },
            }),
        };
        self.within_imports(rule, selected, 0)
    }

    /// What is left of `so_far` in the imports of a rule, from the one at `start` on.
    pub fn within_imports(
        &mut self,
        rule: &Rule,
        mut so_far: Option<Verdict>,
        start: usize,
    ) -> Result<Verdict> {
        for import in rule.imports.iter().skip(start) {
            if so_far.as_ref().is_some_and(Verdict::is_no) {
                break;
            }
            let found = match import {
                Ok(import) => self.of_import(&import.plan)?,
                Err(gap) => Verdict::unknown(gap),
            };
            so_far = so_far.filter(|_| !found.members.is_empty()).or(Some(found));
        }
        Ok(so_far.unwrap_or_default())
    }

    fn of_import(&mut self, plan: &Rc<Plan>) -> Result<Verdict> {
        if let Some(known) = self.answered.get(&Rc::as_ptr(plan)) {
            return Ok(known.clone());
        }
        self.of_plan(plan)
            .inspect(|verdict| drop(self.answered.insert(Rc::as_ptr(plan), verdict.clone())))
    }
}
