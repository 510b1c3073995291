//! The issues of an OperationOutcome, and the headers that report problems without one.

use serde_json::{Value, json};

use crate::error::IssueClassification;

/// Gives the number of unresolved references, and then as many of them as there is room for.
pub const UNRESOLVED_HEADER: &str = "fhir-registry-unresolved";
/// Gives the number of warnings, and then as many of them as there is room for.
pub const WARNINGS_HEADER: &str = "fhir-registry-warnings";

const MESSAGE_ID_EXTENSION: &str =
    "http://hl7.org/fhir/StructureDefinition/operationoutcome-message-id";
const TERMINOLOGY_ISSUE_TYPES: &str = "http://hl7.org/fhir/tools/CodeSystem/tx-issue-type";

/// One `OperationOutcome.issue`. `expression` is a FHIRPath to the part of the request at fault.
pub fn issue(
    severity: &str,
    label: IssueClassification,
    text: &str,
    expression: Option<&str>,
) -> Value {
    let mut issue = json!({});
    if !label.message_id.is_empty() {
        issue["extension"] =
            json!([{ "url": MESSAGE_ID_EXTENSION, "valueString": label.message_id }]);
    }
    issue["severity"] = severity.into();
    issue["code"] = label.code.into();
    if !label.detail.is_empty() {
        issue["details"]["coding"] =
            json!([{ "system": TERMINOLOGY_ISSUE_TYPES, "code": label.detail }]);
    }
    issue["details"]["text"] = text.into();
    issue["diagnostics"] = text.into();
    if let Some(expression) = expression {
        issue["expression"] = json!([expression]);
    }
    issue
}
