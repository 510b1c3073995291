//! Uploads that are malformed, hostile or too large.

use std::io::{Read, Write};
use std::net::TcpStream;

use reqwest::Method;
use serde_json::json;
use tar::EntryType;

use crate::support::{Package, Send, Server, column, eventually, files_under, gzip, noise};

fn assert_nothing_is_stored(server: &Server) {
    assert_eq!(server.json("/catalog"), json!([]));
    assert!(files_under(&server.path("storage/blobs")).is_empty());
    eventually("nothing is staged", || {
        files_under(&server.path("storage/staging")).is_empty()
    });
}

#[test]
fn what_is_not_a_package_is_refused_with_its_cause() {
    let server = Server::start();
    let good = Package::new("acme.a", "1.0.0").padded(5000);
    let whole = good.tarball();
    let with_manifest = |text: &str| Package::plain("", "").file("package.json", text).tarball();
    let mut without_manifest = good.clone();
    without_manifest.manifest.take();
    for (body, words) in [
        (Vec::new(), "empty"),
        (b"PK\x03\x04".to_vec(), "zip"),
        (gzip(&noise(2000)), "not a gzipped tar"),
        (whole[..whole.len() / 2].to_vec(), "cut short"),
        (whole[..whole.len() - 4].to_vec(), "cut short"),
        (without_manifest.tarball(), "package/package.json"),
        (with_manifest("{"), "not valid JSON"),
        (
            with_manifest(r#"{"name": "a.b"}"#),
            "\"version\" is missing",
        ),
        (
            good.clone().with("name", "../../outside").tarball(),
            "not a valid package name",
        ),
        (good.clone().with("name", "Catalog").tarball(), "reserved"),
        (good.clone().with("version", "1.0.x").tarball(), "range"),
        (
            good.clone().with("version", "../1").tarball(),
            "not a valid version",
        ),
    ] {
        server.post_tarball(body).expect_error(400, words);
    }
    server
        .put_envelope("fhir", &good.envelope("latest"))
        .expect_error(400, "reserved");
    server
        .as_admin(Method::PUT, "/acme.a")
        .body(whole)
        .reply()
        .expect_error(400, "POST /publish");
    assert_nothing_is_stored(&server);
}

#[test]
fn links_and_paths_that_lead_outside_are_skipped_and_never_written() {
    let server = Server::start();
    let outside = server.path("outside.json").display().to_string();
    let resource = r#"{"resourceType": "Patient"}"#;
    let package = Package::new("acme.a", "1.0.0")
        .entry("package/../../outside.json", EntryType::Regular, resource)
        .entry(&outside, EntryType::Regular, resource)
        .entry("package/soft.json", EntryType::Symlink, "../admin-token")
        .entry("package/hard.json", EntryType::Link, "package/package.json");
    server.publish(&package);

    let report = server.report("acme.a/1.0.0");
    assert_eq!(report["resources"], 0);
    assert_eq!(
        column(&report["skipped"], "/path"),
        [
            &outside,
            "package/../../outside.json",
            "package/hard.json",
            "package/soft.json"
        ]
    );
    assert!(
        files_under(server.folder.path())
            .iter()
            .all(|file| !file.ends_with("outside.json"))
    );
}

#[test]
fn passing_a_limit_is_refused_with_the_name_of_its_setting() {
    let limits = "[limits]\nmax_upload_size = \"200KB\"\nmax_unpacked_size = \"1MB\"\nmax_entries = 10\n\
                  max_file_size = \"400KB\"\nmax_json_depth = 8";
    let server = Server::with().config(limits).start();
    let package = || Package::new("acme.a", "1.0.0");
    let files = |count, size| {
        (0..count).fold(package(), |package, index| {
            package.file(&format!("{index}.bin"), vec![0; size])
        })
    };
    let nested = |depth: usize| {
        format!(
            r#"{{"resourceType": "Basic", "x": {}{}}}"#,
            "[".repeat(depth - 1),
            "]".repeat(depth - 1)
        )
    };
    for (package, setting) in [
        (package().padded(300_000), "max_upload_size"),
        (files(4, 300_000), "max_unpacked_size"),
        (files(10, 1), "max_entries"),
        (files(1, 500_000), "max_file_size"),
        (package().file("deep.json", nested(9)), "max_json_depth"),
    ] {
        server
            .post_tarball(package.tarball())
            .expect_error(413, setting);
        server
            .put_envelope("acme.a", &package.envelope("latest"))
            .expect_error(413, setting);
    }
    let of_unknown_length =
        reqwest::blocking::Body::new(std::io::Cursor::new(package().padded(300_000).tarball()));
    server
        .as_admin(Method::POST, "/publish")
        .body(of_unknown_length)
        .reply()
        .expect_error(413, "max_upload_size");
    assert_nothing_is_stored(&server);
    server.publish(&files(8, 1).file("deep.json", nested(8)));
}

pub fn begin_upload(server: &Server, length: u64) -> TcpStream {
    let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    let authorization = format!("Authorization: Bearer {}", server.token);
    write!(
        stream,
        "POST /publish HTTP/1.1\r\nHost: a\r\n{authorization}\r\nContent-Length: {length}\r\n\r\n"
    )
    .unwrap();
    stream
}

#[test]
fn an_upload_that_announces_too_much_is_refused_before_it_is_sent() {
    let server = Server::start();
    let mut status = [0; 12];
    begin_upload(&server, 2 << 30)
        .read_exact(&mut status)
        .unwrap();
    assert_eq!(&status, b"HTTP/1.1 413");
}

#[test]
fn an_abandoned_upload_leaves_nothing_behind() {
    let server = Server::start();
    let mut stream = begin_upload(&server, 1 << 20);
    stream.write_all(&noise(300_000)).unwrap();
    eventually("the upload is staged", || {
        !files_under(&server.path("storage/staging")).is_empty()
    });
    drop(stream);
    assert_nothing_is_stored(&server);
}

#[test]
fn ctrl_c_lets_an_open_upload_finish_and_exits_cleanly() {
    let mut server = Server::start();
    let tarball = Package::new("acme.a", "1.0.0").padded(300_000).tarball();
    let mut stream = begin_upload(&server, tarball.len() as u64);
    stream.write_all(&tarball[..1000]).unwrap();
    eventually("the upload is staged", || {
        !files_under(&server.path("storage/staging")).is_empty()
    });
    server.signal("INT");
    eventually("the server is stopping", || {
        server.log().contains("stopping")
    });

    stream.write_all(&tarball[1000..]).unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 201");
    drop(stream);
    assert!(server.wait().success());
    server.restart();
    assert_eq!(server.download("/acme.a/1.0.0"), tarball);
}

#[test]
fn json_nested_far_too_deep_harms_nothing_wherever_it_stands() {
    let server = Server::start();
    let deep = format!("{}{}", "[".repeat(200_000), "]".repeat(200_000));
    let package = Package::new("acme.a", "1.0.0");
    let in_file = |path| {
        package.clone().file(
            path,
            format!(r#"{{"resourceType":"Basic","name":"a.b","version":"1","x":{deep}}}"#),
        )
    };
    server
        .post_tarball(in_file("deep.json").tarball())
        .expect_error(413, "512");
    server
        .post_tarball(in_file("package.json").tarball())
        .expect_error(413, "512");
    server
        .as_admin(Method::PUT, "/acme.a")
        .body(format!(r#"{{"x":{deep}}}"#))
        .reply()
        .expect(400);
    assert_nothing_is_stored(&server);
}
