//! Package documents, as npm and the FHIR clients read them.

use std::io::Read;

use reqwest::Method;
use serde_json::json;

use crate::support::{Package, Send, Server, sha1};

#[test]
fn a_document_has_what_npm_and_the_fhir_clients_read() {
    let server = Server::start();
    let package = Package::new("acme.a", "1.0.0")
        .needs("acme.b", "1.0.x")
        .with("date", "20240105120000")
        .with("devDependencies", json!(null));
    let tarball = server.publish(&package);
    let document = server.json("/acme.a");
    let entry = &document["versions"]["1.0.0"];
    let link = format!("{}/acme.a/-/acme.a-1.0.0.tgz", server.url);

    assert_eq!(document["dist-tags"], json!({ "latest": "1.0.0" }));
    assert_eq!(entry["dependencies"], json!({ "acme.b": "1.0.x" }));
    assert_eq!(
        [&entry["fhirVersion"], &entry["canonical"]],
        ["4.0.1", "https://example.org/acme.a"]
    );
    assert_eq!(
        entry["dist"],
        json!({ "shasum": sha1(&tarball), "integrity": package.integrity(), "tarball": link })
    );
    assert_eq!(entry["date"], document["time"]["1.0.0"]);
    assert!(
        entry["date"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .is_ok()
    );
    assert!(entry.get("devDependencies").is_none() && entry.get("unlisted").is_none());
}

#[test]
fn every_spelling_of_a_name_and_its_tarball_is_served_and_so_is_head() {
    let server = Server::start();
    let tarball = server.publish(&Package::new("@Acme/Core", "1.0.0"));
    for name in [
        "@Acme/Core",
        "@acme/core",
        "@acme%2fcore",
        "@ACME%2FCORE",
        "%40acme%2Fcore",
    ] {
        assert_eq!(server.json(&format!("/{name}/"))["name"], "@Acme/Core");
        for file in [
            "1.0.0",
            "-/core-1.0.0.tgz",
            "-/@acme/Core-1.0.0.tgz",
            "-/@acme%2fcore-1.0.0.tgz",
        ] {
            let path = format!("/{name}/{file}");
            assert_eq!(server.download(&path), tarball, "{path}");
            let head = server.request(Method::HEAD, &path).reply().expect(200);
            assert_eq!(head.header("content-length"), tarball.len().to_string());
        }
    }
    server
        .get("/@acme/core/-/other-1.0.0.tgz")
        .expect_error(404, "core-VERSION.tgz");
    server
        .get("/@acme/core/2.0.0")
        .expect_error(404, "the latest version is 1.0.0");
    server
        .get("/-/no/such/route")
        .expect_error(404, "nothing at");
    assert_eq!(
        server
            .request(Method::PATCH, "/acme.a")
            .reply()
            .expect(405)
            .header("allow"),
        "GET, PUT"
    );
}

#[test]
fn only_an_accept_of_exactly_json_turns_the_tarball_route_into_the_version_document() {
    let server = Server::start();
    let tarball = server.publish(&Package::new("acme.a", "1.0.0"));
    assert_eq!(
        server
            .get_with("/acme.a/1.0.0", "accept", "application/json")
            .json()["version"],
        "1.0.0"
    );
    for accept in [
        "application/json, text/plain, */*",
        "application/octet-stream",
        "text/html, */*; q=0.2",
    ] {
        let reply = server
            .request(Method::GET, "/acme.a/1.0.0")
            .header("accept", accept)
            .header("accept-encoding", "gzip")
            .reply();
        assert_eq!(
            (reply.header("vary"), reply.header("content-encoding")),
            ("Accept", "")
        );
        assert_eq!(reply.body, tarball);
    }
}

#[test]
fn latest_follows_npms_tags_and_is_otherwise_the_highest_stable_version() {
    let server = Server::start();
    let tags = || server.json("/acme.a")["dist-tags"].take();
    let publish = |version, tag| {
        server
            .put_envelope("acme.a", &Package::new("acme.a", version).envelope(tag))
            .expect(201)
    };
    publish("2.0.0-ballot", "ballot");
    assert_eq!(
        tags(),
        json!({ "ballot": "2.0.0-ballot", "latest": "2.0.0-ballot" })
    );
    for version in ["1.10.0", "1.9.0", "3.0.0-ballot"] {
        server.publish(&Package::new("acme.a", version));
    }
    assert_eq!(tags()["latest"], "1.10.0");
    publish("1.0.1", "latest");
    publish("4.0.0", "next");
    assert_eq!(
        tags(),
        json!({ "ballot": "2.0.0-ballot", "latest": "1.0.1", "next": "4.0.0" })
    );
    assert_eq!(server.json("/-/package/acme.a/dist-tags"), tags());
}

#[test]
fn documents_are_abbreviated_compressed_and_revalidated_on_request() {
    let server = Server::start();
    server.publish(
        &Package::new("acme.a", "1.0.0")
            .needs("acme.b", "1.0.0")
            .with("scripts", json!({ "install": "x" })),
    );
    let full = server.get("/acme.a");

    let short = server.get_with(
        "/acme.a",
        "accept",
        "application/vnd.npm.install-v1+json; q=1.0, application/json; q=0.8",
    );
    assert_eq!(
        short.header("content-type"),
        "application/vnd.npm.install-v1+json"
    );
    let members = short.json()["versions"]["1.0.0"]
        .as_object()
        .unwrap()
        .keys()
        .cloned()
        .collect::<Vec<_>>();
    assert_eq!(
        members,
        [
            "name",
            "version",
            "dependencies",
            "dist",
            "hasInstallScript"
        ]
    );

    let mut inflated = Vec::new();
    flate2::read::GzDecoder::new(
        &server
            .get_with("/acme.a", "accept-encoding", "br, gzip")
            .body[..],
    )
    .read_to_end(&mut inflated)
    .unwrap();
    assert_eq!(inflated, full.body);
    assert_eq!(
        server
            .get_with("/acme.a", "accept-encoding", "gzip;q=0")
            .body,
        full.body
    );

    server
        .get_with("/acme.a", "if-none-match", full.header("etag"))
        .expect(304);
    server.publish(&Package::new("acme.a", "1.0.1"));
    server
        .get_with("/acme.a", "if-none-match", full.header("etag"))
        .expect(200);
}

#[test]
fn ranges_are_served_of_small_and_large_tarballs() {
    let server = Server::start();
    for (version, size) in [("1.0.0", 1000), ("2.0.0", 3 << 20)] {
        let tarball = server.publish(&Package::new("acme.a", version).padded(size));
        let path = format!("/acme.a/{version}");
        let length = tarball.len();
        let whole = server.get(&path);
        assert_eq!(whole.body, tarball);
        for (range, part) in [
            ("bytes=10-19", 10..20),
            ("bytes=500-", 500..length),
            ("bytes=-7", length - 7..length),
        ] {
            let reply = server.get_with(&path, "range", range).expect(206);
            assert_eq!(
                reply.header("content-range"),
                format!("bytes {}-{}/{length}", part.start, part.end - 1)
            );
            assert_eq!(reply.body, tarball[part]);
        }
        server
            .get_with(&path, "range", &format!("bytes={length}-"))
            .expect(416);
        server
            .request(Method::GET, &path)
            .header("range", "bytes=0-1")
            .header("if-range", "\"other\"")
            .reply()
            .expect(200);
        server
            .get_with(&path, "if-none-match", whole.header("etag"))
            .expect(304);
    }
}

#[test]
fn links_begin_with_the_public_url_or_else_with_the_host_that_was_asked() {
    let link = |reply: crate::support::Reply| {
        reply.json()["versions"]["1.0 (draft)"]["dist"]["tarball"].take()
    };
    let mut server = Server::start();
    let tarball = server.publish(&Package::new("acme.a", "1.0 (draft)").value_set("v"));
    let file = "acme.a/-/acme.a-1.0%20%28draft%29.tgz";
    assert_eq!(
        link(server.get_with("/acme.a", "host", "registry.test:8080")),
        format!("http://registry.test:8080/{file}")
    );
    assert_eq!(
        link(server.get_with("/acme.a", "host", "a'b")),
        format!("{}/{file}", server.url)
    );
    assert_eq!(
        link(server.get_with("/acme.a", "x-forwarded-host", "forged.test")),
        format!("{}/{file}", server.url)
    );

    server.restart_with(|setup| setup.args(&["--public-url", "https://example.org/fhir/"]));
    for prefix in ["", "/fhir"] {
        assert_eq!(
            link(server.get(&format!("{prefix}/acme.a"))),
            format!("https://example.org/fhir/{file}")
        );
        assert_eq!(server.download(&format!("{prefix}/{file}")), tarball);
        let bundle = server.json(&format!("{prefix}/fhir/r4/ValueSet"));
        assert_eq!(
            bundle["link"][0]["url"],
            "https://example.org/fhir/fhir/r4/ValueSet"
        );
    }
}
