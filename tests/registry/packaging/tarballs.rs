//! `$package` as an npm package, and the command that saves one.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};

use crate::support::artifacts::*;
use crate::support::terms::{all_of, code_system, url, value_set, with};
use crate::support::tools::{Workstation, build_with_sushi, fetched};
use crate::support::{Server, column, write_file};

fn stocked() -> Server {
    let server = Server::start();
    server.store(&[
        library("root", "1.02.0", &["set", "absent"]),
        value_set("set", "1", all_of("codes")),
        code_system("codes", "1", &["a"]),
    ]);
    server
}

fn tarball(server: &Server, query: &str) -> Vec<u8> {
    server
        .get_with(
            &format!("/fhir/r4/$package?url={}", url(query)),
            "accept",
            "application/gzip",
        )
        .expect(200)
        .body
}

fn files_of(tarball: &[u8]) -> BTreeMap<String, Value> {
    let mut archive = tar::Archive::new(flate2::read::GzDecoder::new(tarball));
    let entries = archive.entries().unwrap().map(Result::unwrap);
    entries
        .map(|entry| {
            (
                entry.path().unwrap().display().to_string(),
                serde_json::from_reader(entry).unwrap(),
            )
        })
        .collect()
}

#[test]
fn the_tarball_is_a_fhir_package_with_the_same_bytes_each_time() {
    let mut server = stocked();
    let first = tarball(&server, "root&capability=executable,computable");
    server.restart();
    assert!(first == tarball(&server, "root&capability=executable,computable"));

    let files = files_of(&first);
    let manifest = &files["package/package.json"];
    assert_eq!(
        [
            &manifest["name"],
            &manifest["version"],
            &manifest["fhirVersions"][0]
        ],
        ["org.example.root", "1.2.0", "4.0.1"]
    );
    let indexed = column(&files["package/.index.json"]["files"], "/filename");
    assert_eq!(
        indexed,
        [
            "ImplementationGuide-org.example.root.json",
            "Library-root-1.02.0.json",
            "ValueSet-set.json",
            "CodeSystem-codes.json"
        ]
    );
    assert_eq!(files.len(), indexed.len() + 2);

    let other = Server::start();
    other.post_tarball(first).expect(201);
    assert_eq!(other.packaged("root"), server.packaged("root"));
}

#[test]
fn two_versions_with_one_id_get_a_file_each() {
    let server = Server::start();
    for version in ["1", "2"] {
        let same_id = with(library("twice", version, &[]), json!({ "id": "same" }));
        server.publish(
            &crate::support::Package::new("twice", &format!("{version}.0.0")).resource(&same_id),
        );
    }
    server.store(&[library("root", "1", &["twice|1", "twice|2"])]);
    let other = Server::start();
    other.post_tarball(tarball(&server, "root")).expect(201);
    assert_eq!(other.packaged("root"), ["root|1", "twice|1", "twice|2"]);
}

#[test]
fn the_command_writes_a_bundle_or_a_tarball_by_the_files_extension() {
    let server = stocked();
    let run =
        |id: &str, more: &[&str]| server.run(&[&["package", &url(id), "--output"], more].concat());
    assert!(
        run("root", &["out.JSON"])
            .success()
            .err
            .contains("unresolved: https://example.org/absent")
    );
    let bundle = serde_json::from_slice(&fs::read(server.path("out.JSON")).unwrap()).unwrap();
    assert_eq!(labels(&bundle), ["root|1.02.0", "set|1", "codes|1"]);
    run("root|1.02.0", &["out.tgz"]).success();
    assert!(fs::read(server.path("out.tgz")).unwrap() == tarball(&server, "root"));

    run("root", &["out.zip"]).failure("end its name in .json or .tgz");
    run("root", &["new.json", "--strict"]).failure("cannot be resolved");
    run("absent", &["new.json"]).failure("there is no artifact");
    assert!(!server.path("new.json").exists());
}

#[test]
#[ignore = "needs npm and SUSHI"]
fn what_was_written_over_fhir_reaches_npm_and_sushi() {
    let server = Server::start();
    let profile = json!({ "resourceType": "ValueSet", "id": "colours", "name": "Colours", "url": url("colours"), "version": "1.0.0", "status": "active" });
    let entries =
        json!([{ "resource": profile, "request": { "method": "PUT", "url": "ValueSet/colours" } }]);
    let bundle = json!({ "resourceType": "Bundle", "type": "transaction", "entry": entries });
    crate::support::Send::reply(
        server
            .as_admin(reqwest::Method::POST, "/fhir/r5")
            .json(&bundle),
    )
    .expect(200);
    let author = Workstation::new(&server, &server.token);
    let file = author.path("colours.tgz").display().to_string();
    server
        .run(&[
            "package",
            &url("colours"),
            "-o",
            &file,
            "-p",
            "packageName=acme.colours",
        ])
        .success();
    author.run("", "npm publish ./colours.tgz").success();

    write_file(author.path("app/package.json"), "{}");
    author.run("app", "npm install acme.colours").success();
    assert!(
        author
            .path("app/node_modules/acme.colours/ValueSet-colours.json")
            .exists()
    );

    server
        .post_tarball(fs::read(fetched("hl7.fhir.r5.core-5.0.0.tgz")).unwrap())
        .expect(201);
    let settings = "canonical: https://example.org/user\nstatus: draft\nversion: 0.1.0\nfhirVersion: 5.0.0\nFSHOnly: true\n";
    write_file(
        author.path("guide/sushi-config.yaml"),
        format!("{settings}dependencies:\n  acme.colours: 1.0.0\n"),
    );
    write_file(
        author.path("guide/input/fsh/flag.fsh"),
        "Profile: Coloured\nParent: Flag\n* code from Colours\n",
    );
    build_with_sushi(&server, "", &author.path("guide"));
    let built = fs::read_to_string(
        author.path("guide/fsh-generated/resources/StructureDefinition-Coloured.json"),
    )
    .unwrap();
    assert!(built.contains(&url("colours")));
}
