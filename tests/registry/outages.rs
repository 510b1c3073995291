//! Uplinks that are slow, wrong or down.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use reqwest::Method;

use crate::proxy::both_public_registries;
use crate::support::{
    Answer, Gate, Package, Send, Server, StandIn, at_once, eventually, files_under,
};

#[test]
fn clients_of_one_cold_tarball_share_a_fetch_get_bytes_early_and_harm_no_other() {
    let uplink = StandIn::simplifier();
    let gate = Gate::default();
    let tarball = uplink.add(&Package::new("a.b", "1.0.0").padded(12 << 20));
    let held = gate.clone();
    uplink.alter_tarballs(move |_, answer| answer.paused_after(100_000, &held));
    let server = Server::proxying(&uplink.url);
    let begin = |_| {
        let mut response = server.request(Method::GET, "/a.b/1.0.0").send().unwrap();
        let mut start = vec![0; 50_000];
        response.read_exact(&mut start).unwrap();
        (response, start)
    };
    // The client that caused the fetch hangs up, and another stops reading.
    drop(begin(0));
    let _stalled = begin(0);
    let others = at_once(10, begin);
    gate.open();
    for (mut response, mut bytes) in others {
        response.read_to_end(&mut bytes).unwrap();
        assert!(bytes == tarball);
    }
    assert_eq!(uplink.downloads(), 1);
    assert!(server.holds("a.b/1.0.0"));
}

#[test]
fn a_wrong_download_that_has_begun_to_flow_never_ends_cleanly() {
    for is_chunked in [false, true] {
        let uplink = StandIn::simplifier();
        let gate = Gate::default();
        let package = Package::new("a.b", "1.0.0").padded(300_000);
        uplink.add(&package);
        let held = gate.clone();
        let forged = package.with("forged", true).tarball();
        uplink.alter_tarballs(move |_, _| {
            let answer = Answer::bytes(forged.clone()).paused_after(100_000, &held);
            if is_chunked { answer.chunked() } else { answer }
        });
        let server = Server::proxying(&uplink.url);
        let response = server.request(Method::GET, "/a.b/1.0.0").send().unwrap();
        assert_eq!(response.status(), 200);
        gate.open();
        assert!(response.bytes().is_err());
        assert!(!server.holds("a.b/1.0.0"));
    }
}

#[test]
fn a_short_download_is_not_stored_and_the_next_request_fetches_again() {
    let uplink = StandIn::simplifier();
    let tarball = uplink.add(&Package::new("a.b", "1.0.0").padded(100_000));
    uplink.alter_tarballs(|_, answer| answer.cut_after(50_000));
    let server = Server::proxying(&uplink.url);
    assert!(
        server
            .request(Method::GET, "/a.b/1.0.0")
            .try_reply()
            .is_none_or(|reply| reply.status == 502)
    );
    assert!(files_under(&server.path("storage/blobs")).is_empty());
    uplink.recover();
    eventually("the tarball comes", || {
        server
            .request(Method::GET, "/a.b/1.0.0")
            .try_reply()
            .is_some_and(|reply| reply.body == tarball)
    });
}

#[test]
fn the_second_uplink_steps_in_when_the_first_fails() {
    let (simplifier, packages2, server) = both_public_registries("");
    let package = Package::new("a.b", "1.0.0");
    simplifier.add(&package);
    let tarball = packages2.add(&package);
    simplifier
        .alter_tarballs(|_, _| Answer::bytes("<html>Log in to the guest network</html>".into()));
    server
        .request(Method::HEAD, "/a.b/1.0.0")
        .reply()
        .expect(200);
    assert_eq!(server.download("/a.b/1.0.0"), tarball);

    simplifier.go_down();
    packages2.add(&Package::new("c.d", "1.0.0"));
    assert_eq!(server.versions("c.d"), ["1.0.0"]);
    server.get("/c.d/2.0.0").expect_error(502, "simplifier");
}

#[test]
fn a_document_is_revalidated_by_etag_and_served_stale_while_that_hangs_or_fails() {
    let uplink = StandIn::simplifier();
    let gate = Gate::default();
    uplink.add(&Package::new("a.b", "1.0.0"));
    let server = Server::with()
        .uplink("up", &uplink.url, "max_age = \"0s\"")
        .start();
    server.json("/a.b");
    server.json("/a.b");
    eventually("it is revalidated", || {
        uplink
            .front
            .requests()
            .iter()
            .any(|request| !request.header("if-none-match").is_empty())
    });

    uplink.add(&Package::new("a.b", "2.0.0"));
    let held = gate.clone();
    uplink.alter_documents(move |_, answer| answer.paused_after(0, &held));
    assert_eq!(server.versions("a.b"), ["1.0.0"]);
    gate.open();
    eventually("the new version is listed", || {
        server.versions("a.b").len() == 2
    });

    uplink.go_down();
    for _ in 0..3 {
        assert_eq!(server.versions("a.b").len(), 2);
    }
}

#[test]
fn a_fresh_document_and_a_true_absence_are_not_asked_for_again() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.b", "1.0.0"));
    let server = Server::proxying(&uplink.url);
    at_once(10, |_| server.json("/a.b"));
    for _ in 0..3 {
        server.get("/a.none").expect(404);
    }
    assert_eq!(uplink.heard(), ["/a.b", "/a.none"]);
    for _ in 0..3 {
        server.get("/a.b/9.0.0").expect(404);
    }
    assert_eq!(uplink.heard().len(), 3);
}

#[test]
fn an_outage_names_the_uplink_and_is_not_remembered_as_absence() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.b", "1.0.0"));
    let server = Server::with()
        .uplink("simplifier", &uplink.url, "timeout = \"1s\"")
        .start();
    let never = Gate::default();
    for fault in [
        Answer::status(500),
        Answer::status(401),
        Answer::bytes("<html>".into()),
        Answer::bytes("{}".into()).paused_after(1, &never),
    ] {
        uplink.alter_documents(move |_, _| fault.clone());
        server.get("/a.b").expect_error(502, "simplifier");
        server.get("/a.b/1.0.0").expect_error(502, "simplifier");
    }
    uplink.recover();
    assert_eq!(server.versions("a.b"), ["1.0.0"]);
}

#[test]
fn a_passing_failure_is_retried_and_retry_after_is_waited_out() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.b", "1.0.0"));
    let attempts = Arc::new(AtomicUsize::new(0));
    let counted = attempts.clone();
    uplink.alter_documents(
        move |_, answer| match counted.fetch_add(1, Ordering::SeqCst) {
            0 => Answer::status(502),
            1 => Answer::status(429).header("retry-after", "1"),
            _ => answer,
        },
    );
    let server = Server::proxying(&uplink.url);
    let began = Instant::now();
    assert_eq!(server.versions("a.b"), ["1.0.0"]);
    assert_eq!(attempts.load(Ordering::SeqCst), 3);
    assert!(began.elapsed().as_secs() >= 1);
}

#[test]
fn an_uplink_is_paused_when_it_keeps_failing_or_asks_for_a_long_pause() {
    let uplink = StandIn::simplifier();
    uplink.add(&Package::new("a.b", "1.0.0"));
    uplink.go_down();
    let server = Server::proxying(&uplink.url);
    eventually("the uplink is paused", || server.get("/a.b").status == 503);
    uplink.recover();
    eventually("the rest is over", || server.get("/a.b").status == 200);

    uplink.alter_documents(|_, _| Answer::status(429).header("retry-after", "600"));
    assert_eq!(
        server
            .get("/c.d")
            .expect_error(503, "upstream")
            .header("retry-after"),
        "600"
    );
    let heard = uplink.heard();
    server.get("/e.f").expect_error(503, "is paused for");
    assert_eq!(uplink.heard(), heard);
}

#[test]
fn offline_asks_nobody_and_lists_only_what_it_can_deliver() {
    let uplink = StandIn::simplifier();
    let cached = uplink.add(&Package::new("a.b", "1.0.0"));
    uplink.add(&Package::new("a.b", "2.0.0"));
    let mut server = Server::with()
        .uplink("up", &uplink.url, "max_age = \"0s\"")
        .start();
    server.download("/a.b/1.0.0");
    server.restart_with(|setup| setup.args(&["--offline"]));
    let heard = uplink.heard();

    assert_eq!(server.versions("a.b"), ["1.0.0"]);
    assert_eq!(server.download("/a.b/latest"), cached);
    server.get("/a.b/2.0.0").expect(404);
    server.get("/c.d").expect(404);
    server.json("/catalog?name=a");
    server.publish(&Package::new("e.f", "1.0.0").needs("a.b", "2.0.0"));
    server.run(&["mirror", "a.b@2.0.0"]).failure("a.b@2.0.0");
    assert_eq!((uplink.heard(), uplink.downloads()), (heard, 1));
}

#[test]
fn in_an_outage_a_range_or_latest_is_answered_with_a_cached_version_and_mirror_warns() {
    let uplink = StandIn::simplifier();
    let cached = uplink.add(&Package::new("a.b", "1.0.0"));
    let server = Server::with()
        .uplink("up", &uplink.url, "max_age = \"0s\"")
        .start();
    server.download("/a.b/1.0.0");
    uplink.alter_documents(|_, _| Answer::status(403));
    assert!(
        server
            .run(&["mirror", "a.b"])
            .success()
            .err
            .contains("may not be the newest")
    );

    uplink.recover();
    uplink.add(&Package::new("a.b", "1.0.1"));
    eventually("the new version is listed", || {
        server.versions("a.b").len() == 2
    });
    uplink.alter_tarballs(|_, _| Answer::status(403));
    assert_eq!(
        [
            server.download("/a.b/1.0.x"),
            server.download("/a.b/latest")
        ],
        [cached.clone(), cached]
    );
    server.get("/a.b/1.0.1").expect(502);
}

#[test]
fn a_silent_uplink_gives_way_to_one_with_the_same_bytes_and_a_throttled_search_stops_no_download() {
    let (simplifier, packages2, server) = both_public_registries("timeout = \"1h\"");
    let package = Package::new("a.b", "1.0.0");
    simplifier.add(&package);
    packages2.add(&package);
    simplifier.alter_tarballs(|_, answer| {
        Gate::default().wait();
        answer
    });
    packages2.alter_documents(|request, answer| match request.path() {
        "/packages/catalog" => Answer::status(429).header("retry-after", "600"),
        _ => answer,
    });
    server.json("/catalog");
    assert_eq!(server.download("/a.b/1.0.0"), package.tarball());
}
