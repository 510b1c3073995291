//! Real packages, with all their oddities.

use std::collections::HashMap;
use std::fs;

use crate::support::tools::{Workstation, corpus, manifest_of};
use crate::support::{Package, Server, StandIn, at_once, column, sha256};

fn rows() -> Vec<HashMap<String, String>> {
    let table = fs::read_to_string(corpus("packages.tsv")).unwrap();
    let mut lines = table.lines().map(|line| line.split('\t').map(str::to_owned));
    let header = lines.next().unwrap();
    lines.map(|cells| header.clone().zip(cells).collect()).collect()
}

fn tarball(row: &HashMap<String, String>) -> Vec<u8> {
    fs::read(corpus("packages").join(&row["file"])).unwrap()
}

#[test]
#[ignore = "needs the corpus"]
fn every_package_publishes_downloads_unchanged_and_has_its_resources() {
    let (server, rows) = (Server::start(), rows());
    assert!(!rows.is_empty());
    at_once(2, |thread| {
        rows.iter().skip(thread).step_by(2).for_each(|row| drop(server.post_tarball(tarball(row)).expect(201)))
    });
    for row in &rows {
        let id = format!("{}/{}", row["name"], row["version"]);
        assert_eq!(sha256(&server.download(&format!("/{id}"))), row["sha256"], "{id}");
        let report = server.report(&id);
        assert_eq!(
            [report["resources"].to_string(), report["examples"].to_string()],
            [&*row["resources"], &*row["examples"]],
            "{id}"
        );
    }

    let profile = server.json("/fhir/packages/hl7.fhir.us.core/6.1.0/StructureDefinition/us-core-patient");
    assert_eq!(profile["version"], "6.1.0");
    let bundle =
        server.json(&format!("/fhir/r4/StructureDefinition?url={}&version=3.1.1", profile["url"].as_str().unwrap()));
    assert_eq!(column(&bundle["entry"], "/resource/version"), ["3.1.1"]);
    for release in ["r3", "r4", "r4b", "r5"] {
        let entry = server.json(&format!("/fhir/{release}/ValueSet?_count=1"))["entry"][0].take();
        assert_eq!(server.json(&entry["fullUrl"].as_str().unwrap().replace(&server.url, "")), entry["resource"]);
    }
}

#[test]
#[ignore = "needs the corpus and npm"]
fn npm_installs_a_whole_chain_through_simplifier() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("hl7.fhir.r4.core", "4.0.1"));
    for row in rows()
        .iter()
        .filter(|row| ["kbv.", "de.basisprofil"].iter().any(|stem| row["name"].to_lowercase().starts_with(stem)))
    {
        uplink.add_tarball(&manifest_of(&tarball(row)), tarball(row));
    }
    let server = Server::proxying(&uplink.url);
    let workstation = Workstation::new(&server, "");
    workstation.run("app", "npm install --prefix . kbv.ita.erp@1.0.1").success();
    assert_eq!(
        workstation.locked("app"),
        ["de.basisprofil.r4", "hl7.fhir.r4.core", "kbv.basis", "kbv.ita.erp", "kbv.ita.for"]
    );
}
