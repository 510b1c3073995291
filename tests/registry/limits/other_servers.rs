//! The limits on the upstream terminology server, and on the endpoints that a request names.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    HOUR, MEGABYTE, MINUTE, SECOND, answer_after, capped, capped_with, holds_up_to, lasts, padded,
    takes_up_to,
};
use crate::support::artifacts::library;
use crate::support::terms::{filtered, url, value_set};
use crate::support::{Answer, Clock, Gate, Mock, Reply, Server, Setup, at_once, eventually};

const SNOMED: &str = "http://snomed.info/sct";

fn asking(upstream: &Mock, setup: Setup, more_settings: &str) -> Server {
    setup
        .config(&format!(
            "[terminology.upstream]\nurl = {:?}\n{more_settings}",
            upstream.url
        ))
        .start()
}

fn expansion_of(count: usize) -> Value {
    let members: Value = (0..count)
        .map(|code| json!({ "system": SNOMED, "code": code.to_string() }))
        .collect();
    json!({ "resourceType": "ValueSet", "expansion": { "contains": members } })
}

/// An upstream is asked once for each branch.
fn branches(id: &str, codes: &[usize]) -> Value {
    let branch = |code: &usize| filtered(SNOMED, "concept", "is-a", &code.to_string())[0].clone();
    value_set(id, "1", codes.iter().map(branch).collect())
}

fn expand(server: &Server, codes: &[usize]) -> Reply {
    server.operate(
        "ValueSet/$expand",
        json!({ "valueSet": branches("v", codes) }),
    )
}

/// The code that [`branches`] put in a question.
fn code_in(question: &str) -> usize {
    question
        .split("\"value\":\"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

/// Takes as many milliseconds as the code says.
fn taking_its_time(clock: &Clock) -> Mock {
    let clock = clock.clone();
    Mock::new(move |request| {
        clock.advance(Duration::from_millis(code_in(&request.body) as u64));
        Answer::json(&expansion_of(1))
    })
}

#[test]
fn each_limit_on_an_upstreams_answers_is_exact() {
    let upstream = Mock::new(|request| match code_in(&request.body) {
        size if size > 1000 => Answer::bytes(padded(expansion_of(1), size)),
        count => Answer::json(&expansion_of(count)),
    });
    let clock = Clock::stopped();
    let server = asking(
        &upstream,
        capped_with(&clock).config("[terminology]\nmax_expansion_size = 50"),
        "",
    );
    takes_up_to(50, (422, "more codes"), |count| expand(&server, &[count]));
    expand(&server, &[64 * MEGABYTE]).expect(200);
    expand(&server, &[64 * MEGABYTE + 1]).expect_error(422, "64 MB");

    lasts(5 * SECOND, &clock, || expand(&server, &[1]).status == 422);
    let asked = upstream.requests().len();
    lasts(HOUR, &clock, || {
        expand(&server, &[1]).status == 200 && upstream.requests().len() == asked
    });
}

#[test]
fn an_upstream_has_thirty_two_questions_open_for_ten_seconds() {
    let clock = Clock::stopped();
    let never = Gate::default();
    let upstream = Mock::new(move |_| Answer::json(&expansion_of(1)).paused_after(1, &never));
    let server = asking(
        &upstream,
        capped_with(&clock).config("[limits]\nmax_operations = 40"),
        "",
    );
    let ask_all = || at_once(32, |code| expand(&server, &[code]));
    let ask_one_more = || {
        eventually("all are asked", || upstream.requests().len() == 32);
        expand(&server, &[32]).expect_error(422, "32 questions");
    };
    for reply in answer_after(10 * SECOND, &clock, ask_all, ask_one_more) {
        reply.expect_error(422, "within 10s");
    }
}

#[test]
fn a_request_gets_ten_seconds_and_the_upstreams_timeout() {
    let clock = Clock::stopped();
    let upstream = taking_its_time(&clock);
    let server = asking(&upstream, capped_with(&clock), "");
    expand(&server, &[6000, 7001, 6999]).expect(200);
    expand(&server, &[6001, 7002, 6998]).expect_error(422, "limit of 10 s");
}

#[test]
fn the_expansions_of_a_package_get_five_minutes() {
    let clock = Clock::stopped();
    let upstream = taking_its_time(&clock);
    let server = asking(&upstream, capped_with(&clock), "timeout = '10m'");
    for (milliseconds, is_late) in [(299_000, false), (301_000, true)] {
        let [root, first, second] =
            ["root", "first", "second"].map(|name| format!("{name}{milliseconds}"));
        server.store(&[
            library(&root, "1", &[&first, &second]),
            branches(&first, &[milliseconds]),
            branches(&second, &[0]),
        ]);
        let bundle = server
            .package(&format!("{root}&capability=executable&errorBehavior=loose"))
            .text();
        assert_eq!(bundle.contains("limit of 5 minutes"), is_late, "{bundle}");
    }
}

/// Packages a Library that needs these, with the mock as the endpoint for all content.
fn package_needing(server: &Server, endpoint: &Mock, needs: &[String]) -> Reply {
    let id = format!("root-{}-{}", needs[0], needs.len());
    server.store(&[library(
        &id,
        "1",
        &needs.iter().map(String::as_str).collect::<Vec<_>>(),
    )]);
    let endpoint = json!({ "resourceType": "Endpoint", "address": endpoint.url });
    server.operate(
        "$package",
        json!({ "url": url(&id), "contentEndpoint": endpoint }),
    )
}

/// An id like `hops-5-x` says what the endpoint is to do, and how much of it.
fn order_in(wanted: &str) -> (String, usize) {
    let mut parts = wanted.rsplit('/').next().unwrap().split('-');
    (
        parts.next().unwrap().to_owned(),
        parts.next().unwrap().parse().unwrap(),
    )
}

#[test]
fn each_limit_on_an_endpoints_answers_is_exact() {
    let endpoint = Mock::new(|request| {
        let query = request.query();
        let wanted = &query["url"];
        let step = query.get("step").map_or(0, |step| step.parse().unwrap());
        let next = format!("/?url={wanted}&step={}", step + 1);
        let found = json!({ "resourceType": "Bundle", "entry": [{ "resource": { "resourceType": "Library", "url": wanted } }] });
        let (kind, amount) = order_in(wanted);
        match kind.as_str() {
            "size" => Answer::bytes(padded(found, amount)),
            "hops" if step < amount => Answer::redirect(&next),
            "pages" if step + 1 < amount => Answer::json(
                &json!({ "resourceType": "Bundle", "link": [{ "relation": "next", "url": next }] }),
            ),
            _ => Answer::json(&found),
        }
    });
    let server = capped().allowing(&[&endpoint.url]).start();
    for (kind, limit, words) in [
        ("size", 64 * MEGABYTE, "64 MB"),
        ("hops", 5, "5 times"),
        ("pages", 20, "20 pages"),
    ] {
        holds_up_to(limit, |amount| {
            let reply =
                package_needing(&server, &endpoint, &[format!("{kind}-{amount}")]).expect(200);
            let is_found = reply.header("fhir-registry-unresolved").is_empty();
            assert_eq!(
                reply.header("fhir-registry-warnings").contains(words),
                !is_found,
                "{:?}",
                reply.headers
            );
            is_found
        });
    }
}

#[test]
fn an_endpoint_gets_thirty_seconds_for_an_answer_and_all_get_ten_minutes() {
    let clock = Clock::stopped();
    let never = Gate::default();
    let own_clock = clock.clone();
    let endpoint = Mock::new(move |request| {
        let (kind, milliseconds) = order_in(&request.query()["url"]);
        let nothing = Answer::json(&json!({ "resourceType": "Bundle" }));
        own_clock.advance(Duration::from_millis(milliseconds as u64));
        if kind == "silent" {
            nothing.paused_after(1, &never)
        } else {
            nothing
        }
    });
    let server = capped_with(&clock).allowing(&[&endpoint.url]).start();
    let ask = || package_needing(&server, &endpoint, &["silent-0".to_owned()]);
    let reply = answer_after(MINUTE / 2, &clock, ask, || {
        eventually("it is asked", || !endpoint.requests().is_empty());
    });
    assert!(
        reply
            .header("fhir-registry-warnings")
            .contains("within 30s")
    );

    // The last question is put after 24 answers.
    takes_up_to(25_000, (422, "10 minutes"), |milliseconds| {
        package_needing(
            &server,
            &endpoint,
            &(0..25)
                .map(|number| format!("slow-{milliseconds}-{number}"))
                .collect::<Vec<_>>(),
        )
    });
}
