//! How much is taken from uplinks and feeds, how long they are waited for, and how long they are believed.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::time::Duration;

use super::{
    HOUR, MEGABYTE, MINUTE, SECOND, answer_after, capped, capped_with, holds_up_to, lasts, padded,
    takes_up_to,
};
use crate::support::artifacts::library;
use crate::support::{
    Answer, Clock, Gate, Mock, Package, Request, Server, StandIn, at_once, eventually,
};

/// Holds each answer back until the gate opens.
fn behind(gate: &Gate) -> impl Fn(&Request, Answer) -> Answer + use<> {
    let gate = gate.clone();
    move |_, answer| {
        gate.wait();
        answer
    }
}

/// Waits until the mock has had more requests than it has now.
fn next_request(mock: &Mock) -> impl FnOnce() {
    let before = mock.requests().len();
    move || eventually("it is asked", || mock.requests().len() > before)
}

pub fn following(feed: &Mock) -> Server {
    capped()
        .config(&format!("[[feeds]]\nurl = {:?}", feed.url))
        .start()
}

#[test]
fn each_fixed_limit_on_what_uplinks_and_feeds_send_is_exact() {
    let uplink = StandIn::simplifier();
    uplink.alter_documents(|request, answer| {
        let number = || {
            request
                .path()
                .rsplit('n')
                .next()
                .unwrap()
                .parse::<usize>()
                .unwrap()
        };
        let hop = request
            .query()
            .get("hop")
            .map_or(0, |hop| hop.parse().unwrap());
        match request.path() {
            path if path.starts_with("/size.") => {
                Answer::bytes(padded(String::from_utf8(answer.body).unwrap(), number()))
            }
            path if path.starts_with("/hops.") && hop < number() => {
                Answer::redirect(&format!("{path}?hop={}", hop + 1))
            }
            _ => answer,
        }
    });
    let server = capped().uplink("up", &uplink.url, "").start();
    for (kind, limit, words) in [("size", 64 * MEGABYTE, "64 MB"), ("hops", 10, "redirects")] {
        takes_up_to(limit, (502, words), |number| {
            uplink.add(&Package::new(&format!("{kind}.n{number}"), "1.0.0"));
            server.get(&format!("/{kind}.n{number}"))
        });
    }

    for size in [64 * MEGABYTE, 64 * MEGABYTE + 1] {
        let feed = Mock::new(move |_| {
            Answer::bytes(padded("<feed xmlns='http://www.w3.org/2005/Atom'/>", size))
        });
        let follower = following(&feed);
        let health = || follower.feed_health();
        eventually("the feed is read", || !health()["checked"].is_null());
        assert_eq!(
            health().to_string().contains("64 MB"),
            size > 64 * MEGABYTE,
            "{}",
            health()
        );
    }
}

#[test]
fn an_entry_is_passed_on_by_sixteen_feeds() {
    holds_up_to(16, |feeds| {
        let earlier: String = (1..feeds)
            .map(|number| format!("<link rel='via' href='urn:{number}'/>"))
            .collect();
        let entry =
            format!("<entry>{earlier}<link type='application/gzip' href='/a.tgz'/></entry>");
        let feed = Mock::new(move |request| match request.path() {
            "/a.tgz" => Answer::bytes(Package::new("a.b", "1.0.0").tarball()),
            _ => Answer::bytes(format!("<feed><id>urn:0</id>{entry}</feed>").into()),
        });
        let follower = following(&feed);
        eventually("the entry is dealt with", || {
            let health = follower.feed_health();
            !health["checked"].is_null() && health["waiting"] == 0
        });
        follower.holds("a.b/1.0.0")
    });
}

#[test]
fn thirty_two_tarballs_are_fetched_at_once() {
    let uplink = StandIn::packages2();
    let gate = Gate::default();
    for number in 0..33 {
        uplink.add(&Package::new(&format!("a.n{number}"), "1.0.0"));
    }
    uplink.alter_tarballs(behind(&gate));
    let server = capped().uplink("up", &uplink.url, "").start();
    at_once(34, |number| {
        if number < 33 {
            return drop(server.download(&format!("/a.n{number}/1.0.0")));
        }
        eventually("all are wanted", || {
            uplink.heard().len() >= 33 && uplink.downloads() >= 32
        });
        std::thread::sleep(SECOND / 2);
        let open = uplink.downloads();
        gate.open();
        assert_eq!(open, 32);
    });
}

#[test]
fn a_silent_uplink_gets_its_timeout_and_a_search_three_seconds() {
    let clock = Clock::stopped();
    let uplink = StandIn::packages2();
    uplink.alter_documents(behind(&Gate::default()));
    let server = capped_with(&clock).uplink("up", &uplink.url, "").start();
    answer_after(
        30 * SECOND,
        &clock,
        || server.get("/a.b"),
        next_request(&uplink.front),
    )
    .expect_error(502, "30s");
    answer_after(
        3 * SECOND,
        &clock,
        || server.get("/catalog?name=a"),
        next_request(&uplink.front),
    )
    .expect(200);
}

#[test]
fn a_document_that_trickles_gets_four_times_the_timeout() {
    let clock = Clock::stopped();
    let uplink = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = capped_with(&clock)
        .uplink(
            "up",
            &format!("http://{}", uplink.local_addr().unwrap()),
            "",
        )
        .start();
    let mut kept_open = None;
    let trickle = || {
        let mut stream = &*kept_open.insert(uplink.accept().unwrap().0);
        BufReader::new(stream)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        write!(stream, "HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n").unwrap();
        for _ in 0..4 {
            clock.pass(Duration::ZERO);
            clock.advance(25 * SECOND);
            write!(stream, " ").unwrap();
        }
    };
    answer_after(
        2 * MINUTE - 100 * SECOND,
        &clock,
        || server.get("/a.b"),
        trickle,
    )
    .expect(502);
}

#[test]
fn a_slow_uplink_is_passed_over_after_five_seconds() {
    let clock = Clock::stopped();
    let [slow, quick] = [(); 2].map(|()| StandIn::packages2());
    let server = capped_with(&clock)
        .uplink("slow", &slow.url, "")
        .uplink("quick", &quick.url, "")
        .start();
    for uplink in [&slow, &quick] {
        uplink.add(&Package::new("a.b", "1.0.0"));
    }
    slow.alter_tarballs(behind(&Gate::default()));
    answer_after(
        5 * SECOND,
        &clock,
        || server.download("/a.b/1.0.0"),
        next_request(&slow.files),
    );

    quick.add(&Package::new("a.c", "1.0.0"));
    slow.alter_documents(behind(&Gate::default()));
    let asked = next_request(&slow.front);
    let first_step = Duration::from_millis(301);
    let begin = || {
        asked();
        clock.pass(first_step);
    };
    assert_eq!(
        answer_after(
            5 * SECOND - first_step,
            &clock,
            || server.versions("a.c"),
            begin
        ),
        ["1.0.0"]
    );
}

#[test]
fn an_absence_is_believed_for_thirty_seconds_and_a_document_for_five_minutes() {
    let clock = Clock::stopped();
    let uplink = StandIn::packages2();
    let server = capped_with(&clock).uplink("up", &uplink.url, "").start();
    server.get("/a.b").expect(404);
    uplink.add(&Package::new("a.b", "1.0.0"));
    lasts(30 * SECOND, &clock, || server.get("/a.b").status == 404);
    uplink.add(&Package::new("a.b", "2.0.0"));
    lasts(5 * MINUTE, &clock, || server.versions("a.b") == ["1.0.0"]);

    clock.advance(10 * MINUTE);
    uplink.alter_documents(behind(&Gate::default()));
    let stale = answer_after(
        Duration::from_millis(300),
        &clock,
        || server.versions("a.b"),
        next_request(&uplink.front),
    );
    assert_eq!(stale, ["1.0.0", "2.0.0"]);
}

#[test]
fn a_pause_is_waited_out_up_to_five_seconds_and_kept_for_up_to_an_hour() {
    let clock = Clock::stopped();
    let uplink = StandIn::packages2();
    let server = capped_with(&clock).uplink("up", &uplink.url, "").start();
    let ask_for_pause = |seconds| {
        uplink.alter_documents(move |_, _| Answer::status(429).header("retry-after", seconds));
    };
    ask_for_pause("5");
    let asked = next_request(&uplink.front);
    let recover = || {
        asked();
        uplink.recover();
    };
    answer_after(5 * SECOND, &clock, || server.get("/a.five"), recover).expect(404);

    for (seconds, rest) in [("6", 6 * SECOND), ("3700", HOUR)] {
        ask_for_pause(seconds);
        server.get(&format!("/a.n{seconds}")).expect(503);
        uplink.recover();
        lasts(rest, &clock, || {
            server.get(&format!("/a.n{seconds}")).status == 503
        });
    }
}

#[test]
fn npm_waits_twenty_seconds_for_dependencies_and_thirty_for_a_tarball_that_fails() {
    let clock = Clock::stopped();
    let uplink = StandIn::simplifier();
    let server = capped_with(&clock).uplink("up", &uplink.url, "").start();
    for (name, version) in [
        ("a.failing", "1.0.0"),
        ("a.failing", "2.0.0"),
        ("a.slow", "1.0.0"),
    ] {
        uplink.add(&Package::new(name, version));
    }
    uplink.alter_tarballs(|request, answer| {
        if request.path().ends_with("2.0.0") {
            Answer::status(403)
        } else {
            answer
        }
    });
    server.get_as_npm("/a.failing").expect(503);
    lasts(30 * SECOND, &clock, || {
        server.get_as_npm("/a.failing").status == 503
    });

    uplink.alter_tarballs(behind(&Gate::default()));
    answer_after(
        20 * SECOND,
        &clock,
        || server.get_as_npm("/a.slow"),
        next_request(&uplink.files),
    )
    .expect(503);
}

#[test]
fn a_package_base_waits_ten_seconds_for_dependencies_and_packaging_two_minutes() {
    let clock = Clock::stopped();
    let uplink = StandIn::packages2();
    let server = capped_with(&clock)
        .uplink("up", &uplink.url, "timeout = '10m'")
        .start();
    uplink.alter_tarballs(behind(&Gate::default()));
    for name in ["base", "root"] {
        let needed = format!("needed.{name}");
        uplink.add(&Package::new(&needed, "1.0.0"));
        let package = Package::new(&format!("a.{name}"), "1.0.0").needs(&needed, "1.0.0");
        server.publish(&package.resource(&library(name, "1", &["absent"])));
    }
    let search = || server.get("/fhir/packages/a.base/1.0.0/Library");
    answer_after(10 * SECOND, &clock, search, || clock.pass(Duration::ZERO)).expect(200);
    answer_after(
        2 * MINUTE,
        &clock,
        || server.package("root"),
        || clock.pass(Duration::ZERO),
    )
    .expect(200);
}
