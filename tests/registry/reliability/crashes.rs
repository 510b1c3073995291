//! A server that is killed loses nothing that it has acknowledged.

use std::fs;

use serde_json::json;

use crate::support::crashes::Harness;
use crate::support::{Server, artifact};

#[test]
fn after_a_kill_at_any_moment_what_was_acknowledged_is_whole_and_the_rest_is_whole_or_absent() {
    let mut harness = Harness::new();
    let mut server = [Server::proxying(&harness.uplink.url)];
    for _ in 0..Harness::rounds() {
        harness.round(&server, || server[0].signal("KILL"));
        server[0].restart();
        harness.check(&server);
    }
    harness.finish(&server[0]);
}

#[test]
fn files_left_by_an_index_commit_that_was_cut_short_do_not_block_the_next() {
    let mut server = Server::start();
    let library = |id, title| artifact("Library", id, json!({ "status": "draft", "title": title }));
    let titled = |server: &Server, title| {
        server.json(&format!("/fhir/r4/Library?title={title}"))["total"].clone()
    };
    server.store(&[library("a", "old"), library("b", "old")]);
    assert_eq!(titled(&server, "old"), 2);
    server.kill();

    let files = fs::read_dir(server.path("storage/index"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let segments: Vec<_> = files
        .filter(|path| {
            path.extension()
                .is_some_and(|extension| extension == "term")
        })
        .collect();
    assert!(!segments.is_empty());
    for segment in segments {
        for stamp in 1..100 {
            fs::write(segment.with_extension(format!("{stamp}.del")), "").unwrap();
        }
    }
    server.restart();
    server.put_resource(&library("a", "new")).expect(200);
    assert_eq!([titled(&server, "old"), titled(&server, "new")], [1, 1]);
}
