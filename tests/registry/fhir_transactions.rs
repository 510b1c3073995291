//! FHIR transactions, batches and collections.

use parking_lot::Mutex;
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{
    Send, Server, artifact, as_saved_on_windows, at_once, column, eventually, files_under,
    write_file,
};

fn entry(method: &str, url: &str, resource: Value) -> Value {
    let mut entry = json!({ "request": { "method": method, "url": url }, "resource": resource });
    entry
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    entry
}

fn put(id: &str, members: Value) -> Value {
    entry(
        "PUT",
        &format!("Library/{id}"),
        artifact("Library", id, members),
    )
}

fn statuses(response: &Value) -> Vec<String> {
    column(&response["entry"], "/response/status")
        .iter()
        .map(|status| status[..3].to_owned())
        .collect()
}

#[test]
fn a_transaction_resolves_references_and_answers_in_the_order_of_its_request() {
    let server = Server::start();
    server
        .put_resource(
            &json!({ "resourceType": "Organization", "id": "o", "identifier": [{ "value": "7" }] }),
        )
        .expect(201);
    server
        .post_bundle("transaction", json!([put("old", json!({}))]))
        .expect(200);
    let urn = "urn:uuid:0c287d32-01e3-4d87-9953-9fc9404d11aa";
    let report = json!({
        "resourceType": "MeasureReport", "id": "r", "status": "complete", "subject": { "reference": urn },
        "evaluatedResource": [{ "reference": "Encounter/visit" }, { "reference": "Encounter/elsewhere" }], "reporter": { "reference": "Organization?identifier=7" },
    });
    let mut patient = entry("POST", "Patient", json!({ "resourceType": "Patient" }));
    patient["fullUrl"] = urn.into();
    let mut guarded = entry("POST", "Library", artifact("Library", "x", json!({})));
    guarded["request"]["ifNotExist"] = "url=https://example.org/x&version=1.0.0".into();
    let entries = json!([
        entry("GET", "MeasureReport/r", Value::Null),
        entry("PUT", "MeasureReport/r/_history/4", report),
        patient,
        entry(
            "POST",
            "Encounter",
            json!({ "resourceType": "Encounter", "id": "visit" })
        ),
        guarded,
        guarded,
        entry("DELETE", "Library/old", Value::Null),
    ]);
    let response = server
        .post_bundle("transaction", entries)
        .expect(200)
        .json();

    assert_eq!(
        (&response["type"], statuses(&response).join(" ")),
        (
            &json!("transaction-response"),
            "200 201 201 201 201 200 204".to_owned()
        )
    );
    let ids: Vec<_> = column(&response["entry"], "/response/location")
        .iter()
        .map(|location| location.replace("/_history/1", ""))
        .collect();
    let stored = &response["entry"][0]["resource"];
    assert_eq!(
        [
            &stored["subject"]["reference"],
            &stored["reporter"]["reference"]
        ],
        [&ids[2], "Organization/o"]
    );
    assert_eq!(
        column(&stored["evaluatedResource"], "/reference"),
        [&ids[3], "Encounter/elsewhere"]
    );
    assert_eq!(ids[4], ids[5]);
    server
        .put_resource(&json!({ "resourceType": "MeasureReport", "id": "r", "status": "active" }))
        .expect(200);
    server
        .as_admin(Method::DELETE, "/fhir/r4/MeasureReport/r")
        .reply()
        .expect(204);
}

#[test]
fn one_bad_entry_is_pointed_at_and_nothing_is_stored() {
    let server = Server::with()
        .config("[limits]\nmax_bundle_entries = 3\nmax_fhir_request_size = \"10KB\"")
        .start();
    server
        .put_resource(&artifact("Library", "fixed", json!({ "status": "active" })))
        .expect(201);
    let blobs = files_under(&server.path("storage/blobs"));
    for (bad, status) in [
        (
            put("fixed", json!({ "status": "active", "title": "Changed" })),
            422,
        ),
        (put("good", json!({ "title": "Twice" })), 400),
        (
            put(
                "twin",
                json!({ "url": "https://example.org/good", "title": "Other" }),
            ),
            409,
        ),
        (
            entry("POST", "Measure", artifact("Library", "b", json!({}))),
            400,
        ),
        (entry("POST", "Library", Value::Null), 400),
        (entry("PATCH", "Library/fixed", Value::Null), 400),
        (entry("GET", "Library/none", Value::Null), 404),
        (
            json!({ "resource": artifact("Library", "b", json!({})) }),
            400,
        ),
        (json!(7), 400),
    ] {
        let outcome = server
            .post_bundle("transaction", json!([put("good", json!({})), bad]))
            .expect(status)
            .json();
        assert_eq!(
            outcome["issue"][0]["expression"],
            json!(["Bundle.entry[1]"]),
            "{outcome}"
        );
    }
    server
        .post_bundle(
            "transaction",
            ["a", "b", "c", "d"]
                .iter()
                .map(|id| put(id, json!({})))
                .collect(),
        )
        .expect_error(413, "max_bundle_entries");
    server
        .post_bundle(
            "transaction",
            json!([put("a", json!({ "title": "x".repeat(11_000) }))]),
        )
        .expect_error(413, "max_fhir_request_size");
    server
        .post_bundle("document", json!([]))
        .expect_error(400, "type");
    assert_eq!(
        (
            server.found("r4/Library"),
            files_under(&server.path("storage/blobs"))
        ),
        (vec!["fixed".to_owned()], blobs)
    );
}

#[test]
fn the_entries_of_a_batch_stand_alone_and_anyone_may_send_one_of_reads() {
    let server = Server::start();
    let entries = json!([
        put("a", json!({ "description": "x".repeat(300_000) })),
        put("b", json!({ "url": null })),
        entry("GET", "Library?url=https://example.org/a", Value::Null),
        entry(
            "GET",
            &format!("{}/fhir/r4/Library/a", server.url),
            Value::Null
        ),
        entry("GET", "Library/b", Value::Null),
    ]);
    let response = server
        .post_bundle("batch", entries.clone())
        .expect(200)
        .json();
    assert_eq!(statuses(&response), ["201", "422", "200", "200", "404"]);
    assert_eq!(
        response["entry"][2]["resource"]["entry"][0]["resource"],
        response["entry"][3]["resource"]
    );
    assert_eq!(
        response["entry"][1]["response"]["outcome"]["resourceType"],
        "OperationOutcome"
    );

    let anonymous = |kind| {
        server
            .request(Method::POST, "/fhir/r4")
            .json(&json!({ "resourceType": "Bundle", "type": kind, "entry": entries }))
            .reply()
    };
    assert_eq!(
        statuses(&anonymous("batch").json()),
        ["401", "401", "200", "200", "404"]
    );
    anonymous("transaction").expect(401);
}

#[test]
fn a_collection_is_put_in_place_by_url_and_version_and_publish_wants_its_guide_first() {
    let server = Server::start();
    let resources = [
        artifact("Library", "a", json!({})),
        artifact("Library", "a", json!({ "version": null })),
        json!({ "resourceType": "Patient", "id": "p" }),
    ];
    let collection = || {
        statuses(
            &server
                .post_bundle(
                    "collection",
                    resources
                        .iter()
                        .map(|resource| json!({ "resource": resource }))
                        .collect(),
                )
                .expect(200)
                .json(),
        )
    };
    assert_eq!([collection(), collection()], [["201"; 3], ["200"; 3]]);
    server.json("/fhir/r4/Patient/p");

    let publish = |entries: &[Value]| {
        let bundle = json!({ "resourceType": "Bundle", "type": "transaction", "entry": entries });
        server
            .as_admin(Method::POST, "/fhir/r4/$publish")
            .json(&json!({ "resourceType": "Parameters", "parameter": [{ "name": "bundle", "resource": bundle }] }))
            .reply()
    };
    let entries = ["ImplementationGuide", "Measure"]
        .map(|name| entry("POST", name, artifact(name, "g", json!({}))));
    publish(&entries[1..]).expect_error(422, "ImplementationGuide");
    assert_eq!(statuses(&publish(&entries).expect(200).json()), ["201"; 2]);
}

#[test]
fn the_command_applies_the_parts_of_a_split_package_as_one_unit() {
    let server = Server::start();
    let write = |file: &str, kind: &str, entries: Value| {
        write_file(
            server.path(file),
            as_saved_on_windows(&format!(
                "{:#}",
                json!({ "resourceType": "Bundle", "type": kind, "entry": entries })
            )),
        )
    };
    let guide = artifact(
        "ImplementationGuide",
        "g",
        json!({ "fhirVersion": ["5.0.0"] }),
    );
    write(
        "one.json",
        "collection",
        json!([{ "resource": guide }, { "resource": artifact("Library", "shared", json!({})) }]),
    );
    write(
        "two.json",
        "transaction",
        json!([put("shared", json!({})), put("own", json!({ "url": null }))]),
    );
    server
        .run(&["publish", "one.json", "two.json"])
        .failure("two.json: Bundle.entry[1]: a Library needs a url");
    assert!(server.found("r5").is_empty());

    write(
        "two.json",
        "transaction",
        json!([put("shared", json!({})), put("own", json!({}))]),
    );
    assert!(
        server
            .run(&["publish", "one.json", "two.json"])
            .success()
            .out
            .contains("4 entries to /fhir/r5, which created 3")
    );
    write_file(
        server.path("single.json"),
        artifact("Library", "single", json!({})).to_string(),
    );
    server
        .run(&["publish", "single.json", "--fhir-version", "R4B"])
        .success();
    assert_eq!(server.found("r4b"), ["single"]);
}

#[test]
fn across_a_kill_a_transaction_is_whole_or_absent_and_whole_if_acknowledged() {
    const SIZE: usize = 250;
    let mut server = Server::start();
    let acknowledged = Mutex::new(Vec::new());
    for round in 0..2 {
        at_once(3, |thread| {
            if thread == 0 {
                eventually("some are done", || {
                    acknowledged.lock().len() > 2 * round + 1
                });
                return server.signal("KILL");
            }
            for name in (0..).map(|number| format!("T{round}.{thread}.{number}.")) {
                let entries: Value = (0..SIZE)
                    .map(|index| put(&format!("{name}{index}"), json!({ "name": name })))
                    .collect();
                let bundle =
                    json!({ "resourceType": "Bundle", "type": "transaction", "entry": entries });
                let Some(reply) = server
                    .as_admin(Method::POST, "/fhir/r4")
                    .json(&bundle)
                    .try_reply()
                else {
                    return;
                };
                reply.expect(200);
                acknowledged.lock().push(name);
            }
        });
        server.restart();
        let total = |query: &str| {
            server.json(&format!("/fhir/r4/Library?_summary=count&{query}"))["total"]
                .as_u64()
                .unwrap() as usize
        };
        assert_eq!(total("") % SIZE, 0);
        for name in acknowledged.lock().iter() {
            assert_eq!(total(&format!("name={name}")), SIZE);
            server.json(&format!("/fhir/r4/Library/{name}{}", SIZE - 1));
        }
    }
}

#[test]
fn the_entries_of_a_transaction_see_what_the_others_write() {
    let server = Server::start();
    server
        .post_bundle("transaction", json!([put("k", json!({}))]))
        .expect(200);
    let about = json!([{ "reference": "Patient?identifier=s%7C1" }, { "reference": "Library?url=https://example.org/new" }, { "reference": "Patient/real" }]);
    let mut patient = entry(
        "POST",
        "Patient",
        json!({ "resourceType": "Patient", "id": "real", "identifier": [{ "system": "s", "value": "1" }] }),
    );
    patient["fullUrl"] = "urn:uuid:0c287d32-01e3-4d87-9953-9fc9404d11aa".into();
    let entries = json!([
        entry("POST", "Library", artifact("Library", "k", json!({}))),
        put("k", json!({ "version": "2.0.0" })),
        entry("POST", "Library", artifact("Library", "new", json!({}))),
        put("new", json!({})),
        patient,
        entry(
            "PUT",
            "Observation/o",
            json!({ "resourceType": "Observation", "id": "o", "focus": about })
        ),
    ]);
    let response = server
        .post_bundle("transaction", entries)
        .expect(200)
        .json();
    assert_eq!(
        statuses(&response),
        ["201", "200", "200", "201", "201", "201"]
    );
    assert_eq!(
        server.found("r4/Library?url=https://example.org/k").len(),
        2
    );
    let patient = column(&response["entry"], "/response/location")[4].replace("/_history/1", "");
    assert_eq!(
        column(
            &server.json("/fhir/r4/Observation/o")["focus"],
            "/reference"
        ),
        [&patient, "Library/new", "Patient/real"]
    );
    server
        .post_bundle(
            "transaction",
            json!([
                entry("DELETE", "Library/new", Value::Null),
                entry("GET", "Library/new", Value::Null)
            ]),
        )
        .expect(400);
}
