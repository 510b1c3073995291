//! Asking another terminology server, which here is a second registry.

use std::sync::{Arc, OnceLock};

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::{Answer, Gate, Mock, Package, Send, Server, client};

const SNOMED: &str = "http://snomed.info/sct";

/// Passes each question on, so that a test can read it.
fn tap_before(target: Arc<OnceLock<String>>) -> Mock {
    Mock::new(move |request| {
        let passed = client().request(Method::POST, format!("{}{}", target.wait(), request.target));
        let reply = passed
            .header("cdn-loop", request.header("cdn-loop"))
            .body(request.body.clone())
            .reply();
        let mut answer = Answer::json(&reply.json());
        answer.status = reply.status;
        answer
    })
}

fn asking(url: &str, more_settings: &str) -> Server {
    let config = format!(
        "[terminology.upstream]\nurl = \"{url}/fhir/r4\"\ntoken_env = \"TX\"\n{more_settings}"
    );
    let server = Server::with()
        .config(&config)
        .env("TX", "upstream-token")
        .start();
    let listed = value_set(
        "secret-list",
        "1",
        json!([{ "system": SNOMED, "concept": [{ "code": "11" }, { "code": "404" }, { "code": "secret-code" }] }]),
    );
    let branch = value_set(
        "secret-branch",
        "1",
        filtered(SNOMED, "concept", "is-a", "1"),
    );
    server.publish(
        &Package::new("acme", "1.0.0")
            .resource(&listed)
            .resource(&branch)
            .resource(&value_set("secret-own", "1", all_of("secret-system"))),
    );
    server
}

#[test]
fn an_upstream_answers_for_the_systems_that_we_lack_and_hears_nothing_private() {
    let second = Server::start();
    let child = json!({ "code": "11", "display": "Eleven", "designation": [{ "language": "de", "value": "Elf" }] });
    let concepts = json!([{ "code": "1", "display": "One", "concept": [child] }, { "code": "2" }]);
    second
        .put_resource(&with(
            code_system("sct", "2026", &[]),
            json!({ "url": SNOMED, "language": "en", "concept": concepts }),
        ))
        .expect(201);
    let tap = tap_before(Arc::new(second.url.clone().into()));
    let server = asking(&tap.url, "");

    assert_eq!(server.expanded("secret-branch"), ["1", "11"]);
    assert_eq!(server.expanded("secret-list").len(), 3);
    let valid = server.validated("secret-branch", SNOMED, "11");
    assert_eq!(
        ["result", "display", "version", "issues"].map(|name| output(&valid, name)),
        [json!(true), json!("Eleven"), json!("2026"), Value::Null]
    );
    assert_eq!(
        issues(&server.validated("secret-branch", SNOMED, "2")),
        ["error not-in-vs"]
    );
    assert_eq!(
        issues(&server.validated("secret-list", SNOMED, "404")),
        ["error not-in-vs", "error invalid-code"]
    );
    let with_display = |display| {
        let request = json!({ "url": url("secret-list"), "system": SNOMED, "code": "11", "display": display, "tx-resource": code_system("secret-sent", "1", &["a"]) });
        issues(&server.operate("ValueSet/$validate-code", request).json())
    };
    assert_eq!(
        [with_display("Elf"), with_display("Twelve")],
        [vec![], vec!["error invalid-display"]]
    );
    assert_eq!(
        output(
            &server.json(&format!(
                "/fhir/r4/CodeSystem/$lookup?system={SNOMED}&code=1"
            )),
            "display"
        ),
        "One"
    );
    assert_eq!(
        output(
            &server.json(&format!(
                "/fhir/r4/CodeSystem/$subsumes?system={SNOMED}&codeA=1&codeB=11"
            )),
            "outcome"
        ),
        "subsumes"
    );
    assert_eq!(
        codes(
            &server
                .operate(
                    "ValueSet/$expand",
                    json!({ "url": format!("{SNOMED}?fhir_vs=isa/11") })
                )
                .json()
        ),
        ["11"]
    );
    let lacking_there = server
        .operate(
            "CodeSystem/$validate-code",
            json!({ "url": "http://loinc.org", "code": "1-8" }),
        )
        .json();
    assert_eq!(issues(&lacking_there), ["error not-found"]);

    let asked = tap.requests();
    assert_eq!(
        issues(&server.validated("secret-own", &url("secret-system"), "a")),
        ["error not-found"]
    );
    assert_eq!(server.validated("secret-branch", SNOMED, "11"), valid);
    assert_eq!(tap.requests().len(), asked.len());
    assert!(asked.iter().all(|request| !request.body.contains("secret")
        && request.header("authorization") == "Bearer upstream-token"));
}

#[test]
fn an_upstream_that_is_silent_gives_cannot_tell_and_lists_still_work() {
    let gate = Gate::default();
    let held_back = gate.clone();
    let silent = Mock::new(move |_| {
        Answer::json(&json!({ "resourceType": "Parameters" })).paused_after(1, &held_back)
    });
    let server = asking(&silent.url, "timeout = \"200ms\"");
    let answer = server.validated("secret-branch", SNOMED, "11");
    assert_eq!(output(&answer, "x-caused-by-unknown-system"), SNOMED);
    assert!(
        output(&answer, "message")
            .as_str()
            .unwrap()
            .contains("did not answer within 200ms")
    );
    assert_eq!(
        issues(&server.validated("secret-list", SNOMED, "11")),
        ["warning not-found"]
    );
    server
        .operate("ValueSet/$expand", json!({ "url": url("secret-branch") }))
        .expect_error(422, "upstream terminology server");
    gate.open();
}

#[test]
fn a_registry_that_is_its_own_upstream_does_not_ask_for_ever() {
    let target = Arc::new(OnceLock::new());
    let tap = tap_before(target.clone());
    let server = asking(&tap.url, "");
    target.set(server.url.clone()).unwrap();
    let answer = server
        .operate(
            "CodeSystem/$validate-code",
            json!({ "url": SNOMED, "code": "1" }),
        )
        .json();
    assert!(
        output(&answer, "message")
            .as_str()
            .unwrap()
            .contains("cannot tell either"),
        "{answer}"
    );
    assert_eq!(tap.requests().len(), 1);
}
