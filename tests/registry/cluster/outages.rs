//! What a node does when its database or its blob store is away.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use crate::operating::backups::at_one_address;
use crate::support::cluster::Cluster;
use crate::support::crashes::Harness;
use crate::support::{Package, Send, Server, artifact, eventually};

const PRIVATE: &str = "[[packages]]\nmatch = \"acme.*\"\naccess = [\"$authenticated\"]";

fn writes_are_refused(node: &Server) {
    let refused = node
        .post_tarball(Package::new("a.refused", "1.0.0").tarball())
        .expect(503);
    assert!(!refused.header("retry-after").is_empty() && !refused.text().contains("127.0.0.1"));
    node.put_resource(&artifact("Library", "refused", json!({})))
        .expect(503);
}

fn public_reads_go_on(node: &Server) {
    for path in [
        "/a.b",
        "/a.b/1.0.0",
        "/-/ready",
        "/-/web/packages/a.b/1.0.0",
        "/fhir/r4/ValueSet",
        "/fhir/packages/a.b/1.0.0/ValueSet/v",
    ] {
        node.as_admin(Method::GET, path).reply().expect(200);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn without_the_database_writes_fail_public_reads_go_on_and_private_ones_stop_in_time() {
    let cluster = Cluster::on_folder();
    let node = cluster
        .node()
        .config(PRIVATE)
        .config("[metrics]\naccess = [\"$all\"]")
        .config("[cluster]\nmax_staleness = \"8s\"")
        .start();
    for name in ["a.b", "acme.a"] {
        node.publish(&Package::new(name, "1.0.0").value_set("v"));
    }
    let token = node.add_user("ada", &[]);
    let private = || {
        node.with_token(&token, Method::GET, "/acme.a/1.0.0")
            .reply()
            .status
    };
    let stop: &dyn Fn(bool) = &|is_away| {
        cluster
            .postgres
            .control(if is_away { "stop" } else { "start" });
    };

    for (round, set_away) in [stop, &|is_away| {
        cluster.to_postgres.is_silent.store(is_away, SeqCst);
    }]
    .into_iter()
    .enumerate()
    {
        set_away(true);
        assert_eq!(private(), 200);
        writes_are_refused(&node);
        eventually("private reads stop", || private() == 503);
        public_reads_go_on(&node);
        assert_eq!(node.metric("journal_reachable"), 0.0);
        set_away(false);
        eventually("private reads resume", || private() == 200);
        node.publish(&Package::new("a.later", &format!("1.0.{round}")));
    }
    node.get("/a.refused").expect(404);
    assert!(!node.log().contains("s3cret"));
}

#[test]
#[ignore = "needs PostgreSQL and an S3 server"]
fn without_the_blob_store_writes_fail_and_reads_and_revocations_go_on() {
    let cluster = Cluster::on_s3();
    let [node, other] = cluster.nodes(|node| node);
    node.publish(&Package::new("a.b", "1.0.0").value_set("v"));
    let token = node.add_user("ada", &[]);
    let relay = &cluster.s3.as_ref().unwrap().1;

    relay.is_down.store(true, SeqCst);
    writes_are_refused(&node);
    public_reads_go_on(&node);
    other
        .as_admin(Method::DELETE, &format!("/-/api/v1/tokens/{token}"))
        .reply()
        .expect(200);
    node.whoami(&token).expect(401);
    relay.is_down.store(false, SeqCst);
    node.publish(&Package::new("a.b", "2.0.0").value_set("v"));
    assert_eq!(other.found("r4/ValueSet").len(), 2);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_commit_whose_answer_is_lost_is_acknowledged_once_and_one_that_is_lost_is_refused() {
    let cluster = Cluster::on_folder();
    let node = cluster
        .node()
        .env(
            "FHIR_REGISTRY_DATABASE",
            &(cluster.variables()[0].1.clone() + "?sslmode=disable"),
        )
        .start();
    cluster.to_postgres.loses_an_answer.store(true, SeqCst);
    node.publish(&Package::new("a.b", "1.0.0"));
    assert!(!cluster.to_postgres.loses_an_answer.load(SeqCst));

    cluster.to_postgres.loses_a_commit.store(true, SeqCst);
    node.post_tarball(Package::new("a.b", "2.0.0").tarball())
        .expect_error(503, "did not store");
    assert_eq!(
        (
            node.versions("a.b"),
            cluster.sql("SELECT count(*) FROM fhir_registry_journal")
        ),
        (vec!["1.0.0".into()], "1".into())
    );
    node.publish(&Package::new("a.b", "2.0.0"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_that_is_ahead_of_its_database_stops_writing_and_rebuilds_when_it_is_restarted() {
    let cluster = Cluster::on_folder();
    let mut ahead = cluster.node().start();
    for version in ["1.0.0", "2.0.0"] {
        ahead.publish(&Package::new("a.b", version));
    }
    ahead.json("/a.b");
    cluster.sql("DELETE FROM fhir_registry_journal WHERE position = 2; UPDATE fhir_registry_head SET position = 1");
    writes_are_refused(&ahead);
    cluster
        .node()
        .start()
        .publish(&Package::new("a.b", "3.0.0"));
    writes_are_refused(&ahead);
    ahead.restart();
    assert_eq!(ahead.versions("a.b"), ["1.0.0", "3.0.0"]);
}

#[test]
#[ignore = "needs PostgreSQL and an S3 server"]
fn nothing_acknowledged_is_lost_while_nodes_are_killed_and_the_database_crashes() {
    let cluster = Cluster::on_s3();
    let mut harness = Harness::new();
    let mut nodes =
        cluster.nodes::<3>(|node| at_one_address(node).uplink("up", &harness.uplink.url, ""));
    for _ in 0..Harness::rounds() {
        let victim = harness.random.usize(..3);
        let fault = harness.random.u8(..3);
        harness.round(&nodes, || {
            std::thread::sleep(Duration::from_millis(300));
            (fault != 0).then(|| nodes[victim].signal("KILL"));
            (fault != 1).then(|| cluster.postgres.control("restart"));
            std::thread::sleep(Duration::from_millis(200));
        });
        (fault != 0).then(|| nodes[victim].restart());
        harness.check(&nodes);
    }
    for path in [
        "/syndication/v1/feed.xml?count=1000",
        "/fhir/r4/ValueSet?_count=1000",
        "/fhir/r4/Basic",
        "/own.w0",
    ] {
        assert!(
            nodes
                .iter()
                .all(|node| node.get(path).body == nodes[0].get(path).body),
            "{path}"
        );
    }
    // A node that was killed in the middle of `gc` keeps the lease until it runs out.
    eventually("gc can run", || {
        nodes[0].run(&["gc", "--dry-run"]).succeeded
    });
    harness.finish(&nodes[0]);
}
