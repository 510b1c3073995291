//! How long credentials last, and how often they may be guessed.

use std::fs;
use std::sync::mpsc;

use reqwest::Method;
use serde_json::json;

use super::{HOUR, MINUTE, SECOND, capped, capped_with, lasts};
use crate::support::{Clock, Issuer, Send, Server, files_under, replace_with_pipe};

const BEHIND_A_PROXY: &str = "[auth]\ntrusted_proxies = ['127.0.0.1']\nself_registration = true";

fn log_in(server: &Server, user: &str, password: &str, host: usize) -> u16 {
    let request = server
        .request(Method::GET, "/-/whoami")
        .basic_auth(user, Some(password));
    request
        .header("x-forwarded-for", format!("192.0.2.{host}"))
        .reply()
        .status
}

#[test]
fn each_lock_comes_with_its_last_wrong_password_and_lasts_five_minutes() {
    let clock = Clock::stopped();
    let server = capped_with(&clock).config(BEHIND_A_PROXY).start();
    server.add_user("ada", &[]);
    let is_locked = || log_in(&server, "ada", "ada-password", 0) == 429;
    for (limit, guess) in [
        (
            10,
            &(|_| log_in(&server, "ada", "guess", 0)) as &dyn Fn(usize) -> u16,
        ),
        (30, &|host| log_in(&server, "ada", "guess", host)),
        (30, &|stranger| {
            log_in(&server, &format!("user{stranger}"), "guess", 0)
        }),
    ] {
        assert!((1..limit).all(|number| guess(number) == 401) && !is_locked());
        assert_eq!(guess(limit), 401);
        lasts(5 * MINUTE, &clock, is_locked);
    }
}

#[test]
fn ten_may_register_from_one_address_and_thirty_in_all() {
    let clock = Clock::stopped();
    let server = capped_with(&clock).config(BEHIND_A_PROXY).start();
    let register = |host: usize, number: usize| {
        let request = server.request(
            Method::PUT,
            &format!("/-/user/org.couchdb.user:user{host}-{number}"),
        );
        let order = json!({ "password": "password", "email": "a@example.org" });
        request
            .header("x-forwarded-for", format!("192.0.2.{host}"))
            .json(&order)
            .reply()
            .status
    };
    let registered = |host| {
        (0..11)
            .take_while(|number| register(host, *number) == 201)
            .count()
    };
    assert_eq!([1, 2, 3, 4].map(registered), [10, 10, 10, 0]);
    lasts(5 * MINUTE, &clock, || register(4, 0) == 429);
}

#[test]
fn each_kind_of_login_ends_on_time() {
    let clock = Clock::stopped();
    let server = capped_with(&clock).start();
    server.add_user("ada", &[]);
    let begun = server
        .request(Method::POST, "/-/v1/login")
        .json(&json!({}))
        .reply()
        .json();
    lasts(10 * MINUTE, &clock, || {
        server
            .get(&begun["doneUrl"].as_str().unwrap().replace(&server.url, ""))
            .status
            == 202
    });

    let session = server
        .request(Method::POST, "/-/web/login")
        .body("username=ada&password=ada-password")
        .reply();
    let cookie = session.header("set-cookie").split(';').next().unwrap();
    lasts(12 * HOUR, &clock, || {
        server.get_with("/-/web/account", "cookie", cookie).status == 200
    });

    let login = server
        .request(Method::PUT, "/-/user/org.couchdb.user:ada")
        .json(&json!({ "password": "ada-password" }));
    let login = login.reply().json();
    lasts(90 * 24 * HOUR, &clock, || {
        server.whoami(login["token"].as_str().unwrap()).status == 200
    });
}

#[test]
fn each_time_that_concerns_an_issuer_is_kept() {
    let clock = Clock::stopped();
    let issuer = Issuer::start();
    let url = &issuer.mock.url;
    let claims = "claims = { repository = 'acme/guide' }";
    let server = capped_with(&clock)
        .config(&format!(
            "[[issuers]]\nname = 'corp'\nurl = {url:?}\naudience = 'registry'"
        ))
        .config(&format!(
            "[[trusted_publishers]]\nmatch = 'a.b'\nissuer = {url:?}\naudience = 'job'\n{claims}"
        ))
        .start();
    let in_seconds = |seconds: i64| clock.now().as_secs().strict_add_signed(seconds);
    let is_taken = |claims| server.whoami(&issuer.token(claims)).status == 200;
    assert_eq!(
        [-30, -31].map(|seconds| is_taken(json!({ "exp": in_seconds(seconds) }))),
        [true, false]
    );
    assert_eq!(
        [30, 31].map(|seconds| is_taken(json!({ "nbf": in_seconds(seconds) }))),
        [true, false]
    );

    let fetches = || issuer.mock.requests().len();
    let is_new_one_taken = || is_taken(json!({ "exp": in_seconds(600) }));
    lasts(5 * MINUTE, &clock, || is_new_one_taken() && fetches() == 2);

    let job =
        issuer.token(json!({ "aud": "job", "repository": "acme/guide", "exp": in_seconds(600) }));
    let bought = server
        .with_token(
            &job,
            Method::POST,
            "/-/npm/v1/oidc/token/exchange/package/a.b",
        )
        .reply()
        .json();
    lasts(15 * MINUTE, &clock, || {
        server.whoami(bought["token"].as_str().unwrap()).status == 200
    });

    assert!(is_new_one_taken());
    issuer.go_down();
    lasts(24 * HOUR, &clock, is_new_one_taken);
}

#[test]
fn sixty_four_passwords_may_wait_for_their_check() {
    let server = capped().start();
    server.add_user("ada", &[]);
    // A check waits for the hash for ever.
    let mut blobs = files_under(&server.path("storage/blobs")).into_iter();
    let hash = blobs
        .find(|blob| fs::read(blob).unwrap().starts_with(b"$argon2"))
        .unwrap();
    replace_with_pipe(&hash);

    let (answered, answers) = mpsc::channel();
    for guess in 0..65 {
        let request = server
            .request(Method::GET, "/-/whoami")
            .basic_auth("ada", Some(guess));
        let answered = answered.clone();
        std::thread::spawn(move || request.try_reply().map(|reply| answered.send(reply).ok()));
    }
    answers
        .recv_timeout(MINUTE)
        .unwrap()
        .expect_error(503, "too many passwords");
    assert!(answers.recv_timeout(SECOND / 2).is_err());
}
