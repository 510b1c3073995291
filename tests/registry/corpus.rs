//! Real packages, with all their oddities.

use std::collections::HashMap;
use std::fs;

use crate::support::tools::{Workstation, corpus, manifest_of};
use crate::support::{Package, Send, Server, StandIn, at_once, column, files_under, sha256};
use reqwest::Method;
use serde_json::Value;

fn rows() -> Vec<HashMap<String, String>> {
    let table = fs::read_to_string(corpus("packages.tsv")).unwrap();
    let mut lines = table
        .lines()
        .map(|line| line.split('\t').map(str::to_owned));
    let header = lines.next().unwrap();
    lines
        .map(|cells| header.clone().zip(cells).collect())
        .collect()
}

fn tarball(row: &HashMap<String, String>) -> Vec<u8> {
    fs::read(corpus("packages").join(&row["file"])).unwrap()
}

#[test]
#[ignore = "needs the corpus"]
fn every_package_publishes_downloads_unchanged_and_has_its_resources() {
    let server = Server::start();
    let rows = rows();
    assert!(!rows.is_empty());
    at_once(2, |thread| {
        for row in rows.iter().skip(thread).step_by(2) {
            server.post_tarball(tarball(row)).expect(201);
        }
    });
    for row in &rows {
        let id = format!("{}/{}", row["name"], row["version"]);
        assert_eq!(
            sha256(&server.download(&format!("/{id}"))),
            row["sha256"],
            "{id}"
        );
        let report = server.report(&id);
        assert_eq!(
            [
                report["resources"].to_string(),
                report["examples"].to_string()
            ],
            [&*row["resources"], &*row["examples"]],
            "{id}"
        );
    }

    let profile =
        server.json("/fhir/packages/hl7.fhir.us.core/6.1.0/StructureDefinition/us-core-patient");
    assert_eq!(profile["version"], "6.1.0");
    let bundle = server.json(&format!(
        "/fhir/r4/StructureDefinition?url={}&version=3.1.1",
        profile["url"].as_str().unwrap()
    ));
    assert_eq!(column(&bundle["entry"], "/resource/version"), ["3.1.1"]);
    for release in ["r3", "r4", "r4b", "r5"] {
        let entry = server.json(&format!("/fhir/{release}/ValueSet?_count=1"))["entry"][0].take();
        assert_eq!(
            server.json(&entry["fullUrl"].as_str().unwrap().replace(&server.url, "")),
            entry["resource"]
        );
    }
}

#[test]
#[ignore = "needs the corpus and npm"]
fn npm_installs_a_whole_chain_through_simplifier() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("hl7.fhir.r4.core", "4.0.1"));
    for row in rows().iter().filter(|row| {
        ["kbv.", "de.basisprofil"]
            .iter()
            .any(|stem| row["name"].to_lowercase().starts_with(stem))
    }) {
        uplink.add_tarball(&manifest_of(&tarball(row)), tarball(row));
    }
    let server = Server::proxying(&uplink.url);
    let workstation = Workstation::new(&server, "");
    workstation
        .run("app", "npm install --prefix . kbv.ita.erp@1.0.1")
        .success();
    assert_eq!(
        workstation.locked("app"),
        [
            "de.basisprofil.r4",
            "hl7.fhir.r4.core",
            "kbv.basis",
            "kbv.ita.erp",
            "kbv.ita.for"
        ]
    );
}

fn artifact_bundles() -> Vec<(String, Value)> {
    let files = files_under(&corpus("artifacts"))
        .into_iter()
        .filter(|file| {
            file.extension()
                .is_some_and(|extension| extension == "json")
        });
    let read = files.map(|file| {
        (
            file.display().to_string(),
            serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap(),
        )
    });
    read.filter(|(_, content)| content["resourceType"] == "Bundle")
        .collect()
}

/// Posts a bundle as the CRMI guide's curl command does, and reads every entry back.
fn load_and_compare(server: &Server, file: &str, bundle: &Value) {
    let base = if file.contains(".r5.") {
        "/fhir/r5/"
    } else {
        "/fhir/r4/"
    };
    let request = server
        .as_admin(Method::POST, base)
        .header("content-type", "application/x-www-form-urlencoded");
    let response = request.body(bundle.to_string()).reply().expect(200).json();
    let sent = bundle["entry"].as_array().unwrap();
    let locations = column(&response["entry"], "/response/location");
    assert_eq!(sent.len(), locations.len());
    for (entry, location) in sent.iter().zip(locations) {
        let [sent, stored] = [
            entry["resource"].clone(),
            server.json(&format!("{base}{location}")),
        ]
        .map(|mut resource| {
            resource
                .as_object_mut()
                .unwrap()
                .retain(|key, _| key != "id" && key != "meta");
            resource
        });
        assert!(sent == stored, "{location} of {file} has changed");
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_bundle_loads_and_reads_back_as_it_was_sent_and_the_2021_measures_load_together() {
    let bundles = artifact_bundles();
    let together = Server::start();
    assert!(bundles.len() > 10);
    for (file, bundle) in &bundles {
        load_and_compare(&Server::start(), file, bundle);
        if file.contains("/measures/") && !file.contains("CMS") {
            load_and_compare(&together, file, bundle);
        }
    }
    assert_eq!(together.json("/fhir/r4/Measure?_summary=count")["total"], 3);
}

#[test]
#[ignore = "needs the corpus"]
fn loading_in_two_orders_gives_the_same_ids_and_answers() {
    let answers = at_once(2, |reversed| {
        let server = Server::with()
            .args(&["--public-url", "https://registry.test"])
            .start();
        let mut rows = rows();
        if reversed == 1 {
            rows.reverse();
        }
        for row in rows.iter() {
            server.post_tarball(tarball(row)).expect(201);
        }
        [
            "/fhir/r4?_count=1000&_elements=url",
            "/fhir/r4/StructureDefinition?type=Patient&_sort=url,-version&_summary=true&_count=200",
            "/fhir/r4/ValueSet?title:contains=großen,pression&_elements=title",
            "/fhir/packages/kbv.ita.erp/1.0.1/StructureDefinition?_count=500&_elements=url",
            "/-/api/v1/canonicals?url=http://hl7.org/fhir/us/core/StructureDefinition/us-core-patient",
        ]
        .map(|path| server.download(path))
    });
    assert!(answers[0] == answers[1]);
}
