//! `tests/fixtures` has what earlier releases wrote. Later ones must go on reading it, so it never changes.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::json;

use crate::support::{
    Package, Ran, Send, Server, binary, column, files_under, sha256, snapshot, write_file,
};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures/format-1")
        .join(name)
}

fn with_stored_folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (file, bytes) in snapshot(&fixture("storage")) {
        write_file(
            folder.path().join(file.strip_prefix(fixture("")).unwrap()),
            bytes,
        );
    }
    folder
}

fn has_all_that_was_stored(server: &Server) {
    server.run(&["verify"]).success();
    let actions = BTreeSet::from_iter(column(&server.run(&["audit", "--json"]).json(), "/action"));
    let every_kind = "add-user cache change-token change-user create-token deprecate evict follow import pin publish purge \
                      remove-user retract revoke-token set-owners tag unpublish untag write-resources";
    assert_eq!(Vec::from_iter(actions).join(" "), every_kind);

    let document = server.json("/acme.guide");
    assert_eq!(server.versions("acme.guide"), ["1.0.0", "1.1.0"]);
    assert_eq!(
        document["dist-tags"],
        json!({ "latest": "1.1.0", "stable": "1.0.0" })
    );
    assert_eq!(
        [
            &document["versions"]["1.0.0"]["deprecated"],
            &document["maintainers"][0]["name"]
        ],
        ["use 1.1.0", "ada"]
    );
    for held in [
        "acme.guide/1.0.0",
        "acme.guide/1.1.0",
        "up.pinned/1.0.0",
        "up.imported/1.0.0",
        "fed.kept/1.0.0",
    ] {
        assert_eq!(
            server.report(held)["sha256"],
            sha256(&server.download(&format!("/{held}")))
        );
    }
    ["up.evicted", "up.purged", "fed.retracted", "acme.gone"]
        .iter()
        .for_each(|name| drop(server.get(&format!("/{name}/1.0.0")).expect(404)));
    server
        .post_tarball(Package::new("acme.gone", "1.0.0").tarball())
        .expect_error(422, "was unpublished");

    assert_eq!(
        server.json("/fhir/r4/ValueSet/acme.guide-6b4f343e2afbf9db906b")["version"],
        "1.0.0"
    );
    assert_eq!(
        column(
            &server.json("/fhir/r4/Library/l/_history")["entry"],
            "/resource/status"
        ),
        ["active", "draft"]
    );
    server.get("/fhir/r4/Basic/deleted").expect(410);
    assert_eq!(
        server
            .found("r4/Library?url=https://example.org/followed")
            .len(),
        1
    );
    assert!(
        server
            .get("/syndication/v1/feed.xml")
            .text()
            .contains("urn:uuid:07411ea2-c811-435b-8d90-6e6a78270ddd")
    );

    assert_eq!(
        server
            .request(Method::GET, "/-/whoami")
            .basic_auth("ada", Some("new-password"))
            .reply()
            .json()["username"],
        "ada"
    );
    assert_eq!(
        server
            .whoami("fhr_25c739b4908e109e3213bb829057c0ebd5e6824ef08072aceaa7225d53405da2")
            .json()["username"],
        "ada"
    );
    assert_eq!(
        column(&server.run(&["user", "list", "--json"]).json(), "/teams/0"),
        ["authors"]
    );
    server.publish(&Package::new("acme.guide", "2.0.0"));
}

#[test]
fn a_storage_folder_of_format_1_opens_whole() {
    has_all_that_was_stored(&Server::with().start_in(with_stored_folder()));
}

#[test]
fn a_backup_of_format_1_is_restored_whole() {
    let folder = tempfile::tempdir().unwrap();
    Ran::of(
        binary(&folder, &[])
            .arg("restore")
            .arg(fixture("backup.tar")),
    )
    .success();
    has_all_that_was_stored(&Server::with().start_in(folder));
}

#[test]
fn an_export_of_format_1_is_imported() {
    let server = Server::start();
    server
        .run(&["import".as_ref(), fixture("export.tar").as_os_str()])
        .success();
    assert!(server.holds("acme.guide/1.1.0"));
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let folder = with_stored_folder();
    write_file(
        folder.path().join("storage/journal/identity.json"),
        r#"{"format": 2}"#,
    );
    let before = snapshot(folder.path());
    Server::with()
        .run_in(&folder)
        .failure("storage format 2, which is newer");
    assert!(snapshot(folder.path()) == before);

    let (server, newer) = (Server::start(), |name: &str| {
        let mut bytes = fs::read(fixture(name)).unwrap();
        let at = memchr::memmem::find(&bytes, b"\"format\": 1").unwrap();
        bytes[at + 10] = b'2';
        write_file(folder.path().join(name), bytes)
            .display()
            .to_string()
    });
    server
        .run(&["restore", &newer("backup.tar"), "--storage", "restored"])
        .failure("backup format 2, which is newer");
    server
        .run(&["import", &newer("export.tar")])
        .failure("export format 2, which is newer");
    assert!(
        !server.path("restored").exists() && files_under(&server.path("storage/blobs")).is_empty()
    );
}
