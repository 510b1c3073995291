//! Which version, and whose copy, a reference leads to.

use reqwest::Method;
use serde_json::json;

use crate::support::artifacts::*;
use crate::support::terms::{
    all_of, code_system, codes, output, outputs, parameters, url, value_set, with,
};
use crate::support::{Package, Send, Server, StandIn};

fn stocked() -> Server {
    let server = Server::start();
    let versions = ["1", "2", "3"]
        .into_iter()
        .flat_map(|version| ["open", "fixed"].map(|id| library(id, version, &[])));
    let manifest = of_type(
        library("manifest", "1", &["open|2", "root|1"]),
        "asset-collection",
    );
    server.store(
        &versions
            .chain([library("root", "1", &["open", "fixed|1"]), manifest])
            .collect::<Vec<_>>(),
    );
    server
}

#[test]
fn the_three_kinds_of_pin_choose_among_stored_versions() {
    let server = stocked();
    for (pins, expected) in [
        ("", ["open|3", "fixed|1"]),
        (
            "artifactVersion=~open|1&artifactVersion=~fixed|2",
            ["open|1", "fixed|1"],
        ),
        (
            "checkArtifactVersion=~open|2&check-canonical-version=~fixed|1",
            ["open|2", "fixed|1"],
        ),
        (
            "canonicalVersion=~open|1&forceArtifactVersion=~fixed|3",
            ["open|1", "fixed|3"],
        ),
        ("manifest=~manifest", ["open|2", "fixed|1"]),
        (
            "manifest=~manifest&default-canonical-version=~open|1",
            ["open|1", "fixed|1"],
        ),
    ] {
        assert_eq!(
            server.packaged(&format!("root&{pins}"))[1..],
            expected,
            "{pins}"
        );
    }
    server
        .package("root&checkArtifactVersion=~fixed|2")
        .expect_error(412, "fixed");
    let reply = server.package("root&forceArtifactVersion=~fixed|9");
    assert_eq!(
        (
            labels(&reply.json()).len(),
            reply.header("fhir-registry-unresolved")
        ),
        (2, "1; https://example.org/fixed|9")
    );
}

#[test]
fn a_manifest_comes_by_header_or_inline_or_is_the_root() {
    let server = stocked();
    let path = "/fhir/r4/Library/root-1/$package";
    assert_eq!(
        labels(&server.get_with(path, "x-manifest", &url("manifest")).json())[1],
        "open|2"
    );
    let inline = parameters(
        json!({ "manifest": of_type(library("other", "1", &["open|1"]), "asset-collection") }),
    );
    let reply = server
        .request(Method::POST, path)
        .header("x-manifest", url("manifest"))
        .json(&inline)
        .reply();
    assert_eq!(labels(&reply.json())[1], "open|1");
    assert_eq!(
        server.packaged("manifest"),
        ["manifest|1", "open|2", "root|1", "fixed|1"]
    );
    server
        .package("root&manifest=~absent")
        .expect_error(404, "there is no manifest");
}

#[test]
fn a_forced_version_shows_in_the_expansion() {
    let server = Server::start();
    let newer = with(code_system("codes", "2", &["b"]), json!({ "id": "newer" }));
    server.store(&[
        code_system("codes", "1", &["a"]),
        newer,
        value_set("set", "1", all_of("codes")),
    ]);
    let bundle = server
        .package("set&capability=executable&forceArtifactVersion=~codes|1")
        .json();
    assert_eq!(labels(&bundle), ["set|1", "codes|1"]);
    let set = resources(&bundle)[0];
    assert_eq!(
        (codes(set), output(&set["expansion"], "used-codesystem")),
        (vec!["a".to_owned()], url("codes|1").into())
    );
}

#[test]
fn a_package_that_is_needed_is_fetched_and_its_version_beats_the_latest() {
    let uplink = StandIn::simplifier();
    uplink.add(
        &Package::new("near", "1.0.0")
            .needs("far", "1.0.x")
            .resource(&library("near", "1", &["far"])),
    );
    uplink.add(&Package::new("far", "1.0.4").resource(&library("far", "1", &[])));
    let server = Server::proxying(&uplink.url);
    server.store(&[library("near", "9", &[])]);
    server.publish(
        &Package::new("ours", "1.0.0")
            .needs("near", "1.0.0")
            .needs("lost", "1.0.0")
            .resource(&library("root", "1", &["near", "gone"])),
    );
    let reply = server.package("root");
    assert_eq!(labels(&reply.json()), ["root|1", "near|1", "far|1"]);
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("lost@1.0.0 is not held")
    );
}

#[test]
fn what_the_caller_may_not_see_is_unresolved() {
    let server = Server::with()
        .config("[[packages]]\nmatch = 'secret'\naccess = ['$authenticated']")
        .start();
    server.publish(&Package::new("secret", "1.0.0").resource(&with(
        library("hidden", "1", &[]),
        json!({ "url": url("Library/hidden") }),
    )));
    server.store(&[library("root", "1", &["Library/hidden"])]);
    for operation in ["package", "data-requirements", "license-requirements"] {
        let path = format!("/fhir/r4/Library/root-1/${operation}");
        assert_eq!(
            server
                .as_admin(Method::GET, &path)
                .reply()
                .expect(200)
                .header("fhir-registry-unresolved"),
            ""
        );
        let reply = server.get(&path).expect(200);
        assert_eq!(
            reply.header("fhir-registry-unresolved"),
            "1; https://example.org/Library/hidden"
        );
        assert!(!reply.text().contains("hidden|1"));
    }
}

#[test]
fn resolve_says_what_a_reference_means() {
    let server = stocked();
    let resolve = |query: &str| {
        server.get(&format!(
            "/fhir/r4/Library/$resolve?canonical={}",
            url(&query.replace('~', &url("")))
        ))
    };
    resolve("open").expect_error(412, "has the versions 3, 2, 1");
    resolve("absent").expect(404);
    for (query, expected) in [
        ("open|1", "open|1"),
        ("open&duplicateBehavior=most-recent", "open|3"),
        ("open&manifest=~manifest", "open|2"),
        ("open&sourceCanonical=~manifest", "open|2"),
        ("open|1&forceArtifactVersion=~open|3", "open|3"),
    ] {
        assert_eq!(
            label(&resolve(query).expect(200).json()),
            expected,
            "{query}"
        );
    }
    assert_eq!(
        outputs(&resolve("open&duplicateBehavior=all").json(), "return").len(),
        3
    );
}

#[test]
fn a_manifest_inferred_from_the_requirements_keeps_their_versions() {
    let server = stocked();
    let needs = server.json("/fhir/r4/Library/root-1/$data-requirements");
    let infer = |is_old: bool| {
        server
            .operate(
                "Library/$infer-manifest-parameters",
                json!({ "library": needs, "v1Compatible": is_old }),
            )
            .expect(200)
            .json()
    };
    assert_eq!(
        outputs(
            attached(&infer(true), "cqf-expansionParameters"),
            "canonicalVersion"
        ),
        ["open|3", "fixed|1"].map(url)
    );
    let manifest = infer(false);
    server.store(&[library("open", "4", &[])]);
    assert_eq!(
        labels(
            &server
                .operate(
                    "$package",
                    json!({ "url": url("root"), "manifest": manifest })
                )
                .json()
        )[1],
        "open|3"
    );
    server
        .get("/fhir/r4/Library/root-1/$infer-manifest-parameters")
        .expect_error(422, "module-definition");
}
