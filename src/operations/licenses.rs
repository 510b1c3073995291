//! `$license-requirements`: the publisher, copyright and licence of each artifact in a trace.

use std::borrow::Cow;

use bytes::Bytes;

use super::artifact::Artifact;
use super::filter::TraceFilter;
use super::finder::ArtifactFinder;
use super::request::OperationRequest;
use super::target::find_root;
use super::trace::{TraceScope, trace_from};
use crate::error::Result;
use crate::fhir::{ParametersWriter, RawObject};
use crate::repository::Resolver;

/// Returns a Parameters resource with one parameter for each artifact, named by its url.
pub fn run(finder: &mut ArtifactFinder<'_>, request: &OperationRequest) -> Result<Bytes> {
    let filter = TraceFilter::read(request)?;
    let scope = TraceScope {
        tests: filter.asks_for("tests"),
        examples: filter.asks_for("examples"),
        ..TraceScope::read(request)?
    };
    let root = find_root(finder, request)?;
    let trace = trace_from(finder, &root, scope)?;

    let mut output = ParametersWriter::default();
    for node in &trace.nodes {
        if node.is_root() || filter.keeps(node) {
            let parts = license_parts(&finder.resolver, &node.artifact)?;
            output.add_parts(&node.artifact.reference().url, parts);
        }
    }
    for missing in &trace.missing {
        if filter.keeps_missing(&missing.reference, missing.expected_type()) {
            let mut parts = ParametersWriter::default();
            parts.add("canonical", "valueCanonical", missing.reference.to_string());
            output.add_parts(&missing.reference.url, parts);
        }
    }
    Ok(output.finish())
}

fn license_parts(resolver: &Resolver, artifact: &Artifact) -> Result<ParametersWriter> {
    let text = artifact.text(resolver)?;
    let resource = text.raw().members();
    let publisher = element_or_extension(&resource, "publisher");
    let copyright = element_or_extension(&resource, "copyright");
    let license = artifact.license(resolver)?;

    let mut parts = ParametersWriter::default();
    parts.add("canonical", "valueCanonical", artifact.to_string());
    parts.add_some("publisher", "valueString", publisher);
    parts.add_some("copyright", "valueMarkdown", copyright);
    parts.add_some("license", "valueCode", license.code);
    parts.add_some("license-details", "valueMarkdown", license.detail);
    Ok(parts)
}

/// The text of an element. A type that lacks the element uses the extension `artifact-{name}`.
fn element_or_extension<'a>(resource: &RawObject<'a>, name: &str) -> Option<Cow<'a, str>> {
    if let Some(text) = resource.text(name)
        && !text.trim().is_empty()
    {
        return Some(text);
    }
    resource.extension(&format!("/artifact-{name}"))?.text()
}
