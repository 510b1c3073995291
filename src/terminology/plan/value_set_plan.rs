//! A plan: a value set with every reference resolved, through all its imports.

use std::collections::HashSet;
use std::iter;
use std::rc::Rc;
use std::sync::Arc;

use super::missing::MissingContent;
use super::selection::SystemSelection;
use crate::fhir::VersionConstraint;
use crate::terminology::model::ValueSet;

/// A value set that is ready to be expanded, or to have a code tested against it.
pub struct ValueSetPlan {
    pub value_set: Arc<ValueSet>,
    pub(super) includes: Vec<PlannedRule>,
    pub(super) excludes: Vec<PlannedRule>,
    pub(super) excludes_inactive: bool,
    /// The urls of the systems in which a code counts as a different one in each version.
    pub(super) version_sensitive_systems: HashSet<String>,
    /// Set if the rules are from a partial published expansion. It names the missing content that
    /// kept the value set's own definition from being used.
    pub missing_remainder: Option<Rc<MissingContent>>,
    /// Whether some rule cannot be worked out in full, here or in an import.
    pub(super) is_incomplete: bool,
}

/// An `include` or an `exclude`. It means the codes that all its parts have in common.
pub(super) struct PlannedRule {
    pub selection: Option<Rc<SystemSelection>>,
    pub imports: Vec<ImportResolution>,
}

/// What a rule's reference to another value set led to.
pub(super) enum ImportResolution {
    Found(ImportedValueSet),
    Missing(Rc<MissingContent>),
}

/// A value set that another imports.
pub struct ImportedValueSet {
    pub plan: Rc<ValueSetPlan>,
    /// How pins chose its version. This is `None` for a contained value set.
    pub wanted: Option<VersionConstraint>,
}

/// Which rules of a plan and of its imports are looked at.
#[derive(Clone, Copy)]
pub enum RuleScope {
    Includes,
    IncludesAndExcludes,
}

impl ValueSetPlan {
    /// The imported value sets at any depth, each once.
    pub fn imports(&self, scope: RuleScope) -> Vec<&ImportedValueSet> {
        let mut found = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![self];
        while let Some(plan) = pending.pop() {
            for import in plan.rules(scope).flat_map(PlannedRule::found_imports) {
                if seen.insert(Rc::as_ptr(&import.plan)) {
                    found.push(import);
                    pending.push(&import.plan);
                }
            }
        }
        found
    }

    /// This plan, and then the plans of its imports at any depth.
    pub fn with_imports(&self, scope: RuleScope) -> impl Iterator<Item = &Self> {
        let imported = self.imports(scope).into_iter().map(|import| &*import.plan);
        iter::once(self).chain(imported)
    }

    /// The selections of this plan, and then those of its imports.
    pub fn selections(&self, scope: RuleScope) -> Vec<&Rc<SystemSelection>> {
        self.with_imports(scope)
            .flat_map(|plan| plan.rules(scope))
            .filter_map(|rule| rule.selection.as_ref())
            .collect()
    }

    /// Whether an expansion may nest its members as their code systems do.
    ///
    /// An import or an exclusion would leave odd pieces of a hierarchy.
    pub fn can_be_nested(&self) -> bool {
        self.excludes.is_empty() && self.includes.iter().all(|rule| rule.imports.is_empty())
    }

    /// Whether a code of this system is the same code in every version (`versionsMatch`).
    pub fn versions_match(&self, system_url: &str) -> bool {
        !self.version_sensitive_systems.contains(system_url)
    }

    /// This plan's own rules, without those of its imports.
    pub(super) fn rules(&self, scope: RuleScope) -> impl Iterator<Item = &PlannedRule> {
        let excludes = match scope {
            RuleScope::Includes => &[],
            RuleScope::IncludesAndExcludes => self.excludes.as_slice(),
        };
        self.includes.iter().chain(excludes)
    }
}

impl PlannedRule {
    /// The first thing that this rule itself lacks.
    pub fn missing(&self) -> Option<&Rc<MissingContent>> {
        if let Some(selection) = &self.selection
            && let Some(missing) = &selection.missing
        {
            return Some(missing);
        }
        self.imports.iter().find_map(|import| match import {
            ImportResolution::Missing(missing) => Some(missing),
            ImportResolution::Found(_) => None,
        })
    }

    /// Whether the rule, or a value set that it imports, cannot be worked out in full.
    pub fn is_incomplete(&self) -> bool {
        self.missing().is_some()
            || self
                .selection
                .as_deref()
                .is_some_and(SystemSelection::is_open_ended)
            || self.found_imports().any(|import| import.plan.is_incomplete)
    }

    fn found_imports(&self) -> impl Iterator<Item = &ImportedValueSet> {
        self.imports.iter().filter_map(|import| match import {
            ImportResolution::Found(found) => Some(found),
            ImportResolution::Missing(_) => None,
        })
    }
}
