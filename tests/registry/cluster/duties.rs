//! Work that only one node may do at a time: mirroring, following feeds and `gc`.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use reqwest::Method;
use serde_json::json;

use crate::support::cluster::Cluster;
use crate::support::{Package, Send, Server, StandIn, at_once, column, eventually, write_file};

#[test]
#[ignore = "needs PostgreSQL"]
fn one_node_mirrors_and_follows_and_another_takes_over_when_it_dies() {
    let cluster = Cluster::on_folder();
    let uplink = StandIn::simplifier();
    let source = Server::start();
    let duties = format!(
        "[[mirrors]]\ninterval = \"200ms\"\nall = true\n[[feeds]]\nname = \"source\"\nurl = \"{}/syndication/v1/feed.xml\"\ninterval = \"200ms\"",
        source.url
    );
    let start = || {
        cluster
            .node()
            .uplink("up", &uplink.url, "")
            .config(&duties)
            .start()
    };
    let offer = |version: &str, node: &Server| {
        uplink.add(&Package::new("a.mirrored", version));
        source.publish(&Package::new("a.followed", version));
        eventually("both are here", || {
            ["a.mirrored", "a.followed"]
                .iter()
                .all(|name| node.holds(&format!("{name}/{version}")))
        });
    };
    let mut first = start();
    offer("1.0.0", &first);
    let second = start();
    offer("2.0.0", &second);
    assert_eq!(
        [
            first.log().matches("takes on").count(),
            second.log().matches("takes on").count()
        ],
        [2, 0]
    );
    assert!(!second.log().contains("cached a.mirrored") && !second.log().contains("from the feed"));

    first.kill();
    offer("3.0.0", &second);
    assert_eq!(
        second.feed_health()["entries"],
        3,
        "it goes on from the first one's place"
    );
    assert_eq!(
        column(&second.run(&["audit", "--json"]).json(), "/action").len(),
        6
    );
}

#[test]
#[ignore = "needs PostgreSQL and an S3 server"]
fn gc_never_removes_a_blob_that_another_node_is_about_to_record() {
    let cluster = Cluster::on_s3();
    let [writer, collector] = cluster.nodes(|node| node);
    let is_done = AtomicBool::new(false);
    at_once(2, |role| {
        while role == 0 && !is_done.load(SeqCst) {
            collector
                .as_admin(Method::POST, "/-/api/v1/gc")
                .reply()
                .expect(200);
        }
        let publish = |patch| {
            let tarball = Package::new("a.b", &format!("1.0.{patch}"))
                .value_set("v")
                .tarball();
            eventually("it is taken", || {
                writer.post_tarball(tarball.clone()).status != 503
            });
        };
        if role == 1 {
            at_once(4, |thread| {
                for number in 0..10 {
                    publish(10 * thread + number);
                }
            });
            is_done.store(true, SeqCst);
        }
    });
    assert_eq!(collector.versions("a.b").len(), 40);
    collector.run(&["verify"]).success();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn gc_runs_on_one_node_at_a_time_and_a_damaged_blob_is_mended_from_a_nodes_copy() {
    let cluster = Cluster::on_folder();
    let node = cluster.node().start();
    let in_shared_folder = |bytes: &[u8]| {
        cluster.folder.path().join(
            node.blob_of(bytes)
                .strip_prefix(node.path("storage"))
                .unwrap(),
        )
    };
    let orphan = write_file(in_shared_folder(b"orphan"), "orphan");
    cluster.sql(
        "INSERT INTO fhir_registry_leases VALUES ('gc', 'another node', now() + interval '1 hour')",
    );
    node.run(&["gc"]).failure("running already");
    cluster.sql("UPDATE fhir_registry_leases SET ends = now()");
    assert_eq!(
        node.run(&["gc", "--json"]).success().json()["bytes"],
        json!(6)
    );
    assert!(!orphan.exists());

    let tarball = node.publish(&Package::new("a.b", "1.0.0"));
    write_file(in_shared_folder(&tarball), "rot");
    node.run(&["verify"]).failure("a.b@1.0.0");
    node.run(&["verify", "--repair"]).success();
    assert_eq!(cluster.node().start().download("/a.b/1.0.0"), tarball);
}
