//! The CapabilityStatement. It is made from the tables of interactions and search parameters, so it
//! cannot claim what is not served.

use serde_json::{Value, json};

use super::answer::Body;
use super::interactions::Claim;
use super::{Answer, INTERACTIONS, Request, terminology};
use crate::error::Result;
use crate::fhir::search::SearchParameter;
use crate::fhir::{Nature, Release};
use crate::task::blocking;

/// Of the version in Cargo.toml.
const RELEASE_DATE: &str = "2026-12-21";

pub async fn statement(request: &Request<'_>) -> Result<Answer> {
    let release = request
        .repository()
        .release_of(request.requester(), request.base)
        .await?;
    if request.value("mode") == Some("terminology") {
        return terminology::capabilities(request).await;
    }
    let (is_writable, has_cors) = (
        request.base.is_writable(),
        !request.call.services.cors_origins.is_empty(),
    );
    let mut statement = preamble(request, "CapabilityStatement", "metadata");
    let render = move || {
        // HL7's tools ask for this feature, and for a claim to pass their own tests, which is not made.
        statement["extension"] = json!([{
            "url": "http://hl7.org/fhir/uv/application-feature/StructureDefinition/feature",
            "extension": [
                { "url": "definition", "valueCanonical": "http://hl7.org/fhir/uv/tx-ecosystem/FeatureDefinition/CodeSystemAsParameter" },
                { "url": "value", "valueBoolean": true },
            ],
        }]);

        statement["software"]["releaseDate"] = RELEASE_DATE.into();
        statement["fhirVersion"] = release.version().into();
        statement["format"] = json!(["application/fhir+json", "json"]);
        statement["rest"] = json!([rest(release, is_writable, has_cors)]);
        if release == Release::R3 {
            statement["acceptUnknown"] = "both".into();
        } else {
            statement["instantiates"] = instantiated(is_writable);
        }
        Ok(Body::Text(without_empty_arrays(statement).to_string().into()).into())
    };
    blocking(move |_| render()).await
}

fn instantiated(is_writable: bool) -> Value {
    let levels = ["shareable", "publishable", "authoring"]
        .into_iter()
        .take(if is_writable { 3 } else { 1 });
    let repositories = levels.map(|level| {
        format!("http://hl7.org/fhir/uv/crmi/CapabilityStatement/crmi-{level}-artifact-repository")
    });
    ["http://hl7.org/fhir/CapabilityStatement/terminology-server".to_owned()]
        .into_iter()
        .chain(repositories)
        .collect()
}

/// What both kinds of statement begin with.
pub fn preamble(request: &Request<'_>, resource_type: &str, path: &str) -> Value {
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
        "implementation": { "description": "An artifact repository and terminology service over the packages of a registry", "url": base_url },
    })
}

fn rest(release: Release, is_writable: bool, has_cors: bool) -> Value {
    let served = INTERACTIONS
        .iter()
        .filter(|row| is_writable || !row.writes());
    let is_about_writing = |claim: &&Claim| {
        matches!(
            claim,
            Claim::OnSystem("transaction") | Claim::Operation("publish", _)
        )
    };
    let mut claims: Vec<_> = served
        .flat_map(|row| row.claims)
        .filter(|claim| is_writable || !is_about_writing(claim))
        .collect();
    claims.retain(|claim| {
        release != Release::R3
            || !matches!(
                claim,
                Claim::Operation(..) | Claim::OnArtifacts(..) | Claim::OperationOn(..)
            )
    });
    let each = |pick: &dyn Fn(&Claim) -> Option<Value>| {
        Value::from_iter(claims.iter().filter_map(|claim| pick(claim)))
    };
    let operation =
        |name: &str, definition: &str| json!({ "name": name, "definition": definition });
    let of_type = |name: &str| {
        let mut resource = json!({
            "type": name,
            "interaction": each(&|claim| if let Claim::OnType(code) = claim { Some(json!({ "code": code })) } else { None }),
            "searchParam": parameters(Some(name)),
            "operation": each(&|claim| match claim {
                Claim::OnArtifacts(code, definition) if Nature::of(name) != Nature::Other => Some(operation(code, definition)),
                Claim::OperationOn(on, code, definition) if *on == name => Some(operation(code, definition)),
                _ => None,
            }),
        });
        for claim in &claims {
            if let Claim::Feature(member, value) = claim {
                resource[member] = value.parse().unwrap_or_default();
            }
        }
        resource
    };
    let service = json!({ "system": "http://terminology.hl7.org/CodeSystem/restful-security-service", "code": "Basic" });
    json!({
        "mode": "server",
        "security": { "cors": has_cors, "service": [{ "coding": [service] }], "description": "Send a token as `Authorization: Bearer`, or Basic credentials." },
        "resource": Value::from_iter(release.types().into_iter().map(of_type)),
        "interaction": each(&|claim| if let Claim::OnSystem(code) = claim { Some(json!({ "code": code })) } else { None }),
        "operation": each(&|claim| if let Claim::Operation(code, definition) = claim { Some(operation(code, definition)) } else { None }),
    })
}

fn parameters(resource_type: Option<&str>) -> Value {
    SearchParameter::all_for(resource_type)
        .map(|parameter| json!({ "name": parameter.name, "type": parameter.type_code() }))
        .collect()
}

pub fn without_empty_arrays(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(without_empty_arrays).collect(),
        Value::Object(members) => {
            let kept = members
                .into_iter()
                .filter(|(_, value)| !value.as_array().is_some_and(Vec::is_empty));
            kept.map(|(key, value)| (key, without_empty_arrays(value)))
                .collect()
        }
        plain => plain,
    }
}
