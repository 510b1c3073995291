//! The problems that an operation meets: those that it reports beside its result, and those for
//! which it refuses to give one.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::error::{Error, ErrorKind, IssueClassification, Result};
use crate::fhir::{Canonical, outcome};

/// A refusal lists this many violations, and counts the rest.
const MAX_VIOLATIONS_LISTED: usize = 20;

/// The problems that did not make an operation fail. Each is kept once.
#[derive(Clone, Default)]
pub struct OperationReport {
    missing: Vec<UnresolvedReference>,
    pub warnings: Vec<String>,
    /// The text of every reference and warning so far, to leave out repetitions.
    seen: HashSet<String>,
}

#[derive(Clone)]
struct UnresolvedReference {
    reference: Canonical,
    /// Words that complete the sentence "it is needed ...".
    needed_by: String,
}

impl OperationReport {
    /// The references that could not be resolved, in the order in which they were met.
    pub fn unresolved_references(&self) -> impl Iterator<Item = &Canonical> {
        self.missing.iter().map(|missing| &missing.reference)
    }

    /// Notes that a reference cannot be resolved. `needed_by` completes "it is needed ...".
    pub(super) fn add_unresolved(
        &mut self,
        reference: &Canonical,
        needed_by: impl FnOnce() -> String,
    ) {
        if self.seen.insert(reference.to_string()) {
            self.missing.push(UnresolvedReference {
                reference: reference.clone(),
                needed_by: needed_by(),
            });
        }
    }

    pub fn warn(&mut self, warning: String) {
        if self.seen.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        for missing in other.missing {
            self.add_unresolved(&missing.reference, || missing.needed_by);
        }
        for warning in other.warnings {
            self.warn(warning);
        }
    }

    /// The problems as an OperationOutcome, or `None` if there are none.
    pub fn outcome(&self) -> Option<Value> {
        let mut issues = Vec::new();
        for missing in &self.missing {
            let text = format!(
                "{} cannot be resolved; it is needed {}",
                missing.reference, missing.needed_by
            );
            issues.push(warning_issue("not-found", &text));
        }
        for warning in &self.warnings {
            issues.push(warning_issue("processing", warning));
        }

        if issues.is_empty() {
            return None;
        }
        Some(json!({ "resourceType": "OperationOutcome", "issue": issues }))
    }
}

fn warning_issue(code: &'static str, text: &str) -> Value {
    outcome::issue("warning", IssueClassification::of(code), text, None)
}

/// Fails if there are any violations. The message has the rule, the violations and the advice.
pub fn refuse_if_any(rule: &str, mut violations: Vec<String>, advice: &str) -> Result<()> {
    if violations.is_empty() {
        return Ok(());
    }
    if violations.len() > MAX_VIOLATIONS_LISTED {
        let omitted = violations.len() - MAX_VIOLATIONS_LISTED;
        violations.truncate(MAX_VIOLATIONS_LISTED);
        violations.push(format!("and {omitted} more"));
    }
    let message = format!("{rule}: {}; {advice}", violations.join("; "));
    Err(Error::new(ErrorKind::Refused, message))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::error_message;

    #[test]
    fn each_problem_is_reported_once_with_unresolved_references_first() {
        let mut report = OperationReport::default();
        assert!(report.outcome().is_none());

        for _ in 0..2 {
            report.warn("careful".to_owned());
            report.add_unresolved(&Canonical::parse("urn:a"), || "by urn:b".to_owned());
        }

        let outcome = report.outcome().unwrap();
        let issues = outcome["issue"].as_array().unwrap();
        let codes: Vec<_> = issues.iter().map(|issue| &issue["code"]).collect();
        assert_eq!(codes, ["not-found", "processing"]);
    }

    #[test]
    fn a_refusal_counts_the_violations_that_it_does_not_list() {
        assert!(refuse_if_any("rule", Vec::new(), "advice").is_ok());

        let violations = vec!["bad".to_owned(); MAX_VIOLATIONS_LISTED + 3];
        let message = error_message(refuse_if_any("rule", violations, "advice"));
        assert!(message.ends_with("bad; and 3 more; advice"), "{message}");
    }
}
