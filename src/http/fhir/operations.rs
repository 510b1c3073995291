//! `$package`, and the other operations on an artifact and what it needs.

use bytes::Bytes;
use serde_json::json;

use super::answer::Body;
use super::request::Return;
use super::responses::Responses;
use super::{Answer, Request, bundle, writes};
use crate::error::Result;
use crate::operations::{self, Entry, Form, Operation, Output, Package, Report, Step};
use crate::repository::{Effect, Method, Written};

pub async fn package(request: &Request<'_>) -> Result<Answer> {
    let as_bundle = || Form::Bundle {
        base_url: request.base_url(),
        server_url: request.call.base().to_string(),
    };
    run(
        request,
        Operation::Package(if request.wants_tarball {
            Form::Tarball
        } else {
            as_bundle()
        }),
    )
    .await
}

pub async fn step(request: &Request<'_>, step: Step) -> Result<Answer> {
    run(request, Operation::Lifecycle(step)).await
}

pub async fn run(request: &Request<'_>, operation: Operation) -> Result<Answer> {
    let implied_type = matches!(operation, Operation::InferManifest).then_some("Library");
    let asked = operations::Request {
        operation,
        resource_type: request
            .parameters
            .get("type")
            .or(implied_type)
            .map(str::to_owned),
        id: request.parameters.get("id").map(str::to_owned),
        parameters: request.inputs(|_| Some("resource")).await?,
        manifest: request.manifest(),
        if_match: request.expected_versions(),
    };
    let (output, report) = request
        .call
        .services
        .operations
        .run(request.requester(), request.base, asked)
        .await?;
    let body = match output {
        Output::Resource(text) => Body::Text(text),
        Output::Package(package) => body_of(package),
        Output::Changes { packaged, written } => {
            return changes(request, packaged, written, report).await;
        }
    };
    Ok(Answer {
        body,
        report: Some(Box::new(report)),
        ..Answer::default()
    })
}

pub fn body_of(package: Package) -> Body {
    match package {
        Package::Tarball(id, file) => Body::Tarball(id, file),
        Package::Bundle {
            bundle_type,
            total,
            entries,
        } => {
            let entry = |Entry { members, resource }| {
                bundle::entry(
                    members,
                    Body::Text(resource.clone())
                        .into_reader()
                        .filter(|_| !resource.is_empty()),
                )
            };
            let head = total.map_or(json!({}), |total| json!({ "total": total }));
            Body::Stream(bundle::of(
                bundle_type,
                head,
                entries.map(move |read| read.map(entry)),
            ))
        }
    }
}

/// Every resource that an operation has touched. What is amiss is told in the first entry.
async fn changes(
    request: &Request<'_>,
    packaged: Option<Bytes>,
    written: Vec<Written>,
    mut report: Report,
) -> Result<Answer> {
    let with_its_own = |mut root: Written| {
        let cascaded = std::mem::take(&mut root.cascaded);
        [root].into_iter().chain(cascaded)
    };
    let written: Vec<_> = written.into_iter().flat_map(with_its_own).collect();
    written
        .iter()
        .flat_map(|one| one.warnings.clone())
        .for_each(|warning| report.warn(warning));
    let (mut responses, mut untold) = (Responses::default(), Some(Box::new(report.clone())));
    if let Some(text) = packaged {
        responses
            .add(
                request,
                Ok(Answer {
                    report: untold.take(),
                    ..Body::Text(text).into()
                }),
            )
            .await?;
    }
    for one in written {
        let gone = one
            .version
            .as_ref()
            .filter(|_| one.effect == Effect::Deleted);
        let gone = gone.map(|(key, ..)| (request.base_url(), key.to_string()));
        let method = if gone.is_some() {
            Method::Delete
        } else {
            Method::Update
        };
        let wanted = request
            .wants_back()
            .filter(|wanted| *wanted == Return::Minimal)
            .unwrap_or(Return::Representation);
        let answer = writes::answer(request, method, one, Some(wanted)).await?;
        responses
            .add(
                request,
                Ok(Answer {
                    location: gone.or(answer.location),
                    report: untold.take(),
                    ..answer
                }),
            )
            .await?;
    }
    Ok(Answer {
        report: Some(Box::new(report)),
        ..responses.finish("transaction-response")?
    })
}
