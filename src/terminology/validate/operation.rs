//! Runs `$validate-code` for one request, and `$batch-validate-code` for each of its items.

use bytes::Bytes;
use serde_json::{Value, json};

use super::inference::is_inference_requested;
use super::input::ValidationInput;
use super::response::write_response;
use super::target::{TargetCodeSystem, ValidationTarget};
use super::validator::CodingValidator;
use crate::error::{Error, ErrorKind, IssueClassification, Result};
use crate::fhir::{ParameterValue, Parameters, ParametersWriter, outcome};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::model::{CodeSystem, Languages};
use crate::terminology::prepared_request::PreparedRequest;
use crate::terminology::request::{ValidationType, read_reference};

const MAX_BATCH_ITEMS: usize = 50_000;

/// Runs `$validate-code`, and returns the JSON of its Parameters.
pub fn validate_code(
    mut request: PreparedRequest<'_>,
    resource_type: ValidationType,
) -> Result<Bytes> {
    let input = ValidationInput::read(&request.parameters, resource_type)?;
    match resource_type {
        ValidationType::ValueSet => {
            let found = request.resolve_value_set()?;
            let target = ValidationTarget::ValueSet(found.value_set);
            validate_input(&request.context(), input, &target, &found.languages)
        }
        ValidationType::CodeSystem => {
            let target = ValidationTarget::CodeSystem(find_code_system(&request)?);
            let languages = request.languages(None)?;
            validate_input(&request.context(), input, &target, &languages)
        }
    }
}

/// Runs `$batch-validate-code`. An item that is at fault gets an OperationOutcome as its answer,
/// while any other failure ends the whole batch.
pub fn batch_validate_code(
    request: &PreparedRequest<'_>,
    resource_type: ValidationType,
) -> Result<Bytes> {
    let items = request.parameters.all("validation");
    if items.is_empty() || items.len() > MAX_BATCH_ITEMS {
        return Err(Error::invalid(
            "POST from 1 to 50,000 parameters named validation, each with a Parameters resource",
        ));
    }

    let mut output = ParametersWriter::default();
    for item in items {
        match validate_batch_item(request, item, resource_type) {
            Ok(answer) => output.add_json("validation", "resource", &answer),
            Err(error) if is_fault_of_item(&error) => {
                output.add("validation", "resource", to_operation_outcome(&error));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(output.finish())
}

/// Validates the codings of a request whose target has been found.
pub(super) fn validate_input(
    context: &EvaluationContext<'_>,
    input: ValidationInput,
    target: &ValidationTarget,
    languages: &Languages,
) -> Result<Bytes> {
    let target_supplies_system = match target {
        ValidationTarget::ValueSet(_) => is_inference_requested(context)?,
        ValidationTarget::CodeSystem(code_system) => code_system.named.is_some(),
    };
    if input.is_bare_code() && !target_supplies_system {
        return Err(Error::invalid(
            "a code needs its system; give system, or for a value set inferSystem=true",
        ));
    }

    let validator = CodingValidator::new(context, target, languages)?;
    let mut results = Vec::with_capacity(input.codings.len());
    for coding in input.codings {
        results.push(validator.validate(coding)?);
    }
    Ok(write_response(
        results,
        input.codeable_concept.as_ref(),
        target,
    ))
}

fn find_code_system(request: &PreparedRequest<'_>) -> Result<TargetCodeSystem> {
    let instance = request
        .instance::<CodeSystem>("codeSystem")?
        .map(|loaded| loaded.compiled);
    let reference = read_reference(
        &request.parameters,
        &["url", "system"],
        &["version", "systemVersion"],
    )?;
    let named = match &instance {
        Some(instance) => Some(instance.metadata.canonical.clone()),
        None => reference,
    };
    Ok(TargetCodeSystem { named, instance })
}

fn validate_batch_item(
    request: &PreparedRequest<'_>,
    item: &ParameterValue,
    resource_type: ValidationType,
) -> Result<Bytes> {
    let ParameterValue::Json(json) = item else {
        return Err(Error::invalid("a validation must be a Parameters resource"));
    };
    let item_request = request.for_batch_item(Parameters::read(json)?)?;
    validate_code(item_request, resource_type)
}

fn is_fault_of_item(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::Invalid | ErrorKind::NotFound | ErrorKind::Refused | ErrorKind::Precondition
    )
}

fn to_operation_outcome(error: &Error) -> Value {
    let default_code = if error.kind() == ErrorKind::NotFound {
        "not-found"
    } else {
        "invalid"
    };
    let label = error
        .classification()
        .unwrap_or(IssueClassification::of(default_code));
    let issue = outcome::issue("error", label, &error.to_string(), error.expression());
    json!({ "resourceType": "OperationOutcome", "issue": [issue] })
}
