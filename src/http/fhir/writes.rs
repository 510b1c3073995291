//! Create, update and delete, and the operations that are other names for them.

use actix_web::http::StatusCode;

use super::answer::Body;
use super::request::{Return, query_of};
use super::{Answer, Request, outcome};
use crate::error::{Error, Result};
use crate::fhir::{Raw, ResourceHead, Status};
use crate::repository::{Effect, Method, Write, Written};

pub fn create(request: &Request<'_>) -> Result<Write> {
    // Clients write the condition bare, after a question mark, or after the type as well.
    let query = |text: &str| {
        query_of(
            text.split_once('?')
                .filter(|(before, _)| !before.contains('='))
                .map_or(text, |(_, query)| query),
        )
    };
    Ok(Write {
        condition: request.if_none_exist.as_deref().map(query),
        ..plain(request, Method::Create)
    })
}

pub fn submit(request: &Request<'_>) -> Result<Write> {
    create_as(request, Status::Draft)
}

pub fn publish(request: &Request<'_>) -> Result<Write> {
    create_as(request, Status::Active)
}

fn create_as(request: &Request<'_>, status: Status) -> Result<Write> {
    Ok(Write {
        resource: request.sole_input("resource")?,
        status: Some(status),
        ..create(request)?
    })
}

pub fn update(request: &Request<'_>) -> Result<Write> {
    by_id_or_condition(request, Method::Update)
}

pub fn delete(request: &Request<'_>) -> Result<Write> {
    by_id_or_condition(request, Method::Delete)
}

/// The draft is found by the id in the url, else by the resource's own, else by its url and version.
pub fn revise(request: &Request<'_>) -> Result<Write> {
    let resource = request.sole_input("resource")?;
    let text = String::from_utf8_lossy(&resource);
    let (head, ..) = ResourceHead::scan(&text)?
        .ok_or_else(|| Error::invalid("the resource has no resourceType; add it"))?;
    let in_place = crate::fhir::bundle::EntryRequest::to_put_in_place(Raw(&text))?;
    let write = plain(request, Method::Revise);
    let id = write.id.clone().or(head.id);
    let condition = id
        .is_none()
        .then(|| query_of(in_place.url.split_once('?').unwrap_or_default().1));
    let resource_type = request
        .parameters
        .get("type")
        .map_or(head.resource_type, str::to_owned);
    Ok(Write {
        resource_type,
        id,
        condition,
        resource: resource.clone(),
        ..write
    })
}

fn plain(request: &Request<'_>, method: Method) -> Write {
    Write {
        method,
        resource_type: request.parameter("type").to_owned(),
        id: request.parameters.get("id").map(str::to_owned),
        if_match: request.expected_versions(),
        must_be_new: request.call.request.method() == "PUT"
            && request.call.header("if-none-match") == Some("*"),
        resource: request.body.clone(),
        ..Write::default()
    }
}

fn by_id_or_condition(request: &Request<'_>, method: Method) -> Result<Write> {
    let write = plain(request, method);
    Ok(Write {
        condition: write.id.is_none().then(|| request.query.clone()),
        ..write
    })
}

/// With no wish from the client, `default` says what comes back.
pub async fn make_one(
    request: &Request<'_>,
    write: Write,
    default: Option<Return>,
) -> Result<Answer> {
    let method = write.method;
    let written = request
        .repository()
        .write(request.call.caller(), request.base, vec![write])
        .await?
        .pop();
    let written = written.ok_or_else(|| Error::internal("a write gave no result"))?;
    answer(request, method, written, request.wants_back().or(default)).await
}

/// If nothing is wanted, as within a Bundle, only warnings come back.
pub async fn answer(
    request: &Request<'_>,
    method: Method,
    Written {
        effect,
        version,
        warnings,
        ..
    }: Written,
    wanted: Option<Return>,
) -> Result<Answer> {
    let wanted = wanted.unwrap_or(if warnings.is_empty() {
        Return::Minimal
    } else {
        Return::Outcome
    });
    let (status, done) = match effect {
        Effect::Created => (StatusCode::CREATED, "it was created"),
        Effect::Updated => (StatusCode::OK, "it was updated"),
        Effect::Deleted => (StatusCode::OK, "it was deleted"),
        Effect::Unchanged => (StatusCode::OK, "nothing had to change"),
    };
    let report = || match warnings.is_empty() {
        true => Body::Outcome(outcome("information", "informational", &[done.to_owned()])),
        false => Body::Outcome(outcome("warning", "business-rule", &warnings)),
    };
    let Some((key, number, time)) = version.filter(|_| method != Method::Delete) else {
        return Ok(if wanted == Return::Outcome {
            report().into()
        } else {
            Answer {
                status: StatusCode::NO_CONTENT,
                ..Answer::default()
            }
        });
    };
    let version_id = number.to_string();
    let body = match wanted {
        Return::Minimal => Body::Empty,
        Return::Outcome => report(),
        Return::Representation => Body::Text(
            request
                .repository()
                .read_version(
                    request.requester(),
                    request.base,
                    &key.resource_type,
                    &key.id,
                    &version_id,
                )
                .await?
                .text,
        ),
    };
    Ok(Answer {
        status,
        location: Some((request.base_url(), format!("{key}/_history/{number}"))),
        version: Some((version_id, time)),
        body,
        report: None,
    })
}
