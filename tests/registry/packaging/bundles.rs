//! The parameters of `$package`, and the Bundle that it gives.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::*;
use crate::support::terms::{all_of, code_system, codes, parameters, url, value_set, with};
use crate::support::{Package, Send, Server, artifact, column};

const WHOLE: [&str; 8] = [
    "root|1",
    "part|1",
    "logic|1",
    "set|1",
    "profile|1.0.0",
    "flag|1.0.0",
    "codes|1",
    "case|1",
];

fn artifacts() -> Vec<Value> {
    let needs = ["logic", "set", "profile", "flag", "absent|2"].map(|id| related("depends-on", id));
    let needs = [&[related("owns", "part")][..], &needs].concat();
    let constraint = |id, of| {
        artifact(
            "StructureDefinition",
            id,
            json!({ "type": of, "derivation": "constraint" }),
        )
    };
    let content = [
        attachment("text/cql", "library Logic"),
        attachment("application/elm+json", r#"{"library":{}}"#),
    ];
    let tested =
        json!([{ "url": format!("{CORE}/cqf-testArtifact"), "valueCanonical": url("root") }]);
    vec![
        with(
            library("root", "1", &[]),
            json!({ "relatedArtifact": needs, "identifier": [{ "system": "urn:s", "value": "7" }] }),
        ),
        library("part", "1", &[]),
        with(
            library("logic", "1", &[]),
            json!({ "content": content, "text": { "div": "<div/>" }, "copyright": "Ours" }),
        ),
        value_set("set", "1", all_of("codes")),
        constraint("profile", "Patient"),
        constraint("flag", "Extension"),
        code_system("codes", "1", &["a", "b"]),
        with(
            of_type(library("case", "1", &[]), "test-case"),
            json!({ "extension": tested }),
        ),
    ]
}

fn stocked() -> Server {
    let server = Server::start();
    server.store(&artifacts());
    server
}

fn find(bundle: &Value, wanted: &str) -> Value {
    resources(bundle)
        .into_iter()
        .find(|resource| label(resource) == wanted)
        .unwrap()
        .clone()
}

#[test]
fn the_target_is_named_by_id_url_or_identifier_or_is_sent() {
    let server = stocked();
    let root = url("root");
    for path in [
        "Library/root-1/$package".to_owned(),
        "Library/$package?id=root-1".to_owned(),
        format!("Library/$crmi.package?url={root}&version=1"),
        format!("Library/$cqfm-package?canonical={root}|1"),
        "Library/$crmi-package?identifier=urn:s|7".to_owned(),
    ] {
        assert_eq!(
            labels(&server.json(&format!("/fhir/r4/{path}"))),
            WHOLE,
            "{path}"
        );
    }
    let inline = server.operate(
        "Library/$package",
        json!({ "url": root, "resource": library("new", "1", &["set"]) }),
    );
    assert_eq!(labels(&inline.json()), ["new|1", "set|1", "codes|1"]);

    server
        .package("root&version=2")
        .expect_error(404, "there is no artifact");
    server
        .get("/fhir/r4/Library/root-1/$package?version=2")
        .expect(404);
    server
        .get("/fhir/r4/Library/$package")
        .expect_error(400, "name the artifact");
    server.store(&[with(
        library("twin", "1", &[]),
        json!({ "identifier": [{ "value": "7" }] }),
    )]);
    server
        .get("/fhir/r4/Library/$package?identifier=7")
        .expect_error(400, "name one");
}

#[test]
fn a_parameter_that_is_unknown_or_malformed_is_refused() {
    let server = stocked();
    for (query, words) in [
        ("packageonly=true", "did you mean packageOnly?"),
        ("include=nonsense", "write a resource type"),
        ("capability=fast", "write one of"),
        ("count=-1", "count"),
        ("offset=x", "offset"),
        ("count=1&count=2", "more than once"),
        ("packageOnly=perhaps", "packageOnly"),
        ("bundleType=transaction&count=1", "never paged"),
        ("terminologyCapabilities=all", "POST it"),
        ("forceArtifactVersion=~set", "version"),
    ] {
        server
            .package(&format!("root&{query}"))
            .expect_error(400, words);
    }
}

#[test]
fn filters_form_a_union_exclusion_wins_and_the_root_stays() {
    let server = stocked();
    for (query, expected) in [
        ("include=artifact", ""),
        ("include=terminology", "set codes"),
        ("include=profiles", "profile"),
        ("include=extensions&include=CodeSystem", "flag codes"),
        ("include=conformance&excludeUri=~flag", "profile"),
        ("include=knowledge&exclude=tests", "part logic"),
        (
            "include=tests&includeUri=~codes|1&includeUri=~set|2",
            "codes case",
        ),
        (
            "exclude=Library&exclude=conformance&excludeUri=~set",
            "codes",
        ),
        ("exclude=all", ""),
        ("include-dependencies=false", "part case"),
        ("include-components=false&include=knowledge", "logic case"),
        ("packageOnly=true", "part"),
    ] {
        let found = server.packaged(&format!("root&{query}"));
        let ids: Vec<_> = found
            .iter()
            .map(|label| label.split('|').next().unwrap())
            .collect();
        assert_eq!(ids.join(" "), format!("root {expected}").trim(), "{query}");
    }
}

#[test]
fn pages_are_collections_that_add_up_to_the_whole() {
    let server = stocked();
    let pages = [0, 3, 6, 9].map(|offset| {
        server
            .package(&format!("root&count=3&offset={offset}"))
            .json()
    });
    assert_eq!(pages.iter().flat_map(labels).collect::<Vec<_>>(), WHOLE);
    assert!(pages.iter().all(|page| page["type"] == "collection"
        && page["total"].is_null()
        && page["entry"][0]["request"].is_null()));
    let counted = server.package("root&count=0&include=terminology").json();
    assert_eq!(
        counted,
        json!({ "resourceType": "Bundle", "type": "searchset", "total": 3 })
    );
    assert_eq!(server.package("root&count=8").json()["type"], "transaction");
}

#[test]
fn the_bundle_loads_into_an_empty_repository_which_packages_the_same() {
    let server = Server::start();
    let odd = with(
        library("odd", "1", &["root", "twice|1", "twice|2"]),
        json!({ "url": url("odd?a=b&c,d"), "version": "1 +2" }),
    );
    let both = |version| {
        Package::new("twice", &format!("{version}.0.0")).resource(&with(
            library("twice", version, &[]),
            json!({ "id": "same" }),
        ))
    };
    for version in ["1", "2"] {
        server.publish(&both(version));
    }
    server.store(&[artifacts(), vec![odd.clone()]].concat());
    for method in ["POST", "PUT"] {
        let empty = Server::start();
        let asked = json!({ "url": odd["url"], "requestMethod": method });
        let bundle = server.operate("$package", asked.clone()).expect(200).json();
        assert_eq!(
            (
                labels(&bundle).len(),
                &bundle["entry"][0]["request"]["method"]
            ),
            (10, &json!(method))
        );
        for status in ["201", "200"] {
            let loaded = empty
                .as_admin(Method::POST, "/fhir/r4")
                .json(&bundle)
                .reply()
                .expect(200)
                .json();
            assert!(
                column(&loaded["entry"], "/response/status")
                    .iter()
                    .all(|line| line.starts_with(status)),
                "{loaded}"
            );
        }
        assert_eq!(
            labels(&empty.operate("$package", asked).json()),
            labels(&bundle)
        );
    }
}

#[test]
fn what_is_unresolved_is_always_reported() {
    let server = stocked();
    let reply = server.package("root");
    assert_eq!(
        reply.header("fhir-registry-unresolved"),
        "1; https://example.org/absent|2"
    );
    assert!(find(&reply.json(), "root|1")["contained"].is_null());

    let root = find(&server.package("root&errorBehavior=loose").json(), "root|1");
    let told = attached(&root, "cqf-messages")["issue"][0]["diagnostics"]
        .as_str()
        .unwrap();
    assert!(
        told.ends_with("it is needed by https://example.org/root|1 at relatedArtifact"),
        "{told}"
    );
    server
        .package("root&errorBehavior=strict")
        .expect_error(422, "absent|2 cannot be resolved");
    server
        .package("root&errorBehavior=strict&excludeUri=~absent")
        .expect(200);

    let batch = server
        .post_bundle(
            "batch",
            json!([{ "request": { "method": "GET", "url": "Library/root-1/$package" } }]),
        )
        .json();
    assert_eq!(labels(&batch["entry"][0]["resource"]), WHOLE);
    assert_eq!(
        batch["entry"][0]["response"]["outcome"]["issue"][0]["code"],
        "not-found"
    );
}

#[test]
fn capabilities_shape_the_copies_and_leave_what_is_stored() {
    let server = stocked();
    let stored = server.json("/fhir/r4/Library/logic-1");
    for (capabilities, media_types, has_narrative, has_compose, has_expansion) in [
        ("computable", &["text/cql"][..], false, true, false),
        ("executable", &["application/elm+json"], false, false, true),
        (
            "computable&capability=executable",
            &["text/cql", "application/elm+json"],
            false,
            true,
            true,
        ),
        (
            "publishable&capability=executable",
            &["application/elm+json"],
            true,
            false,
            true,
        ),
        (
            "publishable",
            &["text/cql", "application/elm+json"],
            true,
            true,
            false,
        ),
    ] {
        let bundle = server
            .package(&format!("root&capability={capabilities}"))
            .json();
        let logic = find(&bundle, "logic|1");
        let set = find(&bundle, "set|1");
        assert_eq!(
            column(&logic["content"], "/contentType"),
            media_types,
            "{capabilities}"
        );
        let present = [
            &logic["text"],
            &set["compose"],
            &set["expansion"],
            &logic["copyright"],
        ]
        .map(|member| !member.is_null());
        assert_eq!(
            present,
            [has_narrative, has_compose, has_expansion, true],
            "{capabilities}"
        );
        let is_whole = capabilities == "publishable";
        assert_eq!(
            (
                logic["meta"]["tag"][0]["code"] != "SUBSETTED",
                logic["meta"]["security"].is_array()
            ),
            (is_whole, is_whole)
        );
    }
    assert_eq!(server.json("/fhir/r4/Library/logic-1"), stored);
}

#[test]
fn a_value_set_goes_expanded_unless_the_target_can_expand_it() {
    let server = stocked();
    let set_for = |system: &str| {
        let abilities = json!({ "resourceType": "TerminologyCapabilities", "codeSystem": [{ "uri": url(system) }] });
        let body = parameters(json!({ "terminologyCapabilities": abilities }));
        find(
            &server
                .request(Method::POST, "/fhir/r4/Library/root-1/$package")
                .json(&body)
                .reply()
                .json(),
            "set|1",
        )
    };
    assert!(set_for("codes")["expansion"].is_null());
    assert_eq!(codes(&set_for("others")), ["a", "b"]);
}

#[test]
fn a_value_set_that_cannot_be_expanded_keeps_its_definition_and_is_reported() {
    let server = Server::start();
    server.store(&[value_set("set", "1", all_of("absent"))]);
    let reply = server.package("set&capability=executable");
    assert!(find(&reply.json(), "set|1")["compose"].is_object());
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("was not expanded")
    );
}

#[test]
fn package_only_on_a_guide_gives_that_packages_resources_listed_or_not() {
    let server = Server::start();
    let example =
        json!({ "resourceType": "Patient", "id": "ann", "meta": { "profile": [url("profile")] } });
    let listed = json!({ "resource": [{ "reference": { "reference": "Library/own-1" } }] });
    server.publish(&Package::new("base", "1.0.0").resource(&library("foreign", "1", &[])));
    server.publish(
        &Package::new("guide", "1.0.0")
            .needs("base", "1.0.0")
            .resource(&artifact(
                "ImplementationGuide",
                "guide",
                json!({ "definition": listed }),
            ))
            .resource(&library("own", "1", &["foreign"]))
            .resource(&artifact("StructureDefinition", "profile", json!({})))
            .file("example/ann.json", example.to_string()),
    );
    assert_eq!(
        server.packaged("guide"),
        ["guide|1.0.0", "own|1", "foreign|1"]
    );
    assert_eq!(
        server.packaged("guide&excludePackageId=base"),
        ["guide|1.0.0", "own|1"]
    );
    let mut own = server.packaged("guide&packageOnly=true");
    own.sort();
    assert_eq!(own, ["ann", "guide|1.0.0", "own|1", "profile|1.0.0"]);
    assert_eq!(
        server.packaged("profile&include=examples"),
        ["profile|1.0.0", "ann"]
    );
}

#[test]
fn licences_are_listed_and_a_copy_takes_its_packages() {
    let server = Server::start();
    let own = json!({ "extension": [{ "url": "http://hl7.org/fhir/uv/crmi/StructureDefinition/crmi-license", "valueCode": "MIT" }] });
    let root = with(
        library("root", "1", &["own", "guided", "absent"]),
        json!({ "publisher": "Acme", "copyright": "© Acme" }),
    );
    let guide = artifact(
        "ImplementationGuide",
        "guide",
        json!({ "license": "CC0-1.0" }),
    );
    server.publish(
        &Package::new("a", "1.0.0")
            .with("license", "Apache-2.0")
            .resource(&root)
            .resource(&with(library("own", "1", &[]), json!({ "meta": own }))),
    );
    server.publish(
        &Package::new("b", "1.0.0")
            .with("license", "ISC")
            .resource(&guide)
            .resource(&library("guided", "1", &[])),
    );

    let answer = server
        .operate(
            "Library/$license-requirements",
            json!({ "url": url("root") }),
        )
        .expect(200)
        .json();
    assert_eq!(
        column(&answer["parameter"], "/name"),
        ["root", "own", "guided", "absent"].map(url)
    );
    let parts = |index: usize| answer["parameter"][index]["part"].clone();
    assert_eq!(
        parts(0),
        json!([
            { "name": "canonical", "valueCanonical": url("root|1") },
            { "name": "publisher", "valueString": "Acme" },
            { "name": "copyright", "valueMarkdown": "© Acme" },
            { "name": "license", "valueCode": "Apache-2.0" },
        ])
    );
    assert_eq!(
        [&parts(1)[1]["valueCode"], &parts(2)[1]["valueCode"]],
        ["MIT", "CC0-1.0"]
    );
    assert_eq!(
        parts(3),
        json!([{ "name": "canonical", "valueCanonical": url("absent") }])
    );

    let bundle = server.package("root").json();
    assert_eq!(
        column(&bundle["entry"], "/resource/meta/extension/0/valueCode"),
        ["Apache-2.0", "MIT", "CC0-1.0"]
    );
    assert!(server.json("/fhir/packages/a/1.0.0/Library/root-1")["meta"].is_null());
}
