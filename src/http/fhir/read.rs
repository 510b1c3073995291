//! The `read` and `vread` interactions.

use super::request::FhirRequest;
use super::response::FhirResponse;
use crate::error::{ErrorContext, Result};
use crate::fhir::ResourceSubset;
use crate::task::blocking;
use crate::text::quote;

/// Reads a resource: the version that the path names, or else the current one.
pub async fn read(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    let subset = requested_subset(request)?;
    let repository = request.repository();
    let requester = request.requester();
    let base = request.base;
    let resource_type = request.path_parameter("type");
    let id = request.path_parameter("id");

    let mut resource = match request.path_parameters.get("vid") {
        // The box keeps this large future out of the future of a plain read.
        Some(version_id) => {
            Box::pin(repository.read_version(requester, base, resource_type, id, version_id))
                .await?
        }
        None => repository.read(requester, base, resource_type, id).await?,
    };

    if subset != ResourceSubset::Whole {
        let whole = resource.text;
        let text = blocking(move |_| subset.apply(&String::from_utf8_lossy(&whole))).await?;
        resource.text = text.into();
    }
    Ok(resource.into())
}

/// The part of the resource that `_summary` or `_elements` asks for.
fn requested_subset(request: &FhirRequest<'_>) -> Result<ResourceSubset> {
    let mut subset = ResourceSubset::Whole;
    for (name, value) in &request.query {
        if !value.is_empty() {
            subset
                .read_parameter(name, value)
                .context(|| format!("the parameter {}", quote(name)))?;
        }
    }
    Ok(subset)
}
