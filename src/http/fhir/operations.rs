//! `$package`, the lifecycle, and the other operations on an artifact and what it depends on.

use std::mem;

use bytes::Bytes;
use serde_json::json;

use super::bundle::{self, LazyBundle};
use super::request::{FhirRequest, ReturnPreference};
use super::response::{FhirResponse, ResponseBody, ResponseLocation};
use super::response_bundle::ResponseBundle;
use super::writes;
use crate::error::Result;
use crate::operations::{
    self, ArtifactOperation, LifecycleStep, OperationOutput, OperationReport, PackageFormat,
    PackageOutput,
};
use crate::repository::{WriteEffect, WriteMethod, WriteResult};

/// Runs `$package`, for a Bundle or a tarball as the client has asked.
pub async fn package(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    let format = if request.wants_tarball {
        PackageFormat::Tarball
    } else {
        PackageFormat::Bundle {
            base_url: request.base_url(),
            server_url: request.call.server_url(),
        }
    };
    run(request, ArtifactOperation::Package(format)).await
}

/// Runs one step of an artifact's lifecycle, such as `$draft` or `$release`.
pub async fn lifecycle(request: &FhirRequest<'_>, step: LifecycleStep) -> Result<FhirResponse> {
    run(request, ArtifactOperation::Lifecycle(step)).await
}

pub async fn run(request: &FhirRequest<'_>, operation: ArtifactOperation) -> Result<FhirResponse> {
    let resource_type = match operation {
        // This operation's routes spell the type out, and so have no parameter for it.
        ArtifactOperation::InferManifest => Some("Library"),
        _ => request.path_parameters.get("type"),
    };
    let input = operations::OperationRequest {
        operation,
        resource_type: resource_type.map(str::to_owned),
        id: request.path_parameters.get("id").map(str::to_owned),
        parameters: request.operation_parameters(|_| Some("resource")).await?,
        manifest_header: request.manifest(),
        if_match: request.expected_versions(),
    };
    let operations = &request.call.services.operations;
    let (output, report) = operations
        .run(request.requester(), request.base, input)
        .await?;

    let body = match output {
        OperationOutput::Resource(text) => ResponseBody::Resource(text),
        OperationOutput::Package(package) => package_body(package),
        OperationOutput::Changes {
            packaged_root: packaged,
            written,
        } => {
            return changes_bundle(request, packaged, written, report).await;
        }
    };
    Ok(FhirResponse {
        body,
        report: Some(Box::new(report)),
        ..FhirResponse::default()
    })
}

/// The body that carries the result of `$package`.
pub fn package_body(package: PackageOutput) -> ResponseBody {
    match package {
        PackageOutput::Tarball(id, file) => ResponseBody::Tarball { id, file },
        PackageOutput::Bundle {
            bundle_type,
            total,
            mut entries,
        } => {
            let members = match total {
                Some(total) => json!({ "total": total }),
                None => json!({}),
            };
            ResponseBody::Bundle(LazyBundle::new(bundle_type, members, move |may_block| {
                let entry = entries.next_entry(may_block)?;
                Some(entry.map(|entry| bundle::entry(entry.members, entry.resource)))
            }))
        }
    }
}

/// A `transaction-response` with every resource that a lifecycle operation has touched.
///
/// `packaged_root` is the operation's target if that is in a package, and so was not written.
async fn changes_bundle(
    request: &FhirRequest<'_>,
    packaged_root: Option<Bytes>,
    written: Vec<WriteResult>,
    mut report: OperationReport,
) -> Result<FhirResponse> {
    let written = with_cascaded(written);
    for resource in &written {
        for warning in &resource.warnings {
            report.warn(warning.clone());
        }
    }

    // The report is the outcome of whichever entry comes first.
    let mut first_entry_report = Some(Box::new(report.clone()));
    let mut bundle = ResponseBundle::default();
    if let Some(text) = packaged_root {
        let mut entry = FhirResponse::from(ResponseBody::Resource(text));
        entry.report = first_entry_report.take();
        bundle.add(request, Ok(entry)).await?;
    }
    for resource in written {
        let mut entry = change_entry(request, resource).await?;
        entry.report = first_entry_report.take();
        bundle.add(request, Ok(entry)).await?;
    }

    let mut response = bundle.finish("transaction-response")?;
    response.report = Some(Box::new(report));
    Ok(response)
}

/// Lists each written resource, followed by those that were changed along with it.
fn with_cascaded(written: Vec<WriteResult>) -> Vec<WriteResult> {
    let mut all = Vec::new();
    for mut resource in written {
        let cascaded = mem::take(&mut resource.cascaded);
        all.push(resource);
        all.extend(cascaded);
    }
    all
}

/// The entry for one resource that an operation has written or deleted.
async fn change_entry(request: &FhirRequest<'_>, written: WriteResult) -> Result<FhirResponse> {
    let preference = match request.return_preference() {
        Some(ReturnPreference::Minimal) => ReturnPreference::Minimal,
        _ => ReturnPreference::Representation,
    };

    // The response to a plain delete has no location, but here the client must learn what went.
    if written.effect == WriteEffect::Deleted
        && let Some(version) = &written.version
    {
        let location = ResponseLocation {
            base_url: request.base_url(),
            path: version.key.to_string(),
        };
        let mut entry =
            writes::response(request, WriteMethod::Delete, written, Some(preference)).await?;
        entry.location = Some(location);
        return Ok(entry);
    }
    writes::response(request, WriteMethod::Update, written, Some(preference)).await
}
