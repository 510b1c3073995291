//! Adds the results for a request's codings up to the one answer of `$validate-code`.

use std::collections::HashSet;

use bytes::Bytes;

use super::coding_result::{CodingResult, CodingStatus, MissingImpact};
use super::target::ValidationTarget;
use crate::fhir::{ParametersWriter, SharedJson};
use crate::terminology::issues::Issue;

/// Returns the JSON of the Parameters. They say valid if a coding is included and nothing is wrong.
pub fn write_response(
    mut results: Vec<CodingResult>,
    codeable_concept: Option<&SharedJson>,
    target: &ValidationTarget,
) -> Bytes {
    let mut issues = Vec::new();
    if codeable_concept.is_some()
        && results
            .iter()
            .all(|result| result.status == CodingStatus::NotIncluded)
    {
        issues.push(no_coding_included(target));
    }
    move_issues(&mut results, &mut issues);

    let first_included = results.iter().find(|result| result.is_included());
    let is_valid = first_included.is_some() && !issues.iter().any(Issue::is_error);
    let message_parts: Vec<_> = issues
        .iter()
        .filter(|issue| issue.is_in_message)
        .map(|issue| issue.text.as_str())
        .collect();

    let mut output = ParametersWriter::default();
    output.add("result", "valueBoolean", is_valid);
    if !message_parts.is_empty() {
        output.add("message", "valueString", message_parts.join("; "));
    }

    // A single coding is described even if it is invalid.
    let described = if codeable_concept.is_some() {
        first_included
    } else {
        results.first()
    };
    if let Some(result) = described {
        add_details(&mut output, result);
    }
    if let Some(json) = codeable_concept {
        output.add_json("codeableConcept", "valueCodeableConcept", &json.0);
    }
    if !issues.is_empty() {
        output.add("issues", "resource", Issue::operation_outcome(&issues));
    }
    add_unknown_systems(&mut output, &results);
    output.finish()
}

fn no_coding_included(target: &ValidationTarget) -> Issue {
    match target {
        ValidationTarget::ValueSet(value_set) => {
            Issue::none_in_value_set(&value_set.compiled.metadata)
        }
        ValidationTarget::CodeSystem(code_system) => match &code_system.named {
            Some(named) => Issue::none_in_code_system(named),
            None => Issue::none_in_code_system("that it names"),
        },
    }
}

/// Moves the issues of all codings into one list, without repeats.
fn move_issues(results: &mut [CodingResult], issues: &mut Vec<Issue>) {
    let is_any_included = results.iter().any(CodingResult::is_included);
    for result in results {
        // That one coding could not be checked takes nothing from another that is good.
        let is_excused = is_any_included && !result.is_included() && result.missing.is_some();
        for mut issue in result.issues.drain(..) {
            if is_excused {
                issue = issue.at_most_a_warning();
            }
            if !issues.contains(&issue) {
                issues.push(issue);
            }
        }
    }
}

fn add_details(output: &mut ParametersWriter, result: &CodingResult) {
    output.add_some("display", "valueString", result.display.as_ref());
    output.add("code", "valueCode", &result.coding.code);
    output.add_some(
        "normalized-code",
        "valueCode",
        result.normalized_code.as_ref(),
    );
    output.add_some("system", "valueUri", result.coding.system.as_ref());
    output.add_some("version", "valueString", result.version.as_ref());
    if result.is_inactive {
        output.add("inactive", "valueBoolean", true);
    }
    output.add_some("status", "valueCode", result.concept_status);
}

/// Names each missing code system once, and says whether the answer depends on it.
///
/// HL7's validator uses these parameters to tell "invalid" from "could not be checked".
fn add_unknown_systems(output: &mut ParametersWriter, results: &[CodingResult]) {
    let is_any_included = results.iter().any(CodingResult::is_included);
    let mut written = HashSet::new();
    for result in results {
        let Some(system) = result
            .missing
            .as_ref()
            .and_then(|missing| missing.system.as_ref())
        else {
            continue;
        };
        let decides_answer = result.missing_impact == MissingImpact::Decisive
            && (result.is_included() || !is_any_included);
        let (name, value) = if decides_answer {
            ("x-caused-by-unknown-system", system.to_string())
        } else {
            ("x-unknown-system", system.url.clone())
        };
        if written.insert((name, value.clone())) {
            output.add(name, "valueCanonical", value);
        }
    }
}
