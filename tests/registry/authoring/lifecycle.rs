//! CRMI's lifecycle: how each step changes an artifact and the components that it owns.

use reqwest::Method;
use serde_json::{Value, json};

use super::{family, related_to};
use crate::support::artifacts::{labels, library, related, resources};
use crate::support::terms::{url, with};
use crate::support::{Package, Send, Server, artifact, column};

fn statuses(server: &Server) -> Vec<String> {
    let status = |path| {
        let reply = server.get(&format!("/fhir/r4/{path}"));
        reply.json()["status"]
            .as_str()
            .map_or(reply.status.to_string(), str::to_owned)
    };
    ["Library/root", "Library/part", "ValueSet/leaf"]
        .map(status)
        .into()
}

#[test]
fn each_step_reaches_the_owned_components_in_one_record() {
    let server = Server::start();
    server.store(&family("draft"));
    for (operation, status) in [
        ("review", "draft"),
        ("approve", "draft"),
        ("release", "active"),
        ("retire", "retired"),
        ("archive", "410"),
    ] {
        let before = server.records();
        let answer = server
            .author(&format!("Library/root/${operation}"), json!({}))
            .expect(200)
            .json();
        assert_eq!(
            (statuses(&server), server.records()),
            (vec![status.to_owned(); 3], before + 1),
            "{operation}"
        );
        assert_eq!(answer["type"], "transaction-response");
        if operation == "approve" {
            assert!(
                resources(&answer)
                    .iter()
                    .all(|one| one.to_string().contains("pprovalDate")),
                "{answer}"
            );
        }
    }
    assert_eq!(
        server.json("/fhir/r4/Basic")["total"],
        0,
        "the assessments go with the artifact"
    );
}

#[test]
fn plain_rest_retires_withdraws_and_archives_components_too() {
    let server = Server::start();
    let delete = || {
        server
            .as_admin(Method::DELETE, "/fhir/r4/Library/root")
            .reply()
    };
    server.store(&family("draft"));
    delete().expect(204);
    assert_eq!(statuses(&server), ["410"; 3]);
    server.store(&family("active"));
    assert!(delete().status >= 400);
    server.put_resource(&family("retired")[0]).expect(200);
    assert_eq!(statuses(&server), ["retired"; 3]);
    delete().expect(204);
    assert_eq!(statuses(&server), ["410"; 3]);
}

#[test]
fn a_component_that_another_release_owns_too_is_left_with_a_warning() {
    let server = Server::start();
    server.store(&family("active"));
    server.store(&[artifact(
        "Library",
        "other",
        json!({ "status": "active", "relatedArtifact": [related("owns", "part")] }),
    )]);
    let reply = server.author("Library/root/$retire", json!({})).expect(200);
    assert_eq!(statuses(&server), ["retired", "active", "active"]);
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("owns it too")
    );
}

#[test]
fn submit_and_publish_take_only_their_own_status() {
    let server = Server::start();
    let post = |operation: &str, resource: &Value| {
        server.author(
            &format!("Library/${operation}"),
            json!({ "resource": resource }),
        )
    };
    let draft = artifact("Library", "a", json!({}));
    let active = library("b", "1.0.0", &[]);
    post("submit", &active).expect_error(412, "status is draft");
    post("publish", &draft).expect_error(412, "status is active");
    post("submit", &draft).expect(201);
    post("publish", &active).expect(201);
}

#[test]
fn a_refused_operation_names_its_rule_and_changes_nothing() {
    let server = Server::start();
    server.store(&family("draft"));
    server.store(&[
        library("done", "1.0.0", &[]),
        with(
            library("part", "2.0.0", &[]),
            json!({ "title": "in the way" }),
        ),
    ]);
    let before = server.records();
    for (operation, values, status, words) in [
        (
            "Library/root/$draft",
            json!({ "version": "2.0.0" }),
            412,
            "only what is active",
        ),
        ("Library/root/$retire", json!({}), 412, "$withdraw"),
        (
            "Library/done-1.0.0/$release",
            json!({}),
            412,
            "only what is draft",
        ),
        (
            "Library/done-1.0.0/$draft",
            json!({}),
            422,
            "give it as version",
        ),
        (
            "Library/done-1.0.0/$clone",
            json!({ "url": url("done") }),
            422,
            "new",
        ),
        (
            "Library/root/$release",
            json!({ "version": "3.0.0", "versionBehavior": "check" }),
            422,
            "versionBehavior=check",
        ),
        (
            "Library/root/$approve",
            json!({ "approvalDate": "yesterday" }),
            400,
            "approvalDate",
        ),
        (
            "Library/root/$release",
            json!({ "releseLabel": "x" }),
            400,
            "did you mean releaseLabel",
        ),
        (
            "Library/$retire",
            json!({ "url": url("part") }),
            400,
            "name one",
        ),
        ("Library/absent/$retire", json!({}), 404, "absent"),
    ] {
        server.author(operation, values).expect_error(status, words);
    }
    server.get("/fhir/r4/Library/root/$release").expect(405);
    server
        .operate("Library/root/$release", json!({}))
        .expect(401);
    server
        .as_admin(Method::POST, "/fhir/r4/Library/root/$release")
        .header("if-match", "W/\"7\"")
        .reply()
        .expect(412);
    let entry = json!([{ "request": { "method": "POST", "url": "Library/root/$withdraw" } }]);
    server
        .post_bundle("transaction", entry.clone())
        .expect_error(400, "use a batch");
    assert_eq!(server.records(), before);
    assert_eq!(
        server.post_bundle("batch", entry).json()["entry"][0]["response"]["status"],
        "200 OK"
    );
}

#[test]
fn a_draft_and_a_clone_copy_the_family_and_leave_the_original() {
    let server = Server::start();
    server.store(&family("active"));
    let drafts = server
        .author(
            "Library/$draft",
            json!({ "url": url("root"), "version": "2.0.0" }),
        )
        .expect(200)
        .json();
    assert_eq!(
        labels(&drafts),
        ["root|2.0.0-draft", "part|2.0.0-draft", "leaf|2.0.0-draft"]
    );
    assert_eq!(
        related_to(resources(&drafts)[0], "composed-of"),
        [url("part|2.0.0-draft")]
    );
    server
        .author("Library/root/$draft", json!({ "version": "2.0.0" }))
        .expect_error(412, "exists already");

    let clones = server
        .author("Library/root/$clone", json!({ "url": url("Library/mine") }))
        .expect(200)
        .json();
    assert_eq!(
        labels(&clones),
        ["Library/mine", "Library/mine-part", "ValueSet/mine-leaf"]
    );
    assert_eq!(
        related_to(resources(&clones)[1], "composed-of"),
        [url("ValueSet/mine-leaf")]
    );
    assert_eq!(column(&clones["entry"], "/resource/status"), ["draft"; 3]);
    assert_eq!(
        server.json("/fhir/r4/Library/root")["meta"]["versionId"],
        "1"
    );
}

#[test]
fn a_packaged_artifact_is_assessed_and_copied_but_never_changed() {
    let server = Server::start();
    server.publish(
        &family("active")
            .iter()
            .fold(Package::new("acme.a", "1.0.0"), Package::resource),
    );
    let named = json!({ "url": url("root|1.0.0") });
    let read = || {
        server.json(&format!(
            "/fhir/r4/Library?url={}&status=active",
            url("root")
        ))["entry"]
            .clone()
    };
    let before = read();
    for operation in ["review", "approve"] {
        let answer = server
            .author(&format!("Library/${operation}"), named.clone())
            .expect(200)
            .json();
        assert_eq!(
            column(&answer["entry"], "/resource/resourceType"),
            ["Library", "Basic"]
        );
    }
    assert_eq!(
        server.json(&format!("/fhir/r4/Basic?artifact={}", url("root|1.0.0")))["total"],
        2
    );
    server
        .author("Library/$retire", named.clone())
        .expect_error(409, "npm deprecate acme.a@1.0.0");
    let drafts = server
        .author(
            "Library/$draft",
            with(named, json!({ "draftVersion": "1.1.0" })),
        )
        .expect(200)
        .json();
    assert_eq!(labels(&drafts).len(), 3);
    server
        .put_resource(&with(
            resources(&drafts)[0].clone(),
            json!({ "title": "Mine now" }),
        ))
        .expect(200);
    assert_eq!(read(), before);
}

#[test]
fn on_r5_the_record_is_an_artifact_assessment() {
    let server = Server::start();
    server
        .as_admin(Method::PUT, "/fhir/r5/Library/a")
        .json(&artifact("Library", "a", json!({})))
        .reply()
        .expect(201);
    let path = "/fhir/r5/Library/a/$review?reviewDate=2026-01-31&artifactAssessmentSummary=Fine";
    let answer = server
        .as_admin(Method::POST, path)
        .reply()
        .expect(200)
        .json();
    let [library, record] = resources(&answer)[..] else {
        panic!("{answer}")
    };
    assert_eq!(library["lastReviewDate"], "2026-01-31");
    assert_eq!(
        (
            &record["artifactCanonical"],
            &record["content"][0]["summary"]
        ),
        (&json!(url("a|1.0.0")), &json!("Fine"))
    );
}

#[test]
fn only_a_base_that_takes_writes_claims_to_be_an_authoring_repository() {
    let server = Server::start();
    server.publish(&Package::new("acme.a", "1.0.0"));
    for (base, is_claimed) in [("r4", true), ("r5", true), ("packages/acme.a/1.0.0", false)] {
        let statement = server.get(&format!("/fhir/{base}/metadata")).text();
        assert!(statement.contains("crmi-shareable-artifact-repository"));
        for claim in [
            "crmi-publishable-artifact-repository",
            "crmi-authoring-artifact-repository",
            "crmi-release",
        ] {
            assert_eq!(statement.contains(claim), is_claimed, "{claim} on {base}");
        }
    }
}
