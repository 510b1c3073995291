//! Builds artifacts that need one another, and reads the Bundles that hold them.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::terms::url;
use super::{Reply, Server, artifact};

pub const CORE: &str = "http://hl7.org/fhir/StructureDefinition";

/// An entry of `relatedArtifact`. The type `owns` stands for an owned component.
pub fn related(relation: &str, id: &str) -> Value {
    let ownership = json!([{ "url": format!("{CORE}/artifact-isOwned"), "valueBoolean": true }]);
    match relation {
        "owns" => json!({ "type": "composed-of", "resource": url(id), "extension": ownership }),
        _ => json!({ "type": relation, "resource": url(id) }),
    }
}

/// An active Library at `https://example.org/{id}`. Each of `needs` is an id, perhaps with `|version`.
pub fn library(id: &str, version: &str, needs: &[&str]) -> Value {
    let needs = (!needs.is_empty()).then(|| {
        needs
            .iter()
            .map(|id| related("depends-on", id))
            .collect::<Value>()
    });
    let members =
        json!({ "version": version, "status": "active", "name": id, "relatedArtifact": needs });
    let mut library = artifact("Library", id, members);
    library["id"] = format!("{id}-{version}").into();
    library
}

pub fn of_type(mut library: Value, code: &str) -> Value {
    library["type"] = json!({ "coding": [{ "system": "http://terminology.hl7.org/CodeSystem/library-type", "code": code }] });
    library
}

pub fn attachment(media_type: &str, text: impl ToString) -> Value {
    json!({ "contentType": media_type, "data": BASE64_STANDARD.encode(text.to_string()) })
}

pub fn resources(bundle: &Value) -> Vec<&Value> {
    bundle["entry"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.get("resource"))
        .collect()
}

/// `url|version`, less `https://example.org/`, or else the id.
pub fn label(resource: &Value) -> String {
    let parts = [
        resource.get("url").unwrap_or(&resource["id"]),
        &resource["version"],
    ];
    parts
        .iter()
        .filter_map(|part| part.as_str())
        .collect::<Vec<_>>()
        .join("|")
        .replace(&url(""), "")
}

pub fn labels(bundle: &Value) -> Vec<String> {
    resources(bundle).into_iter().map(label).collect()
}

/// The resource that the core extension of this name points to, or null.
pub fn attached<'a>(resource: &'a Value, extension: &str) -> &'a Value {
    let items = |key: &str| resource[key].as_array().into_iter().flatten();
    let pointer = items("extension").find(|found| found["url"] == format!("{CORE}/{extension}"));
    let id = pointer.and_then(|pointer| {
        pointer["valueReference"]["reference"]
            .as_str()?
            .strip_prefix('#')
    });
    items("contained")
        .find(|inner| inner["id"].as_str() == id)
        .unwrap_or(&Value::Null)
}

impl Server {
    /// Writes them to the R4 base, each under its own id.
    #[track_caller]
    pub fn store(&self, resources: &[Value]) {
        let entry = |resource: &Value| {
            let path = format!("{}/{}", resource["resourceType"], resource["id"]).replace('"', "");
            json!({ "resource": resource, "request": { "method": "PUT", "url": path } })
        };
        self.post_bundle("transaction", resources.iter().map(entry).collect())
            .expect(200);
    }

    /// `query` goes on from the artifact's id, as in `root&count=1`. A `~` in it stands for `https://example.org/`.
    pub fn package(&self, query: &str) -> Reply {
        self.get(&format!(
            "/fhir/r4/$package?url={}",
            url(&query.replace('~', &url("")))
        ))
    }

    #[track_caller]
    pub fn packaged(&self, query: &str) -> Vec<String> {
        labels(&self.package(query).expect(200).json())
    }
}
