//! Publishing packages, through npm's route and the raw one.

use reqwest::Method;
use serde_json::json;

use crate::support::{Package, Ran, Send, Server, at_once, files_under, sha256, tools, write_file};

#[test]
fn a_publish_is_answered_once_its_tarball_and_resources_can_be_had() {
    let server = Server::start();
    let package = Package::new("@acme/fhir.core", "1.0.0").value_set("colours");
    let receipt = server
        .put_envelope(package.name(), &package.envelope("latest"))
        .expect(201)
        .json();

    assert_eq!(receipt["sha256"], sha256(&package.tarball()));
    assert_eq!(server.download("/@acme/fhir.core/1.0.0"), package.tarball());
    assert_eq!(
        server.json("/fhir/r4/ValueSet?url=https://example.org/ValueSet/colours")["total"],
        1
    );
    assert_eq!(
        server.report("@acme/fhir.core/1.0.0")["origin"],
        "published"
    );
}

#[test]
fn writing_needs_the_admin_token_in_any_of_its_three_forms() {
    let server = Server::start();
    let post = |version| {
        server
            .request(Method::POST, "/publish")
            .body(Package::new("acme.a", version).tarball())
    };
    post("1.0.0").reply().expect_error(401, "token");
    post("1.0.0")
        .bearer_auth("wrong")
        .reply()
        .expect_error(401, "token");
    server.get("/acme.a").expect(404);

    post("1.0.0").bearer_auth(&server.token).reply().expect(201);
    post("1.0.1")
        .basic_auth("anyone", Some(&server.token))
        .reply()
        .expect(201);
    post("1.0.2")
        .header("Api-Key", &server.token)
        .reply()
        .expect(201);
    assert!(!server.log().contains(&server.token));
}

#[test]
fn a_refused_large_upload_still_gets_its_answer() {
    let server = Server::start();
    server
        .request(Method::POST, "/publish")
        .body(vec![0; 40 << 20])
        .reply()
        .expect_error(401, "token");
}

#[test]
fn a_version_that_exists_is_refused_and_nothing_changes() {
    let server = Server::start();
    let first = server.publish(&Package::new("acme.a", "1.0.0"));
    let document = server.json("/acme.a");
    let blobs = files_under(&server.path("storage/blobs"));

    for name in ["acme.a", "ACME.A"] {
        let again = Package::new(name, "1.0.0").value_set("new");
        server
            .put_envelope(name, &again.envelope("beta"))
            .expect_error(422, "raise the version");
    }
    server.post_tarball(first.clone()).expect(422);
    server
        .post_tarball(Package::new("acme.a", "1.0.0+rebuilt").tarball())
        .expect(422);

    assert_eq!(server.json("/acme.a"), document);
    assert_eq!(server.download("/acme.a/1.0.0"), first);
    assert_eq!(server.json("/fhir/r4/ValueSet")["total"], 0);
    assert_eq!(files_under(&server.path("storage/blobs")), blobs);
    assert!(files_under(&server.path("storage/staging")).is_empty());
}

#[test]
fn fifty_versions_published_at_once_all_appear() {
    let server = Server::start();
    at_once(50, |patch| {
        server.publish(&Package::new("acme.a", &format!("1.0.{patch}")).value_set("v"))
    });
    assert_eq!(server.versions("acme.a").len(), 50);
    assert_eq!(server.json("/acme.a")["dist-tags"]["latest"], "1.0.49");
    assert_eq!(server.json("/fhir/r4/ValueSet")["total"], 50);
}

#[test]
fn of_racing_publishes_of_one_version_exactly_one_wins() {
    let server = Server::start();
    let rival = |index| {
        Package::new("acme.a", "1.0.0")
            .with("rival", index)
            .tarball()
    };
    let statuses = at_once(12, |index| server.post_tarball(rival(index)).status);
    assert_eq!(statuses.iter().filter(|status| **status == 422).count(), 11);
    assert_eq!(
        server.download("/acme.a/1.0.0"),
        rival(statuses.iter().position(|status| *status == 201).unwrap())
    );
}

#[test]
fn a_request_that_disagrees_with_its_tarball_is_refused() {
    let server = Server::start();
    let package = Package::new("acme.a", "1.0.0");
    let with_attachment_of = |other: Package| {
        let mut envelope = package.envelope("latest");
        envelope["_attachments"] = other.envelope("latest")["_attachments"].take();
        envelope
    };
    server
        .put_envelope("acme.b", &package.envelope("latest"))
        .expect_error(400, "acme.b");
    server
        .put_envelope(
            "acme.a",
            &with_attachment_of(Package::new("acme.b", "1.0.0")),
        )
        .expect_error(400, "acme.b@1.0.0");
    server
        .put_envelope(
            "acme.a",
            &with_attachment_of(Package::new("acme.a", "2.0.0")),
        )
        .expect_error(400, "acme.a@2.0.0");
    for (digest, wrong) in [
        ("shasum", "0".repeat(40)),
        ("integrity", Package::new("other", "1").integrity()),
    ] {
        let mut envelope = package.envelope("latest");
        envelope["versions"]["1.0.0"]["dist"][digest] = wrong.into();
        server
            .put_envelope("acme.a", &envelope)
            .expect_error(400, digest);
    }
    assert_eq!(server.json("/catalog"), json!([]));
}

#[test]
fn the_document_shows_the_manifest_in_the_tarball_and_not_what_the_request_says() {
    let server = Server::start();
    let mut envelope = Package::new("acme.a", "1.0.0")
        .needs("acme.real", "1.0.0")
        .envelope("latest");
    envelope["versions"]["1.0.0"]["dependencies"] = json!({ "acme.made-up": "1.0.0" });
    server.put_envelope("acme.a", &envelope).expect(201);
    let entry = &server.json("/acme.a")["versions"]["1.0.0"];
    assert_eq!(entry["dependencies"], json!({ "acme.real": "1.0.0" }));
    assert!(entry.get("_resolved").is_none());
}

#[test]
fn a_version_that_npm_respelled_downloads_under_both_spellings() {
    let server = Server::start();
    let package = Package::new("acme.a", "2024.01.05");
    let respelled = package
        .envelope("latest")
        .to_string()
        .replace("2024.01.05", "2024.1.5");
    server
        .put_envelope("acme.a", &respelled.parse().unwrap())
        .expect(201);
    for path in [
        "/acme.a/2024.01.05",
        "/acme.a/2024.1.5",
        "/acme.a/-/acme.a-2024.1.5.tgz",
        "/acme.a/latest",
    ] {
        assert_eq!(server.download(path), package.tarball(), "{path}");
    }
    assert_eq!(server.json("/acme.a")["dist-tags"]["latest"], "2024.1.5");
}

#[test]
fn an_ordinary_npm_package_and_a_local_build_are_accepted() {
    let server = Server::start();
    server.publish(
        &Package::plain("left-pad", "1.0.0")
            .file("index.js", "")
            .file("tsconfig.json", "{}"),
    );
    let report = server.report("left-pad/1.0.0");
    assert_eq!(
        [
            &report["resources"],
            &report["skipped"],
            &report["warnings"]
        ],
        [&json!(0), &json!([]), &json!([])]
    );

    server.publish(&Package::new("acme.a", "1.0.0").with("notForPublication", true));
    assert!(
        server.report("acme.a/1.0.0")["warnings"][0]
            .as_str()
            .unwrap()
            .contains("notForPublication")
    );
}

#[test]
fn the_command_publishes_each_file_and_fails_if_any_is_refused() {
    let server = Server::start();
    write_file(
        server.path("a b.tgz"),
        Package::new("acme.a", "1.0.0").tarball(),
    );
    write_file(server.path("bad.tgz"), "text");
    let ran = server
        .run(&["publish", "--json", "bad.tgz", "missing.tgz", "a b.tgz"])
        .failure("not a gzipped tar");
    assert_eq!(
        crate::support::column(&ran.json()["failures"], "/package"),
        ["bad.tgz", "missing.tgz"]
    );
    assert_eq!(server.versions("acme.a"), ["1.0.0"]);
}

#[test]
fn the_command_repacks_a_build_under_another_version() {
    let server = Server::start();
    let package = Package::new("acme.a", "1.2.0")
        .value_set("v")
        .needs("acme.b", "1.0.0");
    server.publish(&package);
    write_file(server.path("package.tgz"), package.tarball());
    server
        .run(&[
            "publish",
            "--version",
            "1.2.0-build.57",
            "--tag",
            "ci",
            "package.tgz",
        ])
        .success();

    let repacked = tools::manifest_of(&server.download("/acme.a/ci"));
    assert_eq!(repacked, package.with("version", "1.2.0-build.57").manifest);
    assert_eq!(server.report("acme.a/1.2.0-build.57")["resources"], 1);
    assert_eq!(server.json("/acme.a")["dist-tags"]["latest"], "1.2.0");
}

#[test]
fn the_local_admin_token_is_not_sent_to_another_registry() {
    let local = Server::start();
    let other = crate::support::Mock::new(|_| crate::support::Answer::status(200));
    local.run(&["ping", "--registry", &other.url]).success();
    assert_eq!(other.requests()[0].header("authorization"), "");

    let remote = Server::start();
    write_file(
        local.path("a.tgz"),
        Package::new("acme.a", "1.0.0").tarball(),
    );
    let mut command = local.command();
    Ran::of(
        command
            .args(["publish", "a.tgz"])
            .env("FHIR_REGISTRY_URL", &remote.url)
            .env("FHIR_REGISTRY_TOKEN", &remote.token),
    )
    .success();
    assert!(remote.holds("acme.a/1.0.0") && !local.holds("acme.a/1.0.0"));
}

#[test]
fn a_folder_is_packed_without_its_hidden_files_and_refused_if_it_has_a_link() {
    let server = Server::start();
    write_file(
        server.path("guide/package.json"),
        Package::new("acme.a", "1.0.0").manifest.to_string(),
    );
    write_file(
        server.path("guide/.secret.json"),
        r#"{"resourceType": "Patient"}"#,
    );
    std::os::unix::fs::symlink(".secret.json", server.path("guide/link.json")).unwrap();
    server
        .run(&["publish", "guide"])
        .failure("link.json is a link");
    std::fs::remove_file(server.path("guide/link.json")).unwrap();
    assert!(
        server
            .run(&["publish", "guide"])
            .success()
            .out
            .contains("0 resources")
    );
}
