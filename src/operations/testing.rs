//! Builds requests, artifacts and traces for the unit tests of the operations.

use serde_json::{Value, json};

use super::artifact::Artifact;
use super::operation::ArtifactOperation;
use super::request::OperationRequest;
use super::trace::{IncomingLink, Trace};
use crate::error::Result;
use crate::fhir::{Link, Parameters, SharedJson};

/// A request with these plain parameters. Its operation is arbitrary.
pub fn request(pairs: &[(&str, &str)]) -> OperationRequest {
    let mut parameters = Parameters::default();
    for (name, value) in pairs {
        parameters.add_text(name, value);
    }
    OperationRequest {
        operation: ArtifactOperation::DataRequirements,
        resource_type: None,
        id: None,
        parameters,
        manifest_header: None,
        if_match: Vec::new(),
    }
}

pub fn json_text(value: &Value) -> SharedJson {
    SharedJson(value.to_string().into())
}

/// An artifact with the url `http://example.org/{resource_type}/{name}`.
pub fn artifact(resource_type: &str, name: &str, version: &str) -> Artifact {
    let resource = json!({
        "resourceType": resource_type,
        "url": format!("http://example.org/{resource_type}/{name}"),
        "version": version,
    });
    Artifact::inline(json_text(&resource), None).unwrap()
}

/// Adds an artifact to the trace as a dependency of the node `from`.
pub fn add_dependency(trace: &mut Trace, from: usize, artifact: Artifact) {
    let link = Link::to(artifact.reference());
    trace.add(artifact, IncomingLink { from, link });
}

/// The message of a result that must be an error.
pub fn error_message<T>(result: Result<T>) -> String {
    result.err().expect("an error").to_string()
}
