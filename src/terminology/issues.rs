//! All that the service has to say of a code or a value set. HL7's tools know a message by its id.

use std::fmt::Display;

use serde_json::{Value, json};

use crate::error::{Error, Kind, Label};
use crate::fhir::outcome;
use crate::text::shorten;

#[derive(Clone, Copy, PartialEq)]
pub enum Severity {
    Error,
    Warning,
    Information,
}

#[derive(Clone, PartialEq)]
pub struct Issue {
    pub severity: Severity,
    pub text: String,
    /// Whether it is left out of the `message` parameter.
    pub is_aside: bool,
    label: Label,
    place: Option<String>,
}

/// A row has the severity, whether it is an aside, the issue's code, its detail, the message's id, and its text.
macro_rules! catalogue {
    ($($name:ident($($argument:ident),*): $severity:ident $($aside:ident)?, $code:literal, $detail:literal, $id:literal, $text:literal;)*) => {
        impl Issue {
            $(pub fn $name($($argument: impl Display),*) -> Self {
                $(let $argument = brief($argument);)*
                let label = Label { code: $code, detail: $detail, message_id: $id };
                let is_aside = !stringify!($($aside)?).is_empty();
                Self { severity: Severity::$severity, text: format!($text), is_aside, label, place: None }
            })*
        }
    };
}

catalogue! {
    not_in_value_set(code, value_set): Error, "code-invalid", "not-in-vs", "None_of_the_provided_codes_are_in_the_value_set_one",
        "The code {code} is not in the value set {value_set}";
    this_one_not_in_value_set(code, value_set): Information aside, "code-invalid", "this-code-not-in-vs", "None_of_the_provided_codes_are_in_the_value_set_one",
        "The code {code} is not in the value set {value_set}";
    none_in_value_set(value_set): Error, "code-invalid", "not-in-vs", "TX_GENERAL_CC_ERROR_MESSAGE",
        "None of the codings is in the value set {value_set}";
    none_in_code_system(system): Error, "code-invalid", "invalid-code", "",
        "No coding is of the code system {system}";
    unknown_code(code, system, note): Error, "code-invalid", "invalid-code", "Unknown_Code_in_Version",
        "The code system {system} has no code '{code}'{note}";
    unknown_code_in_fragment(code, system): Warning aside, "code-invalid", "invalid-code", "UNKNOWN_CODE_IN_FRAGMENT",
        "The code '{code}' is not in the fragment of {system} that is held here, and may still be valid";
    other_case(code, proper, system): Information aside, "business-rule", "code-rule", "CODE_CASE_DIFFERENCE",
        "The code system {system} accepts '{code}', but writes it '{proper}'";
    not_selectable(code): Error, "business-rule", "code-rule", "ABSTRACT_CODE_NOT_ALLOWED",
        "The code {code} only groups others, and cannot be chosen itself";
    not_active(code): Error, "business-rule", "code-rule", "STATUS_CODE_WARNING_CODE",
        "The code {code} exists, but only active codes are allowed here";
    inactive(code, status): Warning, "business-rule", "code-comment", "INACTIVE_CONCEPT_FOUND",
        "The code {code} is {status}; look for one that replaces it";
    deprecated(code): Warning, "business-rule", "code-comment", "DEPRECATED_CONCEPT_FOUND",
        "The code {code} is deprecated; look for one that replaces it";
    deprecated_in_value_set(code, value_set): Warning aside, "business-rule", "code-comment", "CONCEPT_DEPRECATED_IN_VALUESET",
        "The value set {value_set} lists the code {code} as deprecated";
    unchecked(code, system): Warning, "not-found", "not-found", "",
        "The value set lists the code {code}, but it is unchecked: not checked against the code system {system}";

    wrong_display(display, code, valid): Error, "invalid", "invalid-display", "Display_Name_for__should_be_one_of__instead_of",
        "'{display}' is not a display of the code {code}; use {valid}";
    wrong_spacing(display, code, valid): Error, "invalid", "invalid-display", "Display_Name_WS_for__should_be_one_of__instead_of",
        "The display '{display}' of the code {code} has wrong spaces; use {valid}";
    display_in_default_language(display, code, languages): Information, "invalid", "invalid-display", "NO_VALID_DISPLAY_FOUND_NONE_FOR_LANG_OK",
        "The code {code} has no display in {languages}, so '{display}' is accepted in the code system's own language";
    wrong_display_in_any_language(display, code, languages, valid): Error, "invalid", "invalid-display", "NO_VALID_DISPLAY_FOUND_NONE_FOR_LANG_ERR",
        "'{display}' is not a display of the code {code}, which has none in {languages}; use {valid}";
    outdated_display(display, code, valid): Warning aside, "invalid", "display-comment", "INACTIVE_DISPLAY_FOUND",
        "The display '{display}' of the code {code} is out of date; use {valid}";
    malformed_languages(text): Error, "processing", "invalid-display", "INVALID_DISPLAY_NAME",
        "'{text}' is no displayLanguage; write up to 50 language tags, as in de-CH, de;q=0.8";

    no_system(): Warning, "invalid", "invalid-data", "Coding_has_no_system__cannot_validate",
        "A code without a system means nothing that can be checked; give it one";
    relative_system(system): Error, "invalid", "invalid-data", "Terminology_TX_System_Relative",
        "The system '{system}' is not an absolute URI";
    value_set_as_system(system): Error, "invalid", "invalid-data", "Terminology_TX_System_ValueSet2",
        "{system} is a value set; give the url of the code system that has the code";
    supplement_as_system(system): Error, "invalid", "invalid-data", "CODESYSTEM_CS_NO_SUPPLEMENT",
        "{system} is a supplement; give the url of the code system that it supplements";
    version_needed(system): Error, "invalid", "invalid-data", "",
        "The code system {system} demands that its codes come with a version; give one";
    no_system_has_it(code, value_set): Error, "not-found", "cannot-infer", "UNABLE_TO_INFER_CODESYSTEM",
        "The system of the code '{code}' cannot be inferred, since none in the value set {value_set} has it";
    several_systems_have_it(code, value_set, systems): Error, "not-found", "cannot-infer", "Unable_to_resolve_system__value_set_has_multiple_matches",
        "The system of the code '{code}' cannot be inferred, since the value set {value_set} has it in {systems}";

    unknown_system(system, reason): Error, "not-found", "not-found", "UNKNOWN_CODESYSTEM",
        "Cannot tell whether the code is valid: the code system {system} {reason}";
    unknown_version(system, reason): Error, "not-found", "not-found", "UNKNOWN_CODESYSTEM_VERSION",
        "Cannot tell whether the code is valid: the code system {system} {reason}";
    unknown_in_any_version(system, reason): Error, "not-found", "not-found", "UNKNOWN_CODESYSTEM_VERSION_NONE",
        "Cannot tell whether the code is valid: the code system {system} {reason}";
    missing_system(system, reason): Error, "not-found", "not-found", "UNKNOWN_CODESYSTEM_EXP",
        "The code system {system} {reason}";
    missing_version(system, reason): Error, "not-found", "not-found", "UNKNOWN_CODESYSTEM_VERSION_EXP",
        "The code system {system} {reason}";
    missing_value_set(value_set): Error, "not-found", "not-found", "Unable_to_resolve_value_Set_",
        "The value set {value_set} is not held here; publish a package that has it, or send it as a tx-resource";
    missing_pinned_value_set(value_set): Error, "not-found", "not-found", "VS_EXP_IMPORT_UNK_PINNED",
        "The value set {value_set}, whose version a pin chose, is not held here";
    missing_supplement(supplement): Error, "not-found", "not-found", "VALUESET_SUPPLEMENT_MISSING",
        "The supplement {supplement} is not held here; publish it, or send it as a tx-resource";
    undefined_value_set(value_set): Error, "not-found", "not-found", "",
        "The value set {value_set} is missing its codes: it has no definition, and no complete expansion";
    endless(system): Error, "too-costly", "", "CODESYSTEM_NOT_ENUMERABLE",
        "The codes of {system} follow a grammar and cannot be listed; validate a code instead";

    other_version(system, used, given): Error, "invalid", "vs-invalid", "VALUESET_VALUE_MISMATCH",
        "The value set takes version {used} of {system}, and the code is of version {given}";
    other_version_by_pin(system, used, given): Error, "invalid", "vs-invalid", "VALUESET_VALUE_MISMATCH_CHANGED",
        "A pin chooses version {used} of {system}, and the code is of version {given}";
    other_version_by_default(system, used, given): Warning aside, "invalid", "vs-invalid", "VALUESET_VALUE_MISMATCH_DEFAULT",
        "The value set falls back on version {used} of {system}, and the code is of version {given}";
    version_not_allowed(resource, allowed): Error, "exception", "version-error", "VALUESET_VERSION_CHECK",
        "{resource} would be used, but a check pin demands version {allowed}";

    filter_without_value(system, property, operator): Error, "invalid", "vs-invalid", "UNABLE_TO_HANDLE_SYSTEM_FILTER_WITH_NO_VALUE",
        "The filter '{property} {operator}' on {system} needs a value";
    unusable_filter(system, property, operator, reason): Error, "invalid", "vs-invalid", "",
        "The filter '{property} {operator}' on {system} cannot be applied: {reason}";
    circular_import(chain): Error, "processing", "vs-invalid", "VALUESET_CIRCULAR_REFERENCE",
        "The value sets import each other in a circle: {chain}";
    circular_hierarchy(system, code): Error, "processing", "vs-invalid", "",
        "The hierarchy of the code system {system} is circular: '{code}' is its own ancestor";
    too_many_codes(value_set, total, limit): Error, "too-costly", "", "VALUESET_TOO_COSTLY",
        "The value set {value_set} has {total} codes, and the limit is {limit} at once; ask for pages with count and offset";
    too_costly(reason): Error, "too-costly", "", "",
        "The request is too costly: {reason}";

    draft(resource): Information aside, "business-rule", "status-check", "MSG_DRAFT", "The {resource} is a draft";
    experimental(resource): Information aside, "business-rule", "status-check", "MSG_EXPERIMENTAL", "The {resource} is experimental";
    deprecated_resource(resource): Information aside, "business-rule", "status-check", "MSG_DEPRECATED", "The {resource} is deprecated";
    withdrawn(resource): Information aside, "business-rule", "status-check", "MSG_WITHDRAWN", "The {resource} is withdrawn";
    retired(resource): Information aside, "business-rule", "status-check", "MSG_RETIRED", "The {resource} is retired";
}

fn brief(argument: impl Display) -> String {
    shorten(&argument.to_string(), 1000).into_owned()
}

impl Issue {
    /// `status` is a word of [`super::model::About::caution`].
    pub fn caution(status: &str, resource: impl Display) -> Self {
        match status {
            "draft" => Self::draft(resource),
            "experimental" => Self::experimental(resource),
            "deprecated" => Self::deprecated_resource(resource),
            "withdrawn" => Self::withdrawn(resource),
            _ => Self::retired(resource),
        }
    }

    pub fn at(self, place: String) -> Self {
        Self {
            place: Some(place),
            ..self
        }
    }

    pub fn at_most_a_warning(self) -> Self {
        Self {
            severity: if self.severity == Severity::Error {
                Severity::Warning
            } else {
                self.severity
            },
            ..self
        }
    }

    pub fn into_error(self, kind: Kind) -> Error {
        let error = Error::new(kind, self.text).labelled(self.label);
        self.place.into_iter().fold(error, Error::at)
    }

    pub fn outcome(issues: &[Self]) -> Value {
        let render = |issue: &Self| {
            let severity = match issue.severity {
                Severity::Error => "error",
                Severity::Warning => "warning",
                Severity::Information => "information",
            };
            outcome::issue(severity, issue.label, &issue.text, issue.place.as_deref())
        };
        json!({ "resourceType": "OperationOutcome", "issue": Vec::from_iter(issues.iter().map(render)) })
    }
}

/// The request was understood, and cannot be answered.
impl From<Issue> for Error {
    fn from(issue: Issue) -> Self {
        issue.into_error(Kind::Refused)
    }
}
