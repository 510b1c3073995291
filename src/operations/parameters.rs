//! The parameters that each operation accepts.
//!
//! Any other parameter is refused, since ignoring one would give a result that was not asked for.

use ParameterShape::{Structure, Structures, Text, TextOrStructure, Texts};

use super::operation::{ArtifactOperation, LifecycleStep};
use crate::error::{Error, Result};
use crate::fhir::{ParameterValue, Parameters, Pins};
use crate::text::{closest, quote};

/// What kind of value a parameter has, and whether it may repeat.
#[derive(Clone, Copy)]
enum ParameterShape {
    /// One plain value.
    Text,
    /// Any number of plain values.
    Texts,
    /// One resource, complex value or list of parts.
    Structure,
    /// Any number of resources, complex values or lists of parts.
    Structures,
    /// One value of either kind.
    TextOrStructure,
}

/// The names and shapes of some parameters that belong together.
type ParameterGroup = &'static [(&'static str, ParameterShape)];

const GENERAL: ParameterGroup = &[("_format", Text), ("_pretty", Text)];
const MANIFEST: ParameterGroup = &[
    ("manifest", TextOrStructure),
    ("manifestParameters", Structure),
];
const TARGET: ParameterGroup = &[
    ("id", Text),
    ("url", Text),
    ("canonical", Text),
    ("version", Text),
    ("identifier", TextOrStructure),
];
const TRACING: ParameterGroup = &[
    ("resource", Structure),
    ("include-components", Text),
    ("include-dependencies", Text),
    ("include", Texts),
    ("exclude", Texts),
    ("includeUri", Texts),
    ("excludeUri", Texts),
    ("excludePackageId", Texts),
];
const ENDPOINTS: ParameterGroup = &[
    ("artifactEndpointConfiguration", Structures),
    ("contentEndpoint", TextOrStructure),
    ("terminologyEndpoint", TextOrStructure),
];
const PACKAGE: ParameterGroup = &[
    ("capability", Texts),
    ("terminologyCapabilities", Structure),
    ("offset", Text),
    ("count", Text),
    ("packageOnly", Text),
    ("bundleType", Text),
    ("requestMethod", Text),
    ("usePut", Text),
    ("errorBehavior", Text),
    ("packageName", Text),
    ("packageVersion", Text),
];
const LOGIC: ParameterGroup = &[
    ("expression", Texts),
    ("parameters", Structure),
    ("periodStart", Text),
    ("periodEnd", Text),
];
const RESOLVE: ParameterGroup = &[
    ("canonical", Text),
    ("url", Text),
    ("resourceType", Text),
    ("sourceCanonical", Text),
    ("sourceReference", Text),
    ("duplicateBehavior", Text),
];
const INFER: ParameterGroup = &[
    ("library", Structure),
    ("resource", Structure),
    ("v1Compatible", Text),
];
const DIFF: ParameterGroup = &[
    ("source", Text),
    ("target", Text),
    ("compareComputable", Text),
    ("compareExecutable", Text),
];
const RELEASE: ParameterGroup = &[
    ("releaseVersion", Text),
    ("versionBehavior", Text),
    ("releaseDate", Text),
    ("releaseLabel", Text),
    ("requireVersionSpecificReferences", Text),
    ("requireActiveReferences", Text),
    ("experimentalBehavior", Text),
    ("requireNonExperimental", Text),
    ("latestFromTxServer", Text),
];
const ASSESSMENT: ParameterGroup = &[
    ("artifactAssessmentType", Text),
    ("artifactAssessmentSummary", Text),
    ("artifactAssessmentTarget", Text),
    ("artifactAssessmentRelatedArtifact", TextOrStructure),
    ("artifactAssessmentAuthor", TextOrStructure),
];
const DRAFT: ParameterGroup = &[("draftVersion", Text)];
const APPROVE: ParameterGroup = &[("approvalDate", Text)];
const REVIEW: ParameterGroup = &[("reviewDate", Text), ("reviewer", TextOrStructure)];

fn accepted_by(
    operation: &ArtifactOperation,
) -> impl Iterator<Item = (&'static str, ParameterShape)> {
    let groups: &[ParameterGroup] = match operation {
        ArtifactOperation::Package(_) => &[GENERAL, MANIFEST, TARGET, TRACING, ENDPOINTS, PACKAGE],
        ArtifactOperation::DataRequirements | ArtifactOperation::LicenseRequirements => {
            &[GENERAL, MANIFEST, TARGET, TRACING, ENDPOINTS, LOGIC]
        }
        ArtifactOperation::Resolve => &[GENERAL, MANIFEST, RESOLVE],
        ArtifactOperation::InferManifest => &[GENERAL, TARGET, INFER],
        ArtifactOperation::Diff => &[GENERAL, MANIFEST, ENDPOINTS, DIFF],
        ArtifactOperation::Lifecycle(LifecycleStep::Draft) => &[GENERAL, TARGET, DRAFT],
        ArtifactOperation::Lifecycle(LifecycleStep::Release) => {
            &[GENERAL, MANIFEST, TARGET, ENDPOINTS, RELEASE]
        }
        ArtifactOperation::Lifecycle(LifecycleStep::Approve) => {
            &[GENERAL, TARGET, ASSESSMENT, APPROVE]
        }
        ArtifactOperation::Lifecycle(LifecycleStep::Review) => {
            &[GENERAL, TARGET, ASSESSMENT, REVIEW]
        }
        ArtifactOperation::Lifecycle(_) => &[GENERAL, TARGET],
    };
    groups.iter().copied().flatten().copied()
}

/// An operation that accepts a manifest also accepts pins, such as `system-version`.
fn accepts_pins(operation: &ArtifactOperation) -> bool {
    accepted_by(operation).any(|(name, _)| name == "manifest")
}

/// Fails if the operation does not accept one of the parameters, or not in the shape that it has.
pub fn check_parameters(operation: &ArtifactOperation, parameters: &Parameters) -> Result<()> {
    // The names are sorted so that the same request always gets the same error.
    let mut names: Vec<_> = parameters.names().collect();
    names.sort_unstable();

    for name in names {
        let Some(shape) = shape_of(operation, name) else {
            return Err(unknown_parameter(operation, name));
        };
        check_shape(parameters, name, shape)?;
    }
    Ok(())
}

fn shape_of(operation: &ArtifactOperation, name: &str) -> Option<ParameterShape> {
    match accepted_by(operation).find(|(accepted, _)| *accepted == name) {
        Some((_, shape)) => Some(shape),
        None if accepts_pins(operation) && Pins::is_parameter(name) => Some(Texts),
        None => None,
    }
}

fn unknown_parameter(operation: &ArtifactOperation, name: &str) -> Error {
    let accepted: Vec<&str> = accepted_by(operation)
        .map(|(accepted, _)| accepted)
        .filter(|accepted| !accepted.starts_with('_'))
        .collect();
    let advice = match closest(name, accepted.iter().copied()) {
        Some(similar) => format!("did you mean {similar}?"),
        None if accepts_pins(operation) => format!("use a pin, or one of {}", accepted.join(", ")),
        None => format!("use one of {}", accepted.join(", ")),
    };
    Error::invalid(format!(
        "this operation has no parameter {}; {advice}",
        quote(name)
    ))
}

fn check_shape(parameters: &Parameters, name: &str, shape: ParameterShape) -> Result<()> {
    let values = parameters.all(name);
    let texts: Vec<&str> = parameters.texts(name).collect();
    let has_structure = values
        .iter()
        .any(|value| matches!(value, ParameterValue::Json(_)));
    // The same plain value, given several times, counts as one.
    let is_single =
        values.len() == 1 || (!has_structure && texts.iter().all(|text| *text == texts[0]));

    let problem = match shape {
        Text | Texts if has_structure => "is a plain value; send it as valueString",
        Structure | Structures if !texts.is_empty() => {
            "is not a plain value; POST it in a Parameters"
        }
        Text | Structure | TextOrStructure if !is_single => "is given more than once; keep one",
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("the parameter {name} {problem}")))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::operations::testing::{error_message, json_text, request};

    fn check(operation: &ArtifactOperation, pairs: &[(&str, &str)]) -> Result<()> {
        check_parameters(operation, &request(pairs).parameters)
    }

    #[test]
    fn a_misspelt_parameter_is_refused_with_a_suggestion() {
        let message = error_message(check(&ArtifactOperation::Diff, &[("sourc", "a")]));
        assert!(message.ends_with("did you mean source?"), "{message}");
    }

    #[test]
    fn pins_are_accepted_only_where_a_manifest_is() {
        let pin = [("system-version", "http://loinc.org|2.77")];
        assert!(check(&ArtifactOperation::Resolve, &pin).is_ok());
        assert!(check(&ArtifactOperation::Lifecycle(LifecycleStep::Retire), &pin).is_err());
    }

    #[test]
    fn a_single_parameter_may_repeat_only_with_the_same_value() {
        assert!(check(&ArtifactOperation::Resolve, &[("url", "a"), ("url", "a")]).is_ok());

        let message = error_message(check(
            &ArtifactOperation::Resolve,
            &[("url", "a"), ("url", "b")],
        ));
        assert!(message.contains("more than once"), "{message}");
    }

    #[test]
    fn plain_values_and_structures_are_not_interchangeable() {
        let text_for_resource = check(&ArtifactOperation::DataRequirements, &[("resource", "a")]);
        assert!(error_message(text_for_resource).contains("is not a plain value"));

        let mut parameters = Parameters::default();
        parameters.add("url", ParameterValue::Json(json_text(&json!({}))));
        let structure_for_url = check_parameters(&ArtifactOperation::Resolve, &parameters);
        assert!(error_message(structure_for_url).contains("send it as valueString"));
    }
}
