//! Which version a reference means.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::terms::*;
use crate::support::{Package, Send, Server, StandIn, artifact};

/// Version `n` of the code system has the one code `vn`.
fn colours(version: &str) -> Value {
    code_system("colours", version, &[&format!("v{version}")])
}

fn with_three_versions() -> Server {
    let server = Server::start();
    for version in ["1", "2", "3"] {
        server
            .publish(&Package::new("terms", &format!("{version}.0.0")).resource(&colours(version)));
    }
    server
        .put_resource(&value_set("any", "1", all_of("colours")))
        .expect(201);
    server
}

fn pin(id: &str, version: &str) -> String {
    format!("{}|{version}", url(id))
}

fn stating(resource: Value, values: Value) -> Value {
    let link = json!({ "url": "http://hl7.org/fhir/StructureDefinition/cqf-expansionParameters", "valueReference": { "reference": "#p" } });
    with(
        resource,
        json!({ "extension": [link], "contained": [with(parameters(values), json!({ "id": "p" }))] }),
    )
}

fn manifest(id: &str, relation: &str, reference: &str) -> Value {
    let related = json!([{ "type": relation, "resource": reference }]);
    artifact(
        "Library",
        id,
        json!({ "type": { "coding": [{ "code": "asset-collection" }] }, "relatedArtifact": related }),
    )
}

#[test]
fn each_package_expands_with_the_versions_that_it_and_its_dependencies_hold() {
    let server = with_three_versions();
    for version in ["1", "2"] {
        let guide = Package::new("guide", &format!("{version}.0.0"))
            .needs("terms", &format!("{version}.0.0"));
        server.publish(&guide.resource(&value_set("own", version, all_of("colours"))));
    }
    for version in ["1", "2"] {
        let on_its_base = server.json(&format!(
            "/fhir/packages/guide/{version}.0.0/ValueSet/$expand?url={}",
            url("own")
        ));
        assert_eq!(codes(&on_its_base), [format!("v{version}")]);
        assert_eq!(
            server.expanded(&format!("own|{version}")),
            codes(&on_its_base)
        );
    }
    assert_eq!(server.expanded("own"), ["v2"]);
    assert_eq!(server.expanded("any"), ["v3"]);
    server
        .get(&format!(
            "/fhir/packages/guide/1.0.0/ValueSet/$expand?url={}",
            url("any")
        ))
        .expect_error(404, "not held");

    let source = json!([{ "url": "packageId", "valueId": "guide" }, { "url": "version", "valueString": "1.0.0" }]);
    let claim = json!({ "extension": [{ "url": "http://hl7.org/fhir/StructureDefinition/package-source", "extension": source }] });
    server
        .put_resource(&with(value_set("claiming", "1", all_of("colours")), claim))
        .expect(201);
    assert_eq!(server.expanded("claiming"), ["v1"]);
}

#[test]
fn a_guide_pins_for_its_package_and_overrides_the_guides_of_its_dependencies() {
    let server = with_three_versions();
    let guide = |name: &str, version| {
        stating(
            artifact("ImplementationGuide", name, json!({})),
            json!({ "system-version": pin("colours", version) }),
        )
    };
    let package = |name: &str| {
        Package::new(name, "1.0.0").resource(&value_set(
            &format!("{name}-set"),
            "1",
            all_of("colours"),
        ))
    };
    server.publish(
        &package("base")
            .needs("terms", "3.0.0")
            .resource(&guide("base", "1")),
    );
    server.publish(&package("plain").needs("base", "1.0.0"));
    server.publish(
        &package("own")
            .needs("base", "1.0.0")
            .resource(&guide("own", "2")),
    );
    assert_eq!(
        ["base-set", "plain-set", "own-set"].map(|id| server.expanded(id).join("")),
        ["v1", "v1", "v2"]
    );
    assert_eq!(
        server.expanded(&format!("any&manifest={}", url("own"))),
        ["v2"]
    );
}

#[test]
fn the_request_beats_a_manifests_parameters_which_beat_its_entries() {
    let server = with_three_versions();
    server
        .put_resource(&manifest("entries", "depends-on", &pin("colours", "1")))
        .expect(201);
    server
        .put_resource(&manifest("outer", "composed-of", &url("entries")))
        .expect(201);
    let stated = json!({ "default-system-version": pin("colours", "2"), "activeOnly": true });
    server
        .put_resource(&stating(
            manifest("both", "depends-on", &pin("colours", "1")),
            stated,
        ))
        .expect(201);
    let under = |manifest: &str, more: &str| {
        server
            .expanded(&format!("any&manifest={}{more}", url(manifest)))
            .join("")
    };
    assert_eq!(
        [under("entries", ""), under("outer", ""), under("both", "")],
        ["v1", "v1", "v2"]
    );
    assert_eq!(
        under("both", &format!("&system-version={}", pin("colours", "3"))),
        "v3"
    );

    let expand = format!("ValueSet/$expand?url={}", url("any"));
    let echoed =
        server.json(&format!("/fhir/r4/{expand}&manifest={}", url("both")))["expansion"].take();
    let expected = [
        json!(pin("both", "1.0.0")),
        json!(pin("colours", "2")),
        json!(true),
    ];
    assert_eq!(
        ["manifest", "default-system-version", "activeOnly"].map(|name| output(&echoed, name)),
        expected
    );

    let with_header = |method, path: &str, id| {
        server
            .request(method, &format!("/fhir/r4/{path}"))
            .header("X-Manifest", url(id))
    };
    assert_eq!(
        codes(
            &with_header(
                Method::GET,
                &format!("{expand}&manifest={}", url("both")),
                "entries"
            )
            .reply()
            .json()
        ),
        ["v2"]
    );
    let asked = [
        expand.clone(),
        format!("CodeSystem?url={}", url("colours")),
        format!("CodeSystem/$lookup?system={}&code=v1", url("colours")),
    ];
    let batch = json!({ "resourceType": "Bundle", "type": "batch", "entry": asked.map(|url| json!({ "request": { "method": "GET", "url": url } })) });
    let answers = with_header(Method::POST, "", "entries")
        .json(&batch)
        .reply()
        .json()["entry"]
        .take();
    assert_eq!(codes(&answers[0]["resource"]), ["v1"]);
    assert_eq!(
        (
            &answers[1]["resource"]["total"],
            output(&answers[2]["resource"], "version")
        ),
        (&json!(1), json!("1"))
    );
    with_header(Method::GET, &expand, "lost")
        .reply()
        .expect_error(404, "no manifest");

    let inline = json!({ "url": url("any"), "manifestParameters": parameters(json!({ "force-system-version": pin("colours", "1") })) });
    assert_eq!(
        codes(&server.operate("ValueSet/$expand", inline.clone()).json()),
        ["v1"]
    );
    server
        .operate(
            "ValueSet/$expand",
            with(inline, json!({ "manifest": url("both") })),
        )
        .expect_error(400, "not both");
}

#[test]
fn pins_choose_check_and_force_the_versions_of_value_sets() {
    let server = with_three_versions();
    for version in ["1", "2"] {
        let inner = value_set(
            "inner",
            version,
            json!([{ "system": url("colours"), "version": version }]),
        );
        server
            .put_resource(&with(inner, json!({ "id": format!("inner{version}") })))
            .expect(201);
    }
    server
        .put_resource(&value_set(
            "outer",
            "1",
            json!([{ "valueSet": [pin("inner", "2")] }]),
        ))
        .expect(201);
    let query = |id: &str, kind: &str, version| {
        format!("{id}&{kind}-valueset-version={}", pin("inner", version))
    };
    assert_eq!(
        [
            query("inner", "default", "1"),
            query("outer", "default", "1"),
            query("outer", "force", "1")
        ]
        .map(|query| server.expanded(&query).join("")),
        ["v1", "v2", "v1"]
    );
    let expand =
        |query: String| server.get(&format!("/fhir/r4/ValueSet/$expand?url={}", url(&query)));
    expand(query("outer", "check", "1")).expect_error(422, "check pin");
    expand(query("outer", "force", "9")).expect_error(422, "inner|9");
}

#[test]
fn the_latest_is_active_follows_its_algorithm_and_is_never_a_public_package_where_we_have_our_own()
{
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("public", "1.0.0").resource(&colours("99")));
    let server = Server::proxying(&uplink.url);
    server.download("/public/1.0.0");
    server
        .put_resource(&value_set("any", "1", all_of("colours")))
        .expect(201);
    assert_eq!(server.expanded("any"), ["v99"]);
    let write = |version: &str, more: Value| {
        server
            .put_resource(&with(
                with(colours(version), json!({ "id": version })),
                more,
            ))
            .expect(201)
    };
    write("9", json!({}));
    write("10", json!({}));
    write("11", json!({ "status": "draft" }));
    assert_eq!(
        [
            server.expanded("any"),
            server.expanded("any&includeDraft=true")
        ],
        [["v10"], ["v11"]]
    );
    let algorithm = json!({ "url": "http://hl7.org/fhir/StructureDefinition/artifact-versionAlgorithm", "valueCoding": { "code": "alpha" } });
    write("2", json!({ "extension": [algorithm] }));
    assert_eq!(server.expanded("any"), ["v9"]);
}

#[test]
fn a_listed_inactive_code_can_be_had_in_the_last_version_where_it_was_active() {
    let server = Server::start();
    let retired = json!({ "concept": [{ "code": "a", "property": [{ "code": "inactive", "valueBoolean": true }] }] });
    let systems = [
        code_system("s", "1", &["a"]),
        code_system("s", "2", &["a"]),
        with(code_system("s", "3", &[]), retired),
    ];
    let listing = value_set(
        "v",
        "1",
        json!([{ "system": url("s"), "concept": [{ "code": "a" }] }]),
    );
    let answer = server
        .operate(
            "ValueSet/$expand",
            json!({ "valueSet": listing, "tx-resource": systems, "lastActiveVersion": true }),
        )
        .json();
    assert_eq!(
        members(&answer),
        [&json!({ "system": url("s"), "version": "2", "code": "a", "display": "A" })]
    );
}

#[test]
fn a_publish_an_unpublish_and_a_write_show_in_the_very_next_answer() {
    let server = with_three_versions();
    for round in 4..8 {
        let version = round.to_string();
        server
            .publish(&Package::new(&format!("more{round}"), "1.0.0").resource(&colours(&version)));
        assert_eq!(
            output(
                &server.validated("any", &url("colours"), &format!("v{round}")),
                "result"
            ),
            true
        );
        server
            .as_admin(
                Method::DELETE,
                &format!(
                    "/more{round}/-rev/{}",
                    server.json(&format!("/more{round}"))["_rev"]
                        .as_str()
                        .unwrap()
                ),
            )
            .reply()
            .expect(200);
        assert_eq!(server.expanded("any"), ["v3"]);

        let draft = value_set(
            "draft",
            "1",
            json!([{ "system": "urn:other", "concept": [{ "code": version }] }]),
        );
        server.put_resource(&with(draft, json!({ "status": "draft" })));
        assert_eq!(server.expanded("draft"), [version]);
    }
}
