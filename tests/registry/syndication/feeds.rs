//! The Atom and RSS feeds that the registry serves.

use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use super::{FEED, Feed, PACKAGE_FEED};
use crate::support::artifacts::labels;
use crate::support::tools::fetched;
use crate::support::{Package, Ran, Send, Server, artifact, column, eventually};

fn active(id: &str) -> Value {
    artifact("Library", id, json!({ "status": "active" }))
}

#[test]
fn the_feed_tells_what_came_and_went_and_its_bundles_replay_that_elsewhere() {
    let mut server = Server::with()
        .args(&["--public-url", "https://registry.test"])
        .start();
    let tarball = server.publish(
        &Package::new("acme.a", "1.0.0")
            .value_set("one")
            .value_set("two"),
    );
    server.store(&[active("kept"), artifact("Library", "draft", json!({}))]);
    let local = |link: &str| link.replace("https://registry.test", "");
    let package = server.feed(FEED).entries.pop().unwrap();
    assert_eq!(
        package.links.iter().map(|link| &link.0).collect::<Vec<_>>(),
        ["application/fhir+gzip", "application/fhir+json"]
    );
    assert_eq!(server.download(&local(&package.links[0].1)), tarball);
    let contents = server.json(&local(&package.links[1].1));
    assert_eq!(
        labels(&contents),
        ["ValueSet/one|1.0.0", "ValueSet/two|1.0.0"]
    );

    server.author("Library/kept/$retire", json!({})).expect(200);
    server
        .author("Library/kept/$archive", json!({}))
        .expect(200);
    server.unpublish("acme.a");
    let feed = server.feed(FEED);
    let library = "Library kept|1.0.0";
    let expected = [
        "unpublish acme.a#1.0.0",
        &format!("unpublish {library}"),
        &format!("publish {library}"),
        &format!("publish {library}"),
        "publish acme.a#1.0.0",
    ];
    assert_eq!(feed.labels(), expected);
    server.get(&local(&package.links[1].1)).expect(410);

    let other = Server::start();
    let replay = |bundle: &Value| {
        other
            .as_admin(Method::POST, "/fhir/r4")
            .json(bundle)
            .reply()
            .expect(200)
    };
    replay(&contents);
    let steps = [
        ("POST", "active"),
        ("PUT", "retired"),
        ("DELETE", ""),
        ("DELETE", ""),
    ];
    for (entry, (method, status)) in feed.entries.iter().rev().skip(1).zip(steps) {
        let bundle = server.json(&local(&entry.links[0].1));
        assert_eq!(bundle["entry"][0]["request"]["method"], method);
        replay(&bundle);
        assert_eq!(
            other.json("/fhir/r4/Library")["entry"][0]["resource"]["status"]
                .as_str()
                .unwrap_or_default(),
            status
        );
    }
    assert_eq!(other.json("/fhir/r4/ValueSet")["total"], 0);

    let before = server.get(FEED).text();
    server.kill();
    std::fs::remove_dir_all(server.path("storage/catalog")).unwrap();
    server.restart();
    assert_eq!(
        server.get(FEED).text(),
        before,
        "a rebuild gives the same feed"
    );
}

#[test]
fn pages_neither_skip_nor_repeat_while_more_is_published() {
    let server = Server::start();
    server.store(
        &(0..7)
            .map(|number| active(&format!("l{number}")))
            .collect::<Vec<_>>(),
    );
    let all = server.feed(FEED).entries;
    let mut paged = Vec::new();
    let mut next = Some(format!("{FEED}?count=3"));
    while let Some(page) = next.map(|path| server.feed(&path)) {
        server.store(&[active(&format!("new{}", paged.len()))]);
        paged.extend(page.entries);
        next = page.next;
    }
    assert_eq!((paged.len(), paged), (7, all));
    server
        .get(&format!("{FEED}?before=nothing"))
        .expect_error(404, "no such page");
    server
        .get(&format!("{FEED}?count=1001"))
        .expect_error(400, "1 to 1000");
}

#[test]
fn the_feed_answers_conditional_requests_and_can_be_filtered() {
    let server = Server::start();
    server.publish(&Package::new("acme.a", "1.0.0"));
    eventually("the feed has a date", || {
        !server.get(FEED).header("last-modified").is_empty()
    });
    let first = server.get(FEED);
    let ask_again = || {
        [
            ("if-none-match", "etag"),
            ("if-modified-since", "last-modified"),
        ]
        .map(|(asked, given)| server.get_with(FEED, asked, first.header(given)).status)
    };
    assert_eq!(ask_again(), [304, 304]);
    server.publish(&Package::new("other.b", "1.0.0").with("fhirVersions", json!(["5.0.0"])));
    assert_eq!(ask_again(), [200, 200]);

    server.store(&[active("l")]);
    assert_eq!(
        server.feed(&format!("{FEED}?match=ACME.*")).labels(),
        ["publish acme.a#1.0.0"]
    );
    assert_eq!(
        server
            .feed(&format!("{FEED}?match=https://example.org/*"))
            .labels(),
        ["publish Library l|1.0.0"]
    );
    assert_eq!(
        server.feed(&format!("{FEED}?fhirVersion=R5")).labels(),
        ["publish other.b#1.0.0"]
    );
    server
        .get(&format!("{FEED}?fhirVersion=R9"))
        .expect_error(400, "not a FHIR release");
}

#[test]
fn private_entries_and_their_bundles_exist_only_for_those_who_may_see_them() {
    let server = Server::with()
        .config("[fhir]\naccess = [\"team:a\"]\n[[packages]]\nmatch = \"acme.*\"\naccess = [\"team:a\"]")
        .start();
    let empty = server.get(FEED).text();
    server.publish(&Package::new("acme.a", "1.0.0").value_set("v"));
    server.store(&[active("l")]);
    assert_eq!(server.get(FEED).text(), empty);
    assert!(server.feed(PACKAGE_FEED).entries.is_empty());
    let member = server.add_user("member", &["a"]);
    let entries = Feed::read(
        &server,
        &server.with_token(&member, Method::GET, FEED).reply().text(),
    )
    .entries;
    assert_eq!(entries.len(), 2);
    for (_, bundle) in entries.iter().filter_map(|entry| entry.links.last()) {
        server
            .with_token(&member, Method::GET, bundle)
            .reply()
            .expect(200);
        server.get(bundle).expect(404);
        server
            .get(&format!(
                "{FEED}?before={}",
                bundle.rsplit('/').next().unwrap()
            ))
            .expect(404);
    }
    server
        .with_token("revoked", Method::GET, FEED)
        .reply()
        .expect(401);
}

#[test]
fn the_package_feed_lists_only_fhir_packages_that_are_ours_and_still_there() {
    let upstream = Server::start();
    upstream.publish(&Package::new("public.cached", "1.0.0"));
    let server = Server::proxying(&upstream.url);
    server.download("/public.cached/1.0.0");
    for package in [
        Package::new("acme.a", "1.0.0"),
        Package::new("acme.gone", "1.0.0"),
        Package::plain("tool", "1.0.0"),
        Package::new("acme.ci", "1.0.0").with("notForPublication", true),
    ] {
        server.publish(&package);
    }
    server.unpublish("acme.gone");
    assert_eq!(server.feed(PACKAGE_FEED).labels(), ["acme.a#1.0.0"]);
    assert!(!server.get(FEED).text().contains("public.cached"));
}

#[test]
#[ignore = "needs feedparser"]
fn feedparser_reads_both_feeds_whatever_is_in_the_titles() {
    let server = Server::start();
    let odd = "<b>A</b> & \u{1}\u{b}\u{ffff}]]> \"Größe\"";
    server.publish(
        &Package::new("@acme/a", "1.0.0")
            .with("title", odd)
            .with("author", odd)
            .with("license", odd),
    );
    server.store(&[artifact(
        "Library",
        "l",
        json!({ "status": "active", "title": odd }),
    )]);
    let parse = |path: &str| {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients/read_feed.py");
        Ran::of(
            Command::new(fetched("python/bin/python"))
                .args([script, &format!("{}{path}", server.url)]),
        )
        .success()
        .json()
    };
    let atom = parse(FEED);
    let rss = parse(PACKAGE_FEED);
    assert_eq!(
        (&atom["version"], &rss["version"]),
        (&json!("atom10"), &json!("rss20"))
    );
    let titles = column(&atom["entries"], "/title");
    assert!(
        titles[0].starts_with("<b>A</b> &    ]]> \"Größe\""),
        "{titles:?}"
    );
    assert_eq!(
        column(&atom["entries"], "/hl7_artifacttype"),
        ["resource", "package"]
    );
    let item = &rss["entries"][0];
    assert_eq!(
        (&item["title"], &item["fhir_version"]),
        (&json!("@acme/a#1.0.0"), &json!("4.0.1"))
    );
    assert!(
        item["summary"].as_str().unwrap().starts_with("&lt;b&gt;A"),
        "{item}"
    );
    server.download(&item["link"].as_str().unwrap().replace(&server.url, ""));
}
