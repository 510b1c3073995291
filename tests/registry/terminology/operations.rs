//! Each operation, by each way in.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::{Package, Send, Server, artifact, as_saved_on_windows, column};

/// A dog is both a mammal and a pet.
fn animals() -> Value {
    let is_pet = json!([{ "code": "subsumedBy", "valueCode": "pet" }, { "code": "legs", "valueInteger": 4 }]);
    let dog = json!({ "code": "dog", "display": "Dog", "property": is_pet, "designation": [{ "language": "de", "value": "Hündchen" }] });
    let concepts = json!([
        { "code": "animal", "concept": [{ "code": "mammal", "concept": [dog, { "code": "whale" }] }, { "code": "bird" }] },
        { "code": "pet" },
    ]);
    with(
        code_system("animals", "1.0.0", &[]),
        json!({ "language": "en", "concept": concepts }),
    )
}

fn map(id: &str, group: Value) -> Value {
    artifact(
        "ConceptMap",
        id,
        json!({ "group": [with(json!({ "source": url("animals"), "target": url("sizes") }), group)] }),
    )
}

fn zoo(name: &str, release: &str) -> Package {
    let sizes = map(
        "size",
        json!({ "element": [{ "code": "whale", "target": [{ "code": "big", "equivalence": "wider" }] }] }),
    );
    let mammals = value_set(
        "mammals",
        "1.0.0",
        filtered(&url("animals"), "concept", "descendent-of", "mammal"),
    );
    Package::new(name, "1.0.0")
        .with("fhirVersions", json!([release]))
        .resource(&animals())
        .resource(&mammals)
        .resource(&sizes)
}

#[test]
#[expect(
    clippy::too_many_lines,
    reason = "most of it is a table of calls and answers"
)]
fn every_operation_answers_alike_by_get_post_and_batch_on_types_and_instances_of_every_base() {
    let server = Server::start();
    for (name, release) in [
        ("zoo.r3", "3.0.2"),
        ("zoo.r4", "4.0.1"),
        ("zoo.r4b", "4.3.0"),
        ("zoo.r5", "5.0.0"),
    ] {
        server.publish(&zoo(name, release));
    }
    let system = url("animals");
    let calls = [
        (
            "ValueSet",
            "$expand",
            "mammals",
            json!({}),
            "/expansion/contains/1/code",
            json!("whale"),
        ),
        (
            "ValueSet",
            "$validate-code",
            "mammals",
            json!({ "system": system, "code": "dog" }),
            "/parameter/0/valueBoolean",
            json!(true),
        ),
        (
            "CodeSystem",
            "$validate-code",
            "animals",
            json!({ "code": "cat" }),
            "/parameter/0/valueBoolean",
            json!(false),
        ),
        (
            "CodeSystem",
            "$lookup",
            "animals",
            json!({ "code": "dog", "displayLanguage": "de" }),
            "/parameter/2/valueString",
            json!("Hündchen"),
        ),
        (
            "CodeSystem",
            "$subsumes",
            "animals",
            json!({ "codeA": "dog", "codeB": "pet" }),
            "/parameter/0/valueCode",
            json!("subsumed-by"),
        ),
        (
            "ConceptMap",
            "$translate",
            "size",
            json!({ "system": system, "code": "whale" }),
            "/parameter/1/part/1/valueCoding/code",
            json!("big"),
        ),
    ];
    for base in [
        "r4",
        "r4b",
        "r5",
        "packages/zoo.r4/1.0.0",
        "packages/zoo.r3/latest",
    ] {
        for (resource_type, operation, id, values, pointer, expected) in &calls {
            let stored = server.json(&format!("/fhir/{base}/{resource_type}?url={}", url(id)))["entry"][0]["resource"]
                ["id"]
                .take();
            let on_type = (
                format!("{resource_type}/{operation}"),
                with(values.clone(), json!({ "url": url(id) })),
            );
            for (path, values) in [
                on_type,
                (
                    format!("{resource_type}/{}/{operation}", stored.as_str().unwrap()),
                    values.clone(),
                ),
            ] {
                let query: Vec<_> = values
                    .as_object()
                    .unwrap()
                    .iter()
                    .map(|(name, value)| format!("{name}={}", value.as_str().unwrap()))
                    .collect();
                let by_query = format!("{path}?{}", query.join("&"));
                let body = parameters(values);
                let entries = json!([{ "request": { "method": "GET", "url": by_query } }, { "request": { "method": "POST", "url": path }, "resource": body }]);
                let post = |path: &str, body: &Value| {
                    server
                        .request(Method::POST, &format!("/fhir/{base}/{path}"))
                        .json(body)
                        .reply()
                        .expect(200)
                        .json()
                };
                let batch = post(
                    "",
                    &json!({ "resourceType": "Bundle", "type": "batch", "entry": entries }),
                );
                for answer in [
                    &server.json(&format!("/fhir/{base}/{by_query}")),
                    &post(&path, &body),
                    &batch["entry"][0]["resource"],
                    &batch["entry"][1]["resource"],
                ] {
                    assert_eq!(
                        answer.pointer(pointer),
                        Some(expected),
                        "{base}/{path}: {answer}"
                    );
                }
            }
        }
    }
    assert_eq!(
        output(&server.json("/fhir/r4b/$versions"), "default"),
        "4.3"
    );
    server
        .get("/fhir/r3/ValueSet/$expand?url=x")
        .expect_error(405, "/fhir/packages/");
}

#[test]
fn each_filter_selects_the_same_codes_in_expansion_and_in_validation() {
    let server = Server::start();
    server.publish(&zoo("zoo", "4.0.1"));
    for (property, operator, value, expected) in [
        ("concept", "is-a", "pet", "dog pet"),
        (
            "concept",
            "descendent-of",
            "animal",
            "mammal dog whale bird",
        ),
        ("concept", "is-not-a", "mammal", "animal bird pet"),
        ("concept", "generalizes", "dog", "animal mammal dog pet"),
        ("concept", "child-of", "animal", "mammal bird"),
        ("concept", "descendent-leaf", "animal", "dog whale bird"),
        ("concept", "in", "bird, dog", "dog bird"),
        ("concept", "not-in", "bird,dog,pet", "animal mammal whale"),
        ("code", "regex", "m.*|do", "mammal"),
        ("legs", "=", "4", "dog"),
        ("legs", "exists", "true", "dog"),
        ("child", "exists", "false", "dog whale bird"),
        ("parent", "=", "mammal", "dog whale"),
    ] {
        let value_set = value_set(
            "some",
            "1",
            filtered(&url("animals"), property, operator, value),
        );
        let expansion = server
            .operate("ValueSet/$expand", json!({ "valueSet": value_set }))
            .expect(200)
            .json();
        assert_eq!(
            codes(&expansion).join(" "),
            expected,
            "{property} {operator} {value}"
        );
        let all = ["animal", "mammal", "dog", "whale", "bird", "pet"];
        let items = all.map(|code| parameters(json!({ "code": code, "inferSystem": true })));
        let answer = server
            .operate(
                "ValueSet/$batch-validate-code",
                json!({ "valueSet": value_set, "validation": items }),
            )
            .json();
        let valid = all
            .into_iter()
            .zip(outputs(&answer, "validation"))
            .filter(|(_, answer)| output(answer, "result") == true);
        assert_eq!(
            valid.map(|(code, _)| code).collect::<Vec<_>>().join(" "),
            expected,
            "{property} {operator} {value}"
        );
    }
    let broken = |property, operator| json!({ "valueSet": value_set("some", "1", filtered(&url("animals"), property, operator, "x")) });
    server
        .operate("ValueSet/$expand", broken("wings", "="))
        .expect_error(422, "no such property");
    server
        .operate("ValueSet/$expand", broken("concept", "near"))
        .expect_error(422, "use one of the operators");
}

#[test]
fn pages_add_up_to_the_whole_and_the_text_filter_ignores_case_and_accents() {
    let server = Server::start();
    server.publish(&zoo("zoo", "4.0.1").resource(&value_set("all", "1", all_of("animals"))));
    let pages: Vec<_> = [0, 4, 8]
        .into_iter()
        .flat_map(|offset| server.expanded(&format!("all&count=4&offset={offset}")))
        .collect();
    assert_eq!(pages, server.expanded("all"));
    assert_eq!(server.expanded("all&filter=HUNDCH"), ["dog"]);
    assert_eq!(
        server.expanded(&format!("all&exclude-system={}", url("animals"))),
        [""; 0]
    );
    server
        .get(&format!(
            "/fhir/r4/ValueSet/$expand?url={}&count=-1",
            url("all")
        ))
        .expect_error(400, "count");

    let request = parameters(json!({ "url": format!(" {} ", url("all")), "count": 1 })).to_string();
    let from_windows = server
        .request(Method::POST, "/fhir/r4/ValueSet/$expand")
        .body(as_saved_on_windows(&request));
    assert_eq!(codes(&from_windows.reply().expect(200).json()), ["animal"]);
}

#[test]
fn translation_runs_both_ways_speaks_each_release_and_falls_back_on_unmapped() {
    let server = Server::start();
    let unmapped = |id, unmapped| {
        map(
            id,
            json!({ "element": [{ "code": "bird", "noMap": true }], "unmapped": unmapped }),
        )
    };
    server.publish(&zoo("zoo", "4.0.1").with("fhirVersions", json!(["4.0.1", "5.0.0"])));
    let first_match = |base: &str, query: &str| {
        output(
            &server.json(&format!("/fhir/{base}/ConceptMap/$translate?{query}")),
            "match",
        )
    };
    let animals = url("animals");
    let sizes = url("sizes");
    let forward = format!("sourceSystem={animals}&sourceCode=whale&targetSystem={sizes}");
    assert_eq!(output(&first_match("r4", &forward), "equivalence"), "wider");
    assert_eq!(
        output(&first_match("r5", &forward), "relationship"),
        "source-is-narrower-than-target"
    );
    assert_eq!(
        output(
            &first_match("r5", &format!("targetSystem={sizes}&targetCode=big")),
            "source"
        )["code"],
        "whale"
    );
    let reversed = first_match("r4", &format!("system={sizes}&code=big&reverse=true"));
    assert_eq!(
        [
            &output(&reversed, "concept")["code"],
            &output(&reversed, "equivalence")
        ],
        ["whale", "narrower"]
    );
    assert_eq!(
        first_match(
            "r4",
            &format!("system={animals}&code=whale&targetsystem={animals}")
        ),
        Value::Null
    );

    let translate = |map: Value, code| {
        server.operate(
            "ConceptMap/$translate",
            json!({ "conceptMap": map, "system": animals, "code": code }),
        )
    };
    for (rule, expected) in [
        (json!({ "mode": "fixed", "code": "some" }), "some"),
        (json!({ "mode": "provided" }), "whale"),
        (json!({ "mode": "other-map", "url": url("size") }), "big"),
    ] {
        assert_eq!(
            output(
                &output(
                    &translate(unmapped("own", rule.clone()), "whale").json(),
                    "match"
                ),
                "concept"
            )["code"],
            expected
        );
        assert_eq!(
            output(&translate(unmapped("own", rule), "bird").json(), "result"),
            false
        );
    }
    translate(
        unmapped("own", json!({ "mode": "other-map", "url": url("own") })),
        "whale",
    )
    .expect_error(422, "circle");
}

#[test]
fn a_code_is_refused_where_it_is_abstract_inactive_or_lacks_a_needed_version() {
    let server = Server::start();
    let concepts = json!([
        { "code": "group", "property": [{ "code": "notSelectable", "valueBoolean": true }] },
        { "code": "old", "property": [{ "code": "status", "valueCode": "retired" }] },
        { "code": "\u{a0}" },
    ]);
    let judge = |more_of_system: Value, request: Value| {
        let system = with(
            with(code_system("s", "1", &[]), json!({ "concept": concepts })),
            more_of_system,
        );
        let shared = json!({ "valueSet": value_set("v", "1", all_of("s")), "system": url("s"), "tx-resource": system });
        issues(
            &server
                .operate("ValueSet/$validate-code", with(shared, request))
                .expect(200)
                .json(),
        )
    };
    assert_eq!(judge(json!({}), json!({ "code": "group" })), [""; 0]);
    assert_eq!(
        judge(json!({}), json!({ "code": "group", "abstract": false })),
        ["error not-in-vs", "error code-rule"]
    );
    assert_eq!(
        judge(json!({}), json!({ "code": "old", "activeOnly": true })),
        ["error not-in-vs", "error code-rule", "warning code-comment"]
    );
    assert_eq!(
        judge(json!({ "versionNeeded": true }), json!({ "code": "group" })),
        ["error invalid-data"]
    );
    assert_eq!(
        judge(
            json!({ "versionNeeded": true }),
            json!({ "code": "group", "systemVersion": "1" })
        ),
        [""; 0]
    );
}

#[test]
fn the_capabilities_list_each_version_of_what_is_usable_and_no_stub() {
    let server = Server::start();
    let stub = with(
        code_system("stub", "1", &[]),
        json!({ "content": "not-present", "concept": null }),
    );
    server.publish(
        &Package::new("a", "1.0.0")
            .resource(&code_system("s", "1", &["a"]))
            .resource(&stub),
    );
    server.publish(&Package::new("a", "2.0.0").resource(&code_system("s", "2", &["a"])));
    let systems = server.json("/fhir/r4/metadata?mode=terminology")["codeSystem"].take();
    assert_eq!(
        column(&systems, "/uri"),
        [
            "http://unitsofmeasure.org",
            &url("s"),
            "urn:ietf:bcp:13",
            "urn:ietf:bcp:47"
        ]
    );
    assert_eq!(column(&systems[1]["version"], "/code"), ["1", "2"]);
    let of_package = server.json("/fhir/packages/a/1.0.0/metadata?mode=terminology");
    assert_eq!(
        column(&of_package["codeSystem"][1]["version"], "/code"),
        ["1"]
    );
}
