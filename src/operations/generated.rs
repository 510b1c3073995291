//! Building blocks for the resources that operations generate.

use serde_json::{Value, json};

use crate::fhir::{CORE_DEFINITIONS, ObjectEditor, RawJson, RawObject};

/// A Library with no content. `library_type` is a code of FHIR's `library-type` system.
pub fn empty_library(library_type: &str, name: &str, status: &str) -> Value {
    json!({
        "resourceType": "Library",
        "name": name,
        "status": status,
        "type": {
            "coding": [{
                "system": "http://terminology.hl7.org/CodeSystem/library-type",
                "code": library_type,
            }],
        },
    })
}

/// Whether a Library is of the type that `$data-requirements` generates.
pub fn is_module_definition(library: &RawObject<'_>) -> bool {
    library
        .first_text("type coding[code=module-definition] code")
        .is_some()
}

/// Adds a contained resource, and the core extension of this name to point at it. If the resource
/// has such a pair already, it is replaced.
pub fn attach_contained(
    resource: &mut ObjectEditor<'_>,
    extension_name: &str,
    contained_json: &str,
) {
    let url = format!("{CORE_DEFINITIONS}{extension_name}");
    let id = extension_name.trim_start_matches("cqf-");

    let mut contained = ObjectEditor::of(RawJson(contained_json).members());
    contained.set("id", Value::from(id));
    let extension = json!({ "url": url, "valueReference": { "reference": format!("#{id}") } });

    resource.remove_items("contained", |old| old.text("id").as_deref() == Some(id));
    resource.remove_items("extension", |old| old.text("url").as_deref() == Some(&url));
    resource.push("contained", contained.finish());
    resource.push("extension", extension);
}

/// Sets a member to a list unless the list is empty, since FHIR allows no empty array.
pub fn set_list(object: &mut Value, key: &str, items: Vec<Value>) {
    if !items.is_empty() {
        object[key] = Value::Array(items);
    }
}
