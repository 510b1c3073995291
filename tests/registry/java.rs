//! Replays the requests of the IG Publisher's package client, which cannot be installed from npm or Debian.
//! They are written by hand onto the socket, since that client escapes nothing.

use std::io::{Read, Write};
use std::net::TcpStream;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::support::{Package, Server, StandIn};

/// What releases before 6.10.0 leave the JDK to send. Later ones send no `Accept` for a tarball.
const OLD_ACCEPT: &str =
    "Accept: text/html, image/gif, image/jpeg, */*; q=0.2\r\nUser-Agent: Java/17.0.9\r\n";
const NEW_ACCEPT: &str = "User-Agent: hapi-fhir-tooling-client\r\n";
const JSON_ACCEPT: &str = "Accept: application/json\r\n";

#[track_caller]
fn get(server: &Server, target: &str, headers: &str) -> Vec<u8> {
    let host = server.url.trim_start_matches("http://");
    let mut stream = TcpStream::connect(host).unwrap();
    write!(
        stream,
        "GET {target} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n{headers}\r\n"
    )
    .unwrap();
    let mut response = Vec::new();
    stream.read_to_end(&mut response).unwrap();
    assert!(
        response.starts_with(b"HTTP/1.1 200"),
        "{target}: {}",
        String::from_utf8_lossy(&response)
    );
    response.split_off(
        response
            .windows(4)
            .position(|end| end == b"\r\n\r\n")
            .unwrap()
            + 4,
    )
}

#[track_caller]
fn json(server: &Server, target: &str, headers: &str) -> Value {
    serde_json::from_slice(&get(server, target, headers)).unwrap()
}

fn assert_iso_date(row: &Value) {
    assert!(
        row["date"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .is_ok(),
        "{row}"
    );
}

#[test]
fn both_generations_download_from_both_server_types_with_each_kind_of_credentials() {
    let uplink = StandIn::packages2();
    let private = "[[packages]]\nmatch = \"*\"\naccess = [\"$authenticated\"]";
    let server = Server::with()
        .uplink("packages2", &uplink.url, "")
        .config(private)
        .start();
    let package = |name| {
        Package::new(name, "1.0.0")
            .with("description", "A guide")
            .with("date", "20240105120000")
    };
    let mut held =
        Vec::from(["acme.guide", "@acme/guide"].map(|name| (name, server.publish(&package(name)))));
    held.extend(["hl7.public", "@hl7/public"].map(|name| (name, uplink.add(&package(name)))));
    let credentials = [
        format!("Authorization: Bearer {}\r\n", server.token),
        format!(
            "Authorization: Basic {}\r\n",
            BASE64_STANDARD.encode(format!("admin:{}", server.token))
        ),
        format!("Api-Key: {}\r\n", server.token),
    ];

    for ((name, tarball), credentials) in held
        .iter()
        .flat_map(|held| credentials.iter().map(move |one| (held, one)))
    {
        for generation in [OLD_ACCEPT, NEW_ACCEPT] {
            let headers = format!("{generation}{credentials}");
            let entry = json(&server, &format!("/{name}"), &headers)["versions"]["1.0.0"].take();
            assert!(
                ["version", "name", "fhirVersion", "url", "canonical"]
                    .iter()
                    .all(|key| entry[key].is_string()),
                "{entry}"
            );
            assert_iso_date(&entry);
            // As a `fhir-package` server.
            assert_eq!(get(&server, &format!("/{name}/1.0.0"), &headers), *tarball);
            // As an `npm-package` server.
            let version = json(
                &server,
                &format!("/{name}/1.0.0"),
                &format!("{JSON_ACCEPT}{credentials}"),
            );
            let link = version["dist"]["tarball"]
                .as_str()
                .unwrap()
                .strip_prefix(&server.url)
                .unwrap();
            assert_eq!(get(&server, link, &headers), *tarball);
        }
    }
}

#[test]
fn the_catalog_maps_names_and_canonicals_with_the_exact_match_first() {
    let server = Server::start();
    server.publish(&Package::new("a.acme.guide", "1.0.0"));
    server.publish(
        &Package::new("acme.guide", "1.0.0")
            .needs("acme.base", "2.0.0")
            .with("date", "20240105120000"),
    );
    server.publish(&Package::new("@acme/scoped", "1.0.0"));
    for (query, name) in [
        ("name=acme.guide", "acme.guide"),
        ("name=@acme/scoped&", "@acme/scoped"),
        (
            "pkgcanonical=https://example.org/acme.guide&fhirversion=4.0.1&prerelease=true",
            "acme.guide",
        ),
        ("dependency=acme.base|2.0.0", "acme.guide"),
    ] {
        let row = json(&server, &format!("/catalog?{query}"), OLD_ACCEPT)[0].take();
        assert_eq!(
            [&row["name"], &row["version"], &row["fhirVersion"]],
            [name, "1.0.0", "4.0.1"]
        );
        assert_eq!(row["canonical"], format!("https://example.org/{name}"));
        assert_iso_date(&row);
        get(
            &server,
            row["url"]
                .as_str()
                .unwrap()
                .strip_prefix(&server.url)
                .unwrap(),
            NEW_ACCEPT,
        );
    }
}
