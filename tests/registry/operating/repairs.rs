//! `verify`, its repairs, and `gc`.

use std::fs;

use reqwest::Method;
use serde_json::json;

use super::backups::fill;
use crate::support::{
    ADMIN_TOKEN, Package, Send, Server, StandIn, artifact, at_once, column, damage, files_under,
    sha256, write_file,
};

#[test]
fn verify_names_damaged_packages_and_a_cached_one_is_fetched_again_and_a_published_one_imported() {
    let uplink = StandIn::simplifier();
    let cached = uplink.add(&Package::new("a.cached", "1.0.0").value_set("v"));
    let server = Server::proxying(&uplink.url);
    let own = server.publish(&Package::new("a.own", "1.0.0").value_set("w"));
    for path in ["/a.cached/1.0.0", "/a.cached/1.0.0", "/a.own/1.0.0"] {
        server.download(path);
    }
    server.run(&["verify"]).success();

    damage(&server.blob_of(&own));
    fs::remove_file(server.blob_of(&cached)).unwrap();
    let mut named = column(
        &server.run(&["verify", "--json"]).failure("--repair").json()["problems"],
        "/subject",
    );
    named.sort();
    assert_eq!(named, ["a.cached@1.0.0", "a.own@1.0.0"]);

    let ran = server
        .run(&["verify", "--repair"])
        .failure("a.own@1.0.0 is damaged; `import`");
    assert!(
        ran.out.contains("repaired: a.cached@1.0.0")
            && fs::read(server.blob_of(&cached)).unwrap() == cached
    );
    server
        .run(&[
            "import".as_ref(),
            write_file(server.path("own.tgz"), &own).as_os_str(),
        ])
        .success();
    server.run(&["verify"]).success();
    assert_eq!(server.download("/a.own/1.0.0"), own);
}

#[test]
fn verify_finds_and_rebuilds_what_is_derived_while_the_server_runs() {
    let server = Server::start();
    fill(&server);
    for (part, suffix, words) in [
        ("packs", "", "the pack of a.b@1.0.0"),
        ("index", ".store", "the search index"),
        ("index", "meta.json", "the search index"),
    ] {
        let files = files_under(&server.path(&format!("storage/{part}")));
        for file in files
            .iter()
            .filter(|file| file.to_str().unwrap().ends_with(suffix))
        {
            if suffix == "meta.json" {
                fs::write(file, "{").unwrap();
            } else {
                damage(file);
            }
        }
        server.run(&["verify"]).failure(words);
        server.run(&["verify", "--repair"]).success();
        server.run(&["verify"]).success();
        assert_eq!(
            [server.found("r4/ValueSet"), server.found("r4/Library")],
            [["v"], ["l"]]
        );
    }
}

#[test]
fn verify_notices_an_index_that_lacks_a_package_and_damage_in_the_journal() {
    let mut server = Server::start();
    let tarball = server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    server.kill();
    for part in ["storage/index", "storage/packs"] {
        fs::remove_dir_all(server.path(part)).unwrap();
    }
    fs::remove_file(server.blob_of(&tarball)).unwrap();
    server.restart();
    write_file(server.blob_of(&tarball), tarball);
    assert!(
        server
            .run(&["verify"])
            .failure("damaged")
            .out
            .contains("differs from the journal for a.b@1.0.0")
    );
    server.run(&["verify", "--repair"]).success();
    assert_eq!(server.found("r4/ValueSet"), ["v"]);

    damage(&server.path("storage/journal/00000000000000000001.log"));
    server
        .run(&["verify", "--repair"])
        .failure("journal is damaged at record 1");
}

#[test]
fn verify_raises_no_alarm_beside_writes() {
    let server = Server::start();
    at_once(3, |role| {
        for number in 0..15 {
            match role {
                0 => drop(server.run(&["verify"]).success()),
                1 => server.store(&[artifact("Library", &format!("l{number}"), json!({}))]),
                _ => {
                    server.publish(&Package::new("a.b", "1.0.0").value_set("v"));
                    server.unpublish("a.b");
                }
            }
        }
    });
}

#[test]
fn gc_frees_what_nothing_refers_to_and_only_that() {
    let server = Server::start();
    let token = fill(&server);
    let stranger = write_file(server.path("storage/blobs/notes.txt"), "not ours");
    let needed = files_under(&server.path("storage/blobs"));
    let orphan = write_file(server.blob_of(b"left by a crash"), "left by a crash");
    let pack = write_file(
        orphan.to_str().unwrap().replace("/blobs/", "/packs/"),
        "its",
    );

    server
        .with_token(&token, Method::POST, "/-/api/v1/gc")
        .reply()
        .expect(403);
    let expected =
        json!({ "blobs": [sha256(b"left by a crash")], "packs": 1, "bytes": 18, "postponed": 0 });
    assert_eq!(
        server.run(&["gc", "--dry-run", "--json"]).success().json(),
        expected
    );
    assert!(orphan.exists() && pack.exists());
    assert_eq!(server.run(&["gc", "--json"]).success().json(), expected);
    assert!(
        files_under(&server.path("storage/blobs")) == needed && stranger.exists() && !pack.exists()
    );
}

#[test]
fn a_lost_admin_token_is_replaced_while_the_server_runs() {
    let mut server = Server::start();
    fs::remove_file(server.path("storage/admin-token")).unwrap();
    let new = server
        .run(&["reset-admin-token"])
        .success()
        .out
        .trim()
        .to_owned();
    assert_eq!(
        [
            server.whoami(&new).status,
            server.whoami(&server.token).status
        ],
        [200, 401]
    );
    server.restart();
    assert_eq!(server.token, new);

    server
        .run(&["reset-admin-token", "--storage", "elsewhere"])
        .failure("no registry's storage folder");
    Server::with()
        .env(ADMIN_TOKEN, "given")
        .start()
        .run(&["reset-admin-token"])
        .failure("comes from FHIR_REGISTRY_ADMIN_TOKEN");
}
