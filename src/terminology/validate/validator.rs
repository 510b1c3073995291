//! Validates one coding against a value set or a code system.

use std::rc::Rc;

use super::coding_result::{CodingResult, CodingStatus, MissingImpact};
use super::concept_checks::ConceptChecks;
use super::display::check_display;
use super::inference::infer_system;
use super::input::LocatedCoding;
use super::target::{TargetCodeSystem, ValidationTarget};
use super::versions::check_versions;
use crate::error::Result;
use crate::fhir::{CodeSystemContent, VersionKey};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::{CanonicalMetadata, CodeSystem, Coding, Languages, ValueSet};
use crate::terminology::plan::{
    CodeSelector, MissingContent, RuleScope, SelectionPurpose, SystemSelection, ValueSetMember,
    ValueSetPlan, ValueSetPlanner, find_membership,
};
use crate::terminology::resources::LoadedResource;

/// Validates the codings of one request, each by itself.
pub struct CodingValidator<'a> {
    context: &'a EvaluationContext<'a>,
    target: &'a ValidationTarget,
    checks: ConceptChecks<'a>,
}

/// How well one version of a code fits a coding. The greatest fits best, and the fields count in
/// their order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct VersionFit {
    is_checked: bool,
    accepts_display: bool,
    version: Option<VersionKey>,
}

impl<'a> CodingValidator<'a> {
    pub fn new(
        context: &'a EvaluationContext<'a>,
        target: &'a ValidationTarget,
        languages: &'a Languages,
    ) -> Result<Self> {
        let checks = ConceptChecks::new(context, languages)?;
        Ok(Self {
            context,
            target,
            checks,
        })
    }

    /// What is wrong with the coding is in the result. An error means that the request failed.
    pub fn validate(&self, input: LocatedCoding) -> Result<CodingResult> {
        let mut result = CodingResult::new(input.coding, input.location);
        match self.target {
            ValidationTarget::CodeSystem(target) => {
                self.validate_in_code_system(&mut result, target)?;
            }
            ValidationTarget::ValueSet(value_set) => {
                if result.coding.system.is_none() {
                    infer_system(self.context, value_set, &mut result)?;
                }
                if result.coding.system.is_some() {
                    self.validate_in_value_set(&mut result, value_set)?;
                }
                if result.status == CodingStatus::NotIncluded {
                    report_not_in_value_set(&mut result, &value_set.compiled.metadata);
                }
            }
        }
        Ok(result)
    }

    fn validate_in_code_system(
        &self,
        result: &mut CodingResult,
        target: &TargetCodeSystem,
    ) -> Result<()> {
        if let Some(named) = &target.named {
            if result
                .coding
                .system
                .as_ref()
                .is_some_and(|system| *system != named.url)
            {
                // A CodeableConcept may well have codings of other systems too.
                if !result.location.is_in_codeable_concept() {
                    result.report("system", Issue::none_in_code_system(named));
                }
                return Ok(());
            }
            result.coding.system = Some(named.url.clone());
            if result.coding.version.is_none() {
                result.coding.version = named.version.clone();
            }
        } else if result.coding.system.is_none() {
            result.report_on_coding(Issue::no_system());
            return Ok(());
        }

        let coding = result.coding.clone();
        let selector = CodeSelector::new(self.context, SelectionPurpose::Validation(&coding))?;
        let selection =
            selector.select_whole_system(&coding.system_canonical(), target.instance.as_ref())?;
        if let Some(missing) = &selection.missing {
            result.status = CodingStatus::Undetermined;
            return self.report_missing_system(result, &coding, missing, MissingImpact::Decisive);
        }

        let member = ValueSetMember::select(&selection, &coding.code, self.context.deadline())?;
        if let Some(member) = &member {
            result.status = CodingStatus::Included;
            if member.is_inactive() && self.context.is_set("activeOnly")? {
                result.report("code", Issue::not_active(&coding));
            }
        }
        if let Err(issue) = selection.check_version() {
            result.report("version", issue);
        }
        let member = member.unwrap_or_else(|| ValueSetMember::look_up(&selection, &coding.code));
        self.checks
            .run(result, &coding, &member, &CanonicalMetadata::default());
        Ok(())
    }

    fn validate_in_value_set(
        &self,
        result: &mut CodingResult,
        value_set: &LoadedResource<ValueSet>,
    ) -> Result<()> {
        let coding = result.coding.clone();
        let system_url = coding.system_url();
        let metadata = &value_set.compiled.metadata;

        let mut planner =
            ValueSetPlanner::new(self.context, SelectionPurpose::Validation(&coding))?;
        let plan = planner.plan(value_set)?;
        let mut membership =
            find_membership(&plan, system_url, &coding.code, self.context.deadline())?;

        let mut selections = plan.selections(RuleScope::Includes);
        selections.retain(|selection| selection.url() == system_url);
        // If the value set uses the coding's own version, no other version can speak for the code.
        if selections
            .iter()
            .any(|selection| has_version_of(selection, &coding))
        {
            selections.retain(|selection| has_version_of(selection, &coding));
            membership.members.retain(|member| {
                has_version_of(&member.selection, &coding) || member.is_unchecked()
            });
        }

        let included = self.best_fit(membership.members, &coding);
        let missing = if included.is_some() {
            None
        } else {
            membership.missing
        };
        result.status = if included.is_some() {
            CodingStatus::Included
        } else if missing.is_some() {
            CodingStatus::Undetermined
        } else {
            CodingStatus::NotIncluded
        };
        report_value_set_statuses(result, &plan);
        if membership.was_dropped_as_inactive && result.status == CodingStatus::NotIncluded {
            result.report("code", Issue::not_active(&coding));
        }

        // A code that is not included is still checked against its system as the value set uses it.
        let member = included.or_else(|| {
            let in_each_selection = selections
                .iter()
                .map(|selection| ValueSetMember::look_up(selection, &coding.code));
            in_each_selection.max_by_key(|member| self.fit(member, &coding))
        });
        if let Some(member) = &member {
            check_versions(self.context, result, &coding, &member.selection)?;
        }

        if let Some(missing) = &missing {
            result.report_missing(missing, MissingImpact::Decisive);
        } else if let Some(member) = &member {
            self.checks.run(result, &coding, member, metadata);
        } else if !self.checks.membership_only {
            self.check_in_unused_system(result, &coding, &planner.selector, metadata)?;
        }
        Ok(())
    }

    /// Of the versions in which a code is included, chooses the one to report on.
    fn best_fit(
        &self,
        mut members: Vec<ValueSetMember>,
        coding: &Coding,
    ) -> Option<ValueSetMember> {
        // There is nearly always just one, and then its display need not be checked twice.
        if members.len() <= 1 {
            return members.pop();
        }
        members
            .into_iter()
            .max_by_key(|member| self.fit(member, coding))
    }

    fn fit(&self, member: &ValueSetMember, coding: &Coding) -> VersionFit {
        let display_issue = check_display(member, coding, self.checks.languages);
        VersionFit {
            is_checked: !member.is_unchecked(),
            accepts_display: display_issue.is_none_or(|issue| !issue.is_error()),
            version: member.selection.version().map(VersionKey::guess),
        }
    }

    /// Checks a code against its own system, where the value set does not use that system at all.
    fn check_in_unused_system(
        &self,
        result: &mut CodingResult,
        coding: &Coding,
        selector: &CodeSelector<'_>,
        value_set: &CanonicalMetadata,
    ) -> Result<()> {
        let selection = selector.select_whole_system(&coding.system_canonical(), None)?;
        if let Some(missing) = &selection.missing {
            return self.report_missing_system(result, coding, missing, MissingImpact::Incidental);
        }
        let member = ValueSetMember::look_up(&selection, &coding.code);
        self.checks.run(result, coding, &member, value_set);
        Ok(())
    }

    /// Reports that a coding's system was not found, or the likely mistake behind that.
    fn report_missing_system(
        &self,
        result: &mut CodingResult,
        coding: &Coding,
        missing: &Rc<MissingContent>,
        impact: MissingImpact,
    ) -> Result<()> {
        let EvaluationContext {
            resources,
            base_context,
            ..
        } = self.context;
        let url = coding.system_url();

        let copies = resources.copies::<CodeSystem>(url, None, base_context)?;
        if copies
            .first()
            .is_some_and(|best| best.head().coverage == CodeSystemContent::Supplement)
        {
            result.report("system", Issue::supplement_as_system(url));
            return Ok(());
        }
        if copies.is_empty()
            && !resources
                .copies::<ValueSet>(url, None, base_context)?
                .is_empty()
        {
            result.report("system", Issue::value_set_as_system(url));
            return Ok(());
        }

        if !url.contains(':') {
            result.report("system", Issue::relative_system(url));
        }
        result.report_missing(missing, impact);
        Ok(())
    }
}

/// Whether a selection's code system was found, in exactly the version that the coding names.
fn has_version_of(selection: &SystemSelection, coding: &Coding) -> bool {
    selection.code_system().is_some()
        && coding.version.is_some()
        && selection.version() == coding.version.as_deref()
}

/// Warns of the status of the value set, and of those that it imports by url.
fn report_value_set_statuses(result: &mut CodingResult, plan: &ValueSetPlan) {
    let root = &plan.value_set.metadata;
    result.report_resource_status("value set", root, root);
    for import in plan.imports(RuleScope::Includes) {
        if import.wanted.is_some() {
            result.report_resource_status("value set", &import.plan.value_set.metadata, root);
        }
    }
}

/// Puts the issue first. In a CodeableConcept it is no error, since another coding may be included.
fn report_not_in_value_set(result: &mut CodingResult, value_set: &CanonicalMetadata) {
    let issue = if result.location.is_in_codeable_concept() {
        Issue::coding_not_in_value_set(&result.coding, value_set)
    } else {
        Issue::not_in_value_set(&result.coding, value_set)
    };
    result
        .issues
        .insert(0, issue.at(result.location.path_of("code")));
}
