//! Creating, updating and deleting single resources, under the status rules.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Package, Send, Server, artifact, at_once, column, sha256};

fn library(members: Value) -> Value {
    artifact("Library", "a", members)
}

#[test]
fn a_created_resource_reads_back_as_sent_with_an_id_a_version_and_its_hash() {
    let server = Server::start();
    let sent = r#"{"resourceType":"Library","url":"https://example.org/a","_name":{"id":"n"},"extension":[{"valueDecimal":1.50,"url":"x"}]}"#;
    for base in ["r4", "r4b", "r5"] {
        let created = server
            .as_admin(Method::POST, &format!("/fhir/{base}/Library"))
            .body(sent)
            .reply()
            .expect(201);
        let resource = created.json();
        let location = created.header("location").replace(&server.url, "");
        let id = resource["id"].as_str().unwrap();
        assert_eq!(
            (location.as_str(), created.header("etag")),
            (&*format!("/fhir/{base}/Library/{id}/_history/1"), "W/\"1\"")
        );
        assert!(server.get(&location).text().ends_with(&sent[25..]));
        let sorted = format!(
            r#"{{"_name":{{"id":"n"}},"extension":[{{"url":"x","valueDecimal":1.50}}],"id":"{id}","resourceType":"Library","url":"https://example.org/a"}}"#
        );
        assert_eq!(
            resource["meta"]["security"],
            json!([{ "system": "sha256", "code": sha256(sorted.as_bytes()) }])
        );
        assert_eq!(server.found(&format!("{base}/Library")), [id]);
    }
}

#[test]
fn an_artifact_moves_from_draft_to_active_to_retired_and_changes_only_as_a_draft() {
    let mut server = Server::start();
    let put = |members| server.put_resource(&library(members));
    let delete = || {
        server
            .as_admin(Method::DELETE, "/fhir/r4/Library/a")
            .reply()
    };
    put(json!({ "title": "One", "status": null })).expect(201);
    put(json!({ "title": "Two", "status": "retired" })).expect_error(422, "draft");
    let label = put(json!({ "title": "Two", "status": "active" }))
        .expect(200)
        .json()["meta"]["security"]
        .take();

    assert_eq!(
        put(json!({ "status": "active", "title": "Two" }))
            .expect(200)
            .header("etag"),
        "W/\"2\""
    );
    put(json!({ "title": "Three", "status": "active" })).expect_error(422, "changes title");
    put(json!({ "title": "Two", "status": "draft" })).expect_error(422, "go back");
    put(json!({ "title": "Three", "status": "retired" })).expect_error(422, "not title");
    delete().expect_error(409, "retire it first");
    let meta = json!({ "tag": [{ "code": "endorsed" }], "security": [{ "system": "sha256", "value": "forged" }] });
    assert_eq!(
        put(json!({ "title": "Two", "status": "active", "meta": meta }))
            .expect(200)
            .json()["meta"]["security"],
        label
    );
    assert_eq!(server.found("r4/Library?_tag=endorsed"), ["a"]);

    put(json!({ "title": "Two", "status": "retired", "date": "2030" })).expect(200);
    put(json!({ "title": "Two", "status": "active", "date": "2030" })).expect(422);
    delete().expect(204);
    delete().expect(204);

    server.kill();
    for derived in ["catalog", "index"] {
        std::fs::remove_dir_all(server.path("storage").join(derived)).unwrap();
    }
    server.restart();
    server
        .get("/fhir/r4/Library/a")
        .expect_error(410, "deleted");
    assert!(server.found("r4/Library").is_empty());
    assert_eq!(server.json("/fhir/r4/Library/a/_history/1")["title"], "One");
    let history = server.json("/fhir/r4/Library/a/_history?_count=3");
    assert_eq!(
        (
            &history["total"],
            column(&history["entry"], "/resource/status")
        ),
        (
            &json!(5),
            vec!["".into(), "retired".into(), "active".into()]
        )
    );
    assert_eq!(
        column(
            &server.json(
                &history["link"][1]["url"]
                    .as_str()
                    .unwrap()
                    .replace(&server.url, "")
            )["entry"],
            "/resource/meta/versionId"
        ),
        ["2", "1"]
    );
    assert_eq!(
        server
            .put_resource(&library(json!({})))
            .expect(201)
            .header("etag"),
        "W/\"6\""
    );
}

#[test]
fn a_metadata_policy_lets_a_title_change_with_a_later_date_and_extensions_carry_the_status_of_other_types()
 {
    let server = Server::start();
    let extension = |name, value: Value| json!({ "url": format!("http://hl7.org/fhir/StructureDefinition/artifact-{name}"), if value.is_string() { "valueCode" } else { "valueCodeableConcept" }: value });
    let policy = json!([extension(
        "versionPolicy",
        json!({ "coding": [{ "code": "metadata" }] })
    )]);
    let put = |date, key: &str| {
        server.put_resource(&library(
            json!({ "status": "active", "extension": policy, "date": date, key: "new" }),
        ))
    };
    put("2024", "purpose").expect(201);
    put("2024", "title").expect_error(422, "later date");
    put("2025", "name").expect(422);
    put("2025", "title").expect(200);

    let medication = |status: &str, own: &str| {
        let extensions = [
            extension("url", "https://example.org/m".into()),
            extension("status", status.into()),
        ];
        server.put_resource(&json!({ "resourceType": "Medication", "id": "m", "status": own, "extension": extensions }))
    };
    medication("active", "active").expect(201);
    medication("active", "inactive").expect(422);
    medication("retired", "active").expect(200);
}

#[test]
fn one_url_and_version_name_one_resource_even_when_clients_race() {
    let server = Server::start();
    let create = |title: usize| {
        server
            .as_admin(Method::POST, "/fhir/r4/Library")
            .json(&library(json!({ "title": title.to_string() })))
            .reply()
    };
    let statuses = at_once(12, |rival| create(rival).status);
    assert_eq!(statuses.iter().filter(|status| **status == 409).count(), 11);
    create(statuses.iter().position(|status| *status == 201).unwrap()).expect(200);
    server
        .put_resource(&library(json!({ "version": "2.0.0" })))
        .expect(201);
    server
        .put_resource(&library(json!({})))
        .expect_error(409, "raise the version");
    assert_eq!(server.found("r4/Library").len(), 2);
}

#[test]
fn conditional_writes_and_if_match_act_on_exactly_one_written_resource() {
    let server = Server::start();
    server
        .publish(&Package::new("a.b", "1.0.0").resource(&library(json!({ "title": "Packaged" }))));
    let create = |condition: &str, members| {
        server
            .as_admin(Method::POST, "/fhir/r4/Library")
            .header("if-none-exist", condition)
            .json(&library(members))
            .reply()
    };
    let update = |condition: &str, members| {
        server
            .as_admin(Method::PUT, &format!("/fhir/r4/Library?{condition}"))
            .json(&library(members))
            .reply()
    };
    let delete = |condition: &str| {
        server
            .as_admin(Method::DELETE, &format!("/fhir/r4/Library?{condition}"))
            .reply()
    };
    let first = "url=https://example.org/a&version=1.0.0";

    let id = create(first, json!({ "name": "First" })).expect(201).json()["id"].take();
    assert_eq!(
        create("Library?name=first", json!({ "title": "Ignored" }))
            .expect(200)
            .json()["id"],
        id
    );
    assert_eq!(
        update(
            "url=https://example.org/a&version=2.0.0",
            json!({ "version": "2.0.0" })
        )
        .expect(201)
        .json()["id"],
        "a"
    );
    assert_eq!(
        update(first, json!({ "title": "Revised" }))
            .expect(200)
            .json()["id"],
        id
    );
    create("url=https://example.org/a", json!({})).expect(412);
    update("status=draft", json!({})).expect(412);
    delete("url=https://example.org/a").expect(412);
    delete("colour=red").expect(400);
    delete("").expect(400);
    delete("title=revised").expect(204);

    let guarded = |etag: &str| {
        server
            .as_admin(Method::PUT, "/fhir/r4/Library/a")
            .header("if-match", etag)
            .json(&library(json!({ "title": etag })))
            .reply()
    };
    guarded("W/\"7\"").expect_error(412, "which is 1");
    guarded("W/\"1\"").expect(200);
    assert_eq!(server.json("/fhir/r4/Library")["total"], 2);
}

#[test]
fn prefer_chooses_what_comes_back_and_revise_takes_only_drafts() {
    let server = Server::start();
    let put = |wanted: &str, version| {
        server
            .as_admin(Method::PUT, "/fhir/r4/Library/a")
            .header("prefer", format!("return={wanted}"))
            .json(&library(json!({ "version": version })))
            .reply()
    };
    assert!(put("minimal", "1.0.0").expect(201).body.is_empty());
    assert!(
        put("OperationOutcome", "4.0.001")
            .expect(200)
            .text()
            .contains("not semver")
    );

    let revise = |members| {
        let parameters = json!({ "resourceType": "Parameters", "parameter": [{ "name": "resource", "resource": library(members) }] });
        server
            .as_admin(Method::POST, "/fhir/r4/Library/$revise")
            .json(&parameters)
            .reply()
    };
    assert_eq!(
        revise(json!({ "title": "Revised" })).expect(200).json()["title"],
        "Revised"
    );
    revise(json!({ "status": "active" })).expect(412);
    revise(json!({ "id": "other", "version": "9" })).expect(404);
}

#[test]
fn packaged_resources_read_only_bases_and_bad_resources_are_refused_with_the_reason() {
    let server = Server::start();
    server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    let packaged = server.json("/fhir/r4/ValueSet")["entry"][0]["resource"].take();
    server
        .put_resource(&packaged)
        .expect_error(409, "a.b@1.0.0");
    server
        .as_admin(
            Method::DELETE,
            &format!("/fhir/r4/ValueSet/{}", packaged["id"].as_str().unwrap()),
        )
        .reply()
        .expect_error(409, "a.b@1.0.0");
    let send = |path: &str, body: &str| {
        server
            .as_admin(Method::PUT, &format!("/fhir/{path}"))
            .body(body.to_owned())
            .reply()
    };
    let good = library(json!({})).to_string();
    send("r3/Library/a", &good).expect_error(405, "read-only");
    send("packages/a.b/1.0.0/Library/a", &good).expect_error(405, "a.b@1.0.0");
    send("r4/Measure/a", &good).expect_error(400, "resourceType");
    send("r4/Library/b", &good).expect_error(400, "id must be b");
    send("r4/Libary/a", &good).expect_error(400, "did you mean Library?");
    send("r4/Library/a_b", &good).expect_error(400, "not a valid id");
    send("r4/Library/a", "\n{\n  \"a\": tru\n}").expect_error(400, "line 4 column");
    send("r4/Library/a", "<Library/>").expect_error(415, "XML");
    server
        .put_resource(&library(json!({ "url": null })))
        .expect_error(422, "needs a url");
    server
        .put_resource(&library(json!({ "meta": { "security": 1 } })))
        .expect_error(400, "meta");
    let nested = |depth: usize| {
        format!(
            r#"{{"resourceType":"Basic","id":"a","x":{}{}}}"#,
            "[".repeat(depth - 1),
            "]".repeat(depth - 1)
        )
    };
    send("r4/Basic/a", &nested(513)).expect_error(413, "512");
    assert!(server.found("r4/Library").is_empty());
    send("r4/Basic/a", &nested(512)).expect(201);
    server.get("/fhir/r4/Basic/a?_summary=data").expect(200);
}

#[test]
fn the_fhir_section_says_who_reads_and_writes_what_is_written() {
    let server = Server::with()
        .config("[fhir]\naccess = [\"team:staff\"]\nwrite = [\"author\"]")
        .start();
    let tokens = [
        server.add_user("author", &["staff"]),
        server.add_user("reader", &["staff"]),
        server.add_user("outsider", &[]),
        String::new(),
    ];
    let put = |token: &String| {
        server
            .with_token(token, Method::PUT, "/fhir/r4/Library/a")
            .json(&library(json!({})))
            .reply()
            .status
    };
    assert_eq!(tokens.each_ref().map(put), [201, 403, 403, 401]);
    let get = |token: &String, path| server.with_token(token, Method::GET, path).reply();
    assert_eq!(
        tokens
            .each_ref()
            .map(|token| get(token, "/fhir/r4/Library/a").status),
        [200, 200, 404, 401]
    );
    assert_eq!(
        tokens
            .each_ref()
            .map(|token| get(token, "/fhir/r4/Library").json()["total"].take()),
        [1, 1, 0, 0]
    );
    assert_eq!(put(&server.token_for("author", &["--match", "a.*"])), 403);

    let forged = server
        .request(Method::POST, "/fhir/r4/Library")
        .basic_auth("author", Some("author-password"))
        .header("sec-fetch-site", "cross-site");
    forged
        .json(&library(json!({ "version": "2" })))
        .reply()
        .expect(401);
    assert_eq!(
        column(
            &server.run(&["audit", "--json", "--user", "author"]).json(),
            "/detail"
        )[2],
        "r4/Library/a/_history/1"
    );
}

#[test]
fn a_write_that_could_hit_or_shadow_the_wrong_resource_is_refused_or_warned_of() {
    let mut server = Server::start();
    server.put_resource(&library(json!({}))).expect(201);
    server
        .as_admin(
            Method::DELETE,
            "/fhir/r4/Library?url=https://example.org/a&version=",
        )
        .reply()
        .expect_error(400, "no value");
    let other = artifact("Library", "other", json!({}));
    server
        .as_admin(Method::PUT, "/fhir/r4/Library?url=https://example.org/a")
        .json(&other)
        .reply()
        .expect_error(400, "Library/a");
    server
        .put_resource(&library(json!({ "id": "twin" })))
        .expect_error(409, "Library/a");
    let put = |header, value| {
        server
            .as_admin(Method::PUT, "/fhir/r4/Library/a")
            .header(header, value)
            .json(&library(json!({})))
            .reply()
            .status
    };
    assert_eq!(
        [
            put("if-none-match", "*"),
            put("if-match", "W/\"9\", W/\"1\"")
        ],
        [412, 200]
    );

    let packaged =
        |id, title| artifact("Library", id, json!({ "status": "active", "title": title }));
    server.publish(
        &Package::new("a.b", "1.0.0")
            .resource(&packaged("p", "First"))
            .resource(&packaged("q", "First")),
    );
    let response = server.post_bundle(
        "batch",
        json!([{ "request": { "method": "POST", "url": "Library" }, "resource": packaged("p", "Second") }]),
    );
    assert!(
        response.json()["entry"][0]["response"]["outcome"]
            .to_string()
            .contains("a.b@1.0.0")
    );
    server.restart_with(|setup| setup.config("[fhir]\nrefuse_changed_resources = true"));
    server
        .put_resource(&packaged("q", "Second"))
        .expect_error(422, "a.b@1.0.0");
    server.put_resource(&packaged("q", "First")).expect(201);
}
