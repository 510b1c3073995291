//! The issues of an OperationOutcome.

use serde_json::{Value, json};

use crate::error::Label;

/// Each has a count, and then as many of the things counted as there is room for.
pub const UNRESOLVED_HEADER: &str = "fhir-registry-unresolved";
pub const WARNINGS_HEADER: &str = "fhir-registry-warnings";

const MESSAGE_ID: &str = "http://hl7.org/fhir/StructureDefinition/operationoutcome-message-id";
const TERMINOLOGY_ISSUES: &str = "http://hl7.org/fhir/tools/CodeSystem/tx-issue-type";

/// `place` is a FHIRPath into the request.
pub fn issue(severity: &str, label: Label, text: &str, place: Option<&str>) -> Value {
    let mut issue = json!({});
    if !label.message_id.is_empty() {
        issue["extension"] = json!([{ "url": MESSAGE_ID, "valueString": label.message_id }]);
    }
    (issue["severity"], issue["code"]) = (severity.into(), label.code.into());
    if !label.detail.is_empty() {
        issue["details"]["coding"] =
            json!([{ "system": TERMINOLOGY_ISSUES, "code": label.detail }]);
    }
    (issue["details"]["text"], issue["diagnostics"]) = (text.into(), text.into());
    place
        .into_iter()
        .for_each(|place| issue["expression"] = json!([place]));
    issue
}
