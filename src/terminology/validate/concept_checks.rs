//! The checks of a code against what its code system and the value set's list say of it: whether it
//! exists, its status and its display.

use super::coding_result::{CodingResult, CodingStatus};
use super::display::check_display;
use crate::error::Result;
use crate::fhir::Parameters;
use crate::terminology::displays::{names_of, preferred_display};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::{CanonicalMetadata, CodeSystem, Coding, Concept, Languages};
use crate::terminology::plan::{MissingContent, ValueSetMember};
use crate::terminology::resources::CodeSystemSource;

/// The checks that a request asks for.
pub struct ConceptChecks<'a> {
    /// The languages that a display may be in, and is returned in.
    pub languages: &'a Languages,
    /// Whether the caller only wants to know if the code is in the value set.
    pub membership_only: bool,
    /// Whether a wrong display is only a warning.
    lenient_display: bool,
    allows_abstract: bool,
}

impl<'a> ConceptChecks<'a> {
    pub fn new(context: &EvaluationContext<'_>, languages: &'a Languages) -> Result<Self> {
        let parameters = context.parameters;
        let lenient_display = context.is_set("lenient-display-validation")?
            || has_mode(parameters, "lenient-display-validation");
        let membership_only = context.is_set("valueset-membership-only")?
            || has_mode(parameters, "CHECK_MEMBERSHIP_ONLY");
        let allows_abstract = parameters.flag("abstract")?.unwrap_or(true);
        Ok(Self {
            languages,
            membership_only,
            lenient_display,
            allows_abstract,
        })
    }

    /// Fills in the details of a code, and reports what is wrong with it.
    ///
    /// `member` need not be in the value set. `value_set` is empty for a call on a code system.
    pub fn run(
        &self,
        result: &mut CodingResult,
        coding: &Coding,
        member: &ValueSetMember,
        value_set: &CanonicalMetadata,
    ) {
        let names = names_of(member);
        result.display = preferred_display(&names, self.languages).map(str::to_owned);
        result.is_inactive = member.is_inactive();
        result.concept_status = member.concept().and_then(Concept::status);
        if let Some(code_system) = member.selection.code_system() {
            result.version = code_system.metadata.canonical.version.clone();
            result.report_resource_status("code system", &code_system.metadata, value_set);
        }

        if member.is_abstract() && !self.allows_abstract && result.is_included() {
            result.status = CodingStatus::NotIncluded;
            result.report("code", Issue::not_selectable(coding));
        }
        if member.is_unchecked() && member.listed_concept().is_some() {
            let system = member.selection.system();
            result.report("system", Issue::unchecked(coding, &system));
            if result.missing.is_none() {
                result.missing = Some(MissingContent::code_system(&system, "is not held here"));
            }
        }
        if self.membership_only {
            return;
        }

        check_code(result, coding, member);
        check_status(result, coding, member, value_set);
        if let Some(mut issue) = check_display(member, coding, self.languages) {
            if self.lenient_display {
                issue = issue.at_most_a_warning();
            }
            result.report("display", issue);
        }
    }
}

/// Some clients give an option as a value of `mode` or `valueSetMode`, and not as a parameter.
fn has_mode(parameters: &Parameters, mode: &str) -> bool {
    let mut modes = parameters
        .texts("mode")
        .chain(parameters.texts("valueSetMode"));
    modes.any(|given| given == mode)
}

/// Checks that the code exists in its system, and is written as it is there.
fn check_code(result: &mut CodingResult, coding: &Coding, member: &ValueSetMember) {
    let selection = &member.selection;
    let code = &coding.code;
    match &selection.source {
        CodeSystemSource::Resource(code_system) => {
            let Some(concept) = member.concept() else {
                result.report("code", unknown_code_issue(code, code_system));
                return;
            };
            let system = &code_system.metadata;
            let has_version = coding.version.is_some() || selection.wanted.version.is_some();
            if code_system.needs_version && !has_version {
                result.report("version", Issue::version_needed(system));
            }
            if concept.code() != code {
                result.normalized_code = Some(concept.code().to_owned());
                result.report(
                    "code",
                    Issue::code_in_other_case(code, concept.code(), system),
                );
            }
        }
        CodeSystemSource::Grammar(grammar) if !grammar.accepts(code) => {
            let note = format_args!("; it is no valid {}", grammar.name());
            result.report("code", Issue::unknown_code(code, selection.url(), note));
        }
        _ => {}
    }
}

fn unknown_code_issue(code: &str, code_system: &CodeSystem) -> Issue {
    let system = &code_system.metadata;
    if code_system.is_fragment() {
        Issue::unknown_code_in_fragment(code, system)
    } else if code_system.is_compositional {
        let note = "; it allows expressions, but their grammar is not known here";
        Issue::unknown_code(code, system, note)
    } else {
        Issue::unknown_code(code, system, "")
    }
}

/// Warns of a code that is inactive or deprecated, in its system or in the value set's list.
fn check_status(
    result: &mut CodingResult,
    coding: &Coding,
    member: &ValueSetMember,
    value_set: &CanonicalMetadata,
) {
    if result.is_inactive {
        let status = result.concept_status.unwrap_or("inactive");
        result.report_on_coding(Issue::inactive(coding, status));
    } else if result.concept_status.is_some() {
        result.report_on_coding(Issue::deprecated(coding));
    }
    if member
        .listed_concept()
        .is_some_and(Concept::is_deprecated_in_value_set)
    {
        result.report("code", Issue::deprecated_in_value_set(coding, value_set));
    }
}
