//! Following another registry's feed.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use super::{FEED, PACKAGE_FEED};
use crate::support::artifacts::{label, library, resources};
use crate::support::terms::with;
use crate::support::{Answer, Mock, Package, Server, as_saved_on_windows, column, eventually};

fn following(url: &str, more: &str) -> String {
    format!("[[feeds]]\nurl = {url:?}\ninterval = \"50ms\"\n{more}")
}

fn follower_of(server: &Server, more: &str) -> Server {
    Server::with()
        .config(&following(&format!("{}{FEED}", server.url), more))
        .start()
}

/// Every package with its versions, and every Library with its id and status.
fn content(server: &Server) -> Vec<String> {
    let names = column(&server.json("/catalog"), "/name");
    let packages = names.iter().map(|name| {
        format!(
            "{name} {}",
            server.get(&format!("/{name}")).json()["versions"]
                .as_object()
                .map_or(0, |all| all.len())
        )
    });
    let found = server.json("/fhir/r4/Library?_count=200");
    let libraries = resources(&found)
        .into_iter()
        .map(|one| format!("{} {} {}", label(one), one["status"], one["id"]).replace('"', ""));
    let mut all: Vec<_> = packages.chain(libraries).collect();
    all.sort();
    all
}

/// Waits for a whole round that began after this call.
fn settle(server: &Server) {
    for _ in 0..3 {
        let last = server.feed_health()["checked"].clone();
        eventually("the feed is read again", || {
            server.feed_health()["checked"] != last
        });
    }
}

#[test]
fn a_follower_that_is_killed_in_between_ends_with_the_same_content() {
    let leader = Server::start();
    let tarball = leader.publish(&Package::new("acme.a", "1.0.0").value_set("v"));
    leader.publish(&Package::new("acme.short", "1.0.0"));
    leader.store(&["a", "b", "c"].map(|id| library(id, "1.0.0", &[])));
    let mut follower = follower_of(&leader, "");
    eventually("the follower has caught up", || {
        content(&follower) == content(&leader)
    });

    follower.kill();
    leader.publish(&Package::new("acme.a", "2.0.0"));
    leader.publish(&Package::new("acme.never-seen", "1.0.0"));
    for name in ["acme.short", "acme.never-seen"] {
        leader.unpublish(name);
    }
    for step in [
        "a-1.0.0/$retire",
        "b-1.0.0/$retire",
        "b-1.0.0/$archive",
        "c-1.0.0/$approve",
    ] {
        leader
            .author(&format!("Library/{step}"), json!({}))
            .expect(200);
    }
    // More than one page.
    leader.store(
        &(0..120)
            .map(|number| library(&format!("more{number}"), "1.0.0", &[]))
            .collect::<Vec<_>>(),
    );
    follower.restart();
    eventually("the follower is half way", || content(&follower).len() > 20);
    follower.restart();
    eventually("the follower has caught up again", || {
        content(&follower) == content(&leader)
    });
    settle(&follower);
    assert_eq!(
        (content(&follower), &follower.feed_health()["waiting"]),
        (content(&leader), &json!(0))
    );
    assert_eq!(follower.download("/acme.a/1.0.0"), tarball);
    assert!(follower.json("/fhir/r4/Library/c-1.0.0")["approvalDate"].is_string());
}

#[test]
fn a_feed_changes_nothing_that_was_published_here() {
    let leader = Server::start();
    let mut follower = Server::start();
    let ours = follower.publish(&Package::new("acme.a", "1.0.0").value_set("ours"));
    follower.store(&[with(library("l", "1.0.0", &[]), json!({ "title": "Ours" }))]);
    follower.restart_with(|setup| setup.config(&following(&format!("{}{FEED}", leader.url), "")));
    let before = content(&follower);

    for version in ["1.0.0", "2.0.0"] {
        leader.publish(&Package::new("acme.a", version));
    }
    leader.store(&[library("l", "1.0.0", &[])]);
    settle(&follower);
    leader.unpublish("acme.a");
    for step in ["retire", "archive"] {
        leader
            .author(&format!("Library/l-1.0.0/${step}"), json!({}))
            .expect(200);
    }
    settle(&follower);
    assert_eq!(
        (content(&follower), follower.download("/acme.a/1.0.0")),
        (before, ours)
    );
    assert_eq!(follower.json("/fhir/r4/Library/l-1.0.0")["title"], "Ours");
    assert_eq!(
        (
            &follower.feed_health()["entries"],
            &follower.feed_health()["waiting"]
        ),
        (&json!(7), &json!(0))
    );
}

#[test]
fn two_registries_that_follow_each_other_settle() {
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let one = Server::with()
        .config(&following(&format!("http://{address}{FEED}"), ""))
        .start();
    let other = Server::with()
        .args(&["--listen", &address.to_string()])
        .config(&following(&format!("{}{FEED}", one.url), ""))
        .start();
    for (server, name) in [(&one, "one"), (&other, "other")] {
        server.publish(&Package::new(&format!("acme.{name}"), "1.0.0"));
        server.store(&[library(name, "1.0.0", &[])]);
    }
    eventually("both have all", || {
        content(&one).len() == 4 && content(&one) == content(&other)
    });
    one.author("Library/one-1.0.0/$retire", json!({}))
        .expect(200);
    other.unpublish("acme.other");
    eventually("both have the changes", || {
        content(&one).len() == 3 && content(&one) == content(&other)
    });
    for server in [&one, &other, &one] {
        settle(server);
    }
    assert_eq!(
        [&one, &other].map(|server| server.feed(FEED).entries.len()),
        [6, 6]
    );
}

#[test]
fn a_follower_takes_only_what_matches_with_the_credentials_it_is_given() {
    let leader = Server::with()
        .config("[[packages]]\nmatch = \"acme.*\"\naccess = [\"$authenticated\"]")
        .start();
    for name in ["acme.a", "other.b"] {
        leader.publish(&Package::new(name, "1.0.0"));
    }
    leader.store(&[library("l", "1.0.0", &[])]);
    for path in [FEED, PACKAGE_FEED] {
        let settings = following(
            &format!("{}{path}", leader.url),
            "match = \"acme.*\"\ntoken_env = \"FEED_TOKEN\"",
        );
        let follower = Server::with()
            .config(&settings)
            .env("FEED_TOKEN", &leader.token)
            .start();
        settle(&follower);
        assert_eq!(content(&follower), ["acme.a 1"]);
        assert!(!follower.log().contains(&leader.token));
        follower.get("/-/api/v1/feeds").expect(401);
    }
}

fn rss(items: &[(&str, &str)]) -> String {
    let item = |(title, link): &(&str, &str)| {
        format!(
            "<item>\n<title>{title}</title><link> {link} </link><guid>{link}</guid><pubDate>whenever</pubDate></item>"
        )
    };
    format!(
        "<?xml version=\"1.0\"?>\n<rss version=\"2.0\"><channel>{}</channel></rss>",
        items.iter().map(item).collect::<String>()
    )
}

#[test]
fn a_bad_entry_is_reported_and_retried_and_holds_up_no_other() {
    let is_mended = Arc::new(AtomicBool::new(false));
    let mended = is_mended.clone();
    let host = Mock::new(move |request| match request.path() {
        "/feed" => Answer::bytes(as_saved_on_windows(&rss(&[
            ("wrong.title#9", "good.tgz"),
            ("acme.bad#1.0.0", "bad.tgz"),
        ]))),
        "/good.tgz" => Answer::bytes(Package::new("acme.good", "1.0.0").tarball()),
        _ if mended.load(Ordering::SeqCst) => {
            Answer::bytes(Package::new("acme.bad", "1.0.0").tarball())
        }
        _ => Answer::bytes(b"not a tarball".to_vec()),
    });
    let mut follower = Server::with()
        .config(&following(&format!("{}/feed", host.url), ""))
        .start();
    eventually("the bad entry has been tried twice", || {
        follower.feed_health()["failures"][0]["attempts"].as_u64() >= Some(2)
    });
    assert_eq!(content(&follower), ["acme.good 1"]);
    assert!(follower.log().contains("acme.bad#1.0.0"));

    follower.signal("TERM");
    follower.wait();
    is_mended.store(true, Ordering::SeqCst);
    follower.restart();
    eventually("the mended entry is taken", || {
        content(&follower).len() == 2
    });
    assert_eq!(
        host.requests()
            .iter()
            .filter(|request| request.path() == "/good.tgz")
            .count(),
        1,
        "its place is remembered"
    );
}

#[test]
fn entities_are_never_expanded_and_credentials_stay_with_their_origin() {
    let elsewhere = Mock::new(|_| Answer::bytes(Package::new("acme.a", "1.0.0").tarball()));
    let link = format!("{}/a.tgz", elsewhere.url);
    let host = Mock::new(move |request| {
        let entity = format!(
            "<!DOCTYPE rss [<!ENTITY e SYSTEM \"{link}\">]><rss><channel><title>&e;</title></channel></rss>"
        );
        Answer::bytes(
            if request.path() == "/entities" {
                entity
            } else {
                rss(&[("acme.a#1.0.0", &link)])
            }
            .into(),
        )
    });
    let follow = |path: &str, more: &str| {
        let settings = following(
            &format!("{}{path}", host.url),
            &format!("token_env = \"T\"\n{more}"),
        );
        let follower = Server::with().config(&settings).env("T", "secret").start();
        settle(&follower);
        follower.feed_health().to_string()
    };
    assert!(follow("/entities", "").contains("DOCTYPE"));
    assert!(follow("/feed", "allow_private_links = false").contains("private address"));
    assert!(elsewhere.requests().is_empty());
    follow("/feed", "");
    assert_eq!(
        (
            host.requests()[0].header("authorization"),
            elsewhere.requests()[0].header("authorization")
        ),
        ("Bearer secret", "")
    );
}

#[test]
fn a_queue_of_more_entries_than_one_batch_is_applied_to_its_end() {
    let leader = Server::start();
    let libraries: Vec<_> = (0..260)
        .map(|number| library(&format!("n{number}"), "1.0.0", &[]))
        .collect();
    leader.store(&libraries);

    // With only one round, no later one can make up for a batch that was missed.
    let config = following(&format!("{}{FEED}", leader.url), "").replace("50ms", "1h");
    let follower = Server::with().config(&config).start();
    eventually("every entry is applied", || {
        follower.json("/fhir/r4/Library?_count=0")["total"] == 260
    });
}
