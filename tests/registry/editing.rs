//! Tags, deprecations, owners and unpublishing, as npm sends them.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::library;
use crate::support::terms::url;
use crate::support::{
    Answer, Gate, Mock, Package, Reply, Send, Server, StandIn, artifact, eventually,
};

fn with_versions(server: &Server, versions: &[&str]) {
    for version in versions.iter() {
        server.publish(&Package::new("a.b", version).value_set("v"));
    }
}

fn send_back(server: &Server, document: &Value) -> Reply {
    server
        .as_admin(
            Method::PUT,
            &format!("/a.b/-rev/{}", document["_rev"].as_str().unwrap()),
        )
        .json(document)
        .reply()
}

fn unpublish(server: &Server, version: &str) {
    let mut document = server.json("/a.b?write=true");
    document["versions"]
        .as_object_mut()
        .unwrap()
        .remove(version)
        .unwrap();
    send_back(server, &document).expect(200);
}

#[test]
fn an_unpublished_version_leaves_the_bases_moves_latest_and_keeps_its_number() {
    let mut server = Server::start();
    with_versions(&server, &["1.0.0", "2024.01.05", "3000.0.0-ballot"]);
    let gone = server.download("/a.b/latest");
    unpublish(&server, "2024.1.5");
    assert!(!server.blob_of(&gone).exists());

    for _ in 0..2 {
        assert_eq!(
            server.json("/a.b")["dist-tags"],
            json!({ "latest": "1.0.0" })
        );
        assert_eq!(server.json("/fhir/r4/ValueSet")["total"], 2);
        server
            .get("/a.b/2024.01.05")
            .expect_error(404, "unpublished");
        server
            .get("/fhir/packages/a.b/2024.01.05/ValueSet/v")
            .expect(404);
        server
            .post_tarball(Package::new("a.b", "2024.1.5").tarball())
            .expect_error(422, "unpublished");
        server.kill();
        for derived in ["catalog", "index"] {
            std::fs::remove_dir_all(server.path("storage").join(derived)).unwrap();
        }
        server.restart();
    }
    server.post_tarball(gone).expect(201);
}

#[test]
fn a_name_that_was_wholly_unpublished_is_not_taken_over_by_an_uplink() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.b", "1.0.0").with("impostor", true));
    let mut server = Server::proxying(&uplink.url);
    with_versions(&server, &["1.0.0"]);
    server
        .as_admin(
            Method::DELETE,
            &format!(
                "/a.b/-rev/{}",
                server.json("/a.b")["_rev"].as_str().unwrap()
            ),
        )
        .reply()
        .expect(200);
    server.get("/a.b").expect(404);
    assert!(uplink.heard().is_empty());
    server.restart_with(|setup| setup.config("[[packages]]\nmatch = \"a.b\"\noverlay = true"));
    server.get("/a.b/1.0.0").expect(404);
}

#[test]
fn changing_owners_unpublishes_nothing_and_a_stale_revision_is_a_conflict() {
    let server = Server::start();
    server.add_user("ada", &[]);
    with_versions(&server, &["1.0.0"]);
    let mut stale = server.json("/a.b?write=true");
    with_versions(&server, &["2.0.0"]);
    send_back(&server, &stale).expect_error(409, "again");
    stale["versions"]["1.0.0"]["deprecated"] = "old".into();
    server.put_envelope("a.b", &stale).expect(409);

    let owners = |name| json!({ "_id": "a.b", "_rev": server.json("/a.b")["_rev"], "maintainers": [{ "name": name }] });
    send_back(&server, &owners("nobody")).expect_error(400, "no user");
    send_back(&server, &owners("ada")).expect(200);
    assert_eq!(server.json("/a.b")["maintainers"][0]["name"], "ada");
    assert_eq!(server.versions("a.b"), ["1.0.0", "2.0.0"]);
}

#[test]
fn a_deprecation_shows_in_documents_and_the_version_api_here_and_downstream_until_it_is_lifted() {
    let server = Server::start();
    with_versions(&server, &["1.0.0", "2.0.0"]);
    let downstream = Server::with()
        .uplink("up", &server.url, "max_age = \"0s\"")
        .start();
    downstream.download("/a.b/1.0.0");
    for (message, shown) in [("use 2.0.0", json!("use 2.0.0")), ("", Value::Null)] {
        let mut document = server.json("/a.b?write=true");
        document["versions"]["1.0.0"]["deprecated"] = message.into();
        document["versions"]
            .as_object_mut()
            .unwrap()
            .remove("2.0.0");
        server.put_envelope("a.b", &document).expect(200);
        assert_eq!(
            [
                &server.json("/a.b")["versions"]["1.0.0"]["deprecated"],
                &server.report("a.b/1.0.0")["deprecated"]
            ],
            [&shown; 2]
        );
        crate::support::eventually("it is known downstream", || {
            downstream.report("a.b/1.0.0")["deprecated"] == shown
        });
    }
    assert_eq!(server.versions("a.b").len(), 2);
    server
        .put_envelope("a.b", &json!({ "versions": { "3.0.0": {} } }))
        .expect_error(400, "no tarball");
    downstream
        .as_admin(Method::DELETE, "/a.b/-rev/1-0")
        .reply()
        .expect_error(403, "purge");
}

#[test]
fn a_tag_points_only_at_a_version_that_exists_and_latest_cannot_be_removed() {
    let server = Server::start();
    with_versions(&server, &["1.0.0", "2.0.0"]);
    let tag =
        |method, tag: &str| server.as_admin(method, &format!("/-/package/a.b/dist-tags/{tag}"));
    tag(Method::PUT, "latest").json("1.0.0").reply().expect(200);
    tag(Method::PUT, "next").json("2.0.0").reply().expect(200);
    assert_eq!(
        server.json("/a.b")["dist-tags"],
        json!({ "latest": "1.0.0", "next": "2.0.0" })
    );
    tag(Method::PUT, "next").json("9.0.0").reply().expect(404);
    tag(Method::PUT, "1.x").json("1.0.0").reply().expect(400);
    tag(Method::DELETE, "latest").reply().expect(400);
    tag(Method::DELETE, "next").reply().expect(200);
    assert_eq!(
        server.json("/a.b")["dist-tags"],
        json!({ "latest": "1.0.0" })
    );
}

#[test]
fn a_page_that_is_being_sent_leaves_out_what_is_unpublished_meanwhile_and_stays_whole() {
    let server = Server::start();
    let large = |number: usize| {
        artifact(
            "Basic",
            &number.to_string(),
            json!({ "data": "a".repeat(1 << 20) }),
        )
    };
    server.publish(
        &(0..60).fold(Package::new("a.b", "1.0.0"), |package, number| {
            package.resource(&large(number))
        }),
    );
    let begun = server
        .request(Method::GET, "/fhir/r4/Basic?_count=60")
        .send()
        .unwrap();
    server.unpublish("a.b");
    let page: Value = begun.json().unwrap();
    assert!((1..60).contains(&page["entry"].as_array().unwrap().len()));
}

#[test]
fn a_request_that_loses_its_package_while_it_runs_is_told_to_try_again() {
    let gate = Gate::default();
    let held = gate.clone();
    let endpoint = Mock::new(move |_| {
        held.wait();
        Answer::json(&json!({ "resourceType": "Bundle" }))
    });
    let server = Server::with().allowing(&[&endpoint.url]).start();
    server.publish(&Package::new("a.b", "1.0.0").resource(&library("root", "1", &["absent"])));
    let address = json!({ "resourceType": "Endpoint", "address": endpoint.url });
    let ask = || {
        server.operate(
            "$data-requirements",
            json!({ "url": url("root"), "contentEndpoint": address }),
        )
    };
    std::thread::scope(|scope| {
        let asking = scope.spawn(ask);
        eventually("the endpoint is asked", || !endpoint.requests().is_empty());
        server.unpublish("a.b");
        gate.open();
        asking
            .join()
            .unwrap()
            .expect_error(503, "a.b@1.0.0 was removed");
    });
    ask().expect(404);
}
