//! Damaged journals, blobs and derived files.

use std::fs;
use std::io::Read;

use reqwest::Method;

use crate::support::{Package, Server, damage, eventually, files_under, snapshot};

const SEGMENT: &str = "storage/journal/00000000000000000001.log";

fn with_three_versions() -> Server {
    let server = Server::start();
    for version in ["1.0.0", "2.0.0", "3.0.0"] {
        server.publish(&Package::new("a.b", version).value_set("v"));
    }
    server
}

#[test]
fn a_torn_last_record_is_dropped_and_logged() {
    let mut server = with_three_versions();
    server.kill();
    let whole = fs::read(server.path(SEGMENT)).unwrap();
    fs::write(server.path(SEGMENT), &whole[..whole.len() - 100]).unwrap();
    server.restart();
    assert!(server.log().contains("dropped journal record 3"));
    assert_eq!(
        (
            server.versions("a.b").len(),
            server.found("r4/ValueSet").len()
        ),
        (2, 2)
    );
    server.publish(&Package::new("a.b", "3.0.0"));
}

#[test]
fn earlier_damage_stops_the_start_with_its_place_and_cuts_nothing() {
    let mut server = with_three_versions();
    server.kill();
    damage(&server.path(SEGMENT));
    let before = snapshot(&server.path("storage/journal"));
    let ran = Server::with()
        .run_in(&server.folder)
        .failure("damaged at record 2, byte ");
    assert!(
        ran.err.contains("from a backup") && snapshot(&server.path("storage/journal")) == before
    );
}

#[test]
fn one_wrong_bit_in_anything_derived_changes_no_answer() {
    let mut server = with_three_versions();
    let views = |server: &Server| {
        (
            server.versions("a.b"),
            server.json("/fhir/r4/ValueSet?url=https://example.org/ValueSet/v")["entry"]
                .as_array()
                .unwrap()
                .iter()
                .map(|entry| entry["resource"].clone())
                .collect::<Vec<_>>(),
        )
    };
    let before = views(&server);
    for (part, suffix) in [
        ("index", ".store"),
        ("index", ".term"),
        ("index", ".idx"),
        ("index", ".fast"),
        ("packs", ""),
        ("catalog", "/db"),
    ] {
        server.signal("TERM");
        server.wait();
        let files = files_under(&server.path(&format!("storage/{part}")));
        for file in files
            .iter()
            .filter(|file| file.to_str().unwrap().ends_with(suffix))
        {
            let mut bytes = fs::read(file).unwrap();
            // sled's file is mostly empty.
            let middle = memchr::memmem::find(&bytes, b"a.b|2.0.0").unwrap_or(bytes.len() / 2);
            bytes[middle] ^= 1;
            fs::write(file, bytes).unwrap();
        }
        server.restart();
        assert_eq!(views(&server), before, "{part} {suffix}");
    }
    assert!(server.log().contains("fail their checksum"));
}

#[test]
fn a_tarball_that_is_damaged_while_it_is_sent_does_not_end_as_a_whole_response() {
    let server = Server::start();
    let blob = server.blob_of(&server.publish(&Package::new("a.b", "1.0.0").padded(40 << 20)));
    let mut download = server.request(Method::GET, "/a.b/1.0.0").send().unwrap();
    download.read_exact(&mut [0; 1000]).unwrap();
    damage(&blob);
    assert!(download.read_to_end(&mut Vec::new()).is_err());
    server.get("/a.b/1.0.0").expect_error(500, "damaged");
    eventually("it is logged", || {
        server.log().contains("a download broke off")
    });
}

#[test]
fn whatever_is_derived_is_rebuilt_when_it_is_deleted_or_damaged() {
    let mut server = Server::with()
        .args(&["--public-url", "https://registry.test"])
        .start();
    server.publish(
        &Package::new("acme.a", "1.0.0")
            .value_set("v")
            .file("bad.json", "{"),
    );
    server
        .put_envelope(
            "acme.a",
            &Package::new("acme.a", "2.0.0")
                .value_set("v")
                .envelope("next"),
        )
        .expect(201);
    let views = |server: &Server| {
        [
            "/acme.a",
            "/fhir/r4/ValueSet",
            "/-/api/v1/packages/acme.a/1.0.0",
        ]
        .map(|path| server.json(path))
    };
    let before = views(&server);

    for derived in [
        &["catalog"][..],
        &["index"],
        &["packs"],
        &["catalog", "index", "packs"],
    ] {
        for is_deleted in [true, false] {
            server.kill();
            for folder in derived
                .iter()
                .map(|name| server.path(&format!("storage/{name}")))
            {
                if is_deleted {
                    fs::remove_dir_all(folder).unwrap();
                } else {
                    for file in files_under(&folder) {
                        fs::write(file, "not what was here").unwrap();
                    }
                }
            }
            server.restart();
            assert_eq!(views(&server), before, "{derived:?}");
        }
    }
}

#[test]
fn a_damaged_tarball_is_never_served() {
    let mut server = Server::start();
    for (version, size) in [("1.0.0", 1000), ("2.0.0", 2 << 20)] {
        let mut tarball = server.publish(&Package::new("acme.a", version).padded(size));
        let blob = server.blob_of(&tarball);
        tarball[500] ^= 1;
        fs::write(blob, tarball).unwrap();
        server.restart();
        server
            .get(&format!("/acme.a/{version}"))
            .expect_error(500, "damaged");
    }
}
