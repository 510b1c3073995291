//! `metadata`, formats, caching headers and CORS.

use reqwest::Method;
use serde_json::json;

use crate::support::{Package, Send, Server, artifact, column};

#[test]
fn all_that_metadata_claims_is_served_and_a_read_only_base_claims_no_write() {
    let server = Server::start();
    server.publish(&Package::new("a.b", "1.0.0").with("fhirVersions", json!(["4.3.0"])));
    for (base, version, is_writable) in [
        ("r3", "3.0.2", false),
        ("r4", "4.0.1", true),
        ("r5", "5.0.0", true),
        ("packages/a.b/1.0.0", "4.3.0", false),
    ] {
        let statement = server.json(&format!("/fhir/{base}/metadata"));
        assert_eq!(statement["fhirVersion"], version);
        assert_eq!(
            column(&statement["rest"][0]["interaction"], "/code")
                .contains(&"transaction".to_owned()),
            is_writable
        );
        let mut searches = Vec::new();
        let mut creates = Vec::new();
        for resource in statement["rest"][0]["resource"].as_array().unwrap() {
            let name = resource["type"].as_str().unwrap();
            let value = |kind: &str| match kind {
                "date" => "2024",
                "composite" => "a$1",
                _ => "1",
            };
            let parameters = column(&resource["searchParam"], "/name")
                .into_iter()
                .zip(column(&resource["searchParam"], "/type"));
            let query: String = parameters
                .map(|(name, kind)| format!("{name}={}&", value(&kind)))
                .collect();
            searches
                .push(json!({ "request": { "method": "GET", "url": format!("{name}?{query}") } }));
            if column(&resource["interaction"], "/code").contains(&"create".to_owned()) {
                creates.push(
                    json!({ "request": { "method": "POST", "url": name }, "resource": artifact(name, "a", json!({})) }),
                );
            }
        }
        assert_eq!(creates.len(), if is_writable { searches.len() } else { 0 });
        let bundle = json!({ "resourceType": "Bundle", "type": "transaction", "entry": ([creates, searches].concat()) });
        server
            .as_admin(Method::POST, &format!("/fhir/{base}"))
            .header("prefer", "handling=strict")
            .json(&bundle)
            .reply()
            .expect(200);
    }
}

#[test]
fn reads_are_conditional_by_etag_and_by_time() {
    let server = Server::start();
    server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    server
        .put_resource(&artifact("Library", "a", json!({})))
        .expect(201);
    for path in ["/fhir/r4/Library/a", "/fhir/packages/a.b/1.0.0/ValueSet/v"] {
        let read = server.get(path).expect(200);
        server
            .get_with(path, "if-none-match", read.header("etag"))
            .expect(304);
        server
            .get_with(path, "if-modified-since", read.header("last-modified"))
            .expect(304);
        server
            .get_with(path, "if-modified-since", "Wed, 01 Jan 2020 00:00:00 GMT")
            .expect(200);
        assert_eq!(
            server.json(&format!("{path}/_history"))["entry"][0]["resource"],
            read.json()
        );
    }
    server
        .put_resource(&artifact("Library", "a", json!({ "title": "New" })))
        .expect(200);
    assert_eq!(
        server
            .get_with("/fhir/r4/Library/a", "if-none-match", "W/\"1\"")
            .expect(200)
            .json()["title"],
        "New"
    );
}

#[test]
fn json_is_served_pretty_on_request_and_xml_is_refused_with_an_explanation() {
    let server = Server::start();
    server
        .put_resource(&artifact("Library", "a", json!({})))
        .expect(201);
    server
        .get_with("/fhir/r4/Library/a", "accept", "application/fhir+xml")
        .expect_error(406, "only JSON");
    server
        .get("/fhir/r4/metadata?_format=xml")
        .expect_error(406, "only JSON");
    server
        .get_with(
            "/fhir/r4/Library/a?_format=application/fhir+json",
            "accept",
            "application/fhir+xml",
        )
        .expect(200);
    server
        .get_with(
            "/fhir/r4/Library",
            "accept",
            "application/fhir+xml;q=1.0, application/fhir+json;q=0.9",
        )
        .expect(200);
    let pretty = server.get("/fhir/r4/Library?_pretty=true");
    assert_eq!(pretty.text(), format!("{:#}", pretty.json()));
}

#[test]
fn browser_tools_from_the_allowed_origins_may_call_the_bases() {
    let mut server = Server::start();
    let preflight = |server: &Server, origin: &str| {
        let request = server
            .request(Method::OPTIONS, "/fhir/r4/Library/a")
            .header("origin", origin);
        request
            .header("access-control-request-headers", "authorization, if-match")
            .reply()
            .expect(204)
    };
    assert_eq!(
        preflight(&server, "https://tool.test").header("access-control-allow-headers"),
        "authorization, if-match"
    );
    let refused = server.get_with("/fhir/r4/Library/none", "origin", "https://tool.test");
    assert!(
        refused.header("access-control-allow-origin") == "*"
            && refused
                .header("access-control-expose-headers")
                .contains("ETag")
    );

    server.restart_with(|setup| setup.config("[fhir]\ncors_origins = [\"https://tool.test/\"]"));
    let allowed = ["https://tool.test", "https://other.test"].map(|origin| {
        preflight(&server, origin)
            .header("access-control-allow-origin")
            .to_owned()
    });
    assert_eq!(allowed, ["https://tool.test", ""]);
}
