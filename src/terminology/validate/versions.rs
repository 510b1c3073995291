//! Checks the version of a coding against the version of the code system that a value set uses.

use super::coding_result::{CodingResult, MissingImpact};
use crate::error::Result;
use crate::fhir::{Canonical, version_matches};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::Coding;
use crate::terminology::plan::{MissingContent, SystemSelection};

/// Reports a version that a check pin forbids, or that differs from the coding's.
pub fn check_versions(
    context: &EvaluationContext<'_>,
    result: &mut CodingResult,
    coding: &Coding,
    selection: &SystemSelection,
) -> Result<()> {
    if let Err(issue) = selection.check_version() {
        result.report("version", issue);
    }

    let Some(given) = coding.version.as_deref() else {
        return Ok(());
    };
    if !has_comparable_versions(selection) || version_matches(given, selection.version()) {
        return Ok(());
    }
    result.report("version", mismatch_issue(selection, given));

    // The coding's own version may also be missing altogether.
    let resources = &context.resources;
    let url = selection.url();
    if selection.missing.is_none()
        && resources
            .copies_with_codes(url, Some(given), context.base_context)?
            .is_empty()
    {
        let system = Canonical::new(url, Some(given));
        let missing =
            MissingContent::diagnose_code_system(resources, &system, context.base_context)?;
        result.report_missing(&missing, MissingImpact::Decisive);
    }
    Ok(())
}

/// Versions are only compared for a system that is here in some version. Those of SNOMED CT, which
/// is usually upstream, are not simply equal or different.
fn has_comparable_versions(selection: &SystemSelection) -> bool {
    let is_local = selection.code_system().is_some() && !selection.is_from_upstream;
    is_local
        || selection
            .missing
            .as_ref()
            .is_some_and(|missing| missing.has_other_versions)
}

/// The issue says whether a pin, the value set or neither chose the version that was used.
fn mismatch_issue(selection: &SystemSelection, given: &str) -> Issue {
    let url = selection.url();
    let used = selection.version().unwrap_or("(none)");
    if selection.wanted.pin.is_some() {
        Issue::version_mismatch_by_pin(url, used, given)
    } else if selection.wanted.version.is_some() {
        Issue::version_mismatch(url, used, given)
    } else {
        Issue::version_mismatch_by_default(url, used, given)
    }
}
