//! How long a node bears with a database that is away.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use reqwest::Method;

use super::{CAPS, MINUTE, SECOND, answer_after, lasts};
use crate::support::cluster::Cluster;
use crate::support::{Clock, Package, Send, Server, eventually};

fn node_of(cluster: &Cluster, clock: &Clock) -> Server {
    // The relay must be able to read the statements.
    let database = format!("{}?sslmode=disable", cluster.variables()[0].1);
    let setup = cluster.node().env("FHIR_REGISTRY_DATABASE", &database);
    setup
        .after(&format!("{CAPS}; {}", clock.shell_lines()))
        .start()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn credentials_are_taken_for_thirty_seconds_without_the_database() {
    let cluster = Cluster::on_folder();
    let clock = Clock::stopped();
    let node = node_of(&cluster, &clock);
    let token = node.add_user("ada", &[]);
    cluster.to_postgres.is_down.store(true, SeqCst);
    lasts(30 * SECOND, &clock, || {
        std::thread::scope(|scope| {
            let asking = scope.spawn(|| {
                node.with_token(&token, Method::GET, "/-/whoami")
                    .reply()
                    .status
            });
            // A node pauses for a moment after each failed look at the database.
            eventually("it is answered", || {
                clock.pass(Duration::from_millis(20));
                asking.is_finished()
            });
            asking.join().unwrap() == 200
        })
    });
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_fate_of_a_commit_is_asked_after_for_a_minute() {
    let cluster = Cluster::on_folder();
    let clock = Clock::stopped();
    let node = node_of(&cluster, &clock);
    let relay = &cluster.to_postgres;
    relay.goes_down_at_a_commit.store(true, SeqCst);
    let publish = || node.post_tarball(Package::new("a.b", "1.0.0").tarball());
    let lose = || eventually("the commit is lost", || relay.is_down.load(SeqCst));
    answer_after(MINUTE, &clock, publish, lose).expect_error(503, "may or may not be stored");
}
