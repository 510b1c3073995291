//! `backup` and `restore`.

use std::fs;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use reqwest::Method;
use serde_json::json;

use crate::support::{
    Package, Ran, Send, Server, Setup, artifact, at_once, binary, damage, eventually, files_under,
    write_file,
};

pub fn at_one_address(setup: Setup) -> Setup {
    setup.args(&["--public-url", "https://registry.test"])
}

/// Gives a token of a user.
pub fn fill(server: &Server) -> String {
    server.publish(&Package::new("a.b", "1.0.0").value_set("v").padded(2 << 20));
    server.publish(&Package::new("a.gone", "1.0.0").value_set("gone"));
    server.unpublish("a.gone");
    server.store(&[artifact("Library", "l", json!({}))]);
    server.store(&[artifact("Library", "l", json!({ "status": "active" }))]);
    server.add_user("ada", &["authors"])
}

/// What a registry that was filled answers, with its ETags.
pub fn answers(server: &Server, token: &str) -> Vec<(String, Vec<u8>)> {
    let paths = [
        "/a.b",
        "/a.b/1.0.0",
        "/fhir/r4/ValueSet",
        "/fhir/r4/Library/l/_history",
        "/syndication/v1/feed.xml",
        "/-/whoami",
    ];
    let requests = paths
        .map(|path| server.with_token(token, Method::GET, path))
        .into_iter()
        .chain([
            server
                .request(Method::GET, "/-/whoami")
                .basic_auth("ada", Some("ada-password")),
            server.as_admin(Method::GET, "/-/api/v1/audit"),
        ]);
    requests
        .map(|request| request.reply().expect(200))
        .map(|reply| (reply.header("etag").to_owned(), reply.body))
        .collect()
}

fn restored(archive: &std::path::Path) -> Server {
    let folder = tempfile::tempdir().unwrap();
    Ran::of(
        binary(&folder, &[])
            .arg("restore")
            .arg(archive)
            .args(["--storage", "storage"]),
    )
    .success();
    at_one_address(Server::with()).start_in(folder)
}

#[test]
fn a_restored_server_gives_the_same_bytes_ids_users_and_feed() {
    let server = at_one_address(Server::with()).start();
    let token = fill(&server);
    server
        .run(&["backup", "--output", "b.tar", "--token", &token])
        .failure("administrators");
    server.run(&["backup", "--output", "b.tar"]).success();
    assert_eq!(
        server
            .path("b.tar")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    assert!(answers(&restored(&server.path("b.tar")), &token) == answers(&server, &token));
}

#[test]
fn backups_and_collections_during_writes_lose_nothing() {
    let server = Server::start();
    let published = AtomicUsize::new(0);
    let running = AtomicUsize::new(1);
    let promised = at_once(4, |role| {
        let mut promised = Vec::new();
        for number in (0..).take_while(|_| running.load(SeqCst) > 0) {
            match role {
                0 => {
                    server.publish(&Package::new("a.b", &format!("1.0.{number}")).value_set("v"));
                    published.fetch_add(1, SeqCst);
                }
                1 => {
                    server.publish(&Package::new("a.passing", "1.0.0").value_set("v"));
                    server.unpublish("a.passing");
                }
                2 => drop(
                    server
                        .as_admin(Method::POST, "/-/api/v1/gc")
                        .reply()
                        .expect(200),
                ),
                _ => {
                    eventually("more is published", || published.load(SeqCst) > 3 * number);
                    promised.push(published.load(SeqCst));
                    let ran = server.run(&["backup", "--output", &format!("{number}.tar")]);
                    running.store(usize::from(ran.succeeded && number < 2), SeqCst);
                    ran.success();
                }
            }
        }
        promised
    });
    server.run(&["verify"]).success();
    for (number, promised) in promised.concat().into_iter().enumerate() {
        let copy = restored(&server.path(&format!("{number}.tar")));
        assert!(copy.versions("a.b").len() >= promised);
        copy.run(&["verify"]).success();
    }
}

#[test]
fn what_a_running_backup_needs_is_deleted_only_after_it() {
    let server = Server::start();
    let blobs = [1, 2, 3].map(|major| {
        server.blob_of(
            &server.publish(&Package::new("a.b", &format!("{major}.0.0")).padded(12 << 20)),
        )
    });
    let mut backup = server
        .as_admin(Method::POST, "/-/api/v1/backup")
        .send()
        .unwrap();
    let mut archive = vec![0; 512];
    backup.read_exact(&mut archive).unwrap();
    server.unpublish("a.b");
    assert_eq!(
        server.run(&["gc", "--json"]).success().json()["postponed"],
        3
    );

    backup.read_to_end(&mut archive).unwrap();
    assert_eq!(
        restored(&write_file(server.path("b.tar"), archive))
            .versions("a.b")
            .len(),
        3
    );
    eventually("they are deleted", || {
        blobs.iter().all(|blob| !blob.exists())
    });
}

#[test]
fn restore_refuses_a_folder_that_is_not_empty_and_any_archive_that_is_not_whole() {
    let server = Server::start();
    fill(&server);
    server.run(&["backup", "--output", "b.tar"]).success();
    server
        .run(&["restore", "b.tar", "--storage", "storage"])
        .failure("not empty");

    let whole = fs::read(server.path("b.tar")).unwrap();
    let changed = |at: usize| [&whole[..at], &[whole[at] ^ 1], &whole[at + 1..]].concat();
    let record = memchr::memmem::find(&whole, b"a.gone").unwrap();
    let summary = memchr::memmem::rfind(&whole, b"summary.json").unwrap();
    for (archive, words) in [
        (changed(whole.len() / 2), "does not match its digest"),
        (changed(record), "at record 2"),
        (whole[..whole.len() / 2].to_vec(), "cut short"),
        (whole[..summary].to_vec(), "summary is missing"),
        (Package::new("a.b", "1.0.0").tarball(), "not a backup"),
    ] {
        write_file(server.path("bad.tar"), archive);
        server
            .run(&["restore", "bad.tar", "--storage", "new"])
            .failure(words);
        assert!(files_under(&server.path("new")).is_empty());
    }
}

#[test]
fn a_backup_of_a_damaged_registry_fails_names_the_package_and_saves_the_rest() {
    let server = Server::start();
    let good = server.publish(&Package::new("a.good", "1.0.0"));
    damage(&server.blob_of(&server.publish(&Package::new("a.bad", "1.0.0"))));
    server
        .run(&["backup", "--output", "b.tar"])
        .failure("a.bad@1.0.0 was damaged");
    assert_eq!(
        restored(&server.path("b.tar")).download("/a.good/1.0.0"),
        good
    );
}
