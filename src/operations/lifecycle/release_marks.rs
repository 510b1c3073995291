//! How a release marks what it adds to an artifact, and how a new draft takes that out again.
//!
//! Whatever a release adds has an element id that begins with [`ADDED_ID_PREFIX`]. So a draft can
//! tell it from what the author wrote, and the next release starts afresh.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::fhir::{Canonical, EditableArtifact, Link, RawJson, VersionManifest};

pub const ADDED_ID_PREFIX: &str = "released-";

/// Marks a pin whose version was also written into the references themselves.
pub const IN_PLACE_ID_PREFIX: &str = "released-in-place-";

/// The id of the contained copy of the expansion parameters, as they were before the release.
pub const INPUT_PARAMETERS_ID: &str = "input-exp-params";

/// Whether a release may write a version into this link. A code system's version is left to the
/// manifest, a differential must agree with its snapshot, and a profile claim stays as it is.
pub fn may_pin_in_place(link: &Link) -> bool {
    !link.has_version_element() && !link.is_in_differential() && !link.is_profile_claim()
}

/// The id of the contained Parameters that has a resource's expansion parameters.
pub fn expansion_parameters_id(resource_json: &str) -> Option<String> {
    let reference = VersionManifest::parameters_reference(&RawJson(resource_json).members())?;
    Some(reference.trim_start_matches('#').to_owned())
}

/// The canonicals whose versions the release of this root wrote into references.
pub fn versions_pinned_in_place(root_json: &str) -> HashSet<Canonical> {
    let mut pinned = HashSet::new();
    let root = RawJson(root_json).members();
    root.select("contained parameter", &mut |parameter| {
        let parameter = parameter.members();
        if let Some(id) = parameter.text("id")
            && id.starts_with(IN_PLACE_ID_PREFIX)
            && let Some(canonical) = parameter.value().and_then(Canonical::read)
        {
            pinned.insert(canonical);
        }
    });
    pinned
}

/// Removes the dependencies, direct-reference codes and pins that a release has added.
pub fn remove_release_additions(document: &mut EditableArtifact) {
    document.retain("extension", |extension| {
        is_authored(extension) && is_authored(&extension["valueRelatedArtifact"])
    });
    document.retain("relatedArtifact", is_authored);
    restore_expansion_parameters(document);
}

fn is_authored(element: &Value) -> bool {
    let id = element["id"].as_str().unwrap_or_default();
    !id.starts_with(ADDED_ID_PREFIX)
}

/// Puts back the author's expansion parameters. If the author had none, the release's are removed.
fn restore_expansion_parameters(document: &mut EditableArtifact) {
    // Only these two members can point at the parameters, so the others need not be serialised.
    let pointers = json!({
        "extension": document.items("extension"),
        "definition": document.content.get("definition"),
    });
    let Some(id) = expansion_parameters_id(&pointers.to_string()) else {
        return;
    };

    let input_id = input_parameters_id(document, &id);
    let input = match &input_id {
        Some(input_id) => document.contained(input_id).cloned(),
        None => None,
    };
    let Some(parameters) = document.contained(&id) else {
        return;
    };

    if let Some(input_id) = input_id
        && let Some(input) = input
    {
        *parameters = input;
        parameters["id"] = id.into();
        document.detach(&input_id);
    } else if let Some(entries) = parameters["parameter"].as_array()
        && !entries.is_empty()
        && !entries.iter().any(is_authored)
    {
        document.detach(&id);
    }
}

/// The id of the contained copy of the author's expansion parameters.
fn input_parameters_id(
    document: &EditableArtifact,
    expansion_parameters_id: &str,
) -> Option<String> {
    // A test case has input parameters of its own, which are not such a copy. So in anything but a
    // manifest, only the id that a release gives counts.
    let is_manifest =
        document.resource_type() == "Library" && !document.content.contains_key("content");

    for extension in document.items("extension").iter().rev() {
        let url = extension["url"].as_str().unwrap_or_default();
        let reference = extension["valueReference"]["reference"].as_str();
        if url.ends_with("-inputParameters")
            && let Some(id) = reference.and_then(|reference| reference.strip_prefix('#'))
            && id != expansion_parameters_id
            && (is_manifest || id.starts_with(INPUT_PARAMETERS_ID))
        {
            return Some(id.to_owned());
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::Release;

    #[test]
    fn a_draft_keeps_only_the_related_artifacts_that_its_author_wrote() {
        let authored = json!({ "id": "mine", "type": "depends-on", "resource": "urn:a" });
        let added = json!({ "id": "released-0", "type": "depends-on", "resource": "urn:b|1" });
        let library = json!({ "resourceType": "Library", "relatedArtifact": [authored, added] });

        let mut document = EditableArtifact::read(&library.to_string(), Release::R4).unwrap();
        remove_release_additions(&mut document);
        assert_eq!(document.content["relatedArtifact"], json!([authored]));
    }
}
