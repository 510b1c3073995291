//! Expands one value set of a trace, either here or on the request's terminology endpoint.

use jiff::Timestamp;
use serde_json::Value;

use super::artifact::{Artifact, EndpointId};
use super::finder::ArtifactFinder;
use super::trace::Trace;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::search::TimeSpan;
use crate::fhir::{
    Canonical, ObjectEditor, ParameterValue, Parameters, ParametersWriter, SharedJson,
};
use crate::terminology;

/// Lists a value set, and then the value sets and code systems that it is made from.
pub fn value_set_parts(trace: &Trace, index: usize) -> Vec<&Artifact> {
    let indexes = trace.reachable_from(index, |_, node| {
        node.artifact.is("ValueSet") || node.artifact.is("CodeSystem")
    });
    indexes
        .into_iter()
        .map(|index| trace.artifact(index))
        .collect()
}

/// Returns the JSON of a new `ValueSet.expansion`. `parts` come from [`value_set_parts`].
///
/// The same parts always give the same text, so that a package is reproducible.
pub fn expand(finder: &mut ArtifactFinder<'_>, parts: &[&Artifact]) -> Result<String> {
    let value_set = expand_anywhere(finder, parts)?;
    let Some(expansion) = value_set.raw().members().get("expansion") else {
        return Err(Error::invalid("the answer has no expansion"));
    };

    // The expansion has been valid since the newest of its parts was stored.
    let newest = parts.iter().filter_map(|part| last_changed(part)).max();
    let timestamp = format!("{:.3}", newest.unwrap_or_default());

    let mut expansion = ObjectEditor::of(expansion.members());
    expansion.remove("identifier");
    expansion.set("timestamp", Value::from(timestamp));
    Ok(expansion.finish())
}

/// When an artifact was stored or, if it is not stored here, the date that it states.
fn last_changed(artifact: &Artifact) -> Option<Timestamp> {
    if let Some(stored) = artifact.as_stored() {
        return Some(stored.hit.stored_at);
    }
    let milliseconds = TimeSpan::parse(artifact.head().date.as_deref()?)?.start;
    Timestamp::from_second(milliseconds / 1000).ok()
}

/// Tries the server that the value set came from first, and then the other one.
fn expand_anywhere(finder: &mut ArtifactFinder<'_>, parts: &[&Artifact]) -> Result<SharedJson> {
    let Some(endpoint) = finder.endpoints.terminology else {
        return expand_here(finder, parts);
    };

    if parts[0].endpoint() == Some(endpoint) {
        return match expand_on_endpoint(finder, endpoint, parts)? {
            Some(expanded) => Ok(expanded),
            None => expand_here(finder, parts),
        };
    }
    match expand_here(finder, parts) {
        // A violated check pin is final. The endpoint may make up for any other failure.
        Err(error) if error.kind() != ErrorKind::Precondition => {
            expand_on_endpoint(finder, endpoint, parts)?.ok_or(error)
        }
        result => result,
    }
}

fn expand_here(finder: &ArtifactFinder<'_>, parts: &[&Artifact]) -> Result<SharedJson> {
    let mut parameters = Parameters::default();
    parameters.add_text("excludeNested", "true");
    for (index, part) in parts.iter().enumerate() {
        if part.as_stored().is_none() {
            let text = part.text(&finder.resolver)?;
            parameters.add(parameter_for_part(index), ParameterValue::Json(text));
        }
    }

    let request = terminology::TerminologyRequest {
        parameters: parameters.into(),
        resolved_instance: parts[0].as_stored().cloned(),
        applied_manifests: finder.manifests.clone(),
        ..terminology::TerminologyRequest::default()
    };
    let expanded = finder.services.terminology.run_with_resolver(
        finder.resolver.clone(),
        finder.requester,
        terminology::TerminologyOperation::Expand,
        &request,
    )?;
    Ok(SharedJson(expanded))
}

/// Sends the endpoint the value set, the parts that it may not have, and the pins that apply.
/// Returns `None` if it gives no expansion.
fn expand_on_endpoint(
    finder: &mut ArtifactFinder<'_>,
    endpoint: EndpointId,
    parts: &[&Artifact],
) -> Result<Option<SharedJson>> {
    let context = finder.context_of(parts[0])?;
    let mut parameters = ParametersWriter::default();
    parameters.add("excludeNested", "valueBoolean", true);

    for (index, part) in parts.iter().enumerate() {
        let is_from_elsewhere = part.endpoint() != Some(endpoint);
        let has_content = part.is("ValueSet") || part.head().coverage.has_codes();
        if index == 0 || (is_from_elsewhere && has_content) {
            let text = part.text(&finder.resolver)?;
            parameters.add_json(parameter_for_part(index), "resource", &text.0);
        }

        for link in &part.outline.links {
            let wanted = finder.resolver.wanted_version(&link.target, &context);
            let name = match link.expected_type() {
                Some("CodeSystem") if wanted.is_forced() => "force-system-version",
                Some("CodeSystem") => "system-version",
                Some("ValueSet") if wanted.is_forced() => "force-valueset-version",
                Some("ValueSet") => "default-valueset-version",
                _ => continue,
            };
            if let Some(pin) = wanted.pin {
                let pinned = Canonical::new(&link.target.url, Some(&pin.version));
                parameters.add(name, "valueUri", pinned.to_string());
            }
        }
    }

    finder
        .endpoints
        .expand(endpoint, parameters.finish(), &mut finder.report)
}

/// The `$expand` parameter that carries the part with this index.
fn parameter_for_part(index: usize) -> &'static str {
    if index == 0 {
        "valueSet"
    } else {
        "tx-resource"
    }
}
