//! `$package` and the other operations that trace an artifact.

use serde_json::json;

use super::answer::Body;
use super::{Answer, Request, bundle};
use crate::error::Result;
use crate::operations::{self, Entry, Form, Operation, Output, Package};

pub async fn package(request: &Request<'_>) -> Result<Answer> {
    let as_bundle = || Form::Bundle { base_url: request.base_url(), server_url: request.call.base().to_string() };
    run(request, Operation::Package(if request.wants_tarball { Form::Tarball } else { as_bundle() })).await
}

pub async fn run(request: &Request<'_>, operation: Operation) -> Result<Answer> {
    let implied_type = matches!(operation, Operation::InferManifest).then_some("Library");
    let asked = operations::Request {
        operation,
        resource_type: request.parameters.get("type").or(implied_type).map(str::to_owned),
        id: request.parameters.get("id").map(str::to_owned),
        parameters: request.inputs(|_| Some("resource")).await?,
        manifest: request.manifest(),
    };
    let (output, report) = request.call.services.operations.run(request.asker(), request.base, asked).await?;
    let body = match output {
        Output::Resource(text) => Body::Text(text),
        Output::Package(Package::Tarball(id, file)) => Body::Tarball(id, file),
        Output::Package(Package::Bundle { bundle_type, total, entries }) => {
            let entry = |Entry { members, resource }| bundle::entry(members, Body::Text(resource).into_reader());
            let head = total.map_or(json!({}), |total| json!({ "total": total }));
            Body::Stream(bundle::of(bundle_type, head, entries.map(move |read| read.map(entry))))
        }
    };
    Ok(Answer { body, report: Some(Box::new(report)), ..Answer::default() })
}
