//! Limits that only a release build reaches in good time. `scripts/limits` runs these.

use std::time::Instant;

use reqwest::Method;
use serde_json::{Value, json};

use super::uplinks::following;
use super::{MINUTE, SECOND, capped, holds_up_to, takes_up_to};
use crate::support::terms::{code_system, url, value_set};
use crate::support::{Answer, Mock, Send};

/// Whether a follower's first round reads the whole feed. If not, it must say these words.
fn is_read_whole(feed: &Mock, words: &str) -> bool {
    let follower = following(feed);
    let began = Instant::now();
    loop {
        let health = follower.feed_health();
        if !health["checked"].is_null() {
            return health["error"]
                .as_str()
                .inspect(|error| assert!(error.contains(words), "{error}"))
                .is_none();
        }
        assert!(
            began.elapsed() < 10 * MINUTE,
            "gave up waiting for the round"
        );
        std::thread::sleep(began.elapsed().clamp(SECOND, 20 * SECOND));
    }
}

/// `entries` gives those of a page, by its number.
fn feed_of(
    pages: usize,
    entries: impl Fn(usize) -> String + std::marker::Send + Sync + 'static,
) -> Mock {
    Mock::new(move |request| {
        let page = request
            .query()
            .get("page")
            .map_or(1, |page| page.parse().unwrap());
        let next = if page < pages {
            format!("<link rel='next' href='?page={}'/>", page + 1)
        } else {
            String::new()
        };
        Answer::bytes(format!("<feed>{next}{}</feed>", entries(page)).into())
    })
}

#[test]
#[ignore = "needs a release build"]
fn a_round_reads_a_hundred_thousand_pages() {
    holds_up_to(100_000, |pages| {
        is_read_whole(&feed_of(pages, |_| String::new()), "100000 pages")
    });
}

/// The feed has no id, so looking for one on behalf of each entry would pass the cap on time.
#[test]
#[ignore = "needs a release build"]
fn a_round_takes_up_a_million_entries() {
    holds_up_to(1_000_000, |count| {
        let entry = |number| {
            format!(
                "<entry><id>{number}</id><link type='application/gzip' href='/{number}'/></entry>"
            )
        };
        let feed = feed_of(10, move |page| {
            (page..=count).step_by(10).map(entry).collect()
        });
        is_read_whole(&feed, "1000000 new entries")
    });
}

#[test]
#[ignore = "needs a release build"]
fn a_page_of_a_feed_has_four_million_nodes() {
    // The document and its root are two.
    holds_up_to(4_000_000, |nodes| {
        is_read_whole(&feed_of(1, move |_| "<a/>".repeat(nodes - 2)), "4,000,000")
    });
}

#[test]
#[ignore = "needs a release build"]
fn an_expansion_draws_on_five_million_codes() {
    let server = capped().start();
    let codes: Vec<_> = (0..100_000).map(|code| code.to_string()).collect();
    let codes: Vec<_> = codes.iter().map(String::as_str).collect();
    for number in 0..50 {
        server.store(&[code_system(&format!("s{number}"), "1", &codes)]);
    }
    server.store(&[code_system("s50", "1", &["one more"])]);
    takes_up_to(5_000_000, (422, "5,000,000"), |count| {
        let includes = (0..count.div_ceil(codes.len()))
            .map(|number| json!({ "system": url(&format!("s{number}")) }));
        let all = value_set("v", "1", includes.into_iter().collect::<Value>());
        server.operate("ValueSet/$expand", json!({ "valueSet": all, "count": 1 }))
    });
}

#[test]
#[ignore = "needs a release build"]
fn a_user_has_ten_thousand_tokens() {
    let server = capped().start();
    server.add_user("ada", &[]);
    let make = || {
        server
            .as_admin(Method::POST, "/-/api/v1/users/ada/tokens")
            .json(&json!({}))
            .reply()
    };
    for _ in 1..10_000 {
        make().expect(201);
    }
    make().expect_error(403, "10,000 tokens");
}
