//! Builds terminology resources and Parameters, and reads the answers of operations.

use reqwest::Method;
use serde_json::{Value, json};

use super::{Reply, Send, Server, artifact};

/// An active, complete code system at `https://example.org/{id}`. The display of `a` is `A`.
pub fn code_system(id: &str, version: &str, codes: &[&str]) -> Value {
    let concepts: Value = codes
        .iter()
        .map(|code| json!({ "code": code, "display": code.to_uppercase() }))
        .collect();
    let members = json!({ "version": version, "status": "active", "content": "complete", "caseSensitive": true, "concept": concepts });
    artifact("CodeSystem", id, members)
}

/// An active value set at `https://example.org/{id}`.
pub fn value_set(id: &str, version: &str, includes: Value) -> Value {
    artifact(
        "ValueSet",
        id,
        json!({ "version": version, "status": "active", "compose": { "include": includes } }),
    )
}

pub fn url(id: &str) -> String {
    format!("https://example.org/{id}")
}

pub fn all_of(id: &str) -> Value {
    json!([{ "system": url(id) }])
}

pub fn filtered(system: &str, property: &str, operator: &str, value: &str) -> Value {
    json!([{ "system": system, "filter": [{ "property": property, "op": operator, "value": value }] }])
}

pub fn with(mut resource: Value, members: Value) -> Value {
    resource
        .as_object_mut()
        .unwrap()
        .extend(members.as_object().unwrap().clone());
    resource
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    resource
}

/// From an object, in which an array repeats a parameter.
pub fn parameters(values: Value) -> Value {
    let one = |name: &str, value: &Value| {
        let key = match value {
            Value::Bool(_) => "valueBoolean",
            Value::Number(_) => "valueInteger",
            Value::String(_) => "valueString",
            _ if value.get("resourceType").is_some() => "resource",
            _ if value.get("coding").is_some() => "valueCodeableConcept",
            _ => "valueCoding",
        };
        json!({ "name": name, key: value })
    };
    let each = values
        .as_object()
        .unwrap()
        .iter()
        .flat_map(|(name, value)| {
            value
                .as_array()
                .map_or(std::slice::from_ref(value), Vec::as_slice)
                .iter()
                .map(|value| one(name, value))
        });
    json!({ "resourceType": "Parameters", "parameter": each.into_iter().collect::<Value>() })
}

/// The values of the parameters, or of the parts, with this name.
pub fn outputs(answer: &Value, name: &str) -> Vec<Value> {
    let list = answer
        .get("parameter")
        .unwrap_or(answer)
        .as_array()
        .into_iter()
        .flatten();
    let value = |parameter: &Value| {
        parameter
            .as_object()
            .unwrap()
            .iter()
            .find(|(key, _)| *key != "name")
            .unwrap()
            .1
            .clone()
    };
    list.filter(|parameter| parameter["name"] == name)
        .map(value)
        .collect()
}

pub fn output(answer: &Value, name: &str) -> Value {
    outputs(answer, name).pop().unwrap_or_default()
}

/// Each issue of a validation, as its severity and its type.
pub fn issues(answer: &Value) -> Vec<String> {
    let describe = |issue: &Value| {
        format!(
            "{} {}",
            issue["severity"], issue["details"]["coding"][0]["code"]
        )
        .replace('"', "")
    };
    output(answer, "issues")["issue"]
        .as_array()
        .into_iter()
        .flatten()
        .map(describe)
        .collect()
}

/// Those of an expansion, or of one member, at any depth.
pub fn members(parent: &Value) -> Vec<&Value> {
    let inner = parent.get("expansion").unwrap_or(parent)["contains"]
        .as_array()
        .into_iter()
        .flatten();
    inner
        .flat_map(|member| {
            member
                .get("code")
                .map(|_| member)
                .into_iter()
                .chain(members(member))
        })
        .collect()
}

pub fn codes(value_set: &Value) -> Vec<String> {
    members(value_set)
        .iter()
        .map(|member| member["code"].as_str().unwrap().to_owned())
        .collect()
}

impl Server {
    /// Posts an operation to the R4 base, with no credentials.
    pub fn operate(&self, operation: &str, values: Value) -> Reply {
        self.request(Method::POST, &format!("/fhir/r4/{operation}"))
            .json(&parameters(values))
            .reply()
    }

    /// `query` goes on from the value set's id, as in `colours&count=1`.
    #[track_caller]
    pub fn expanded(&self, query: &str) -> Vec<String> {
        codes(&self.json(&format!("/fhir/r4/ValueSet/$expand?url={}", url(query))))
    }

    #[track_caller]
    pub fn validated(&self, value_set: &str, system: &str, code: &str) -> Value {
        self.operate(
            "ValueSet/$validate-code",
            json!({ "url": url(value_set), "system": system, "code": code }),
        )
        .expect(200)
        .json()
    }
}
