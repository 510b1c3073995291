//! Content from the other servers that a request names.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::*;
use crate::support::terms::{all_of, code_system, codes, url, value_set, with};
use crate::support::{Answer, Mock, Reply, Send, Server, column};

fn allowing(origins: &[&str]) -> Server {
    Server::with().allowing(origins).start()
}

fn route(prefix: &str, address: &str) -> Value {
    let route =
        (!prefix.is_empty()).then(|| json!({ "name": "artifactRoute", "valueUri": url(prefix) }));
    let parts: Value = route
        .into_iter()
        .chain([json!({ "name": "endpointUri", "valueUri": address })])
        .collect();
    json!({ "name": "artifactEndpointConfiguration", "part": parts })
}

fn endpoint(name: &str, address: &str, token: &str) -> Value {
    let header = [format!("Authorization: Bearer {token}")];
    json!({ "name": name, "resource": { "resourceType": "Endpoint", "address": address, "header": header } })
}

fn package(server: &Server, query: &str, given: &[Value]) -> Reply {
    let body = json!({ "resourceType": "Parameters", "parameter": given });
    server
        .request(
            Method::POST,
            &format!("/fhir/r4/Library/root-1/$package?{query}"),
        )
        .json(&body)
        .reply()
}

#[test]
fn the_longest_route_is_tried_first_and_one_with_none_last() {
    let stock = |server: &Server, publisher: &str, ids: &[&str]| {
        server.store(
            &ids.iter()
                .map(|id| with(library(id, "1", &[]), json!({ "publisher": publisher })))
                .collect::<Vec<_>>(),
        );
    };
    let short = Server::start();
    let long = Server::start();
    let ours = allowing(&[&short.url, &long.url]);
    stock(&short, "short", &["ab1", "ab2", "a1", "held"]);
    stock(&long, "long", &["ab1", "a1", "held", "other"]);
    stock(&ours, "ours", &["ab1", "held"]);
    ours.store(&[library(
        "root",
        "1",
        &["ab1", "ab2", "a1|1", "held", "other", "absent"],
    )]);

    let [short, long] = [&short, &long].map(|server| format!("{}/fhir/r4", server.url));
    let reply = package(
        &ours,
        "",
        &[route("", &long), route("a", &short), route("ab", &long)],
    )
    .expect(200);
    assert_eq!(
        column(&reply.json()["entry"], "/resource/publisher")[1..],
        ["long", "short", "short", "ours", "long"]
    );
    assert_eq!(
        reply.header("fhir-registry-unresolved"),
        "1; https://example.org/absent"
    );
}

#[test]
fn terminology_is_fetched_and_expanded_at_its_endpoint_with_the_callers_header() {
    let theirs = Server::with()
        .config("[fhir]\naccess = ['$authenticated']")
        .start();
    theirs.store(&[
        value_set("set", "1", all_of("codes")),
        code_system("codes", "1", &["a"]),
        library("logic", "1", &[]),
    ]);
    let ours = allowing(&[&theirs.url]);
    ours.store(&[library("root", "1", &["set", "logic"])]);
    let ask = |name, token| {
        package(
            &ours,
            "capability=executable",
            &[endpoint(name, &format!("{}/fhir/r4", theirs.url), token)],
        )
    };

    let bundle = ask("terminologyEndpoint", &theirs.token).expect(200).json();
    assert_eq!(labels(&bundle), ["root|1", "set|1", "codes|1"]);
    assert_eq!(codes(resources(&bundle)[1]), ["a"]);
    assert_eq!(
        labels(&ask("contentEndpoint", &theirs.token).json()),
        ["root|1", "set|1", "logic|1", "codes|1"]
    );
    assert_eq!(labels(&ask("contentEndpoint", "wrong").json()), ["root|1"]);
    assert!(!ours.log().contains(&theirs.token));
}

#[test]
fn only_allowed_origins_are_contacted_even_by_a_redirect() {
    let found =
        json!({ "resourceType": "Bundle", "entry": [{ "resource": library("far", "1", &[]) }] });
    let target = Mock::new(move |_| Answer::json(&found));
    let location = format!("{}/Library", target.url);
    let redirecting = Mock::new(move |_| Answer::redirect(&location));
    let ask = |server: Server| {
        server.store(&[library("root", "1", &["far"])]);
        package(
            &server,
            "",
            &[endpoint("contentEndpoint", &redirecting.url, "secret")],
        )
    };

    ask(Server::start()).expect_error(422, "fhir.allowed_endpoints");
    assert!(redirecting.requests().is_empty());
    assert!(
        ask(allowing(&[&redirecting.url]))
            .header("fhir-registry-warnings")
            .contains("not among fhir.allowed_endpoints")
    );
    assert!(target.requests().is_empty());
    assert_eq!(
        labels(&ask(allowing(&[&redirecting.url, &target.url])).json()),
        ["root|1", "far|1"]
    );
    let heard = |mock: &Mock| mock.requests()[0].header("authorization").to_owned();
    assert_eq!([heard(&redirecting), heard(&target)], ["Bearer secret", ""]);
}
