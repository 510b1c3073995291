//! An issue: one finding about a code or a value set, as an OperationOutcome reports it.
//!
//! `$validate-code` collects issues into its answer. Other operations fail with one as an error.

mod catalogue;

use serde_json::{Value, json};

use crate::error::{Error, ErrorKind, IssueClassification};
use crate::fhir::outcome;

/// FHIR's severity of an issue. Only an error makes a code invalid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum IssueSeverity {
    Error,
    Warning,
    Information,
}

/// One `issue` of an OperationOutcome. `catalogue.rs` has a constructor for each kind.
#[derive(Clone, Debug, PartialEq)]
pub struct Issue {
    pub severity: IssueSeverity,
    pub text: String,
    /// Whether `$validate-code` repeats the text in its `message` parameter.
    pub is_in_message: bool,
    label: IssueClassification,
    /// The part of the request that the issue is about, as a FHIRPath.
    path: Option<String>,
}

impl IssueSeverity {
    fn code(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Information => "information",
        }
    }
}

impl Issue {
    pub fn is_error(&self) -> bool {
        self.severity == IssueSeverity::Error
    }

    /// Points the issue at a part of the request, given as a FHIRPath.
    pub fn at(mut self, path: String) -> Self {
        self.path = Some(path);
        self
    }

    /// Turns an error into a warning, and leaves a lesser issue as it is.
    pub fn at_most_a_warning(mut self) -> Self {
        if self.is_error() {
            self.severity = IssueSeverity::Warning;
        }
        self
    }

    /// Makes the issue the failure of the whole operation.
    pub fn into_error(self, kind: ErrorKind) -> Error {
        let error = Error::new(kind, self.text).with_classification(self.label);
        match self.path {
            Some(path) => error.at(path),
            None => error,
        }
    }

    /// The OperationOutcome that reports these issues.
    pub fn operation_outcome(issues: &[Self]) -> Value {
        let issues: Vec<_> = issues.iter().map(Self::to_json).collect();
        json!({ "resourceType": "OperationOutcome", "issue": issues })
    }

    fn to_json(&self) -> Value {
        outcome::issue(
            self.severity.code(),
            self.label,
            &self.text,
            self.path.as_deref(),
        )
    }
}

/// As an error, an issue means that the request was understood and cannot be answered.
impl From<Issue> for Error {
    fn from(issue: Issue) -> Self {
        issue.into_error(ErrorKind::Refused)
    }
}
