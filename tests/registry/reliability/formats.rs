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
    let actions: BTreeSet<_> = column(&server.run(&["audit", "--json"]).json(), "/action")
        .into_iter()
        .collect();
    let every_kind = "add-user cache change-token change-user create-token deprecate evict follow import pin publish purge \
                      remove-user retract revoke-token set-owners tag unpublish untag write-resources";
    assert_eq!(
        actions.into_iter().collect::<Vec<_>>().join(" "),
        every_kind
    );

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
    for name in ["up.evicted", "up.purged", "fed.retracted", "acme.gone"] {
        server.get(&format!("/{name}/1.0.0")).expect(404);
    }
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

    let server = Server::start();
    let newer = |name: &str| {
        let mut bytes = fs::read(fixture(name)).unwrap();
        let at = memchr::memmem::find(&bytes, b"\"format\": 1").unwrap();
        bytes[at + 10] = b'2';
        write_file(folder.path().join(name), bytes)
            .display()
            .to_string()
    };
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

const SEGMENT: &str = "storage/journal/00000000000000000001.log";

/// What a release says of the record that [`make_record_26_unknown`] alters.
const RECORD_26_IS_NEWER: &str = "journal record 26 (kind \"signed\", format 1) was written by a \
                                  newer fhir-registry; upgrade this one";

/// Gives the fixtures' one `pinned` record a kind that no release knows, and a sound checksum. The
/// file keeps its length, so it may be a segment or a backup.
fn make_record_26_unknown(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let kind_at = memchr::memmem::find(&bytes, br#"{"pinned":{"#).unwrap() + 2;
    bytes[kind_at..kind_at + 6].copy_from_slice(b"signed");

    let start = memchr::memrchr(b'\n', &bytes[..kind_at]).unwrap() + 1;
    let end = kind_at + memchr::memchr(b'\n', &bytes[kind_at..]).unwrap();
    let checksum = format!("{:08x}", crc32fast::hash(&bytes[start + 9..end]));
    bytes[start..start + 8].copy_from_slice(checksum.as_bytes());
    fs::write(file, bytes).unwrap();
}

/// The storage folder's files, less the two that only say which process is running.
fn stored_files(folder: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let mut files = snapshot(&folder.join("storage"));
    files.retain(|(path, _)| !path.ends_with("lock") && !path.ends_with("server-url"));
    files
}

#[test]
fn a_newer_last_record_stops_the_start_and_is_not_dropped_as_torn() {
    let pinned = json!({ "pinned": { "name": "up.pinned", "version": "1.0.0" } });
    for (format, change, kind) in [
        (1, json!({ "signed": {} }), "signed"),
        (
            1,
            json!({ "account": { "locked": "ada" } }),
            "account.locked",
        ),
        (2, pinned, "pinned"),
    ] {
        let record = json!({
            "format": format,
            "position": 33,
            "time": "2026-12-23T00:00:00Z",
            "change": change,
        });
        let record = record.to_string();
        let checksum = crc32fast::hash(record.as_bytes());

        let folder = with_stored_folder();
        let segment = folder.path().join(SEGMENT);
        let earlier = fs::read_to_string(&segment).unwrap();
        write_file(segment, format!("{earlier}{checksum:08x} {record}\n"));
        let before = stored_files(folder.path());

        Server::with().run_in(&folder).failure(&format!(
            "journal record 33 (kind \"{kind}\", format {format}) was written by a newer \
             fhir-registry; upgrade this one"
        ));
        assert!(stored_files(folder.path()) == before);
    }
}

#[test]
fn a_newer_record_stops_the_start_though_the_catalog_is_past_it() {
    let mut server = Server::with().start_in(with_stored_folder());
    server.signal("TERM");
    server.wait();
    make_record_26_unknown(&server.path(SEGMENT));
    // The record is then not even in the last segment.
    write_file(server.path("storage/journal/00000000000000000033.log"), "");
    let before = stored_files(server.folder.path());

    Server::with()
        .run_in(&server.folder)
        .failure(RECORD_26_IS_NEWER);
    assert!(stored_files(server.folder.path()) == before);
}

#[test]
fn verify_and_gc_stop_at_a_newer_record_and_change_nothing() {
    let server = Server::with().start_in(with_stored_folder());
    make_record_26_unknown(&server.path(SEGMENT));
    let truth = || ["storage/journal", "storage/blobs"].map(|part| snapshot(&server.path(part)));
    let before = truth();

    server.run(&["verify"]).failure(RECORD_26_IS_NEWER);
    server
        .run(&["verify", "--repair"])
        .failure(RECORD_26_IS_NEWER);
    server.run(&["gc"]).failure(RECORD_26_IS_NEWER);

    assert!(truth() == before);
    assert!(!server.log().contains("rebuilding"));
}

#[test]
fn a_backup_with_a_newer_record_is_not_restored() {
    let folder = tempfile::tempdir().unwrap();
    let bytes = fs::read(fixture("backup.tar")).unwrap();
    let backup = write_file(folder.path().join("newer.tar"), bytes);
    make_record_26_unknown(&backup);

    Ran::of(binary(&folder, &[]).arg("restore").arg(backup)).failure(RECORD_26_IS_NEWER);
    assert!(!folder.path().join("storage").exists());
}

/// This is what lets the release before go on reading a registry that uses no newer feature.
#[test]
fn starting_publishing_and_backing_up_raise_no_format() {
    let server = Server::with().start_in(with_stored_folder());
    server.publish(&Package::new("acme.guide", "2.0.0"));
    server.run(&["backup", "--output", "b.tar"]).success();

    let identity = "storage/journal/identity.json";
    assert_eq!(
        fs::read(server.path(identity)).unwrap(),
        fs::read(fixture(identity)).unwrap()
    );
    let journal = fs::read_to_string(server.path(SEGMENT)).unwrap();
    let last_record = journal.lines().last().unwrap();
    assert!(last_record.contains(r#" {"format":1,"position":33,"#));
    let backup = fs::read(server.path("b.tar")).unwrap();
    assert!(memchr::memmem::find(&backup, b"\"format\": 1,").is_some());
}
