//! `$data-requirements`.

use serde_json::{Value, json};

use crate::support::artifacts::*;
use crate::support::terms::{all_of, parameters, url, value_set, with};
use crate::support::{Server, artifact, column};

fn logic(name: &str, elm: Value) -> Value {
    let content = [attachment(
        "application/elm+json",
        json!({ "library": elm }),
    )];
    with(
        library(name, "1", &[]),
        json!({ "url": url(&format!("Library/{name}")), "content": content }),
    )
}

fn retrieve(data_type: &str, codes: Value) -> Value {
    json!({ "type": "Retrieve", "dataType": format!("{{http://hl7.org/fhir}}{data_type}"), "codeProperty": "code", "codes": codes })
}

fn stocked() -> Server {
    let reference = |kind: &str, name: &str| json!({ "type": kind, "name": name });
    let period = json!({ "dateProperty": "onset", "dateRange": reference("ParameterRef", "Measurement Period") });
    let call = json!({ "type": "FunctionRef", "libraryName": "H", "name": "Check", "operand": [{ "type": "Null" }] });
    let main = json!({
        "includes": { "def": [{ "localIdentifier": "H", "path": url("Helpers"), "version": "1" }, { "localIdentifier": "U", "path": "Unused" }] },
        "parameters": { "def": [{ "name": "Measurement Period" }, { "name": "Unused" }] },
        "valueSets": { "def": [{ "name": "Set", "id": url("illnesses") }, { "name": "Idle", "id": url("idle") }] },
        "statements": { "def": [
            { "name": "Ill", "expression": with(retrieve("Condition", reference("ValueSetRef", "Set")), period), "annotation": [reference("ValueSetRef", "Idle")] },
            { "name": "Treated", "expression": { "type": "And", "operand": [call, reference("ExpressionRef", "Treated")] } },
            { "name": "Idle", "expression": retrieve("Device", reference("ValueSetRef", "Idle")) },
        ] },
    });
    let coded = retrieve(
        "Procedure",
        json!({ "type": "ToList", "operand": reference("CodeRef", "Cut") }),
    );
    let helpers = json!({
        "codeSystems": { "def": [{ "name": "S", "id": "http://snomed.info/sct" }] },
        "codes": { "def": [{ "name": "Cut", "id": "123", "codeSystem": { "name": "S" } }] },
        "valueSets": { "def": [{ "name": "Set", "id": url("treatments") }] },
        "statements": { "def": [
            { "name": "Check", "type": "FunctionDef", "operand": [{ "name": "a" }], "expression": { "type": "InValueSet", "code": coded, "valueset": { "name": "Set" } } },
            { "name": "Check", "type": "FunctionDef", "operand": [], "expression": retrieve("Goal", Value::Null) },
        ] },
    });
    let criteria =
        |name| json!({ "criteria": { "language": "text/cql-identifier", "expression": name } });
    let members = json!({ "library": [url("Library/Main")], "group": [{ "population": [criteria("Ill")] }], "supplementalData": [criteria("Treated")] });
    let server = Server::start();
    server.store(&[
        logic("Main", main),
        logic("Helpers", helpers),
        value_set("illnesses", "2", all_of("codes")),
        artifact("Measure", "m", members),
    ]);
    server
}

fn needed(answer: &Value) -> Vec<String> {
    let mut needed: Vec<_> = column(&answer["relatedArtifact"], "/resource")
        .iter()
        .map(|found| found.replace(&url(""), ""))
        .collect();
    needed.sort();
    needed
}

#[test]
fn a_measure_needs_what_its_criteria_reach_and_no_more() {
    let answer = stocked().json("/fhir/r4/Measure/m/$data-requirements");
    assert_eq!(answer["type"]["coding"][0]["code"], "module-definition");
    assert_eq!(
        needed(&answer),
        [
            "Library/Helpers|1",
            "Library/Main|1",
            "http://snomed.info/sct",
            "illnesses|2",
            "treatments"
        ]
    );
    let cut = json!({ "system": "http://snomed.info/sct", "code": "123" });
    assert_eq!(
        answer["dataRequirement"],
        json!([
            { "type": "Condition", "codeFilter": [{ "path": "code", "valueSet": url("illnesses") }] },
            { "type": "Procedure", "codeFilter": [{ "path": "code", "code": [cut] }] },
        ])
    );
    assert_eq!(answer["extension"][0]["valueCoding"], cut);
    assert_eq!(
        column(&answer["parameter"], "/name"),
        ["Ill", "Treated", "Measurement Period"]
    );
    assert_eq!(column(&answer["parameter"], "/use"), ["out", "out", "in"]);
}

#[test]
fn expressions_narrow_the_answer() {
    let server = stocked();
    let types = |path: &str| {
        column(
            &server.json(&format!("/fhir/r4/{path}"))["dataRequirement"],
            "/type",
        )
    };
    assert_eq!(
        types("Library/Main-1/$data-requirements"),
        ["Condition", "Device", "Procedure"]
    );
    assert_eq!(
        types("Library/Main-1/$data-requirements?expression=Idle&expression=Ill"),
        ["Device", "Condition"]
    );
    assert_eq!(
        types("Measure/m/$data-requirements?expression=Treated"),
        ["Procedure"]
    );
    server
        .get("/fhir/r4/Measure/m/$data-requirements?expression=Typo")
        .expect_error(400, "defines no");
}

#[test]
fn a_bound_period_fills_the_date_filter_and_is_echoed() {
    let server = stocked();
    let period = json!({ "start": "2026-01-01", "end": "2026-12-31" });
    let bindings = with(
        parameters(json!({})),
        json!({ "parameter": [{ "name": "Measurement Period", "valuePeriod": period }] }),
    );
    for answer in [
        server
            .operate(
                "Measure/m/$data-requirements",
                json!({ "parameters": bindings }),
            )
            .json(),
        server.json(
            "/fhir/r4/Measure/m/$data-requirements?periodStart=2026-01-01&periodEnd=2026-12-31",
        ),
    ] {
        assert_eq!(
            answer["dataRequirement"][0]["dateFilter"],
            json!([{ "path": "onset", "valuePeriod": period }])
        );
        assert_eq!(
            attached(&answer, "cqf-inputParameters")["parameter"],
            bindings["parameter"]
        );
    }
}

#[test]
fn with_no_readable_elm_the_stored_or_declared_requirements_are_given() {
    let server = Server::start();
    let declaring = |id: &str, needs: &[&str], data_type: &str| {
        let content = [attachment("application/elm+json", "not JSON")];
        with(
            library(id, "1", needs),
            json!({ "content": content, "dataRequirement": [{ "type": data_type }] }),
        )
    };
    let stored = of_type(
        json!({ "resourceType": "Library", "id": "edr", "dataRequirement": [{ "type": "Claim" }] }),
        "module-definition",
    );
    server.store(&[
        declaring("outer", &["inner"], "Goal"),
        declaring("inner", &[], "Flag"),
        artifact("Measure", "bare", json!({ "library": [url("outer")] })),
        artifact(
            "Measure",
            "answered",
            json!({ "library": [url("outer")], "contained": [stored] }),
        ),
    ]);
    let answer = server.json("/fhir/r4/Measure/bare/$data-requirements?expression=Any");
    assert_eq!(
        column(&answer["dataRequirement"], "/type"),
        ["Goal", "Flag"]
    );
    let messages = attached(&answer, "cqf-messages").to_string();
    assert!(
        messages.contains("was not narrowed") && messages.contains("cannot be read"),
        "{messages}"
    );
    assert_eq!(
        column(
            &server.json("/fhir/r4/Measure/answered/$data-requirements")["dataRequirement"],
            "/type"
        ),
        ["Claim"]
    );
}

#[test]
fn an_artifact_without_logic_needs_all_that_it_leads_to() {
    let server = stocked();
    server.store(&[artifact(
        "Questionnaire",
        "form",
        json!({ "item": [{ "answerValueSet": url("illnesses") }] }),
    )]);
    assert_eq!(
        needed(&server.json("/fhir/r4/Questionnaire/form/$data-requirements")),
        ["codes", "illnesses|2"]
    );
}
