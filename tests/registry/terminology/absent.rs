//! Code systems that are not held in full.

use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::{Package, Server};

const SNOMED: &str = "http://snomed.info/sct";

fn stub(id: &str, system: &str, content: &str) -> Value {
    with(
        code_system(id, "99", &["sample"]),
        json!({ "url": system, "content": content }),
    )
}

#[test]
fn a_stub_gives_cannot_tell_and_never_hides_a_complete_copy() {
    let server = Server::start();
    let hollow = with(stub("s", &url("s"), "complete"), json!({ "concept": null }));
    for (index, stub) in [
        stub("s", &url("s"), "not-present"),
        stub("s", &url("s"), "example"),
        hollow,
    ]
    .iter()
    .enumerate()
    {
        server.publish(
            &Package::new("stubs", &format!("{index}.0.0"))
                .resource(stub)
                .resource(&value_set("v", "1", all_of("s"))),
        );
        let answer = server.validated("v", &url("s"), "a");
        assert_eq!(
            (
                issues(&answer),
                output(&answer, "x-caused-by-unknown-system")
            ),
            (vec!["error not-found".to_owned()], json!(url("s")))
        );
        server
            .operate("ValueSet/$expand", json!({ "url": url("v") }))
            .expect_error(422, "only as a stub");
        server
            .operate(
                "CodeSystem/$lookup",
                json!({ "system": url("s"), "code": "sample" }),
            )
            .expect_error(404, "only as a stub");
    }
    server.publish(&Package::new("whole", "1.0.0").resource(&code_system("s", "1", &["a"])));
    assert_eq!(server.expanded("v"), ["a"]);
}

#[test]
fn a_list_or_a_shipped_expansion_is_served_and_flagged_as_unchecked() {
    let server = Server::start();
    let contains = json!([{ "system": SNOMED, "version": "2024", "code": "1", "display": "One" }]);
    let shipping = |id, total| {
        with(
            value_set(id, "1", filtered(SNOMED, "concept", "is-a", "1")),
            json!({ "expansion": { "total": total, "contains": contains } }),
        )
    };
    let listing = value_set(
        "listed",
        "1",
        json!([{ "system": SNOMED, "version": "2024", "concept": [{ "code": "1", "display": "One" }] }]),
    );
    let importing = value_set(
        "importing",
        "1",
        json!([{ "valueSet": [url("shipped")] }, { "valueSet": [url("listed")] }]),
    );
    server.publish(
        &Package::new("measure", "1.0.0")
            .resource(&listing)
            .resource(&shipping("shipped", 1))
            .resource(&shipping("page", 2))
            .resource(&importing),
    );

    for id in ["listed", "shipped", "importing", "page"] {
        let expansion = server
            .operate("ValueSet/$expand", json!({ "url": url(id) }))
            .json()["expansion"]
            .take();
        assert_eq!(
            (
                &expansion["contains"],
                output(&expansion, "warning-unchecked")
            ),
            (&contains, json!(format!("{SNOMED}|2024"))),
            "{id}"
        );
        assert_eq!(
            expansion["extension"][0]["valueBoolean"] == true,
            id == "page"
        );
        let listed = server.validated(id, SNOMED, "1");
        assert_eq!(
            (output(&listed, "result"), issues(&listed)),
            (json!(true), vec!["warning not-found".to_owned()]),
            "{id}"
        );
        assert_eq!(
            issues(&server.validated(id, SNOMED, "2")),
            [if id == "page" {
                "error not-found"
            } else {
                "error not-in-vs"
            }],
            "{id}"
        );
    }
}

#[test]
fn what_cannot_be_told_of_one_part_spoils_only_the_answers_that_hang_on_it() {
    let server = Server::start();
    let mixed = value_set(
        "mixed",
        "1",
        json!([{ "system": url("s") }, { "system": SNOMED }]),
    );
    let mut doubtful = value_set("doubtful", "1", all_of("s"));
    doubtful["compose"]["exclude"] = json!([{ "valueSet": [url("lost")] }]);
    server.publish(
        &Package::new("a", "1.0.0")
            .resource(&code_system("s", "1", &["a"]))
            .resource(&mixed)
            .resource(&doubtful),
    );
    assert_eq!(
        output(&server.validated("mixed", &url("s"), "a"), "result"),
        true
    );
    assert_eq!(
        issues(&server.validated("mixed", &url("s"), "b")),
        ["error not-in-vs", "error invalid-code"]
    );
    assert_eq!(
        issues(&server.validated("doubtful", &url("s"), "a")),
        ["error not-found"]
    );
    server
        .operate("ValueSet/$expand", json!({ "url": url("doubtful") }))
        .expect_error(422, &url("lost"));

    let concept = json!({ "coding": [{ "system": SNOMED, "code": "1" }, { "system": url("s"), "code": "a" }] });
    let answer = server
        .operate(
            "ValueSet/$validate-code",
            json!({ "url": url("mixed"), "codeableConcept": concept }),
        )
        .json();
    assert_eq!(
        (output(&answer, "result"), issues(&answer)),
        (json!(true), vec!["warning not-found".to_owned()])
    );
}

#[test]
fn languages_media_types_and_units_are_checked_by_their_grammar() {
    let server = Server::start();
    let languages = "urn:ietf:bcp:47";
    let media = "urn:ietf:bcp:13";
    let units = "http://unitsofmeasure.org";
    server.publish(
        &Package::new("stubs", "1.0.0")
            .resource(&stub("units", units, "fragment"))
            .resource(&stub("media", media, "not-present")),
    );
    for (includes, valid, invalid) in [
        (
            json!([{ "system": languages }]),
            &["de", "en-us", "zh-Hant-TW", "de-CH-1901"][..],
            &["en_US", "english!", "zz-ZZ", "e"][..],
        ),
        (
            filtered(languages, "script", "exists", "false"),
            &["de-CH"],
            &["zh-Hant"],
        ),
        (
            json!([{ "system": media }]),
            &["application/fhir+json", "text/plain; charset=UTF-8"],
            &["json", "text/", "*/*"],
        ),
        (
            json!([{ "system": units }]),
            &[
                "mg/dL", "mm[Hg]", "10*3/uL", "{score}", "kg.m-2", "%", "/min",
            ],
            &["mg/", "mmHg", "(g", "m g"],
        ),
        (
            filtered(units, "canonical", "=", "s"),
            &["wk", "ms"],
            &["kg", "/s"],
        ),
    ] {
        for code in valid.iter().chain(invalid) {
            let request = json!({ "valueSet": value_set("v", "1", includes.clone()), "system": includes[0]["system"], "code": code });
            let answer = server
                .operate("ValueSet/$validate-code", request)
                .expect(200)
                .json();
            assert_eq!(
                (
                    output(&answer, "result"),
                    output(&answer, "x-caused-by-unknown-system")
                ),
                (json!(valid.contains(code)), Value::Null),
                "{code}"
            );
        }
    }
    server
        .operate(
            "ValueSet/$expand",
            json!({ "valueSet": value_set("v", "1", json!([{ "system": units }])) }),
        )
        .expect_error(422, "grammar");
}
