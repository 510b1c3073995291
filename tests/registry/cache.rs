//! Purging and evicting the cached copies of uplinks' packages.

use std::time::Duration;

use reqwest::Method;

use crate::support::{Clock, Package, Send, Server, StandIn, eventually, write_file};

#[test]
fn an_administrator_purges_a_cached_version_and_it_is_fetched_afresh() {
    let uplink = StandIn::simplifier();
    let old = uplink.add(&Package::new("a.b", "1.0.0").value_set("v"));
    let server = Server::proxying(&uplink.url);
    server.download("/a.b/1.0.0");
    server.publish(&Package::new("a.ours", "1.0.0"));
    let new = uplink.add(&Package::new("a.b", "1.0.0"));

    server
        .request(Method::DELETE, "/-/api/v1/cache/a.b/1.0.0")
        .reply()
        .expect(401);
    server
        .run(&["purge", "a.ours@1.0.0"])
        .failure("published here");
    server.run(&["purge", "a.b@1.0.0"]).success();
    assert!(!server.blob_of(&old).exists());
    assert_eq!(server.json("/fhir/r4/ValueSet")["total"], 0);
    assert_eq!(server.download("/a.b/1.0.0"), new);
}

#[test]
fn the_cap_evicts_what_was_used_longest_ago_and_nothing_that_was_asked_to_stay() {
    let uplink = StandIn::simplifier();
    let package = |name| Package::new(name, "1.0.0").padded(100_000);
    let kept = [
        "a.needed",
        "a.needed.deeper",
        "a.mirrored",
        "a.imported",
        "a.used.again",
        "a.newest",
    ];
    for name in kept.iter().chain(&["a.unused"]) {
        uplink.add(&if *name == "a.needed" {
            package(name).needs("a.needed.deeper", "1.0.x")
        } else {
            package(name)
        });
    }
    let server = Server::with()
        .config("[cache]\nmax_size = \"650KB\"")
        .uplink("up", &uplink.url, "")
        .start();
    server.publish(&package("a.ours").needs("a.needed", "1.0.0"));
    eventually("its dependencies are here", || {
        server.holds("a.needed.deeper/1.0.0")
    });
    server.run(&["mirror", "a.mirrored"]).success();
    server
        .run(&[
            "import".as_ref(),
            write_file(server.path("i.tgz"), package("a.imported").tarball()).as_os_str(),
        ])
        .success();
    for name in ["a.used.again", "a.unused", "a.used.again", "a.newest"] {
        server.download(&format!("/{name}/1.0.0"));
    }

    let unused = package("a.unused").tarball();
    eventually("one is evicted", || !server.blob_of(&unused).exists());
    assert!(
        kept.iter()
            .chain(&["a.ours"])
            .all(|name| server.holds(&format!("{name}/1.0.0")))
    );
    assert_eq!(server.download("/a.unused/1.0.0"), unused);
}

#[test]
fn an_evicted_version_comes_back_only_with_its_first_bytes() {
    let uplink = StandIn::simplifier();
    let first = uplink.add(&Package::new("a.b", "1.0.0"));
    let mut server = Server::with()
        .config("[cache]\nmax_size = 1")
        .uplink("up", &uplink.url, "")
        .start();
    assert_eq!(server.download("/a.b/1.0.0"), first);
    eventually("it is evicted", || !server.holds("a.b/1.0.0"));

    uplink.add(&Package::new("a.b", "1.0.0").with("rebuilt", true));
    server
        .request(Method::HEAD, "/a.b/1.0.0")
        .reply()
        .expect(502);
    server.restart_with(|setup| setup.args(&["--offline"]));
    server.get("/a.b").expect(404);
}

#[test]
fn a_cached_tarball_that_is_lost_is_fetched_again() {
    let uplink = StandIn::simplifier();
    let tarball = uplink.add(&Package::new("a.b", "1.0.0"));
    let mut server = Server::proxying(&uplink.url);
    server.download("/a.b/1.0.0");
    std::fs::write(server.blob_of(&tarball), "rot").unwrap();
    server.restart();
    assert_eq!(server.download("/a.b/1.0.0"), tarball);
    assert_eq!(std::fs::read(server.blob_of(&tarball)).unwrap(), tarball);
}

#[test]
fn a_small_tarball_leaves_memory_a_minute_after_its_last_use() {
    let clock = Clock::stopped();
    let server = Server::with().after(&clock.shell_lines()).start();
    server.publish(&Package::new("a.b", "1.0.0"));
    let hits = || server.metric("cache_hits_total{cache=\"blobs_in_memory\"}");
    let is_in_memory_after = |seconds| {
        clock.advance(Duration::from_secs(seconds));
        let before = hits();
        server.download("/a.b/1.0.0");
        hits() > before
    };
    server.download("/a.b/1.0.0");
    assert_eq!([59, 59, 61].map(is_in_memory_after), [true, true, false]);
}
