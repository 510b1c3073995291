//! Every issue that the terminology service reports, each as a constructor of [`Issue`].
//!
//! HL7's tools recognise an issue by its message id, so the ids must not change.

use std::fmt::Display;

use super::{Issue, IssueSeverity};
use crate::error::IssueClassification;
use crate::terminology::model::StatusWarning;
use crate::text::shorten;

/// An argument is cut off at this many characters, since most of them come from the request.
const MAX_ARGUMENT_CHARS: usize = 1000;

/// Makes a constructor of each entry, whose arguments fill the placeholders of its `text`.
///
/// `code` is FHIR's issue type, `detail` is HL7's terminology issue type, and `id` is HL7's message
/// id. An empty one is left out of the OperationOutcome.
macro_rules! catalogue {
    ($($name:ident($($argument:ident),*) {
        severity: $severity:ident, in_message: $in_message:literal,
        code: $code:literal, detail: $detail:literal,
        id: $id:literal,
        text: $text:literal,
    })*) => {
        impl Issue {
            $(pub fn $name($($argument: impl Display),*) -> Self {
                $(let $argument = shortened($argument);)*
                Self {
                    severity: IssueSeverity::$severity,
                    text: format!($text),
                    is_in_message: $in_message,
                    label: IssueClassification { code: $code, detail: $detail, message_id: $id },
                    path: None,
                }
            })*
        }
    };
}

fn shortened(argument: impl Display) -> String {
    shorten(&argument.to_string(), MAX_ARGUMENT_CHARS).into_owned()
}

catalogue! {
    // The code itself.
    not_in_value_set(code, value_set) {
        severity: Error, in_message: true, code: "code-invalid", detail: "not-in-vs",
        id: "None_of_the_provided_codes_are_in_the_value_set_one",
        text: "The code {code} is not in the value set {value_set}",
    }
    coding_not_in_value_set(code, value_set) {
        severity: Information, in_message: false,
        code: "code-invalid", detail: "this-code-not-in-vs",
        id: "None_of_the_provided_codes_are_in_the_value_set_one",
        text: "The code {code} is not in the value set {value_set}",
    }
    none_in_value_set(value_set) {
        severity: Error, in_message: true, code: "code-invalid", detail: "not-in-vs",
        id: "TX_GENERAL_CC_ERROR_MESSAGE",
        text: "None of the codings is in the value set {value_set}",
    }
    none_in_code_system(system) {
        severity: Error, in_message: true, code: "code-invalid", detail: "invalid-code",
        id: "",
        text: "No coding is of the code system {system}",
    }
    unknown_code(code, system, note) {
        severity: Error, in_message: true, code: "code-invalid", detail: "invalid-code",
        id: "Unknown_Code_in_Version",
        text: "The code system {system} has no code '{code}'{note}",
    }
    unknown_code_in_fragment(code, system) {
        severity: Warning, in_message: false, code: "code-invalid", detail: "invalid-code",
        id: "UNKNOWN_CODE_IN_FRAGMENT",
        text: "The code '{code}' is not in the fragment of {system} that is held here, and may \
               still be valid",
    }
    code_in_other_case(code, proper, system) {
        severity: Information, in_message: false, code: "business-rule", detail: "code-rule",
        id: "CODE_CASE_DIFFERENCE",
        text: "The code system {system} accepts '{code}', but writes it '{proper}'",
    }
    not_selectable(code) {
        severity: Error, in_message: true, code: "business-rule", detail: "code-rule",
        id: "ABSTRACT_CODE_NOT_ALLOWED",
        text: "The code {code} only groups others, and cannot be chosen itself",
    }
    not_active(code) {
        severity: Error, in_message: true, code: "business-rule", detail: "code-rule",
        id: "STATUS_CODE_WARNING_CODE",
        text: "The code {code} exists, but only active codes are allowed here",
    }
    inactive(code, status) {
        severity: Warning, in_message: true, code: "business-rule", detail: "code-comment",
        id: "INACTIVE_CONCEPT_FOUND",
        text: "The code {code} is {status}; look for one that replaces it",
    }
    deprecated(code) {
        severity: Warning, in_message: true, code: "business-rule", detail: "code-comment",
        id: "DEPRECATED_CONCEPT_FOUND",
        text: "The code {code} is deprecated; look for one that replaces it",
    }
    deprecated_in_value_set(code, value_set) {
        severity: Warning, in_message: false, code: "business-rule", detail: "code-comment",
        id: "CONCEPT_DEPRECATED_IN_VALUESET",
        text: "The value set {value_set} lists the code {code} as deprecated",
    }
    unchecked(code, system) {
        severity: Warning, in_message: true, code: "not-found", detail: "not-found",
        id: "",
        text: "The value set lists the code {code}, but it is unchecked: not checked against the \
               code system {system}",
    }

    // The display.
    wrong_display(display, code, valid) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-display",
        id: "Display_Name_for__should_be_one_of__instead_of",
        text: "'{display}' is not a display of the code {code}; use {valid}",
    }
    wrong_spacing(display, code, valid) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-display",
        id: "Display_Name_WS_for__should_be_one_of__instead_of",
        text: "The display '{display}' of the code {code} has wrong spaces; use {valid}",
    }
    display_in_default_language(display, code, languages) {
        severity: Information, in_message: true, code: "invalid", detail: "invalid-display",
        id: "NO_VALID_DISPLAY_FOUND_NONE_FOR_LANG_OK",
        text: "The code {code} has no display in {languages}, so '{display}' is accepted in the \
               code system's own language",
    }
    wrong_display_in_any_language(display, code, languages, valid) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-display",
        id: "NO_VALID_DISPLAY_FOUND_NONE_FOR_LANG_ERR",
        text: "'{display}' is not a display of the code {code}, which has none in {languages}; \
               use {valid}",
    }
    outdated_display(display, code, valid) {
        severity: Warning, in_message: false, code: "invalid", detail: "display-comment",
        id: "INACTIVE_DISPLAY_FOUND",
        text: "The display '{display}' of the code {code} is out of date; use {valid}",
    }
    malformed_languages(text) {
        severity: Error, in_message: true, code: "processing", detail: "invalid-display",
        id: "INVALID_DISPLAY_NAME",
        text: "'{text}' is no displayLanguage; write up to 50 language tags, as in de-CH, \
               de;q=0.8",
    }

    // The system of a coding.
    no_system() {
        severity: Warning, in_message: true, code: "invalid", detail: "invalid-data",
        id: "Coding_has_no_system__cannot_validate",
        text: "A code without a system means nothing that can be checked; give it one",
    }
    relative_system(system) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-data",
        id: "Terminology_TX_System_Relative",
        text: "The system '{system}' is not an absolute URI",
    }
    value_set_as_system(system) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-data",
        id: "Terminology_TX_System_ValueSet2",
        text: "{system} is a value set; give the url of the code system that has the code",
    }
    supplement_as_system(system) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-data",
        id: "CODESYSTEM_CS_NO_SUPPLEMENT",
        text: "{system} is a supplement; give the url of the code system that it supplements",
    }
    version_needed(system) {
        severity: Error, in_message: true, code: "invalid", detail: "invalid-data",
        id: "",
        text: "The code system {system} demands that its codes come with a version; give one",
    }
    cannot_infer_system(code, value_set) {
        severity: Error, in_message: true, code: "not-found", detail: "cannot-infer",
        id: "UNABLE_TO_INFER_CODESYSTEM",
        text: "The system of the code '{code}' cannot be inferred, since none in the value set \
               {value_set} has it",
    }
    ambiguous_system(code, value_set, systems) {
        severity: Error, in_message: true, code: "not-found", detail: "cannot-infer",
        id: "Unable_to_resolve_system__value_set_has_multiple_matches",
        text: "The system of the code '{code}' cannot be inferred, since the value set \
               {value_set} has it in {systems}",
    }

    // Content that is missing, or that cannot be listed.
    unknown_system_in_validation(system, reason) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "UNKNOWN_CODESYSTEM",
        text: "Cannot tell whether the code is valid: the code system {system} {reason}",
    }
    unknown_version_in_validation(system, reason) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "UNKNOWN_CODESYSTEM_VERSION",
        text: "Cannot tell whether the code is valid: the code system {system} {reason}",
    }
    no_known_version_in_validation(system, reason) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "UNKNOWN_CODESYSTEM_VERSION_NONE",
        text: "Cannot tell whether the code is valid: the code system {system} {reason}",
    }
    unknown_system_in_expansion(system, reason) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "UNKNOWN_CODESYSTEM_EXP",
        text: "The code system {system} {reason}",
    }
    unknown_version_in_expansion(system, reason) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "UNKNOWN_CODESYSTEM_VERSION_EXP",
        text: "The code system {system} {reason}",
    }
    missing_value_set(value_set) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "Unable_to_resolve_value_Set_",
        text: "The value set {value_set} is not held here; publish a package that has it, or send \
               it as a tx-resource",
    }
    missing_pinned_value_set(value_set) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "VS_EXP_IMPORT_UNK_PINNED",
        text: "The value set {value_set}, whose version a pin chose, is not held here",
    }
    missing_supplement(supplement) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "VALUESET_SUPPLEMENT_MISSING",
        text: "The supplement {supplement} is not held here; publish it, or send it as a \
               tx-resource",
    }
    undefined_value_set(value_set) {
        severity: Error, in_message: true, code: "not-found", detail: "not-found",
        id: "",
        text: "The value set {value_set} is missing its codes: it has no definition, and no \
               complete expansion",
    }
    not_enumerable(system) {
        severity: Error, in_message: true, code: "too-costly", detail: "",
        id: "CODESYSTEM_NOT_ENUMERABLE",
        text: "The codes of {system} follow a grammar and cannot be listed; validate a code \
               instead",
    }

    // Versions.
    version_mismatch(system, used, given) {
        severity: Error, in_message: true, code: "invalid", detail: "vs-invalid",
        id: "VALUESET_VALUE_MISMATCH",
        text: "The value set takes version {used} of {system}, and the code is of version {given}",
    }
    version_mismatch_by_pin(system, used, given) {
        severity: Error, in_message: true, code: "invalid", detail: "vs-invalid",
        id: "VALUESET_VALUE_MISMATCH_CHANGED",
        text: "A pin chooses version {used} of {system}, and the code is of version {given}",
    }
    version_mismatch_by_default(system, used, given) {
        severity: Warning, in_message: false, code: "invalid", detail: "vs-invalid",
        id: "VALUESET_VALUE_MISMATCH_DEFAULT",
        text: "The value set falls back on version {used} of {system}, and the code is of version \
               {given}",
    }
    version_not_allowed(resource, allowed) {
        severity: Error, in_message: true, code: "exception", detail: "version-error",
        id: "VALUESET_VERSION_CHECK",
        text: "{resource} would be used, but a check pin demands version {allowed}",
    }

    // Definitions that cannot be worked out, and limits.
    filter_without_value(system, property, operator) {
        severity: Error, in_message: true, code: "invalid", detail: "vs-invalid",
        id: "UNABLE_TO_HANDLE_SYSTEM_FILTER_WITH_NO_VALUE",
        text: "The filter '{property} {operator}' on {system} needs a value",
    }
    unusable_filter(system, property, operator, reason) {
        severity: Error, in_message: true, code: "invalid", detail: "vs-invalid",
        id: "",
        text: "The filter '{property} {operator}' on {system} cannot be applied: {reason}",
    }
    circular_import(chain) {
        severity: Error, in_message: true, code: "processing", detail: "vs-invalid",
        id: "VALUESET_CIRCULAR_REFERENCE",
        text: "The value sets import each other in a circle: {chain}",
    }
    circular_hierarchy(system, code) {
        severity: Error, in_message: true, code: "processing", detail: "vs-invalid",
        id: "",
        text: "The hierarchy of the code system {system} is circular: '{code}' is its own \
               ancestor",
    }
    too_many_codes(value_set, total, limit) {
        severity: Error, in_message: true, code: "too-costly", detail: "",
        id: "VALUESET_TOO_COSTLY",
        text: "The value set {value_set} has {total} codes, and the limit is {limit} at once; ask \
               for pages with count and offset",
    }
    too_costly(reason) {
        severity: Error, in_message: true, code: "too-costly", detail: "",
        id: "",
        text: "The request is too costly: {reason}",
    }

    // The status of a resource that is used.
    draft_resource(resource) {
        severity: Information, in_message: false, code: "business-rule", detail: "status-check",
        id: "MSG_DRAFT",
        text: "The {resource} is a draft",
    }
    experimental_resource(resource) {
        severity: Information, in_message: false, code: "business-rule", detail: "status-check",
        id: "MSG_EXPERIMENTAL",
        text: "The {resource} is experimental",
    }
    deprecated_resource(resource) {
        severity: Information, in_message: false, code: "business-rule", detail: "status-check",
        id: "MSG_DEPRECATED",
        text: "The {resource} is deprecated",
    }
    withdrawn_resource(resource) {
        severity: Information, in_message: false, code: "business-rule", detail: "status-check",
        id: "MSG_WITHDRAWN",
        text: "The {resource} is withdrawn",
    }
    retired_resource(resource) {
        severity: Information, in_message: false, code: "business-rule", detail: "status-check",
        id: "MSG_RETIRED",
        text: "The {resource} is retired",
    }
}

impl Issue {
    /// The issue for using a resource that has this status.
    pub fn resource_status(warning: StatusWarning, resource: impl Display) -> Self {
        match warning {
            StatusWarning::Draft => Self::draft_resource(resource),
            StatusWarning::Experimental => Self::experimental_resource(resource),
            StatusWarning::Deprecated => Self::deprecated_resource(resource),
            StatusWarning::Withdrawn => Self::withdrawn_resource(resource),
            StatusWarning::Retired => Self::retired_resource(resource),
        }
    }
}
