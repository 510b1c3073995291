//! Infers the system of a code that came without one, from the value set that it must be in.

use std::collections::BTreeSet;

use super::coding_result::{CodingResult, CodingStatus, MissingImpact};
use crate::error::Result;
use crate::fhir::Canonical;
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::{Coding, ValueSet};
use crate::terminology::plan::{
    Membership, MissingContent, RuleScope, SelectionPurpose, ValueSetPlanner, find_membership,
};
use crate::terminology::resources::LoadedResource;

/// Whether the request asks for inference, under either of the parameter's names.
pub fn is_inference_requested(context: &EvaluationContext<'_>) -> Result<bool> {
    Ok(context.is_set("inferSystem")? || context.is_set("implySystem")?)
}

/// Sets the system of the result's coding, if exactly one system of the value set has the code.
///
/// Otherwise, or if the request does not ask for inference, it reports why there is no system.
pub fn infer_system(
    context: &EvaluationContext<'_>,
    value_set: &LoadedResource<ValueSet>,
    result: &mut CodingResult,
) -> Result<()> {
    let coding = result.coding.clone();
    // A value set that cannot be planned fails the request, with or without inference.
    let plan =
        ValueSetPlanner::new(context, SelectionPurpose::Validation(&coding))?.plan(value_set)?;
    if !is_inference_requested(context)? {
        result.report_on_coding(Issue::no_system());
        return Ok(());
    }

    // A test with no system finds the missing content that could have a code of any system.
    let mut missing = find_membership(&plan, "", &coding.code, context.deadline())?.missing;
    let selections = plan.selections(RuleScope::Includes);
    let systems: BTreeSet<_> = selections.iter().map(|selection| selection.url()).collect();

    let mut systems_with_code = Vec::new();
    for system in systems {
        let membership = test_in_system(context, value_set, &coding, system)?;
        // A fragment would accept any code, so that alone is no evidence.
        let is_confirmed = membership.members.iter().any(|member| !member.is_assumed());
        let is_only_assumed = membership.is_yes() && !is_confirmed;

        if is_confirmed || membership.was_dropped_as_inactive {
            systems_with_code.push(system);
        }
        missing = missing.or(membership.missing);
        if missing.is_none() && is_only_assumed {
            let system = Canonical::new(system, None);
            missing = Some(MissingContent::code_system(
                &system,
                "is held here only as a fragment",
            ));
        }
    }

    let code = &coding.code;
    let name = &value_set.compiled.metadata;
    match (systems_with_code.as_slice(), missing) {
        ([only], _) => result.coding.system = Some((*only).to_owned()),
        ([], None) => result.report("code", Issue::cannot_infer_system(code, name)),
        ([], Some(missing)) => {
            result.status = CodingStatus::Undetermined;
            result.report_missing(&missing, MissingImpact::Decisive);
        }
        (several, _) => {
            result.report(
                "code",
                Issue::ambiguous_system(code, name, several.join(" and ")),
            );
        }
    }
    Ok(())
}

/// Tests the code as if it had this system. The value set is planned again, because a plan
/// depends on the coding: that decides what an upstream server is asked.
fn test_in_system(
    context: &EvaluationContext<'_>,
    value_set: &LoadedResource<ValueSet>,
    coding: &Coding,
    system: &str,
) -> Result<Membership> {
    let guess = Coding {
        system: Some(system.to_owned()),
        ..coding.clone()
    };
    let plan =
        ValueSetPlanner::new(context, SelectionPurpose::Validation(&guess))?.plan(value_set)?;
    find_membership(&plan, system, &coding.code, context.deadline())
}
