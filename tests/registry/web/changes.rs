//! The page that compares two versions of a package.

use serde_json::{Value, json};

use super::profile;
use crate::support::terms::{code_system, url, value_set, with};
use crate::support::{Package, Server, artifact};

/// What `fhir-registry diff` prints for two packages, each made from its version and whether it is the later one.
fn diff(resources: impl Fn(&str, bool) -> Vec<Value>) -> (Server, Vec<String>) {
    let server = Server::start();
    for (version, is_new) in [("1.0.0", false), ("2.0.0", true)] {
        server.publish(
            &resources(version, is_new)
                .iter()
                .fold(Package::new("acme.a", version), Package::resource),
        );
    }
    let printed = server
        .run(&["diff", "acme.a", "1.0.0", "2.0.0"])
        .success()
        .out;
    let lines: Vec<_> = printed
        .lines()
        .skip(1)
        .map(|line| line.trim().replace(&url(""), ""))
        .collect();
    (server, lines)
}

#[test]
fn dates_narrative_and_the_version_itself_are_no_change() {
    let (_, lines) = diff(|version, is_new| {
        let stamps = json!({ "date": if is_new { "2026" } else { "2025" }, "text": { "div": version }, "meta": is_new.then(|| json!({ "lastUpdated": "2026" })) });
        let binding = json!([{ "id": "Patient.gender", "binding": { "strength": "required", "valueSet": url(&format!("colours|{version}")) } }]);
        let colours = value_set(
            "colours",
            version,
            json!([{ "system": url("paint"), "version": version }]),
        );
        vec![
            with(profile(version, binding), stamps.clone()),
            with(colours, stamps),
        ]
    });
    assert!(
        lines.len() == 1 && lines[0].starts_with("0 added, 0 removed, 0 changed and 2 unchanged"),
        "{lines:?}"
    );
}

#[test]
fn what_tightens_a_profile_is_flagged_and_what_loosens_it_is_not() {
    let elements = |is_tight: bool| {
        let types = if is_tight {
            json!([{ "code": "boolean" }])
        } else {
            json!([{ "code": "boolean" }, { "code": "dateTime" }])
        };
        let binding = json!({ "strength": if is_tight { "required" } else { "preferred" }, "valueSet": url("colours") });
        let mut all = vec![
            json!({ "id": "Patient.name", "min": u8::from(is_tight), "max": "*" }),
            json!({ "id": "Patient.deceased[x]", "type": types }),
            json!({ "id": "Patient.gender", "binding": binding }),
        ];
        if !is_tight {
            all.push(json!({ "id": "Patient.extension:eyes", "min": 0, "max": "1" }));
            all.push(json!({ "id": "Patient.extension:eyes.url" }));
        }
        Value::from(all)
    };
    let (server, tightened) = diff(|version, is_new| vec![profile(version, elements(is_new))]);
    assert_eq!(
        tightened[..5],
        [
            "! changed StructureDefinition/patient",
            "! Patient.extension:eyes: the slice is removed",
            "! Patient.name: cardinality 0..* → 1..*",
            "! Patient.deceased[x]: the type dateTime is removed",
            "! Patient.gender: binding preferred → required",
        ]
    );
    let loosened = server.json("/-/api/v1/packages/acme.a/1.0.0/diff?from=2.0.0");
    assert_eq!(
        (
            &loosened["resources"][0]["breaking"],
            loosened["resources"][0]["differences"]
                .as_array()
                .unwrap()
                .len()
        ),
        (&json!(false), 4)
    );
    assert_eq!(
        server
            .run(&["diff", "acme.a", "2.0.0", "1.0.0", "--json"])
            .json(),
        loosened
    );
    server.shows(
        "/-/web/packages/acme.a/2.0.0/changes",
        &[
            "1.0.0 → 2.0.0",
            "Can break a user Acme Patient",
            "breaking Patient.name : cardinality",
        ],
    );
    server
        .run(&["diff", "acme.a", "1.0.0", "9.0.0"])
        .failure("the latest version is 2.0.0");
}

#[test]
fn removed_codes_and_resources_are_flagged() {
    let (_, lines) = diff(|version, is_new| {
        let other = if is_new { "green" } else { "blue" };
        let listed = |code| json!([{ "system": url("paint"), "concept": [{ "code": code }] }]);
        let widened = if is_new {
            json!([{ "system": url("paint") }])
        } else {
            listed("red")
        };
        vec![
            code_system("paint", version, &["red", other]),
            value_set("listed", version, listed(other)),
            value_set("widened", version, widened),
            artifact("Library", other, json!({})),
        ]
    });
    assert_eq!(
        lines[..lines.len() - 1],
        [
            "! removed Library/blue",
            "! changed CodeSystem/paint",
            "! removes the code blue (BLUE)",
            "adds the code green (GREEN)",
            "! changed ValueSet/listed",
            "! removes the code blue of paint",
            "adds the code green of paint",
            "changed ValueSet/widened",
            "no longer lists the code red of paint",
            "adds all codes of paint",
            "added Library/green",
        ]
    );
}
