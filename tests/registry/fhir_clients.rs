//! A real FHIR client, and an independent validator.

use reqwest::Method;
use serde_json::json;

use crate::support::tools::{Workstation, fetched};
use crate::support::{Package, Send, Server, artifact, write_file};

#[test]
#[ignore = "needs fhir-kit-client"]
fn fhir_kit_client_reads_searches_pages_and_writes() {
    let server = Server::start();
    server.publish(
        &(0..12).fold(Package::new("a.b", "1.0.0"), |package, index| {
            package.value_set(&format!("v{index}"))
        }),
    );
    Workstation::new(&server, "")
        .run_script(
            "fhir-kit-client.mjs",
            &format!("{}/fhir/r4 {}", server.url, server.token),
        )
        .success();
    assert_eq!(server.json("/fhir/r4/Library")["total"], 2);
}

#[test]
#[ignore = "needs ajv and hl7.fhir.r5.core"]
fn what_the_server_generates_is_valid_by_the_official_schema() {
    let server = Server::start();
    let library = artifact("Library", "a", json!({ "type": { "text": "logic" } }));
    server.publish(
        &Package::new("a.b", "1.0.0")
            .with("fhirVersions", json!(["5.0.0"]))
            .resource(&library),
    );
    let post = |kind: &str, entries| {
        server
            .as_admin(Method::POST, "/fhir/r5")
            .json(&json!({ "resourceType": "Bundle", "type": kind, "entry": entries }))
            .reply()
    };
    let entry = |method: &str, url: &str| json!({ "request": { "method": method, "url": url }, "resource": library });
    let generated = [
        post(
            "transaction",
            json!([entry("PUT", "Library/a"), entry("GET", "Library/a")]),
        ),
        post("transaction", json!([entry("PUT", "Measure/a")])),
        post("transaction", json!([])),
        server.get("/fhir/r5/Library?_count=1&colour=red&_summary=true"),
        post(
            "batch",
            json!([
                entry("GET", "Library"),
                entry("GET", "Library/none"),
                entry("DELETE", "Library/a")
            ]),
        ),
        server.get("/fhir/r5/Library/a/_history"),
        server.get("/fhir/r5/Measure"),
        server.get("/fhir/r5/metadata"),
        server.get("/fhir/packages/a.b/1.0.0/metadata"),
    ];
    let workstation = Workstation::new(&server, "");
    workstation
        .run(
            "",
            &format!(
                "tar xzf {} package/openapi/fhir.schema.json",
                fetched("hl7.fhir.r5.core-5.0.0.tgz").display()
            ),
        )
        .success();
    write_file(
        workstation.path("good.json"),
        generated
            .iter()
            .map(|reply| reply.json())
            .collect::<serde_json::Value>()
            .to_string(),
    );
    write_file(
        workstation.path("bad.json"),
        json!([{ "resourceType": "Bundle", "type": "batch", "entry": [{ "reponse": {} }] }])
            .to_string(),
    );
    workstation
        .run_script("validate.mjs", "package/openapi/fhir.schema.json good.json")
        .success();
    workstation
        .run_script("validate.mjs", "package/openapi/fhir.schema.json bad.json")
        .failure("reponse");
}
