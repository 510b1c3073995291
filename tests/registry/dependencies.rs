//! What makes FHIR packages install with npm.

use serde_json::json;

use crate::proxy::both_public_registries;
use crate::support::{Gate, Package, Server, StandIn, column, eventually};

#[test]
fn npm_gets_dependencies_from_the_tarballs_which_are_read_once_and_only_as_far_as_the_manifest() {
    let uplink = StandIn::simplifier();
    for version in ["1.0.0", "2.0.0"] {
        uplink.add(
            &Package::new("a.top", version)
                .needs("a.base", version)
                .padded(1 << 20),
        );
    }
    let never = Gate::default();
    uplink.alter_tarballs(move |_, answer| answer.paused_after(200_000, &never));
    let mut server = Server::proxying(&uplink.url);

    assert!(
        server.json("/a.top")["versions"]["1.0.0"]
            .get("dependencies")
            .is_none()
    );
    assert_eq!(
        uplink.downloads(),
        0,
        "a FHIR client should cause no reading"
    );
    let document = server.get_as_npm("/a.top").expect(200).json();
    assert_eq!(
        document["versions"]["1.0.0"]["dependencies"],
        json!({ "a.base": "1.0.0" })
    );
    assert_eq!(
        document["versions"]["2.0.0"]["dependencies"],
        json!({ "a.base": "2.0.0" })
    );

    server.signal("INT");
    server.wait();
    server.restart();
    let abbreviated = server
        .get_with("/a.top", "accept", "application/vnd.npm.install-v1+json")
        .json();
    assert_eq!(
        abbreviated["versions"]["2.0.0"]["dependencies"],
        json!({ "a.base": "2.0.0" })
    );
    assert_eq!(uplink.downloads(), 2);
}

#[test]
fn another_uplinks_document_spares_the_reading_unless_it_is_mangled() {
    let (simplifier, packages2, server) = both_public_registries("");
    let plain = Package::new("a.top", "1.0.0").needs("a.base", "1.0.0");
    let aliased = Package::new("a.top", "2.0.0")
        .needs("old@npm:a.base", "0.1.0")
        .needs("@a/scoped", "1.0.0");
    for package in [&plain, &aliased] {
        simplifier.add(package);
        packages2.add(package);
    }
    let versions = server.get_as_npm("/a.top").json()["versions"].take();
    assert_eq!(
        versions["1.0.0"]["dependencies"],
        json!({ "a.base": "1.0.0" })
    );
    assert_eq!(
        versions["2.0.0"]["dependencies"],
        json!({ "old": "npm:a.base@0.1.0", "@a/scoped": "1.0.0" })
    );
    assert_eq!(simplifier.downloads() + packages2.downloads(), 1);
}

#[test]
fn reading_is_bounded_and_holds_up_npm_but_no_fhir_client() {
    let uplink = StandIn::simplifier();
    let gate = Gate::default();
    for patch in 0..12 {
        uplink.add(&Package::new("a.top", &format!("1.0.{patch}")).needs("a.base", "1.0.0"));
    }
    let held = gate.clone();
    uplink.alter_tarballs(move |_, answer| answer.paused_after(1, &held));
    let server = Server::proxying(&uplink.url);
    std::thread::scope(|scope| {
        let npm = scope.spawn(|| server.get_as_npm("/a.top"));
        eventually("the reading has begun", || uplink.downloads() >= 4);
        assert_eq!(server.versions("a.top").len(), 12);
        assert!(!npm.is_finished());
        assert_eq!(uplink.downloads(), 4);
        gate.open();
        let versions = npm.join().unwrap().expect(200).json()["versions"].take();
        assert_eq!(
            versions
                .as_object()
                .unwrap()
                .values()
                .filter(|entry| entry["dependencies"]["a.base"] == "1.0.0")
                .count(),
            12
        );
    });
}

#[test]
fn npm_is_never_shown_a_version_whose_dependencies_are_unknown() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.top", "1.0.0").needs("a.base", "1.0.0"));
    uplink.add(&Package::new("a.top", "2.0.0").needs("a.base", "2.0.0"));
    uplink.add_tarball(
        &Package::new("a.top", "3.0.0").manifest,
        "not a tarball".into(),
    );
    let server = Server::proxying(&uplink.url);
    let shown = || {
        server.get_as_npm("/a.top").expect(200).json()["versions"]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
    };

    uplink.alter_tarballs(|_, _| crate::support::Answer::status(403));
    assert_ne!(
        server
            .get_as_npm("/a.top")
            .expect_error(503, "upstream")
            .header("retry-after"),
        ""
    );

    uplink.recover();
    server.download("/a.top/1.0.0");
    uplink.alter_tarballs(|_, _| crate::support::Answer::status(403));
    assert_eq!(
        shown(),
        ["1.0.0"],
        "a cached version should install during an outage"
    );

    uplink.recover();
    assert_eq!(shown(), ["1.0.0", "2.0.0"]);
    assert_eq!(server.versions("a.top").len(), 3);
}

#[test]
fn fhirs_forms_are_rewritten_for_npm_in_the_document_alone() {
    let server = Server::start();
    let package = Package::new("a.top", "1.0.0")
        .needs("KBV.Basis", "1.1.x")
        .needs("v3@npm:Us.Core", "3.1.1")
        .needs("a.ci", "current")
        .needs("a.own", "dev");
    let tarball = server.publish(&package);
    let entry = server.json("/a.top")["versions"]["1.0.0"].take();
    assert_eq!(
        entry["dependencies"],
        json!({ "kbv.basis": "1.1.x", "v3": "npm:us.core@3.1.1" })
    );
    assert_eq!(
        entry["optionalDependencies"],
        json!({ "a.ci": "current", "a.own": "dev" })
    );
    assert_eq!(server.download("/a.top/1.0.0"), tarball);

    let as_written = json!({ "JSONStream": "^1.0.0", "tool": "dev" });
    server.publish(&Package::plain("script", "1.0.0").with("dependencies", as_written.clone()));
    assert_eq!(
        server.json("/script")["versions"]["1.0.0"]["dependencies"],
        as_written
    );
}

#[test]
fn the_version_api_says_which_dependencies_resolve_and_warns_of_another_release() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.five", "1.0.3").with("fhirVersions", json!(["5.0.0"])));
    let server = Server::with()
        .config("[cache]\nfetch_dependencies = false")
        .uplink("up", &uplink.url, "")
        .start();
    server.publish(&Package::new("a.four", "1.0.0"));
    server.publish(
        &Package::new("a.top", "1.0.0")
            .needs("A.Four", "1.0.0")
            .needs("a.five", "1.0.x")
            .needs("a.gone", "1.0.0"),
    );

    let report = server.report("a.top/1.0.0");
    assert_eq!(
        column(&report["dependencies"], "/status"),
        ["resolved", "resolved", "missing"]
    );
    assert_eq!(
        column(&report["dependencies"], "/version"),
        ["1.0.0", "1.0.3", ""]
    );
    assert_eq!(
        report["warnings"],
        json!(["its dependency a.five@1.0.3 is built for another FHIR release: R5, and not R4"])
    );
    assert_eq!(uplink.downloads(), 0);
}

#[test]
fn a_publish_is_followed_by_fetching_what_it_depends_on() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.middle", "1.0.0").needs("a.base", "1.0.x"));
    uplink.add(&Package::new("a.base", "1.0.4").value_set("v"));
    let server = Server::proxying(&uplink.url);
    server.publish(&Package::new("a.top", "1.0.0").needs("a.middle", "1.0.0"));
    eventually("the value set resolves", || {
        server.json("/fhir/r4/ValueSet")["total"] == 1
    });
}

#[test]
fn a_maintenance_page_in_place_of_a_tarball_is_an_outage_and_is_not_remembered() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.top", "1.0.0").needs("a.base", "1.0.0"));
    uplink.alter_tarballs(|_, _| crate::support::Answer::bytes("<html>Back soon</html>".into()));
    let server = Server::proxying(&uplink.url);
    server.get_as_npm("/a.top").expect_error(503, "upstream");
    uplink.recover();
    uplink.add_tarball(
        &Package::new("a.top", "0.1.0").manifest,
        "broken for good".into(),
    );
    server.get("/a.top/0.1.0").expect(502);
    assert_eq!(
        server.get_as_npm("/a.top").expect(200).json()["versions"]
            .as_object()
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn dependencies_are_not_taken_from_an_uplink_that_has_other_bytes() {
    let (simplifier, packages2, server) = both_public_registries("");
    simplifier.add(&Package::new("a.top", "1.0.0").needs("a.real", "1.0.0"));
    packages2.add(&Package::new("a.top", "1.0.0").needs("a.other", "1.0.0"));
    assert_eq!(
        server.get_as_npm("/a.top").json()["versions"]["1.0.0"]["dependencies"],
        json!({ "a.real": "1.0.0" })
    );
}
