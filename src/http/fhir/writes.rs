//! Create, update and delete, and the operations that are other names for them.
//!
//! Each turns a request into a `ResourceWrite` without making it, so that a transaction can make
//! many as one change. [`apply`] makes a single one.

use actix_web::http::StatusCode;

use super::request::{FhirRequest, ReturnPreference, parse_query};
use super::response::{
    FhirResponse, ResponseBody, ResponseLocation, ResponseVersion, operation_outcome,
};
use crate::error::{Error, Result};
use crate::fhir::bundle::EntryRequest;
use crate::fhir::{PublicationStatus, RawJson, ScannedResource};
use crate::repository::{ResourceWrite, WriteEffect, WriteMethod, WriteResult};

pub fn create(request: &FhirRequest<'_>) -> Result<ResourceWrite> {
    Ok(ResourceWrite {
        condition: request.if_none_exist.as_deref().map(parse_if_none_exist),
        ..unconditional_write(request, WriteMethod::Create)
    })
}

pub fn update(request: &FhirRequest<'_>) -> Result<ResourceWrite> {
    Ok(write_by_id_or_query(request, WriteMethod::Update))
}

pub fn delete(request: &FhirRequest<'_>) -> Result<ResourceWrite> {
    Ok(write_by_id_or_query(request, WriteMethod::Delete))
}

/// `$submit` is a create of a draft.
pub fn submit(request: &FhirRequest<'_>) -> Result<ResourceWrite> {
    create_with_status(request, PublicationStatus::Draft)
}

/// `$publish` on a type is a create of an active artifact.
pub fn publish(request: &FhirRequest<'_>) -> Result<ResourceWrite> {
    create_with_status(request, PublicationStatus::Active)
}

/// `$revise` is an update of a draft. The draft is found by the id in the url, else by the
/// resource's own id, else by its url and version.
pub fn revise(request: &FhirRequest<'_>) -> Result<ResourceWrite> {
    let resource = request.resource_parameter("resource")?;
    let text = String::from_utf8_lossy(&resource);
    let Some(ScannedResource { head, .. }) = ScannedResource::scan(&text)? else {
        return Err(Error::invalid("the resource has no resourceType; add it"));
    };
    let conditional_update = EntryRequest::upsert(RawJson(&text))?;

    let mut write = unconditional_write(request, WriteMethod::Revise);
    write.resource = resource.clone();
    if request.path_parameters.get("type").is_none() {
        write.resource_type = head.resource_type;
    }
    write.id = write.id.or(head.id);
    if write.id.is_none() {
        let (_, query) = conditional_update.url.split_once('?').unwrap_or_default();
        write.condition = Some(parse_query(query));
    }
    Ok(write)
}

fn create_with_status(
    request: &FhirRequest<'_>,
    status: PublicationStatus,
) -> Result<ResourceWrite> {
    Ok(ResourceWrite {
        resource: request.resource_parameter("resource")?,
        required_status: Some(status),
        ..create(request)?
    })
}

/// A write to the id in the path or, if there is none, to what the query finds.
fn write_by_id_or_query(request: &FhirRequest<'_>, method: WriteMethod) -> ResourceWrite {
    let mut write = unconditional_write(request, method);
    if write.id.is_none() {
        write.condition = Some(request.query.clone());
    }
    write
}

/// A write of the request's body to the type and id in its path, with no search condition.
fn unconditional_write(request: &FhirRequest<'_>, method: WriteMethod) -> ResourceWrite {
    let call = request.call;
    ResourceWrite {
        method,
        resource_type: request.path_parameter("type").to_owned(),
        id: request.path_parameters.get("id").map(str::to_owned),
        if_match: request.expected_versions(),
        must_be_new: call.request.method() == "PUT" && call.header("if-none-match") == Some("*"),
        resource: request.body.clone(),
        ..ResourceWrite::default()
    }
}

/// Clients write this condition bare, after a question mark, or after the type as well.
fn parse_if_none_exist(condition: &str) -> Vec<(String, String)> {
    match condition.split_once('?') {
        Some((before, query)) if !before.contains('=') => parse_query(query),
        _ => parse_query(condition),
    }
}

/// Makes one write. `default_preference` says what comes back if the client does not.
pub async fn apply(
    request: &FhirRequest<'_>,
    write: ResourceWrite,
    default_preference: Option<ReturnPreference>,
) -> Result<FhirResponse> {
    let method = write.method;
    let mut results = request
        .repository()
        .write(request.call.caller(), request.base, vec![write])
        .await?;
    let Some(written) = results.pop() else {
        return Err(Error::internal("a write gave no result"));
    };

    let preference = request.return_preference().or(default_preference);
    response(request, method, written, preference).await
}

/// The response to a write that has been made. With no preference, only warnings come back.
pub async fn response(
    request: &FhirRequest<'_>,
    method: WriteMethod,
    written: WriteResult,
    preference: Option<ReturnPreference>,
) -> Result<FhirResponse> {
    let preference = match preference {
        Some(preference) => preference,
        None if written.warnings.is_empty() => ReturnPreference::Minimal,
        None => ReturnPreference::OperationOutcome,
    };
    let version = match &written.version {
        Some(version) if method != WriteMethod::Delete => version,
        _ => return Ok(response_without_resource(&written, preference)),
    };
    let key = &version.key;
    let version_id = version.number.to_string();

    let body = match preference {
        ReturnPreference::Minimal => ResponseBody::Empty,
        ReturnPreference::OperationOutcome => outcome_body(&written),
        ReturnPreference::Representation => {
            let requester = request.requester();
            let stored = request
                .repository()
                .read_version(
                    requester,
                    request.base,
                    &key.resource_type,
                    &key.id,
                    &version_id,
                )
                .await?;
            ResponseBody::Resource(stored.text)
        }
    };
    let status = match written.effect {
        WriteEffect::Created => StatusCode::CREATED,
        WriteEffect::Updated | WriteEffect::Deleted | WriteEffect::Unchanged => StatusCode::OK,
    };

    Ok(FhirResponse {
        status,
        location: Some(ResponseLocation {
            base_url: request.base_url(),
            path: format!("{key}/_history/{version_id}"),
        }),
        version: Some(ResponseVersion {
            version_id,
            modified: version.time,
        }),
        body,
        report: None,
    })
}

/// The response to a delete, which leaves no resource to send back.
fn response_without_resource(written: &WriteResult, preference: ReturnPreference) -> FhirResponse {
    if preference == ReturnPreference::OperationOutcome {
        return outcome_body(written).into();
    }
    FhirResponse {
        status: StatusCode::NO_CONTENT,
        ..FhirResponse::default()
    }
}

/// An OperationOutcome with the write's warnings or, if it has none, with what it did.
fn outcome_body(written: &WriteResult) -> ResponseBody {
    if !written.warnings.is_empty() {
        let outcome = operation_outcome("warning", "business-rule", &written.warnings);
        return ResponseBody::Outcome(outcome);
    }
    let message = match written.effect {
        WriteEffect::Created => "it was created",
        WriteEffect::Updated => "it was updated",
        WriteEffect::Deleted => "it was deleted",
        WriteEffect::Unchanged => "nothing had to change",
    };
    let outcome = operation_outcome("information", "informational", &[message.to_owned()]);
    ResponseBody::Outcome(outcome)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn if_none_exist_may_begin_with_a_type_or_a_question_mark() {
        let expected = [("url".to_owned(), "a?b".to_owned())];
        for condition in ["url=a?b", "?url=a?b", "Library?url=a?b"] {
            assert_eq!(parse_if_none_exist(condition), expected);
        }
    }
}
