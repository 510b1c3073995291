//! `import` of tarballs, FHIR package caches and Verdaccio's storage.

use serde_json::json;

use crate::copying::ids;
use crate::support::{Package, Server, StandIn, sha1, write_file};

#[test]
fn an_imported_tarball_is_a_cached_copy_that_hides_no_version_and_keeps_its_bytes() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("hl7.a", "2.0.0"));
    let server = Server::proxying(&uplink.url);
    let package = Package::new("hl7.a", "1.0.0");
    write_file(server.path("files/a.TGZ"), package.tarball());
    write_file(
        server.path("other.tgz"),
        package.clone().with("rebuilt", true).tarball(),
    );

    server.run(&["import", "files"]).success();
    assert_eq!(server.versions("hl7.a"), ["1.0.0", "2.0.0"]);
    assert_eq!(server.report("hl7.a/1.0.0")["origin"], "cached");
    server
        .run(&["import", "other.tgz"])
        .failure("purge it first");
    assert_eq!(server.download("/hl7.a/1.0.0"), package.tarball());
}

#[test]
fn a_package_cache_is_imported_as_repacked_copies_which_give_way_to_the_originals() {
    let uplink = StandIn::simplifier();
    let packages = ["a.fetched", "@a/imported"].map(|name| Package::new(name, "1.0.0"));
    let server = Server::proxying(&uplink.url);
    let ci_build = Package::new("a.ci", "1.0.0");
    for (folder, package) in [
        ("a.fetched#1.0.0", &packages[0]),
        ("@a/imported#1.0.0", &packages[1]),
        ("a.ci#current", &ci_build),
    ] {
        write_file(
            server.path(&format!(".fhir/packages/{folder}/package/package.json")),
            package.manifest.to_string(),
        );
        write_file(
            server.path(&format!(".fhir/packages/{folder}/package/p.json")),
            r#"{"resourceType": "Patient"}"#,
        );
    }
    write_file(server.path(".fhir/packages/packages.ini"), "[cache]");

    let ran = server
        .run(&["import", ".fhir/packages", "--json"])
        .success();
    assert_eq!(ids(&ran.json()), ["@a/imported@1.0.0", "a.fetched@1.0.0"]);
    assert!(ran.err.contains("a.ci#current"));
    server
        .run(&["import", ".fhir/packages/a.ci#current"])
        .failure("CI build");
    let report = server.report("a.fetched/1.0.0");
    assert_eq!(
        [&report["repacked"], &report["resources"]],
        [&json!(true), &json!(1)]
    );

    let repacked = report["sha256"].as_str().unwrap();
    uplink.add(&packages[0]);
    server.run(&["mirror", "a.fetched@1.0.0"]).success();
    write_file(server.path("original.tgz"), packages[1].tarball());
    server.run(&["import", "original.tgz"]).success();
    server.run(&["import", ".fhir"]).success();
    for package in &packages {
        assert_eq!(
            server.download(&format!("/{}/1.0.0", package.name())),
            package.tarball()
        );
    }
    assert_eq!(server.json("/fhir/r4/Patient")["total"], 0);
    assert!(
        !server
            .path("storage/blobs")
            .join(&repacked[..2])
            .join(repacked)
            .exists()
    );
}

#[test]
fn verdaccios_private_packages_stay_private_names_with_their_tags() {
    let uplink = StandIn::simplifier();
    let server = Server::proxying(&uplink.url);
    write_file(
        server.path("v/.verdaccio-db.json"),
        r#"{"list": ["@acme/own"], "secret": "x"}"#,
    );
    for name in ["@acme/own", "public.cached"] {
        uplink.add(&Package::new(name, "9.0.0"));
        let mut document = json!({ "name": name, "dist-tags": { "latest": "1.0.0" } });
        for version in ["1.0.0", "2.0.0"] {
            let tarball = Package::new(name, version).tarball();
            let file = format!("{}-{version}.tgz", name.replace("@acme/", ""));
            document["versions"][version]["dist"] = json!({ "shasum": sha1(&tarball), "tarball": format!("http://old.test/{name}/-/{file}") });
            write_file(server.path(&format!("v/{name}/{file}")), tarball);
        }
        write_file(
            server.path(&format!("v/{name}/package.json")),
            document.to_string(),
        );
    }
    write_file(
        server.path("v/public.cached/public.cached-2.0.0.tgz"),
        Package::new("public.cached", "2.0.0")
            .with("rot", 1)
            .tarball(),
    );

    write_file(server.path("v/unreadable/package.json"), "");
    server
        .run(&["import", "v/@acme/own/own-1.0.0.tgz"])
        .success();
    server.run(&["import", "v"]).failure("wrong digest");
    assert_eq!(server.versions("@acme/own"), ["1.0.0", "2.0.0"]);
    assert_eq!(server.json("/@acme/own")["dist-tags"]["latest"], "1.0.0");
    assert_eq!(server.versions("public.cached"), ["1.0.0", "9.0.0"]);
    assert_eq!(uplink.heard(), ["/public.cached"]);
}
