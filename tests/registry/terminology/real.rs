//! HL7's test cases, and every value set of the real packages.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::tools::{corpus, fetched};
use crate::support::{Package, Ran, Send, Server, at_once, files_under};

/// The little of R4's core package that three of the cases use.
fn stand_in_for_r4_core() -> Package {
    let core = |resource: Value, path: &str| {
        with(
            resource,
            json!({ "url": format!("http://hl7.org/fhir/{path}") }),
        )
    };
    let system = |id: &str, displays: &[&str]| {
        let concepts: Value = displays
            .iter()
            .map(|display| json!({ "code": display.to_lowercase(), "display": display }))
            .collect();
        with(
            core(code_system(id, "4.0.1", &[]), id),
            json!({ "concept": concepts }),
        )
    };
    let genders = value_set(
        "administrative-gender",
        "4.0.1",
        json!([{ "system": "http://hl7.org/fhir/administrative-gender" }]),
    );
    Package::new("hl7.fhir.r4.core", "4.0.1")
        .resource(&system(
            "administrative-gender",
            &["Male", "Female", "Other", "Unknown"],
        ))
        .resource(&system(
            "publication-status",
            &["Draft", "Active", "Retired", "Unknown"],
        ))
        .resource(&core(genders, "ValueSet/administrative-gender"))
}

#[test]
#[ignore = "needs the corpus and Python"]
fn all_of_hl7s_cases_in_the_corpus_pass_on_r4_and_r5() {
    let server = Server::start();
    server.publish(&stand_in_for_r4_core());
    server
        .post_tarball(fs::read(fetched("hl7.fhir.r5.core-5.0.0.tgz")).unwrap())
        .expect(201);
    at_once(2, |thread| {
        let base = format!("{}/fhir/{}", server.url, ["r4", "r5"][thread]);
        Ran::of(
            Command::new("python3")
                .arg(corpus("../tools/tx-suite"))
                .args(["--verbose", "--base", &base]),
        )
        .success();
    });
}

#[test]
#[ignore = "needs the corpus"]
fn every_value_set_in_the_corpus_expands_to_codes_that_validate_or_names_what_is_missing() {
    let server = Server::start();
    let from_npm = ["hl7.terminology.r4-7.0.1.tgz", "hl7.fhir.r5.core-5.0.0.tgz"].map(fetched);
    let files: Vec<_> = files_under(&corpus("packages"))
        .into_iter()
        .chain(from_npm)
        .collect();
    server.post_files(&files);

    let mut outcomes = Vec::new();
    for release in ["r4", "r4b", "r5"] {
        let mut next = Some(format!("/fhir/{release}/ValueSet?_count=200"));
        while let Some(page) = next.map(|path| server.json(&path)) {
            let entries = page["entry"].as_array().unwrap();
            let check = |entry: &Value| {
                check(
                    &server,
                    &entry["fullUrl"].as_str().unwrap().replace(&server.url, ""),
                    &entry["resource"],
                )
            };
            outcomes.extend(
                at_once(2, |thread| {
                    entries
                        .iter()
                        .skip(thread)
                        .step_by(2)
                        .map(check)
                        .collect::<Vec<_>>()
                })
                .concat(),
            );
            next = server.next_page(&page);
        }
    }
    let count = |wanted| {
        outcomes
            .iter()
            .filter(|outcome| **outcome == wanted)
            .count()
    };
    assert!(
        count("expanded") > 6000 && count("as shipped") > 5,
        "{} and {}",
        count("expanded"),
        count("as shipped")
    );

    for version in ["3.1.1", "6.1.0"] {
        let expanded = server.json(&format!("/fhir/packages/hl7.fhir.us.core/{version}/ValueSet/$expand?url=http://hl7.org/fhir/us/core/ValueSet/us-core-documentreference-category"));
        assert!(
            output(&expanded["expansion"], "used-codesystem")
                .as_str()
                .unwrap()
                .ends_with(version)
        );
    }
}

fn check(server: &Server, path: &str, value_set: &Value) -> &'static str {
    let reply = server.get(&format!("{path}/$expand"));
    let answer = reply.json();
    if reply.status != 200 {
        let text = answer["issue"][0]["details"]["text"].as_str().unwrap();
        assert!(
            reply.status == 422
                && ["code system ", "value set ", "codes of "]
                    .iter()
                    .any(|words| text.contains(words)),
            "{path}: {text}"
        );
        return "refused";
    }
    let ours = members(&answer);
    for member in ours.iter().step_by(ours.len() / 3 + 1) {
        let request = server
            .request(Method::POST, &format!("{path}/$validate-code"))
            .json(&parameters(json!({ "coding": member })));
        let judged = request.reply().expect(200).json();
        assert_eq!(output(&judged, "result"), true, "{path}: {judged}");
    }
    if value_set.get("expansion").is_none()
        || !output(&answer["expansion"], "warning-unchecked").is_null()
    {
        return "expanded";
    }
    let set = |value_set| codes(value_set).into_iter().collect::<BTreeSet<_>>();
    assert_eq!(set(&answer), set(value_set), "{path}");
    "as shipped"
}
