//! `metadata`: the CapabilityStatement, and the TerminologyCapabilities.
//!
//! The CapabilityStatement is made from the tables of interactions and of search parameters, so it
//! cannot claim what is not served.

use serde_json::{Value, json};

use super::interaction::{Capability, Interaction, OperationReference};
use super::request::FhirRequest;
use super::response::{FhirResponse, ResponseBody};
use crate::error::Result;
use crate::fhir::search::SearchParameter;
use crate::fhir::{Release, ResourceCategory};
use crate::task::blocking;
use crate::terminology::TerminologyCapabilities;

/// The day on which the version in Cargo.toml was released.
const RELEASE_DATE: &str = "2026-12-21";

const FEATURE_EXTENSION: &str =
    "http://hl7.org/fhir/uv/application-feature/StructureDefinition/feature";
const CODE_SYSTEM_AS_PARAMETER: &str =
    "http://hl7.org/fhir/uv/tx-ecosystem/FeatureDefinition/CodeSystemAsParameter";
const TERMINOLOGY_SERVER: &str = "http://hl7.org/fhir/CapabilityStatement/terminology-server";
const SECURITY_SERVICES: &str = "http://terminology.hl7.org/CodeSystem/restful-security-service";

/// What the CapabilityStatement of one base depends on.
struct BaseDescription {
    interactions: &'static [Interaction],
    release: Release,
    is_writable: bool,
    has_cors: bool,
}

/// Answers `metadata`, for a base that serves `interactions`.
pub async fn statement(
    request: &FhirRequest<'_>,
    interactions: &'static [Interaction],
) -> Result<FhirResponse> {
    let repository = request.repository();
    let release = repository
        .release_of(request.requester(), request.base)
        .await?;
    if request.query_value("mode") == Some("terminology") {
        return terminology_capabilities(request).await;
    }

    let base = BaseDescription {
        interactions,
        release,
        is_writable: request.base.is_writable(),
        has_cors: !request.call.services.cors_origins.is_empty(),
    };
    let statement = common_members(request, "CapabilityStatement", "metadata");
    blocking(move |_| Ok(to_response(base.complete(statement)))).await
}

impl BaseDescription {
    /// Adds all that a CapabilityStatement has besides its [`common_members`].
    fn complete(&self, mut statement: Value) -> Value {
        // HL7's tools ask for this feature. They also ask for a claim to pass their own tests,
        // which is not made.
        statement["extension"] = json!([{
            "url": FEATURE_EXTENSION,
            "extension": [
                { "url": "definition", "valueCanonical": CODE_SYSTEM_AS_PARAMETER },
                { "url": "value", "valueBoolean": true },
            ],
        }]);

        statement["software"]["releaseDate"] = RELEASE_DATE.into();
        statement["fhirVersion"] = self.release.version().into();
        statement["format"] = json!(["application/fhir+json", "json"]);
        statement["rest"] = json!([self.rest()]);
        if self.release == Release::R3 {
            statement["acceptUnknown"] = "both".into();
        } else {
            statement["instantiates"] = self.instantiates().into();
        }
        statement
    }

    /// The published CapabilityStatements that this base conforms to.
    fn instantiates(&self) -> Vec<String> {
        let mut urls = vec![TERMINOLOGY_SERVER.to_owned(), crmi_repository("shareable")];
        if self.is_writable {
            urls.push(crmi_repository("publishable"));
            urls.push(crmi_repository("authoring"));
        }
        urls
    }

    /// The value of `CapabilityStatement.rest[0]`.
    fn rest(&self) -> Value {
        let capabilities = self.capabilities();
        let resources: Vec<Value> = self
            .release
            .types()
            .into_iter()
            .map(|resource_type| resource_entry(resource_type, &capabilities))
            .collect();

        let mut interactions = Vec::new();
        let mut operations = Vec::new();
        for capability in capabilities {
            match capability {
                Capability::SystemInteraction(code) => interactions.push(json!({ "code": code })),
                Capability::SystemOperation(operation) => {
                    operations.push(operation_entry(operation));
                }
                _ => {}
            }
        }

        json!({
            "mode": "server",
            "security": {
                "cors": self.has_cors,
                "service": [{ "coding": [{ "system": SECURITY_SERVICES, "code": "Basic" }] }],
                "description": "Send a token as `Authorization: Bearer`, or Basic credentials.",
            },
            "resource": resources,
            "interaction": interactions,
            "operation": operations,
        })
    }

    /// Those of the table's capabilities that this base has.
    fn capabilities(&self) -> Vec<&'static Capability> {
        let mut capabilities = Vec::new();
        for interaction in self.interactions {
            for capability in interaction.capabilities {
                let needs_writing = interaction.writes() || is_for_writing_bundles(capability);
                if needs_writing && !self.is_writable {
                    continue;
                }
                // STU3 declares operations in another form, and has none for one resource type.
                if is_operation(capability) && self.release == Release::R3 {
                    continue;
                }
                capabilities.push(capability);
            }
        }
        capabilities
    }
}

/// A read-only base takes a Bundle too, but only a batch is of use there.
fn is_for_writing_bundles(capability: &Capability) -> bool {
    match capability {
        Capability::SystemInteraction(code) => *code == "transaction",
        Capability::SystemOperation(operation) => operation.name == "publish",
        _ => false,
    }
}

fn is_operation(capability: &Capability) -> bool {
    matches!(
        capability,
        Capability::SystemOperation(_)
            | Capability::ArtifactOperation(_)
            | Capability::TypeOperation(..)
    )
}

/// One item of `CapabilityStatement.rest.resource`.
fn resource_entry(resource_type: &str, capabilities: &[&Capability]) -> Value {
    let is_artifact = ResourceCategory::of(resource_type) != ResourceCategory::Other;
    let mut interactions = Vec::new();
    let mut operations = Vec::new();
    for capability in capabilities {
        match capability {
            Capability::TypeInteraction(code) => interactions.push(json!({ "code": code })),
            Capability::ArtifactOperation(operation) if is_artifact => {
                operations.push(operation_entry(operation));
            }
            Capability::TypeOperation(on_type, operation) if *on_type == resource_type => {
                operations.push(operation_entry(operation));
            }
            _ => {}
        }
    }
    let search_parameters: Vec<Value> = SearchParameter::all_for(Some(resource_type))
        .map(|parameter| json!({ "name": parameter.name, "type": parameter.type_code() }))
        .collect();

    let mut entry = json!({
        "type": resource_type,
        "interaction": interactions,
        "searchParam": search_parameters,
        "operation": operations,
    });
    for capability in capabilities {
        if let Capability::TypeFeature(member, value) = capability {
            entry[member] = value.parse().unwrap_or_default();
        }
    }
    entry
}

fn operation_entry(operation: &OperationReference) -> Value {
    json!({ "name": operation.name, "definition": operation.definition })
}

fn crmi_repository(level: &str) -> String {
    format!("http://hl7.org/fhir/uv/crmi/CapabilityStatement/crmi-{level}-artifact-repository")
}

/// Answers `metadata?mode=terminology`.
async fn terminology_capabilities(request: &FhirRequest<'_>) -> Result<FhirResponse> {
    let terminology = &request.call.services.terminology;
    let TerminologyCapabilities { release, systems } = terminology
        .capabilities(request.requester(), request.base)
        .await?;

    let mut code_systems = Vec::new();
    for (uri, system) in systems {
        let versions = system.versions.iter().map(|code| json!({ "code": code }));
        let mut entry = json!({ "uri": uri, "version": versions.collect::<Value>() });
        if release >= Release::R5 {
            let content = if system.is_complete {
                "complete"
            } else {
                "fragment"
            };
            entry["content"] = content.into();
        }
        code_systems.push(entry);
    }

    let path = "metadata?mode=terminology";
    let mut statement = common_members(request, "TerminologyCapabilities", path);
    statement["codeSystem"] = code_systems.into();
    statement["expansion"] = json!({
        "hierarchical": true,
        "paging": true,
        "parameter": TerminologyCapabilities::EXPANSION_PARAMETERS
            .map(|name| json!({ "name": name })),
        "textFilter": "Every word must occur in the code, or in one display or designation. \
            Case and accents do not count.",
    });
    statement["validateCode"] = json!({ "translations": false });
    statement["translation"] = json!({ "needsMap": false });
    Ok(to_response(statement))
}

/// The members that both kinds of statement begin with. `path` is where it is read on the base.
fn common_members(request: &FhirRequest<'_>, resource_type: &str, path: &str) -> Value {
    let base_url = request.base_url();
    json!({
        "resourceType": resource_type,
        "url": format!("{base_url}/{path}"),
        "version": env!("CARGO_PKG_VERSION"),
        "name": "FhirRegistry",
        "title": "fhir-registry",
        "status": "active",
        "date": format!("{:.0}", request.call.services.started),
        "kind": "instance",
        "software": { "name": "fhir-registry", "version": env!("CARGO_PKG_VERSION") },
        "implementation": {
            "description": "An artifact repository and terminology service over the packages of \
                a registry",
            "url": base_url,
        },
    })
}

fn to_response(mut statement: Value) -> FhirResponse {
    remove_empty_arrays(&mut statement);
    ResponseBody::Resource(statement.to_string().into()).into()
}

/// FHIR allows no member whose value is an empty array.
fn remove_empty_arrays(value: &mut Value) {
    match value {
        Value::Array(items) => {
            for item in items {
                remove_empty_arrays(item);
            }
        }
        Value::Object(members) => {
            members.retain(|_, member| !member.as_array().is_some_and(Vec::is_empty));
            for member in members.values_mut() {
                remove_empty_arrays(member);
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn empty_arrays_are_removed_and_the_other_members_keep_their_order() {
        let mut value = json!({ "a": [], "z": [{ "b": [], "c": 1 }], "d": 2 });
        remove_empty_arrays(&mut value);
        assert_eq!(value.to_string(), r#"{"z":[{"c":1}],"d":2}"#);
    }
}
